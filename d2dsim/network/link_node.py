"""A link as a SimPy process: it hosts its roles, applies orders, and keeps its own books.

It acts on each poll at most once. A repeated request gets the same reply again, and one from an
earlier poll is ignored.
"""

from collections.abc import Generator, Mapping
from typing import NamedTuple

import simpy

from d2dsim.network.clock import Clock, Mailbox
from d2dsim.network.medium import Medium
from d2dsim.trace.records import Late, Power, Send, Transfer
from protocols.core.messages import Ack, Message, Notice, Order, Pass
from protocols.link.role import LinkRole
from protocols.link.strategy import Reporter

_TO_CENTER = (0,)


class StageRole(NamedTuple):
    """A link's role in one stage, and its strategy there (None if it is truthful)."""

    role: LinkRole
    reporter: Reporter | None


class AppliedOrder(NamedTuple):
    """One applied order in a link's books."""

    t_ns: int
    seq: int
    from_w: float
    to_w: float
    amount: float


class LinkNode(simpy.Process):
    """One link. `parts` says which of its roles takes each type of request."""

    # What every message reads, SimPy's part included, lies together: that tells in a large cell.
    __slots__ = (
        "_attempt",
        "_generator",
        "_last_type",
        "_medium",
        "_reply",
        "_reporter",
        "_role",
        "_seq",
        "_target",
        "env",
        "id",
    )

    env: Clock

    def __init__(
        self, medium: Medium, link: int, power_w: float, parts: Mapping[type[Message], StageRole]
    ) -> None:
        super().__init__(medium.env, self._run(medium.mailbox))
        medium.links.append(self)
        self.id = link
        self.first_w = power_w
        self.books: list[AppliedOrder] = []
        self._medium, self._sink = medium, medium.sink
        self._parts = parts
        self._seq = self._attempt = 0
        self._last_type: type[Message] | None = None
        self._set_power(power_w, None)

    def crash(self) -> None:
        """Fall silent for good. The medium sees to it that nothing arrives any more."""
        self._medium.crashed.add(self.id)
        self._set_power(0.0, None)

    def _run(self, mailbox: Mailbox) -> Generator[simpy.Event, Send, None]:
        while True:
            self._receive((yield mailbox))

    def _receive(self, frame: Send) -> None:
        if self._is_new(frame):
            self._seq, self._attempt, self._reply = frame.seq, 0, self._act_on(frame)
        elif frame.seq < self._seq:
            if self._sink:
                self._sink(Late(self.env.now, self.id, frame.id))
            return
        self._attempt += 1
        self._medium.send(
            self.id, _TO_CENTER, frame.block, frame.seq, self._reply, self._attempt, frame.id
        )

    def _is_new(self, frame: Send) -> bool:
        return frame.seq > self._seq

    def _act_on(self, frame: Send) -> Message:
        request = frame.payload
        if type(request) is Order:
            self._apply(request, frame)
            return Ack()
        if type(request) is not self._last_type:  # A table for each link is slow in a large cell.
            self._last_type = type(request)
            self._role, self._reporter = self._parts[self._last_type]
        role, reporter = self._role, self._reporter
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
        self.books.append(AppliedOrder(now, frame.seq, self.power_w, order.power_w, order.transfer))
        self._set_power(order.power_w, frame.id)
        if self._sink:
            self._sink(Transfer(now, self.id, order.transfer, frame.id))

    def _set_power(self, power_w: float, order_id: int | None) -> None:
        self.power_w = power_w
        for part in self._parts.values():
            part.role.power_w = power_w
        if self._sink:
            self._sink(Power(self.env.now, self.id, power_w, order_id))
