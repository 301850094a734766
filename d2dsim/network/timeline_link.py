"""A link in a timeline: it joins and leaves, holds its power on a lease, and negotiates anew.

A frame from the microBS renews the lease from the time that it was sent, so the microBS always
knows a time by which a silent link is off the air. One that is a whole lease old is ignored.
"""

import math
from collections.abc import Generator, Sequence
from typing import Literal, NamedTuple

import simpy
from msgspec.structs import replace

from d2dsim.network.clock import Alarm, Phase, to_ns
from d2dsim.network.link_node import LinkNode
from d2dsim.network.medium import Medium
from d2dsim.network.negotiation_outcomes import LinkOutcome
from d2dsim.scenario.defaults import lease_ms
from d2dsim.trace.records import Presence, Send
from protocols.core.mechanism import Mechanism
from protocols.core.membership import (
    NO_POLL,
    JoinRequest,
    LeaveRequest,
    RollCall,
    RollCallReply,
    negotiation_of,
)
from protocols.core.messages import Ack, Message, Order
from protocols.link.worth import Worth

_REPEATS_A_LEASE = 10


class LinkStatus(NamedTuple):
    """What holds for a link from a time on."""

    t_ns: int
    link: int
    present: bool
    power_w: float
    rent: float
    """The money that goes with its power: the transfers of the negotiation that set it."""
    measured_ns: float
    """When that negotiation began; NaN if no order is in force."""


class _Belief(NamedTuple):
    """What a link measured at the start of a negotiation."""

    negotiation: int
    t_ns: int
    sinr_per_w: float


class TimelineLink(LinkNode):
    """`history` gets every change of its status, for the scorer."""

    def __init__(
        self,
        medium: Medium,
        link: int,
        stages: Sequence[Mechanism],
        truth: Worth,
        first_w: float,
        history: list[LinkStatus],
    ) -> None:
        self._link, self._history = medium.cell.links[link - 1], history
        self._lease_ns = self._expires_ns = to_ns(lease_ms(medium.scenario))
        self.present = self._leased = self._link.block is not None and self._link.is_present(0.0)
        self.has_order = self._farewell_heard = False
        self._belief = self._in_force = _Belief(0, 0, truth.profile.sinr_per_w)
        self._negotiation = self._last_order = self._expiries = 0
        super().__init__(medium, link, stages, truth, first_w)

    def believe(self, negotiation: int, sinr_per_w: float) -> None:
        """Take the channel as it is at the start of a negotiation, to report from during it."""
        self._belief = _Belief(negotiation, self.env.now, sinr_per_w)

    def outcome(self) -> LinkOutcome:
        outcome = replace(super().outcome(), truth=self._believed_worth())
        return outcome if self.has_order else replace(outcome, books=())

    def crash(self) -> None:
        self._set_present(False)
        super().crash()

    def _start(self, truth: Worth) -> None:
        self.truth, link = truth, self._link
        self._transmit(self.first_w * self.present, None)
        leave_ms = math.inf if link.leave_ms is None else link.leave_ms
        if link.block is None or leave_ms <= link.join_ms:
            return
        if self.present:
            Alarm(self.env, self._lease_ns, Phase.FAULT, self._check_lease)
        else:
            Alarm(self.env, to_ns(link.join_ms), Phase.FAULT, self._join)
        if link.leave_ms is not None:
            Alarm(self.env, to_ns(link.leave_ms), Phase.FAULT, self._leave)

    def _receive(self, frame: Send) -> None:
        if not self.present:
            self._farewell_heard |= type(frame.payload) is Ack
            return
        if not frame.node and type(frame.payload) is not RollCall and not self._renew(frame):
            self._ignore(frame)
        elif frame.seq != NO_POLL:
            number = negotiation_of(frame.seq)
            if self._negotiation < number == self._belief.negotiation:
                self._negotiation, self._began = number, self._belief
                self._take_roles(self._believed_worth())
            if number == self._negotiation:
                super()._receive(frame)
            else:
                self._ignore(frame)

    def _believed_worth(self) -> Worth:
        same = self.truth.profile.sinr_per_w == self._belief.sinr_per_w
        return self.truth if same else self.truth.at(self._belief.sinr_per_w)

    def _act_on(self, frame: Send) -> Message:
        if type(frame.payload) is RollCall:
            return RollCallReply(self._last_order)
        return super()._act_on(frame)

    def _apply(self, order: Order, frame: Send) -> None:
        if self._in_force is not self._began:
            self.books, self._in_force = [], self._began
        self._last_order, self.has_order = frame.seq, True
        super()._apply(order, frame)

    def _transmit(self, power_w: float, order_id: int | None) -> None:
        super()._transmit(power_w, order_id)
        self.has_order &= order_id is not None
        self._note_status()

    def _note_status(self) -> None:
        rent = math.fsum(entry.amount for entry in self.books) if self.has_order else 0.0
        since_ns = self._in_force.t_ns if self.has_order else math.nan
        status = LinkStatus(self.env.now, self.id, self.present, self.power_w, rent, since_ns)
        self._history.append(status)

    def _renew(self, frame: Send) -> bool:
        """Whether the frame is recent enough to count."""
        expires_ns = frame.t_ns + self._lease_ns
        if expires_ns <= self.env.now:
            return False
        self._expires_ns = max(self._expires_ns, expires_ns) if self._leased else expires_ns
        if not self._leased:
            self._leased = True
            Alarm(self.env, expires_ns - self.env.now, Phase.FAULT, self._check_lease)
        return True

    def _check_lease(self, _alarm: Alarm) -> None:
        if not self.present:
            return
        if (left_ns := self._expires_ns - self.env.now) > 0:
            Alarm(self.env, left_ns, Phase.FAULT, self._check_lease)
            return
        self._leased, self._expiries = False, self._expiries + 1
        self._go_off_air("expire")
        self.env.process(self._ask_to_join())

    def _join(self, _alarm: Alarm) -> None:
        if self.id in self._medium.crashed:
            return
        self._set_present(True)
        gain_to_bs = self._medium.measure(Presence, self.id, self._sound).gain_to_bs
        self._medium.sound([self.id], [gain_to_bs or 0.0])
        self._note_status()
        self.env.process(self._ask_to_join())

    def _sound(self) -> Presence:
        block, now = self._link.block or 0, self.env.now
        links = self._medium.present[block]
        gains = self._medium.world.gains_at(block, links, now / 1e6, mean=True)
        return Presence(now, self.id, "join", float(gains.to_bs[links.index(self.id)]))

    def _leave(self, _alarm: Alarm) -> None:
        if self.present:
            self._set_present(False)
            self._go_off_air("leave")
            self.env.process(self._say_farewell())

    def _go_off_air(self, change: Literal["leave", "expire"]) -> None:
        if self._sink:
            self._sink(Presence(self.env.now, self.id, change))
        self._transmit(0.0, None)

    def _set_present(self, present: bool) -> None:
        if block := self._link.block:
            others = [link for link in self._medium.present[block] if link != self.id]
            self._medium.present[block] = tuple(sorted([*others, self.id] if present else others))
        self.present = present

    def _ask_to_join(self) -> Generator[simpy.Event, None, None]:
        attempt, expiries = 0, self._expiries
        while self.present and not self._leased and expiries == self._expiries:
            attempt += 1
            yield self._tell_center(JoinRequest(), attempt)

    def _say_farewell(self) -> Generator[simpy.Event, None, None]:
        for attempt in range(1, self._medium.scenario.retry.max_attempts + 1):
            if self._farewell_heard or self.id in self._medium.crashed:
                return
            yield self._tell_center(LeaveRequest(self._last_order), attempt)

    def _tell_center(self, message: Message, attempt: int) -> Alarm:
        """Send, and give the time to wait before sending again."""
        self._medium.send(self.id, (0,), self._link.block or 0, NO_POLL, message, attempt)
        return Alarm(self.env, self._lease_ns // _REPEATS_A_LEASE, Phase.DEADLINE)
