"""A negotiation in every period, among the links that are on the roster then."""

from copy import copy
from dataclasses import replace

import simpy
from msgspec import structs

from d2dsim.network.clock import Alarm, Phase, Waiting
from d2dsim.network.membership.center_side import Roster
from d2dsim.network.nodes.center import CenterNode
from d2dsim.network.nodes.node import Parts
from d2dsim.network.outcomes import EndedNegotiation
from d2dsim.network.schedules.timeline import NegotiationCounts, TimelineSchedule, warm_up_ns
from d2dsim.scenario.schema import Timeline
from d2dsim.trace import records
from protocols.center.market import WarmStart
from protocols.center.price_search import next_warm_start
from protocols.core.actions import Action, Receive, Role, Sleep
from protocols.core.mechanism import Abandoned, Outcome
from protocols.core.membership import POLLS_A_NEGOTIATION
from protocols.negotiation import link_limits, renegotiate


class Periodic(TimelineSchedule):
    """A negotiation starts at each multiple of the period, or as soon as the last one has ended."""

    def __init__(
        self,
        parts: Parts,
        center: CenterNode,
        roster: Roster,
        timeline: Timeline,
        first_assignment: simpy.Event | None,
    ) -> None:
        super().__init__(parts, center, roster, timeline, first_assignment)
        self._last = center.as_ended(frozenset())
        self._counts = NegotiationCounts()
        self._began_ns: int | None = None  # None between negotiations.
        self._warm_start: WarmStart | None = None
        self._due_ns = 0
        self._warm_up_ns = warm_up_ns(parts.context, timeline)

    def last_negotiation(self) -> EndedNegotiation:
        block = structs.replace(self._last.block, links=self.center.block.links)
        return self._last._replace(block=block, outcome=self.center.outcome)

    def counts(self) -> NegotiationCounts:
        return replace(self._counts, busy_ns=self._counts.busy_ns + self._open_ns())

    def _open_ns(self) -> int:
        """For how long after the warm-up the present negotiation has been under way."""
        if self._began_ns is None:
            return 0
        return max(self._env.now - max(self._began_ns, self._warm_up_ns), 0)

    def _run(self) -> Waiting[None]:
        if self._first_assignment:
            yield self._first_assignment
        while True:
            yield Alarm(self._env, max(self._due_ns - self._env.now, 0), Phase.DEADLINE)
            self._due_ns = self._next_period_ns()
            self._roster.reclaim()
            if self._roster.held_w:
                self._began_ns = self._env.now
                yield from self._negotiate()
                self._counts.busy_ns += self._open_ns()
                self._began_ns = None

    def _negotiate(self) -> Waiting[None]:
        center = self.center
        roster = self._roster
        self._begin()
        asked = frozenset(roster.held_w)  # A link that joins from now on waits for the next one.
        # If the links are too many for the protocol to ask any, no poll would find those gone.
        crowded = len(roster.answering()) > link_limits(self._context.stages)[1]
        yield from roster.call_roll(roster.held_w if crowded else roster.silent)

        links = tuple(link for link in roster.answering() if link in asked)
        negotiation = self._among(links)._replace(hands_over=True)
        if self._timeline.warm_start:
            memory = center.market.memory
            negotiation = negotiation._replace(warm_start=self._warm_start, memory=memory)
        center.open(negotiation)
        act_alone = any(center.links[link - 1].acts_alone for link in links)
        role = renegotiate(
            center.market, self._context.stages, center.settings, act_alone=act_alone
        )
        yield from center.negotiate(self._kept_to_time(role))
        self._end(asked)

    def _begin(self) -> None:
        """Number the negotiation's polls, and have the links measure their channels."""
        center = self.center
        counts = self._counts
        center.poller.seq = counts.begun * POLLS_A_NEGOTIATION
        counts.begun += 1
        start = self._sound(records.Negotiation, number=counts.begun)
        center.listen()
        polls = range(center.poller.seq + 1, center.poller.seq + POLLS_A_NEGOTIATION)
        for link in start.links:
            center.links[link - 1].prepare(polls)

    def _kept_to_time(self, role: Role[Outcome]) -> Role[Outcome]:
        """Tell a role when the next negotiation is due. Abandon one that would hold that up."""
        market = self.center.market
        poller = self.center.poller
        result = None
        world_changes = self._sensor.world_changes
        most_polls = POLLS_A_NEGOTIATION - 1
        try:
            while True:
                market.overdue = world_changes and self._env.now >= self._due_ns
                action = role.send(result)
                if poller.seq % POLLS_A_NEGOTIATION == most_polls:
                    action = role.throw(Abandoned(f"it was cut off after {most_polls} polls"))
                if (shorter := self._shortened(action)) is None:
                    result = yield action
                elif (result := (yield shorter)) is None:
                    role.throw(Abandoned("it was still waiting when the next one was due"))
        except StopIteration as stop:
            outcome: Outcome = stop.value
            return outcome

    def _shortened(self, action: Action) -> Action | None:
        """A wait that ends when the next negotiation is due, if the action is a longer one."""
        if not isinstance(action, Receive | Sleep):
            return None
        listens = isinstance(action, Receive)
        wait_ms = action.timeout_ms if isinstance(action, Receive) else action.ms
        if self.center.activity.deadline_ns(wait_ms, for_message=listens) <= self._due_ns:
            return None
        return type(action)(max(self._due_ns - self._env.now, 0) / 1e6)

    def _end(self, asked: frozenset[int]) -> None:
        center = self.center
        counts = self._counts
        outcome = self.center.outcome
        if self._began_ns is not None and self._began_ns >= self._warm_up_ns:
            counts.ended += 1
            counts.rounds += center.poller.rounds
            counts.settled += outcome.status in ("settled", "no_trade")
        self._warm_start = next_warm_start(center.market, outcome.price)
        if sink := self._context.sink:
            ending = outcome.status, outcome.reason, center.poller.rounds, outcome.price
            sink(records.NegotiationEnd(self._env.now, 0, counts.begun, *ending, center.block.id))
        self._last = center.as_ended(asked)._replace(market=copy(center.market))
        self._close_books()
        center.poller.restart((), 0)
