"""The link's side of an assignment: what each block is worth to it."""

from collections.abc import Sequence
from typing import NoReturn

import numpy as np

from protocols.core.messages import Message, Money, Watts
from protocols.link.role import LinkRole
from protocols.link.worth_array import WorthArray


class BlockOffer(Message, frozen=True):
    """The most power that a link could count on, on each block in order. 0 W closes a block."""

    code = 60
    limits_w: tuple[Watts, ...]


class BlockValues(Message, frozen=True):
    """What each block is worth to a link. It does not want one that is worth 0."""

    code = 61
    values: tuple[Money, ...]


class BlockBidder(LinkRole):
    """A link's role in an assignment. As it stands, it answers an offer with its values."""

    sinr_per_w: Sequence[float]
    """What the link measures on each block, with no other link of the cell on it."""
    min_sinr: float
    """Its floor, which is linear."""

    def values(self, limits_w: Sequence[float]) -> tuple[float, ...]:
        """Each block's worth at the best power up to its limit; 0 if the floor is out of reach."""
        all_w, values = np.array(limits_w, float), np.zeros(len(limits_w))
        usable = (all_w > 0) & (all_w * self.sinr_per_w >= self.min_sinr)
        # As columns, since a `WorthArray` has its links on the last axis.
        sinr_per_w, power_w = np.array(self.sinr_per_w)[usable, None], all_w[usable, None]
        worths = WorthArray([self.worth])
        for row in np.flatnonzero(worths.marginals(sinr_per_w, power_w) < 0):
            peak_w = self.worth.at(float(sinr_per_w[row, 0])).best_response(0.0)
            power_w[row] = min(power_w[row, 0], peak_w)
        values[usable] = worths.values(sinr_per_w, power_w)[:, 0].clip(0)
        return tuple(values.tolist())

    def answer(self, request: BlockOffer) -> Message:
        return BlockValues(self.values(request.limits_w))

    def measure(self) -> NoReturn:
        raise TypeError("a link has no block to measure yet; self.sinr_per_w has every block")

    def gains_to_others(self) -> NoReturn:
        raise TypeError("a link has no block yet, and so no others on it")
