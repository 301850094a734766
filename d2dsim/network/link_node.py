"""A link as a SimPy process: it hosts its roles, applies orders, and keeps its own books.

It acts on each poll at most once. A repeated request gets the same reply again, and one from an
earlier poll is ignored.
"""

from collections.abc import Generator, Sequence

import msgspec
import simpy

from d2dsim.network.clock import Clock, Mailbox
from d2dsim.network.link_radio import LinkRadio
from d2dsim.network.medium import Medium
from d2dsim.network.negotiation_outcomes import AppliedOrder, LinkOutcome
from d2dsim.registries import find
from d2dsim.trace.records import Late, Power, Send, Transfer
from protocols.core.mechanism import Mechanism
from protocols.core.messages import Ack, BroadcastRequest, Message, Notice, Order, Pass
from protocols.core.wire import Cast
from protocols.link.role import LinkRole
from protocols.link.strategy import Reporter
from protocols.link.worth import Worth

_TO_CENTER = (0,)


class StageRole(msgspec.Struct, frozen=True):
    """A link's role in one stage, and its strategy there (None if it is truthful)."""

    role: LinkRole
    reporter: Reporter | None


class LinkNode(simpy.Process):
    """One link. `power_w` is on air, and `first_w` is where its roles start from."""

    env: Clock

    def __init__(
        self, medium: Medium, link: int, stages: Sequence[Mechanism], truth: Worth, first_w: float
    ) -> None:
        super().__init__(medium.env, self._run(medium.mailbox))
        medium.links.append(self)
        self.id = link
        self.first_w = first_w
        self.books: list[AppliedOrder] = []
        self._medium, self._sink, self._stages = medium, medium.sink, stages
        self._radio = LinkRadio(medium, link)
        self._seq = self._attempt = 0
        self._start(truth)

    def crash(self) -> None:
        """Fall silent for good. The medium sees to it that nothing arrives any more."""
        self._medium.crashed.add(self.id)
        self._transmit(0.0, None)

    def outcome(self) -> LinkOutcome:
        """The link as it is now."""
        crashed = self.id in self._medium.crashed
        return LinkOutcome(self.truth, self.first_w, self.power_w, tuple(self.books), crashed)

    def has_applied(self, seq: int) -> bool:
        """Whether the last order that it applied was this poll's."""
        return bool(self.books) and self.books[-1].seq == seq

    def _start(self, truth: Worth) -> None:
        self._take_roles(truth)
        self._transmit(self.first_w, None)

    def _take_roles(self, truth: Worth) -> None:
        """Begin a negotiation with a fresh role for each stage."""
        strategy = self._medium.scenario.strategy_of(self.id)
        self.truth = truth
        self._roles: list[LinkRole] = []
        self._role_for: dict[type[Message], StageRole] = {}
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
            self._role_for |= dict.fromkeys(stage.messages, StageRole(role, reporter))
        self._tell_roles(self.first_w)

    def _run(self, mailbox: Mailbox) -> Generator[simpy.Event, Send, None]:
        while True:
            self._receive((yield mailbox))

    def _receive(self, frame: Send) -> None:
        if frame.node:
            return self._overhear(frame)
        if self._is_new(frame):
            self._seq, self._attempt, self._reply = frame.seq, 0, self._act_on(frame)
        elif frame.seq < self._seq:
            return self._ignore(frame)
        self._attempt += 1
        to: tuple[int, ...] = _TO_CENTER
        cast: Cast = "unicast"
        if isinstance(frame.payload, BroadcastRequest) and type(self._reply) is not Pass:
            to = (0, *[link for link in self._medium.present[frame.block] if link != self.id])
            cast = "broadcast"
        self._reply = self._medium.send(
            self.id, to, frame.block, frame.seq, self._reply, self._attempt, frame.id, cast
        ).payload
        return None

    def _is_new(self, frame: Send) -> bool:
        return frame.seq > self._seq

    def _ignore(self, frame: Send) -> None:
        if self._sink:
            self._sink(Late(self.env.now, self.id, frame.id))

    def _overhear(self, frame: Send) -> None:
        latest = self._overheard.get(frame.node, 0)
        if frame.seq > latest:
            self._overheard[frame.node] = frame.seq
            self._role_for[type(frame.payload)].role.overhear(frame.node, frame.payload)
        elif frame.seq < latest:
            self._ignore(frame)

    def _act_on(self, frame: Send) -> Message:
        request = frame.payload
        if type(request) is Order:
            self._apply(request, frame)
            return Ack()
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
        self.books.append(AppliedOrder(now, frame.seq, self._told_w, order.power_w, order.transfer))
        self._tell_roles(order.power_w)
        self._transmit(order.power_w, frame.id)
        if self._sink:
            self._sink(Transfer(now, self.id, order.transfer, frame.id))

    def _tell_roles(self, power_w: float) -> None:
        self._told_w = power_w
        for role in self._roles:
            role.power_w = power_w

    def _transmit(self, power_w: float, order_id: int | None) -> None:
        self.power_w = power_w
        if self._sink:
            self._sink(Power(self.env.now, self.id, power_w, order_id))
