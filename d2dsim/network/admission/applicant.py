"""A link's side of admission: it answers the cell-wide polls, and takes a block when granted one.

These polls are numbered apart from those of any block. A link acts on each at most once, and never
on one that a later poll has overtaken, so its answer to a roll call is final.
"""

from collections.abc import Sequence
from functools import partial

from d2dsim.network.clock import to_ns
from d2dsim.network.context import Context
from d2dsim.network.nodes.link import LinkNode
from d2dsim.network.wire import Wire
from d2dsim.trace.records import Send
from d2dsim.world.floors import link_floor
from protocols.core.mechanism import Mechanism
from protocols.core.membership import CELL_WIDE, NO_POLL, RollCall, RollCallReply
from protocols.core.messages import Ack, Grant, Message


class Applicant:
    """One link's dealings over a block. It takes that link's cell-wide frames."""

    def __init__(self, context: Context, wire: Wire, link: LinkNode) -> None:
        self.last_grant = NO_POLL
        """The poll of the last grant that the link took."""
        self.listens = True
        """A snapshot's links stop listening when the blocks begin."""
        self._wire = wire
        self._link = link
        self._min_sinr = link_floor(context.scenario)
        self._compute_ns = to_ns(context.scenario.compute.link_ms)
        self._seq = 0
        self._attempt = 0
        self._first_poll = 0
        self._reply: Message | None = None  # None while it is being worked out.
        link.receive_cell_wide = self.receive

    def prepare(self, method: Mechanism, sinr_per_w: Sequence[float], first_poll: int) -> None:
        """Begin an assignment, with what the link has measured on each block."""
        self._roles = self._link.new_roles((method,))
        self._first_poll = first_poll
        role = self._roles.all[0].role
        role.sinr_per_w = sinr_per_w  # type: ignore[attr-defined]
        role.min_sinr = self._min_sinr  # type: ignore[attr-defined]

    def receive(self, frame: Send) -> None:
        """Take a frame of a cell-wide poll."""
        link = self._link
        request = frame.payload
        if frame.seq < self._seq or not self.listens:
            return link.ignore(frame)
        if frame.seq == self._seq:
            return self._send_reply(frame)
        reply: Message
        if type(request) is RollCall:
            reply = RollCallReply(self.last_grant)
        elif type(request) is Grant and link.take_block(frame):
            reply = Ack()
            self.last_grant = frame.seq
        elif type(request) is not Grant and frame.seq >= self._first_poll:
            reply = self._wire.format.rounded(self._wire.frozen(self._roles.answer(request)))
        else:
            return link.ignore(frame)
        self._seq = frame.seq
        self._attempt = 0
        self._reply = None
        if self._compute_ns and type(reply) not in (Ack, RollCallReply):
            computed = link.compute(self._compute_ns, frame.id, CELL_WIDE)
            return computed.callbacks.append(partial(self._finish, frame, reply))
        return self._finish(frame, reply)

    def _finish(self, request: Send, reply: Message, _computed: object = None) -> None:
        if request.seq == self._seq:
            self._reply = reply
            self._send_reply(request)

    def _send_reply(self, request: Send) -> None:
        if self._reply is not None and self._link.membership.present:
            self._attempt += 1
            link = self._link.id
            seq = request.seq
            self._wire.send(link, (0,), CELL_WIDE, seq, self._reply, self._attempt, request.id)
