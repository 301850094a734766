"""The microBS's side of membership: who is on a block, what power each holds, and what it owes."""

import math
from collections.abc import Iterable, Sequence

from d2dsim.network.clock import Alarm, Phase, Waiting
from d2dsim.network.context import Context
from d2dsim.network.ledger import Ledger
from d2dsim.network.nodes.polling import Poller
from d2dsim.network.outcomes import SentOrder
from d2dsim.network.presence import Presence
from d2dsim.network.wire import Wire
from d2dsim.trace.records import Reclaim, Send
from protocols.core.membership import (
    NO_POLL,
    RENEWALS_A_LEASE,
    LeaseRenewal,
    LeaveRequest,
    RollCall,
    RollCallReply,
)
from protocols.core.messages import Ack, Message
from protocols.core.wire import Cast


class Audience:
    """The links that the microBS transmits to on a block, where membership is permanent."""

    def __init__(self, presence: Presence, block: int) -> None:
        self._presence = presence
        self._block = block

    def receive(self, frame: Send) -> None:
        """Take a request to join or to leave. No permanent member sends one."""

    def address_all(self) -> tuple[tuple[int, ...], Cast]:
        """The receivers of a frame for all, which must be sent now."""
        return tuple(self._presence.taking_part(self._block)), "broadcast"

    def address(self, link: int) -> None:
        """Take note that a frame is sent to one link now."""


class Roster(Audience):
    """The links that lease a block. Each is answering, silent, departed, or not known.

    A link is answering from its request to join until a poll gives up on it. It is then silent: it
    gets no lease, and its power stays reserved. It answers a roll call, or else is struck off once
    its lease must have run out. A link that says that it leaves is departed at once.
    """

    def __init__(
        self,
        context: Context,
        wire: Wire,
        presence: Presence,
        block: int,
        poller: Poller,
        lease_ns: int,
    ) -> None:
        super().__init__(presence, block)
        self.held_w = {link: presence.power_w[link] for link in presence.taking_part(block)}
        """The answering and the silent links, each with the most that it can be transmitting."""
        self.silent: dict[int, int] = {}
        """The silent links, each with the last time that it was given a lease."""
        self.reserved: dict[int, int] = {}
        """Likewise the links whose grant of this block is in doubt. They hold no power."""
        self.departed: dict[int, LeaveRequest] = {}
        self.ledger = Ledger(context, block)
        self._env = context.env
        self._sink = context.sink
        self._wire = wire
        self._poller = poller
        self._lease_ns = lease_ns
        self._renewal_ns = self._lease_ns // RENEWALS_A_LEASE
        self._renewed_ns = 0
        self._joined_ns: dict[int, int] = {}  # When each link sent its last request of each kind.
        self._left_ns: dict[int, int] = {}

    def answering(self) -> tuple[int, ...]:
        """The links that are not silent."""
        return tuple(sorted(self.held_w.keys() - self.silent.keys()))

    def places(self) -> set[int]:
        """The links that hold a place on the block, or may do."""
        return self.held_w.keys() | self.reserved.keys()

    def admit(self, link: int) -> None:
        """Enter a link that has taken a grant of the block. What it asked before now is void."""
        self.departed.pop(link, None)
        self.held_w[link] = 0.0
        self._joined_ns[link] = self._env.now

    def vacate(self, request: Send) -> bool:
        """Free a link's place on its cell-wide request, and say whether that is in date."""
        if in_date := request.t_ns > self._joined_ns.get(request.node, -1):
            self._leave(request.node, LeaveRequest(request.payload.last_order))
        return in_date

    def is_done_with(self, link: int) -> bool:
        """Whether a link has no place here, no debt, and no part in a negotiation that is open."""
        open_with = (self.places(), self.ledger.debts, self._poller.given_up)
        return not any(link in each for each in open_with)

    def receive(self, frame: Send) -> None:
        """Answer a request to join or to leave, unless the link's next request has overtaken it."""
        link = frame.node
        sent_ns = frame.t_ns
        if type(frame.payload) is LeaveRequest:
            if sent_ns >= self._joined_ns.get(link, 0):
                self._left_ns[link] = max(sent_ns, self._left_ns.get(link, 0))
                self._leave(link, frame.payload)
                self._answer(frame, Ack())
        elif sent_ns > self._left_ns.get(link, -1):
            self._joined_ns[link] = max(sent_ns, self._joined_ns.get(link, 0))
            self._join(frame)

    def call_roll(self, links: Iterable[int]) -> Waiting[None]:
        """Ask these links which order they last applied. Those that say nothing are silent."""
        self._poller.restart(tuple(sorted(links)), len(self.held_w))
        for link, reply in (yield from self._poller.poll("call", RollCall(), None)).items():
            assert isinstance(reply, RollCallReply)
            self.hear_from(link, reply.last_order)
        self.close(0.0, self._poller.given_up.keys() - self.silent.keys(), {})

    def hear_from(self, link: int, last_order: int) -> None:
        """Take a link's word of the last order that it applied, which settles any debt."""
        self.silent.pop(link, None)
        self.ledger.reconcile(link, last_order)

    def close(self, paid: float, given_up: Iterable[int], debts: dict[int, SentOrder]) -> None:
        """Enter a negotiation that has ended."""
        self.ledger.paid += paid
        self.ledger.debts |= debts
        for link in given_up:
            if link in self.departed:
                self.hear_from(link, self.departed[link].last_order)
            else:
                self.silent[link] = self._env.now

    def reclaim(self) -> None:
        """Strike off the links whose lease must have run out. Their debts wait for their return."""
        now = self._env.now
        self.reserved = {
            k: since for k, since in self.reserved.items() if since + self._lease_ns > now
        }
        for link in [k for k, since in self.silent.items() if since + self._lease_ns <= now]:
            del self.silent[link]
            power_w = self.held_w.pop(link)
            if self._sink:
                self._sink(Reclaim(now, 0, link, power_w, self._block))

    def held_by_silent(self, gain_to_bs: Sequence[float]) -> tuple[float, float]:
        """The power that is reserved for silent links, and what it puts into the microBS."""
        held_w = {link: self.held_w[link] for link in self.silent}
        caused_w = sum(gain_to_bs[link] * power_w for link, power_w in held_w.items())
        return math.fsum(held_w.values()), caused_w

    def renew_leases(self) -> Waiting[None]:
        """Renew the leases several times in each, unless a role's broadcast has done so."""
        while True:
            due_ns = self._renewed_ns + self._renewal_ns
            if due_ns > self._env.now:
                yield Alarm(self._env, due_ns - self._env.now, Phase.DEADLINE)
            elif (receivers := self.address_all())[0]:
                to, cast = receivers
                self._wire.send(0, to, self._block, NO_POLL, LeaseRenewal(), 1, None, cast)

    def address_all(self) -> tuple[tuple[int, ...], Cast]:
        """The receivers of a frame for all that may have a lease. It must be sent now."""
        self._renewed_ns = self._env.now
        to = tuple(link for link in self.answering() if link not in self._poller.given_up)
        return to, "broadcast" if len(to) == len(self.held_w) else "multicast"

    def address(self, link: int) -> None:
        """Take note that a frame is sent to one link now, which may extend its lease."""
        for last_addressed in (self.silent, self.reserved):
            if link in last_addressed:
                last_addressed[link] = self._env.now

    def _join(self, frame: Send) -> None:
        link = frame.node
        if link in self.departed and link in self._poller.given_up:
            return  # It left in this very negotiation, and will ask again.
        self.departed.pop(link, None)
        self.held_w.setdefault(link, 0.0)
        if link in self.silent or link in self.ledger.debts:
            self.silent[link] = self._env.now
        self._answer(frame, LeaseRenewal())

    def _leave(self, link: int, farewell: LeaveRequest) -> None:
        self.departed[link] = farewell
        self.held_w.pop(link, None)
        self.hear_from(link, farewell.last_order)
        self._poller.release(link)

    def _answer(self, frame: Send, message: Message) -> None:
        self._wire.send(0, (frame.node,), frame.block, NO_POLL, message, 1, frame.id)
