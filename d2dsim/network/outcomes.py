"""What the nodes leave behind, for the scorer."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import msgspec

from d2dsim.world.cell import Block
from protocols.center.market import Market
from protocols.center.preference import Outlook
from protocols.core.mechanism import Outcome
from protocols.core.messages import Grant, Order
from protocols.link.worth import Worth


class SentOrder(NamedTuple):
    """An order, and the poll that carried it."""

    seq: int
    order: Order | Grant


class AppliedOrder(msgspec.Struct, frozen=True, gc=False):
    """One applied order in a link's books."""

    t_ns: int
    seq: int
    from_w: float
    to_w: float
    amount: float


class LinkStatus(msgspec.Struct, frozen=True, gc=False):
    """What holds for a link of a timeline from a time on."""

    t_ns: int
    link: int
    present: bool
    power_w: float
    rent: float
    """The money that goes with its power: the transfers of the negotiation that set it."""
    measured_ns: float
    """When the channel behind its power was measured; NaN if no order is in force."""
    on_block: bool
    """Where blocks are assigned, a link can be present and still wait for a place."""


class LinkOutcome(msgspec.Struct, frozen=True):
    """A link at one moment. `truth` is its true valuation on the channel that it reported from."""

    truth: Worth
    first_w: float
    power_w: float
    books: Sequence[AppliedOrder]
    crashed: bool

    @property
    def ordered_w(self) -> float:
        """Its power, but for a crash."""
        return self.books[-1].to_w if self.books else self.first_w


class EndedNegotiation(NamedTuple):
    """One block's negotiation. `outlook` is for the links that were `present` at its end."""

    block: Block
    market: Market
    outcome: Outcome
    ended_ns: int
    rounds: int
    exchange_began: tuple[int, int] | None
    """The last poll's number and the rounds before the exchange, if one began."""
    asked: frozenset[int]
    """The links on the roster at the start. A silent one is only asked in the roll call."""
    given_up: frozenset[int]
    present: tuple[int, ...]
    outlook: Outlook
    links: Mapping[int, LinkOutcome]

    @property
    def effect_ns(self) -> int:
        """When the allocation took effect: the time of the last order that was applied."""
        return max((link.books[-1].t_ns for link in self.links.values() if link.books), default=0)
