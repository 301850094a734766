"""A timeline: a negotiation in every period, among the links that are on the roster then."""

import math
from dataclasses import dataclass, replace
from functools import partial

from d2dsim.network.channels.medium import Medium
from d2dsim.network.clock import Alarm, Phase, Waiting, to_ns
from d2dsim.network.membership.roster import Roster
from d2dsim.network.negotiation import Negotiation
from d2dsim.network.nodes.center import CenterNode
from d2dsim.network.nodes.measuring import measure_block
from d2dsim.network.outcomes import EndedNegotiation, SentOrder
from d2dsim.scenario.schema import Timeline
from d2dsim.trace import records
from d2dsim.world.units import to_db
from protocols.center.market import WarmStart
from protocols.center.price_search import next_warm_start
from protocols.core.actions import Role
from protocols.core.mechanism import Abandoned, Outcome
from protocols.core.membership import POLLS_A_NEGOTIATION
from protocols.negotiation import renegotiate


@dataclass
class NegotiationCounts:
    """A block's negotiations. `rounds` and `settled` count those that ended."""

    begun: int = 0
    ended: int = 0
    settled: int = 0
    rounds: int = 0
    busy_ns: int = 0


class Periodic:
    """The schedule of one block. It goes on until the run is stopped."""

    def __init__(self, medium: Medium, center: CenterNode, timeline: Timeline) -> None:
        self.center, self._medium, self._env, self._timeline = center, medium, medium.env, timeline
        self._roster = Roster(medium, center.block.id, center.poller)
        center.receive_membership = self._roster.receive
        center.open(Negotiation.of(center.block)._replace(links=()))
        self._last = center.as_ended(frozenset())
        self._counts = NegotiationCounts()
        self._began_ns: int | None = None  # None between negotiations.
        self._market_is_open = False
        self._warm_start: WarmStart | None = None
        self._due_ns = 0
        self._env.process(self._run())
        self._env.process(self._roster.renew_leases())

    def last_negotiation(self) -> EndedNegotiation:
        """The last negotiation that ended, for the scorer."""
        return self._last

    def unacknowledged(self) -> dict[int, SentOrder]:
        """The orders that are in doubt now."""
        return self._roster.debts | (self.center.unacknowledged() if self._market_is_open else {})

    def paid(self) -> float:
        """The sum of all the transfers that the microBS has booked so far."""
        return self._roster.paid + (self.center.market.paid if self._market_is_open else 0.0)

    def counts(self) -> NegotiationCounts:
        """The negotiations up to now."""
        open_ns = 0 if self._began_ns is None else self._env.now - self._began_ns
        return replace(self._counts, busy_ns=self._counts.busy_ns + open_ns)

    def _run(self) -> Waiting[None]:
        period_ns = to_ns(self._timeline.period_ms)
        while True:
            yield Alarm(self._env, max(self._due_ns - self._env.now, 0), Phase.DEADLINE)
            self._due_ns = (self._env.now // period_ns + 1) * period_ns
            self._roster.reclaim()
            if self._roster.held_w:
                self._began_ns = self._env.now
                yield from self._negotiate()
                self._counts.busy_ns += self._env.now - self._began_ns
                self._began_ns = None

    def _negotiate(self) -> Waiting[None]:
        center, roster = self.center, self._roster
        start = self._begin()
        asked = frozenset(roster.held_w)  # A link that joins from now on waits for the next one.
        # If the links are too many for the protocol to ask any, no poll would find those gone.
        crowded = len(roster.answering()) > (center.stages[-1].max_links or math.inf)
        yield from roster.call_roll(roster.held_w if crowded else roster.silent)

        links = tuple(link for link in roster.answering() if link in asked)
        silent_w, silent_at_bs_w = roster.held_by_silent()
        center.poller.restart(links, len(roster.held_w))
        center.open(
            Negotiation(
                center.block,
                links,
                budget_w=max(center.block.budget_w - silent_w, 0.0),
                cellular_gain_db=to_db(start.cellular_gain),
                held_w=roster.held_w,
                departed=roster.departed,
                silent_at_bs_w=silent_at_bs_w,
                warm_start=self._warm_start,
                memory=center.market.memory if self._timeline.warm_start else {},
            )
        )
        self._market_is_open = True
        role = renegotiate(center.market, center.stages, center.settings)
        yield from center.negotiate(self._kept_to_time(role))
        self._end(asked)

    def _begin(self) -> records.Negotiation:
        """Number the negotiation's polls, and have the links measure their channels."""
        medium, center, counts = self._medium, self.center, self._counts
        center.poller.seq, counts.begun = counts.begun * POLLS_A_NEGOTIATION, counts.begun + 1
        polls = range(center.poller.seq + 1, center.poller.seq + POLLS_A_NEGOTIATION)
        take = partial(measure_block, medium, center.block, counts.begun)
        start = medium.measure(records.Negotiation, 0, take)
        medium.sound(start.links, start.gain_to_bs)
        for link, gain, floor_w in zip(start.links, start.gain, start.interference_w, strict=True):
            center.links[link - 1].prepare(polls, gain / (medium.cell.noise_w + floor_w))
        return start

    def _kept_to_time(self, role: Role[Outcome]) -> Role[Outcome]:
        """Tell a role when the next negotiation is due, and abandon it after its last poll."""
        market, poller, result = self.center.market, self.center.poller, None
        world_changes, most_polls = self._medium.world.changes, POLLS_A_NEGOTIATION - 1
        try:
            while True:
                market.overdue = world_changes and self._env.now >= self._due_ns
                action = role.send(result)
                if poller.seq % POLLS_A_NEGOTIATION == most_polls:
                    action = role.throw(Abandoned(f"it was cut off after {most_polls} polls"))
                result = yield action
        except StopIteration as stop:
            outcome: Outcome = stop.value
            return outcome

    def _end(self, asked: frozenset[int]) -> None:
        center, counts, outcome = self.center, self._counts, self.center.outcome
        counts.ended += 1
        counts.rounds += center.poller.rounds
        counts.settled += outcome.status in ("settled", "no_trade")
        if self._timeline.warm_start:
            self._warm_start = next_warm_start(center.market, outcome.price)
        if sink := self._medium.sink:
            ending = outcome.status, outcome.reason, center.poller.rounds, outcome.price
            sink(records.NegotiationEnd(self._env.now, 0, counts.begun, *ending, center.block.id))
        self._last, self._market_is_open = center.as_ended(asked), False
        self._roster.close(center.market.paid, center.poller.given_up, center.unacknowledged())
        center.poller.restart((), 0)
