"""The microBS in a timeline: it negotiates in every period, and minds the roster in between."""

import math
from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import Any

import numpy as np
import simpy
from msgspec.structs import replace

from d2dsim.network.center_node import CenterNode, Draws
from d2dsim.network.clock import Alarm, Phase, to_ns
from d2dsim.network.market_setup import open_market
from d2dsim.network.medium import Medium
from d2dsim.network.negotiation_outcomes import EndedNegotiation, SentOrder
from d2dsim.network.roster import Roster
from d2dsim.network.timeline_link import TimelineLink
from d2dsim.scenario.defaults import lease_ms
from d2dsim.scenario.schema import Scenario
from d2dsim.trace.records import Negotiation, NegotiationEnd, Send
from d2dsim.world.cell import Block
from d2dsim.world.interferers import equal_share_w
from d2dsim.world.units import to_db
from protocols.center.market import WarmStart
from protocols.center.price_search import next_warm_start
from protocols.core.actions import Action, Role
from protocols.core.mechanism import Abandoned, Mechanism, Outcome
from protocols.core.membership import (
    NO_POLL,
    POLLS_A_NEGOTIATION,
    LeaseRenewal,
    LeaveRequest,
    RollCall,
    RollCallReply,
)
from protocols.core.messages import Ack, Message
from protocols.core.wire import Cast
from protocols.negotiation import renegotiate

_RENEWALS_A_LEASE = 3

_Process = Generator[simpy.Event, Any, None]


@dataclass
class NegotiationCounts:
    """`rounds` and `settled` count the negotiations that ended."""

    begun: int = 0
    ended: int = 0
    settled: int = 0
    rounds: int = 0
    busy_ns: int = 0


class TimelineCenter(CenterNode):
    """The microBS on one block. Its process never ends: the run is stopped."""

    def __init__(
        self,
        medium: Medium,
        block: Block,
        stages: tuple[Mechanism, ...],
        new_draws: Callable[[Scenario, int], Draws],
    ) -> None:
        super().__init__(medium, block, stages, new_draws)
        assert medium.scenario.timeline
        self._timeline, self._whole = medium.scenario.timeline, block
        self._lease_ns = to_ns(lease_ms(medium.scenario))
        self._roster = Roster(medium, block.id, self._lease_ns)
        self._counts = NegotiationCounts()
        self._began_ns: int | None = None  # None between negotiations.
        self._market_is_open = False
        self.market, _ = open_market(medium, replace(block, links=()))
        self.outcome = Outcome("not_converged", "no negotiation ended within the timeline")
        self._last = self._as_ended()
        self._warm_start: WarmStart | None = None
        self._due_ns = 0
        medium.centers[block.id] = self._receive
        medium.env.process(self._renew_leases())

    def last_negotiation(self) -> EndedNegotiation:
        return self._last

    def unacknowledged(self) -> dict[int, SentOrder]:
        return self._roster.debts | (super().unacknowledged() if self._market_is_open else {})

    def paid(self) -> float:
        """The sum of all the transfers that the microBS has booked so far."""
        return self._roster.paid + (self.market.paid if self._market_is_open else 0.0)

    def counts(self) -> NegotiationCounts:
        """The negotiations up to now."""
        open_ns = 0 if self._began_ns is None else self._env.now - self._began_ns
        return NegotiationCounts(**vars(self._counts) | {"busy_ns": self._counts.busy_ns + open_ns})

    def _run(self) -> _Process:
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

    def _negotiate(self) -> _Process:
        roster, poller, counts = self._roster, self.poller, self._counts
        poller.seq, counts.begun = counts.begun * POLLS_A_NEGOTIATION, counts.begun + 1
        start = self._begin()
        asked = frozenset(roster.held_w)  # A link that joins from now on waits for the next one.
        yield from self._call_roll()

        links = tuple(link for link in roster.answering() if link in asked)
        poller.restart(links, len(roster.held_w))
        budget_w = max(self._whole.budget_w - roster.held_by(roster.silent), 0.0)
        cellular_db = to_db(start.cellular_gain)
        self.block = replace(
            self._whole, links=links, budget_w=budget_w, cellular_gain_db=cellular_db
        )
        market, settings = open_market(self._medium, self.block)
        market.held_w, market.departed = roster.held_w, roster.departed
        market.awaiting_handover, market.warm_start = set(links), self._warm_start
        caused_w = sum(self._medium.gain_to_bs[k] * roster.held_w[k] for k in roster.silent)
        market.max_interference_w = max(market.max_interference_w - caused_w, 0.0)
        self.market, self._market_is_open = market, True
        yield from self._host(renegotiate(market, self._stages, settings))
        self._end(asked)

    def _call_roll(self) -> _Process:
        """Call the silent links, or all if they are too many for the protocol to ask any."""
        roster, poller = self._roster, self.poller
        crowded = len(roster.answering()) > (self._stages[-1].max_links or math.inf)
        called = roster.held_w if crowded else roster.silent
        poller.restart(tuple(sorted(called)), len(roster.held_w))
        for link, reply in (yield from poller.poll("call", RollCall(), None)).items():
            assert isinstance(reply, RollCallReply)
            roster.hear_from(link, reply.last_order)
        roster.close(0.0, poller.given_up.keys() - roster.silent.keys(), {})

    def _begin(self) -> Negotiation:
        medium = self._medium
        start = medium.measure(Negotiation, 0, self._measure)
        medium.sound(start.links, start.gain_to_bs)
        for link, gain, interference_w in zip(
            start.links, start.gain, start.interference_w, strict=True
        ):
            node = medium.links[link - 1]
            assert isinstance(node, TimelineLink)
            node.believe(start.number, gain / (medium.cell.noise_w + interference_w))
        return start

    def _measure(self) -> Negotiation:
        medium, block, now = self._medium, self._whole, self._env.now
        links, mean = medium.present[block.id], self._timeline.knowledge == "mean"
        gains = medium.world.gains_at(block.id, links, now / 1e6, mean=mean)
        equal_w = np.full(len(links), equal_share_w(medium.scenario, block.budget_w, len(links)))
        return Negotiation(
            now,
            0,
            self._counts.begun,
            links,
            tuple(gains.own.tolist()),
            tuple(gains.interference_w(equal_w).tolist()),
            tuple(gains.to_bs.tolist()),
            float(gains.cellular_to_bs),
            block.id,
        )

    def _end(self, asked: frozenset[int]) -> None:
        counts, outcome, rounds = self._counts, self.outcome, self.poller.rounds
        counts.ended, counts.rounds = counts.ended + 1, counts.rounds + rounds
        counts.settled += outcome.status in ("settled", "no_trade")
        if self._timeline.warm_start:
            self._warm_start = next_warm_start(self.market, outcome.price)
        if self._sink:
            ending = outcome.status, outcome.reason, rounds, outcome.price
            self._sink(NegotiationEnd(self._env.now, 0, counts.begun, *ending, self.block.id))
        self._last = self._as_ended()._replace(block=self._whole, asked=asked)
        self._market_is_open = False
        self._roster.close(self.market.paid, self.poller.given_up, super().unacknowledged())
        self.poller.restart((), 0)

    def _resume(self, role: Role[Outcome], result: object) -> Action:
        self.market.overdue = self._medium.world.changes and self._env.now >= self._due_ns
        action = role.send(result)
        if self.poller.seq % POLLS_A_NEGOTIATION == POLLS_A_NEGOTIATION - 1:
            return role.throw(Abandoned(f"it was cut off after {POLLS_A_NEGOTIATION - 1} polls"))
        return action

    def _receive(self, frame: Send) -> None:
        link, message = frame.node, frame.payload
        if frame.seq != NO_POLL:
            self.poller.receive(frame)
        elif type(message) is LeaveRequest:
            self._roster.leave(link, message.last_order)
            self.poller.release(link)
            self._answer(frame, Ack())
        elif link not in self._roster.departed:  # Or else it is a join that was overtaken.
            self._roster.join(link)
            self._answer(frame, LeaseRenewal())

    def _answer(self, frame: Send, message: Message) -> None:
        self._medium.send(0, (frame.node,), frame.block, NO_POLL, message, 1, frame.id)

    def _renew_leases(self) -> _Process:
        while True:
            yield Alarm(self._env, self._lease_ns // _RENEWALS_A_LEASE, Phase.DEADLINE)
            if to := tuple(k for k in self._roster.answering() if k not in self.poller.given_up):
                cast: Cast = "broadcast" if len(to) == len(self._roster.held_w) else "multicast"
                self._medium.send(0, to, self.block.id, NO_POLL, LeaseRenewal(), 1, None, cast)
