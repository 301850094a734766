"""A link: it answers polls through its roles, applies orders, and keeps its own books.

It acts on each poll at most once. A repeated request gets the same reply again, and one from an
earlier poll is ignored. What arrives while it is computing waits its turn, but a request that a
later poll has overtaken by then is ignored too.
"""

import math
from collections.abc import Sequence
from functools import partial

import msgspec

from d2dsim.network.channels.medium import Medium
from d2dsim.network.clock import Alarm, Phase, to_ns
from d2dsim.network.membership.lease import Lease
from d2dsim.network.nodes.measuring import LinkRadio
from d2dsim.network.nodes.node import Node
from d2dsim.network.outcomes import AppliedOrder, LinkOutcome, LinkStatus
from d2dsim.registries import find
from d2dsim.trace.records import Late, Power, Send, Transfer
from d2dsim.versions import AGE_OF_REPORTS
from d2dsim.world.cell import Link
from protocols.core.mechanism import Mechanism
from protocols.core.membership import NO_POLL, RollCall, RollCallReply
from protocols.core.messages import Ack, BroadcastRequest, Message, Notice, Order, Pass
from protocols.core.wire import Cast
from protocols.link.role import LinkRole
from protocols.link.strategy import Reporter
from protocols.link.worth import Worth

_TO_CENTER = (0,)


class _StageRole(msgspec.Struct, frozen=True):
    """A link's role in one stage, and its strategy there (None if it is truthful)."""

    role: LinkRole
    reporter: Reporter | None


class _Start(msgspec.Struct, frozen=True):
    """A negotiation as a link sees it: its polls' numbers, and the channel when it began."""

    first_poll: int
    last_poll: int
    t_ns: int
    sinr_per_w: float


_NOT_STARTED = _Start(1, 0, 0, math.nan)


class LinkNode(Node):
    """One link. Its roles start each negotiation from `first_w`.

    In a timeline it holds a `lease`, and logs each change of its status in `history`.
    """

    def __init__(
        self,
        medium: Medium,
        link: Link,
        stages: Sequence[Mechanism],
        truth: Worth,
        history: list[LinkStatus],
    ) -> None:
        super().__init__(medium, link.id, link.block or 0)
        medium.links.append(self)
        self.truth, self._stages, self._history = truth, stages, history
        self.first_w = link.start_w or 0.0 if stages[0].stage == "exchange" and link.block else 0.0
        self.books: list[AppliedOrder] = []
        """The orders that it applied in the last negotiation that sent it any."""
        self.last_order = NO_POLL
        self._radio = LinkRadio(medium, link.id)
        self._seq = self._attempt = 0
        self._coming = _Start(1, 0, 0, truth.profile.sinr_per_w)
        self._current = self._booked = _NOT_STARTED
        self._order_in_force = False
        self._compute_ns = to_ns(medium.scenario.compute.link_ms)
        self._backlog: list[Send] = []
        self.lease = Lease(medium, link, self) if medium.scenario.timeline else None
        self._transmit(self.first_w if self.present else 0.0, None)

    @property
    def power_w(self) -> float:
        """What it has on air."""
        return self._medium.power_w[self.id]

    @property
    def present(self) -> bool:
        """Whether it has joined, and has neither left nor crashed. In a snapshot it always is."""
        return self.lease is None or self.lease.present

    def prepare(self, polls: range, sinr_per_w: float) -> None:
        """Take the channel as it is at the start of a negotiation, to report from during it."""
        self._coming = _Start(polls[0], polls[-1], self.env.now, sinr_per_w)

    def receive(self, frame: Send) -> None:
        if self.lease and not self.lease.lets_through(frame):
            return None
        if self._compute_ns and self._medium.busy_until_ns[self.id] > self.env.now:
            return self._put_off(frame)
        if not self._current.first_poll <= frame.seq <= self._current.last_poll:
            if not self._coming.first_poll <= frame.seq <= self._coming.last_poll:
                return self.ignore(frame)
            self._take_roles()
        if frame.node:
            return self._overhear(frame)
        if self._is_new(frame):
            self._seq, self._attempt, self._reply = frame.seq, 0, self._act_on(frame)
            if self._compute_ns and type(self._reply) not in (Ack, RollCallReply):
                self._reply = self._medium.frozen(self._reply)
                computed = self.compute(self._compute_ns, frame.id)
                return computed.callbacks.append(partial(self._reply_if_there, frame))
        elif frame.seq < self._seq:
            return self.ignore(frame)
        return self._send_reply(frame)

    def ignore(self, frame: Send) -> None:
        """Record that a frame came too late to count."""
        if self._sink:
            self._sink(Late(self.env.now, self.id, frame.id))

    def go_off_air(self) -> None:
        """Stop transmitting, with no order to do so."""
        self._transmit(0.0, None)

    def crash(self) -> None:
        """Fall silent for good. The medium sees to it that nothing arrives any more."""
        if self.lease:
            self.lease.crash()
        self._medium.crashed.add(self.id)
        self.go_off_air()

    def outcome(self) -> LinkOutcome:
        """The link as it is now. In a timeline, its transfers last only as long as its power."""
        books = self.books if self._order_in_force or not self.lease else ()
        crashed = self.id in self._medium.crashed
        return LinkOutcome(self._worth_now(), self.first_w, self.power_w, tuple(books), crashed)

    def log_status(self) -> None:
        """Tell the scorer of a timeline how the link stands from now on."""
        rent, measured_ns = 0.0, math.nan
        if self._order_in_force:
            rent, measured_ns = math.fsum(entry.amount for entry in self.books), self._measured_ns()
        status = LinkStatus(self.env.now, self.id, self.present, self.power_w, rent, measured_ns)
        self._history.append(status)

    def _measured_ns(self) -> int:
        """When the channel was measured for the order that has just been applied."""
        timeline, sensed_ns = self._medium.scenario.timeline, self._radio.sensed_ns
        if sensed_ns < 0 or AGE_OF_REPORTS in self._medium.uncorrected:
            return self._booked.t_ns
        if timeline and timeline.warm_start and self._stages[-1].starts_warm:
            return sensed_ns  # Until it measures again, it goes on from its last powers.
        return max(sensed_ns, self._booked.t_ns)

    def _worth_now(self) -> Worth:
        """Its true valuation, on the channel of the latest negotiation."""
        if self.truth.profile.sinr_per_w != self._coming.sinr_per_w:
            self.truth = self.truth.at(self._coming.sinr_per_w)
        return self.truth

    def _take_roles(self) -> None:
        """Begin the coming negotiation, with a fresh role for each stage."""
        self._current, truth = self._coming, self._worth_now()
        strategy = self._medium.scenario.strategy_of(self.id)
        self._roles: list[LinkRole] = []
        self._role_for: dict[type[Message], _StageRole] = {}
        self._overheard: dict[int, int] = {}  # The latest poll from each other link.
        for stage in self._stages:
            if stage.link is None:
                continue
            role, reporter = stage.link(), None
            role.worth, role._d2dsim_radio = truth, self._radio
            if strategy and strategy.stage in (None, stage.stage):
                rounds = None if strategy.rounds is None else frozenset(strategy.rounds)
                function, options = find("strategy", strategy.kind), strategy.arguments()
                reporter = Reporter(truth, truth.conventions, function, options, rounds)
            self._roles.append(role)
            self._role_for |= dict.fromkeys(stage.messages, _StageRole(role, reporter))
        self._tell_roles(self.first_w)

    def _is_new(self, frame: Send) -> bool:
        return frame.seq > self._seq

    def _send_reply(self, request: Send) -> None:
        self._attempt += 1
        to: tuple[int, ...] = _TO_CENTER
        cast: Cast = "unicast"
        if isinstance(request.payload, BroadcastRequest) and type(self._reply) is not Pass:
            to = (0, *[link for link in self._medium.present[request.block] if link != self.id])
            cast = "broadcast"
        self._reply = self._medium.send(
            self.id, to, request.block, request.seq, self._reply, self._attempt, request.id, cast
        ).payload

    def _reply_if_there(self, request: Send, _computed: object) -> None:
        if self.present and self.id not in self._medium.crashed:
            self._send_reply(request)

    def _put_off(self, frame: Send) -> None:
        """Keep a frame until the link has finished computing."""
        if not self._backlog:
            wait_ns = self._medium.busy_until_ns[self.id] - self.env.now
            Alarm(self.env, wait_ns, Phase.NODE, self._catch_up)
        self._backlog.append(frame)

    def _catch_up(self, _alarm: Alarm) -> None:
        backlog, self._backlog = self._backlog, []
        latest = max((frame.seq for frame in backlog if not frame.node), default=0)
        for frame in () if self.id in self._medium.crashed else backlog:
            if not frame.node and frame.seq < latest:
                self.ignore(frame)
            else:
                self.receive(frame)

    def _overhear(self, frame: Send) -> None:
        latest = self._overheard.get(frame.node, 0)
        if frame.seq > latest:
            self._overheard[frame.node] = frame.seq
            self._role_for[type(frame.payload)].role.overhear(frame.node, frame.payload)
        elif frame.seq < latest:
            self.ignore(frame)

    def _act_on(self, frame: Send) -> Message:
        request = frame.payload
        if type(request) is Order:
            self._apply(request, frame)
            return Ack()
        if type(request) is RollCall:
            return RollCallReply(self.last_order)
        stage = self._role_for[type(request)]
        role, reporter = stage.role, stage.reporter
        if isinstance(request, Notice):
            if reporter:
                role.worth = reporter.coming_claim() or role.worth
            role.hear(request)
            return Ack()
        if reporter:
            if (claim := reporter.next_claim()) is None:
                return Pass()
            role.worth = claim
        return role.answer(request)

    def _apply(self, order: Order, frame: Send) -> None:
        now = self.env.now
        if self._booked is not self._current:
            self.books, self._booked = [], self._current
        self.books.append(AppliedOrder(now, frame.seq, self._told_w, order.power_w, order.transfer))
        self.last_order = frame.seq
        self._tell_roles(order.power_w)
        self._transmit(order.power_w, frame.id)
        if self._sink:
            self._sink(Transfer(now, self.id, order.transfer, frame.id))

    def _tell_roles(self, power_w: float) -> None:
        self._told_w = power_w
        for role in self._roles:
            role.power_w = power_w

    def _transmit(self, power_w: float, order_id: int | None) -> None:
        self._medium.power_w[self.id], self._order_in_force = power_w, order_id is not None
        if self._sink:
            self._sink(Power(self.env.now, self.id, power_w, order_id))
        if self.lease:
            self.log_status()
