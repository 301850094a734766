"""A timeline with no negotiations: its roles start once, or it has no microBS.

In every period the channels are sounded. The microBS keeps its roster up whenever its role waits,
so the role's market changes only then, and never in the middle of a poll or a settlement.
"""

import math
from copy import copy

import simpy

from d2dsim.network.clock import Alarm, Phase, Waiting, to_ns
from d2dsim.network.membership.center_side import Roster
from d2dsim.network.nodes.center import CenterNode, Errand
from d2dsim.network.nodes.node import Parts
from d2dsim.network.outcomes import EndedNegotiation
from d2dsim.network.schedules.timeline import TimelineSchedule
from d2dsim.scenario.schema import Timeline
from d2dsim.trace import records
from protocols.center.settlement import restore_floor
from protocols.core.actions import Receive, Received, Role, Sleep
from protocols.core.mechanism import Outcome
from protocols.core.membership import EVERY_POLL
from protocols.negotiation import negotiate


class Continuous(TimelineSchedule):
    """The schedule of roles that run throughout, or that start in each period with no microBS."""

    def __init__(
        self,
        parts: Parts,
        center: CenterNode,
        roster: Roster,
        timeline: Timeline,
        first_assignment: simpy.Event | None,
    ) -> None:
        super().__init__(parts, center, roster, timeline, first_assignment)
        self._mechanism = parts.context.mechanism
        self._roll_call_ns = 0
        self._rounds = 0
        self._outcome: Outcome | None = None

    def last_negotiation(self) -> EndedNegotiation:
        """The block as it is at the end of the run."""
        center = self.center
        roster = self._roster
        if not center.is_idle:
            price = center.market.prices_tried[-1][0] if center.market.prices_tried else None
            center.end(self._outcome or Outcome("settled", "it ran to the timeline's end", price))
        present = self._presence.on_block[center.block.id]
        if not self._has_center:
            center.follow(self._among(present), dict.fromkeys(present, 0.0))
        ended = center.as_ended(frozenset(roster.held_w if self._has_center else present))
        market = copy(ended.market)  # Its own books are closed whenever its role waits.
        market.paid = math.fsum(entry.amount for k in ended.links.values() for entry in k.books)
        rounds = self._rounds + ended.rounds
        return ended._replace(market=market, ended_ns=self._env.now - 1, rounds=rounds)

    @property
    def _has_center(self) -> bool:
        return self._mechanism.center is not None

    def _run(self) -> Waiting[None]:
        yield Alarm(self._env, 0, Phase.DEADLINE)
        self._start_links(self._sound_present())
        if self._has_center and self.center.can_have_links:
            self._env.start(self._run_center())
        while True:
            yield Alarm(self._env, self._next_period_ns() - self._env.now, Phase.DEADLINE)
            links = self._sound_present()
            if not self._mechanism.continuous:
                self._start_links(links)

    def _sound_present(self) -> tuple[int, ...]:
        """Measure the channels of the links that are there, and give those links."""
        present = self._presence.on_block[self.center.block.id]
        if present:
            self._sound(records.Sounding)
        return present

    def _start_links(self, links: tuple[int, ...]) -> None:
        for link in links:
            self.center.links[link - 1].prepare(EVERY_POLL)

    def _welcome(self, block: int, link: int) -> None:
        super()._welcome(block, link)
        is_late = self._env.now or self._first_assignment
        if block == self.center.block.id and self._mechanism.continuous and is_late:
            self._sound_present()
            self._start_links((link,))

    def _run_center(self) -> Waiting[None]:
        center = self.center
        self._update_market()
        role = negotiate(center.market, self._context.stages, center.settings)
        yield from center.negotiate(self._with_roster_upkeep(role))

    def _with_roster_upkeep(self, role: Role[Outcome]) -> Role[Outcome]:
        """The role, with the roster kept up while it waits, and for ever after it has returned."""
        result = None
        try:
            while True:
                action = role.send(result)
                if isinstance(action, Receive):
                    result = yield from self._wait(action.timeout_ms, for_message=True)
                elif isinstance(action, Sleep):
                    result = yield from self._wait(action.ms, for_message=False)
                else:
                    result = yield action
        except StopIteration as stop:
            self._outcome = stop.value
        while True:
            yield from self._wait(math.inf, for_message=True)

    def _wait(self, duration_ms: float | None, *, for_message: bool) -> Role[Received | None]:
        env = self._env
        roster = self._roster
        wait = Receive if for_message else Sleep
        until_ns = self.center.activity.deadline_ns(duration_ms, for_message=for_message)
        while True:
            self._close_books()
            self._rounds += self.center.poller.rounds
            self.center.poller.restart((), 0)
            if env.now >= self._roll_call_ns:
                roster.reclaim()
                yield Errand(roster.call_roll(roster.silent))  # type: ignore[misc]
                self.center.poller.restart((), 0)
                self._roll_call_ns = self._next_period_ns()
            received = yield wait(max(min(until_ns, self._roll_call_ns) - env.now, 0) / 1e6)
            if received or env.now >= until_ns:
                self._update_market()
                yield from restore_floor(self.center.market)
                return received  # type: ignore[no-any-return]

    def _update_market(self) -> None:
        links = self._roster.answering()
        self.center.follow(self._among(links), {k: self._roster.held_w[k] for k in links})


class Unmanaged(Continuous):
    """The schedule of a block on which agents set every power, so that no protocol runs.

    The channels are sounded only for the result, in the last period.
    """

    @property
    def _has_center(self) -> bool:
        return False

    def _run(self) -> Waiting[None]:
        last_period = self._periods.last_by(to_ns(self._timeline.duration_ms) - 1)
        yield Alarm(self._env, self._periods.at(last_period), Phase.DEADLINE)
        self._sound_present()
