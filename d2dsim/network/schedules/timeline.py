"""What the schedules of a timeline share: a roster, the books, and the measuring of channels."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import simpy

from d2dsim.network.clock import Waiting, to_ns
from d2dsim.network.context import Context
from d2dsim.network.membership.center_side import Roster
from d2dsim.network.negotiation import Negotiation
from d2dsim.network.nodes.center import CenterNode
from d2dsim.network.nodes.node import Parts
from d2dsim.network.outcomes import EndedNegotiation, SentOrder
from d2dsim.network.sensor import Sounded
from d2dsim.scenario.defaults import lease_ms
from d2dsim.scenario.schema import Timeline
from d2dsim.versions import WARM_UP
from d2dsim.world.units import to_db
from protocols.core.membership import RENEWALS_A_LEASE


@dataclass
class NegotiationCounts:
    """A block's negotiations. `begun` counts them all, and the rest leave out the warm-up."""

    begun: int = 0
    ended: int = 0
    settled: int = 0
    rounds: int = 0
    """These three are of the negotiations that began after the warm-up, and have ended."""
    busy_ns: int = 0


def warm_up_ns(context: Context, timeline: Timeline) -> int:
    """The time that the counts of links and negotiations leave out. Old runs left out none."""
    return 0 if WARM_UP in context.uncorrected else to_ns(timeline.warmup_ms)


class TimelineSchedule(ABC):
    """The schedule of one block. It goes on until the run is stopped.

    `first_assignment` is the event of that assignment's end, if blocks are assigned.
    """

    def __init__(
        self,
        parts: Parts,
        center: CenterNode,
        roster: Roster,
        timeline: Timeline,
        first_assignment: simpy.Event | None,
    ) -> None:
        self.center = center
        self._context = parts.context
        self._env = parts.context.env
        self._presence = parts.presence
        self._sensor = parts.sensor
        self._roster = roster
        self._timeline = timeline
        self._first_assignment = first_assignment
        self._renewal_ms = lease_ms(parts.context.scenario) / RENEWALS_A_LEASE
        self._periods = parts.context.grid(timeline.period_ms)
        self._cellular_gain_db = center.block.cellular_gain_db
        center.audience = roster
        parts.presence.on_arrival.append(self._welcome)
        center.open(Negotiation.of(center.block)._replace(links=()))
        self._env.start(self._run())
        if parts.context.mechanism.center:
            self._env.start(self._roster.renew_leases())

    @abstractmethod
    def last_negotiation(self) -> EndedNegotiation:
        """The last negotiation that ended, for the scorer."""

    def counts(self) -> NegotiationCounts:
        """The negotiations up to now."""
        return NegotiationCounts()

    def unacknowledged(self) -> dict[int, SentOrder]:
        """The orders that are in doubt now."""
        return self._roster.ledger.debts | self.center.unacknowledged()

    def paid(self) -> float:
        """The sum of all the transfers that the microBS has booked so far."""
        return self._roster.ledger.paid + self.center.market.paid

    @abstractmethod
    def _run(self) -> Waiting[None]: ...

    def _welcome(self, block: int, link: int) -> None:
        """Take in a link that has come, if it has come to this block."""
        if block == self.center.block.id:
            self.center.take_in((link,))

    def _next_period_ns(self) -> int:
        return self._periods.next_after(self._env.now)

    def _sound(self, kind: type[Sounded], **fields: int) -> Sounded:
        """Measure the block's channels, and let all go by them from now on."""
        sounding = self.center.sound(kind, **fields)
        self._cellular_gain_db = to_db(sounding.cellular_gain)
        return sounding

    def _among(self, links: tuple[int, ...]) -> Negotiation:
        """A negotiation among these links, over what the silent ones leave."""
        roster = self._roster
        block = self.center.block
        silent_w, silent_at_bs_w = roster.held_by_silent(self._sensor.gain_to_bs)
        self.center.poller.restart(links, len(roster.held_w))
        return Negotiation(
            block,
            links,
            budget_w=max(block.budget_w - silent_w, 0.0),
            cellular_gain_db=self._cellular_gain_db,
            held_w=roster.held_w,
            departed=roster.departed,
            silent_at_bs_w=silent_at_bs_w,
            renewal_ms=self._renewal_ms,
        )

    def _close_books(self) -> None:
        """Enter the market's payments, its debts and the links that it gave up on in the roster."""
        center = self.center
        market = self.center.market
        self._roster.close(market.paid, center.poller.given_up, center.unacknowledged())
        market.paid = 0.0
        market.unacknowledged = {}
