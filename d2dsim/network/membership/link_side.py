"""A link's side of membership: it joins, holds its power on a lease, and leaves."""

import math
from abc import ABC, abstractmethod
from enum import Enum, auto
from functools import partial
from typing import Protocol

from d2dsim.network.clock import Alarm, Phase, Waiting, to_ns
from d2dsim.network.context import Context
from d2dsim.network.presence import Presence
from d2dsim.network.sensor import Sensor
from d2dsim.network.wire import Wire
from d2dsim.trace import records
from d2dsim.trace.records import Send
from protocols.core.membership import (
    CELL_WIDE,
    NO_POLL,
    BlockRequest,
    JoinRequest,
    LeaseRenewal,
    LeaveRequest,
    RollCall,
)
from protocols.core.messages import Ack, Message

_REPEATS_A_LEASE = 10


class State(Enum):
    """Where a link stands. Only under LEASED may it be on the air."""

    EXPECTED = auto()
    WAITING = auto()
    JOINING = auto()
    LEASED = auto()
    LEAVING = auto()
    GONE = auto()
    RETURNING = auto()
    CRASHED = auto()


class Event(Enum):
    """What can happen to a link."""

    ARRIVES = auto()
    IS_ANSWERED = auto()
    IS_ADMITTED = auto()
    LEASE_RUNS_OUT = auto()
    DEPARTS = auto()
    CRASHES = auto()


TRANSITIONS = {
    (State.EXPECTED, Event.ARRIVES): State.JOINING,
    (State.JOINING, Event.IS_ANSWERED): State.LEASED,
    (State.JOINING, Event.DEPARTS): State.LEAVING,
    (State.LEASED, Event.LEASE_RUNS_OUT): State.JOINING,
    (State.LEASED, Event.DEPARTS): State.LEAVING,
    (State.LEAVING, Event.IS_ANSWERED): State.GONE,
    (State.LEAVING, Event.ARRIVES): State.RETURNING,
    (State.GONE, Event.ARRIVES): State.RETURNING,
    (State.RETURNING, Event.IS_ANSWERED): State.LEASED,
    (State.RETURNING, Event.DEPARTS): State.LEAVING,
    **{(state, Event.CRASHES): State.CRASHED for state in State},
}
"""An event that is not listed for a state changes nothing."""

WITH_ASSIGNMENT = TRANSITIONS | {
    (State.EXPECTED, Event.ARRIVES): State.WAITING,
    (State.WAITING, Event.IS_ADMITTED): State.LEASED,
    (State.WAITING, Event.DEPARTS): State.LEAVING,
    (State.LEASED, Event.LEASE_RUNS_OUT): State.WAITING,
    (State.LEAVING, Event.ARRIVES): State.WAITING,
    (State.GONE, Event.ARRIVES): State.WAITING,
}

_ON_BLOCK = (State.JOINING, State.LEASED, State.RETURNING)


class Member(Protocol):
    """What a membership needs of its link."""

    id: int

    @property
    def last_order(self) -> int: ...

    def go_off_air(self) -> None: ...

    def follow_membership(self) -> None: ...

    def ignore(self, frame: Send) -> None: ...


class Membership(ABC):
    """One link's standing in the cell."""

    present: bool
    """Whether it has joined, and has neither left nor crashed."""
    on_block: bool
    """Whether it is on a block. Where blocks are assigned, it can be present and still wait."""
    may_transmit: bool

    @abstractmethod
    def lets_through(self, frame: Send) -> bool:
        """Take note of a frame, and say whether it is for the link's roles."""

    @abstractmethod
    def crash(self) -> None:
        """End the membership with no word to the microBS."""

    def can_take(self, grant: Send) -> bool:
        """Whether the link can obey this grant of a block."""
        return True

    @abstractmethod
    def take(self, grant: Send) -> None:
        """Take a place on the block that the link has been granted."""


class Permanent(Membership):
    """The membership of a link that is there from start to end, unless it crashes."""

    def __init__(self, presence: Presence, member: Member) -> None:
        self.present = True
        self.on_block = True
        self.may_transmit = True
        self._presence = presence
        self._link = member.id

    def lets_through(self, frame: Send) -> bool:
        return True

    def crash(self) -> None:
        self.present = False

    def take(self, grant: Send) -> None:
        self._presence.place(self._link, on_block=True)


class Lease(Membership):
    """The membership of a link that comes and goes. One that is there at time 0 has a lease."""

    _TRANSITIONS = TRANSITIONS

    def __init__(
        self,
        context: Context,
        wire: Wire,
        presence: Presence,
        sensor: Sensor,
        lease_ns: int,
        member: Member,
    ) -> None:
        self._context = context
        self._env = context.env
        self._wire = wire
        self._presence = presence
        self._sensor = sensor
        self._member = member
        self._link = member.id
        self._lease_ns = lease_ns
        self._expires_ns = lease_ns
        self._transitions = 0  # A timer that was set before the last one is out of date.
        self._first_request = 0
        self._heeds_from_ns = 0
        self._enter(State.EXPECTED)
        for join_ms, leave_ms in self._visits_ms():
            if join_ms <= 0:
                self._start_present()
            else:
                Alarm(self._env, to_ns(join_ms), Phase.FAULT, self._arrive)
            if leave_ms < math.inf:
                Alarm(self._env, to_ns(leave_ms), Phase.FAULT, self._depart)

    def lets_through(self, frame: Send) -> bool:
        kind = type(frame.payload)
        if not self.present:
            if kind is Ack:
                self._on(Event.IS_ANSWERED)
            return False
        if self.state is State.RETURNING and not self._answers_this_visit(frame):
            return False
        is_of_membership = frame.seq == NO_POLL and kind in (LeaseRenewal, Ack)
        # A role's own message can extend a lease. It gives none, as the roster may have moved on.
        can_renew = is_of_membership or frame.seq != NO_POLL or self.state is State.LEASED
        renews = can_renew and not frame.node and kind is not RollCall
        if frame.t_ns < self._heeds_from_ns or (renews and not self._renew(frame)):
            self._member.ignore(frame)
            return False
        return not is_of_membership

    def crash(self) -> None:
        self._on(Event.CRASHES)

    def can_take(self, grant: Send) -> bool:
        return self.state is State.WAITING and grant.t_ns + self._lease_ns > self._env.now

    def take(self, grant: Send) -> None:
        self._on(Event.IS_ADMITTED)
        self._heeds_from_ns = grant.t_ns
        self._expires_ns = grant.t_ns + self._lease_ns
        self._watch_expiry()
        self._member.follow_membership()
        self._presence.announce_arrival(self._link)

    @property
    def _addressed_block(self) -> int:
        """The block that its requests name."""
        return self._presence.block_of[self._link]

    def _visits_ms(self) -> list[tuple[float, float]]:
        """When it joins and leaves. A link for which no block was free never comes."""
        link = self._context.cell.links[self._link - 1]
        return link.visits_ms if link.block else []

    def _start_present(self) -> None:
        self._enter(State.LEASED)
        self._watch_expiry()

    def _join_request(self) -> Message:
        return JoinRequest()

    def _pause_ns(self, request: Message) -> int:
        """The time between two sendings of a request."""
        return self._lease_ns // _REPEATS_A_LEASE

    def _answers_this_visit(self, frame: Send) -> bool:
        """Whether a frame is the microBS's answer to a request of the link's since it came back."""
        return not frame.node and (frame.cause or 0) >= self._first_request

    def _enter(self, state: State) -> None:
        self.state = state
        self.on_block = state in _ON_BLOCK
        self.present = self.on_block or state is State.WAITING
        self.may_transmit = state is State.LEASED

    def _on(self, event: Event) -> bool:
        """Make the event's transition, and say whether there is one."""
        state = self._TRANSITIONS.get((self.state, event))
        if state is None:
            return False
        self._enter(state)
        self._transitions += 1
        self._presence.place(self._link, on_block=self.on_block)
        return True

    def _renew(self, frame: Send) -> bool:
        """Extend the lease by a frame from the microBS, if that is recent enough."""
        expires_ns = frame.t_ns + self._lease_ns
        if expires_ns <= self._env.now:
            return False
        if self.state is State.LEASED:
            self._expires_ns = max(self._expires_ns, expires_ns)
            return True
        if self.state is State.RETURNING:
            self._heeds_from_ns = frame.t_ns
        self._on(Event.IS_ANSWERED)
        self._expires_ns = expires_ns
        self._watch_expiry()
        self._member.follow_membership()
        return True

    def _watch_expiry(self) -> None:
        check = partial(self._check_expiry, self._transitions)
        Alarm(self._env, self._expires_ns - self._env.now, Phase.FAULT, check)

    def _check_expiry(self, transitions: int, _alarm: Alarm) -> None:
        if transitions != self._transitions:
            return
        if self._expires_ns > self._env.now:
            self._watch_expiry()
            return
        self._on(Event.LEASE_RUNS_OUT)
        self._go_off_air(records.Presence(self._env.now, self._link, "expire"))
        self._ask(self._join_request())

    def _arrive(self, _alarm: Alarm) -> None:
        if not self._on(Event.ARRIVES):
            return
        self._sensor.sound_newcomer(self._link, self._addressed_block)
        self._first_request = self._wire.counters.sent + 1
        self._ask(self._join_request())
        self._member.follow_membership()
        if self.on_block:
            self._presence.announce_arrival(self._link)

    def _depart(self, _alarm: Alarm) -> None:
        if self._on(Event.DEPARTS):
            self._go_off_air(records.Presence(self._env.now, self._link, "leave"))
            self._ask(LeaveRequest(self._member.last_order))

    def _go_off_air(self, cause: records.Presence) -> None:
        if self._context.sink:
            self._context.sink(cause)
        self._member.go_off_air()
        self._member.follow_membership()

    def _ask(self, request: Message) -> None:
        self._env.start(self._repeat(request, self._transitions))

    def _repeat(self, request: Message, transitions: int) -> Waiting[None]:
        """Send a request until the state changes. A link that has left tries only so often."""
        most_attempts = self._context.scenario.retry.max_attempts
        attempt = 0
        while transitions == self._transitions and (self.present or attempt < most_attempts):
            attempt += 1
            self._wire.send(self._link, (0,), self._addressed_block, NO_POLL, request, attempt)
            yield Alarm(self._env, self._pause_ns(request), Phase.DEADLINE)


class Visit(Lease):
    """The membership of a link that no microBS manages. It comes and goes, and asks nobody."""

    def _watch_expiry(self) -> None:
        """Nothing expires."""

    def _ask(self, request: Message) -> None:
        self._on(Event.IS_ANSWERED)


class AssignedLease(Lease):
    """A lease that is also a place on a block. The link waits until a grant gives it one."""

    _TRANSITIONS = WITH_ASSIGNMENT

    def lets_through(self, frame: Send) -> bool:
        is_cell_wide = frame.block == CELL_WIDE
        if self.present and (is_cell_wide or not self.on_block or type(frame.payload) is Ack):
            return is_cell_wide and frame.seq != NO_POLL
        return super().lets_through(frame)

    @property
    def _addressed_block(self) -> int:
        return CELL_WIDE

    def _visits_ms(self) -> list[tuple[float, float]]:
        return self._context.cell.links[self._link - 1].visits_ms

    def _start_present(self) -> None:
        self._enter(State.WAITING)
        self._env.start(self._ask_later(BlockRequest(NO_POLL)))

    def _join_request(self) -> Message:
        return BlockRequest(self._member.last_order)

    def _pause_ns(self, request: Message) -> int:
        """A link may have to wait long for a block, so it asks for one about once a period."""
        pause_ns = super()._pause_ns(request)
        if type(request) is not BlockRequest:
            return pause_ns
        timeline = self._context.scenario.timeline
        assert timeline
        return max(pause_ns, min(to_ns(timeline.period_ms), self._lease_ns))

    def _ask_later(self, request: Message) -> Waiting[None]:
        """The microBS knows of the links that are there at time 0, so they need not ask at once."""
        yield Alarm(self._env, self._pause_ns(request), Phase.DEADLINE)
        yield from self._repeat(request, transitions=0)
