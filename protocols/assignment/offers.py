"""The link's side of an assignment: what each block is worth to it."""

from collections.abc import Sequence
from typing import NoReturn

from protocols.core.messages import Message
from protocols.link.role import LinkRole


class BlockOffer(Message, frozen=True):
    """The most power that a link could count on, on each block in order. 0 W closes a block."""

    code = 60
    limits_w: tuple[float, ...]


class BlockValues(Message, frozen=True):
    """What each block is worth to a link. It does not want one that is worth 0."""

    code = 61
    values: tuple[float, ...]


class BlockBidder(LinkRole):
    """A link's role in an assignment. As it stands, it answers an offer with its values."""

    sinr_per_w: Sequence[float]
    """What the link measures on each block, with no other link of the cell on it."""
    min_sinr: float
    """Its floor, which is linear."""

    def values(self, limits_w: Sequence[float]) -> tuple[float, ...]:
        """Each block's worth at the best power up to its limit; 0 if the floor is out of reach."""
        return tuple(map(self._value, self.sinr_per_w, limits_w))

    def answer(self, request: BlockOffer) -> Message:
        return BlockValues(self.values(request.limits_w))

    def measure(self) -> NoReturn:
        raise TypeError("a link has no block to measure yet; self.sinr_per_w has every block")

    def gains_to_others(self) -> NoReturn:
        raise TypeError("a link has no block yet, and so no others on it")

    def _value(self, sinr_per_w: float, limit_w: float) -> float:
        if not limit_w or sinr_per_w * limit_w < self.min_sinr:
            return 0.0
        worth = self.worth.at(sinr_per_w)
        power_w = limit_w if worth.marginal(limit_w) >= 0 else worth.best_response(0.0)
        return max(float(worth.value(min(power_w, limit_w))), 0.0)
