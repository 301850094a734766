"""A link's side of membership: it joins, holds its power on a lease, and leaves.

The microBS must never hand out power that a link still transmits, even if it cannot reach that
link. So a link may keep its power for one lease only, counted from the time at which the last frame
that it heard from the microBS was sent. The microBS knows when it last sent, and therefore a time
by which a silent link is off the air. A frame that is a whole lease old is ignored.

A link that leaves says so, which frees its power sooner. If it comes back, that farewell or an old
order may still be on its way. So it heeds nothing until the microBS has answered its request to
join, and after that nothing that was sent before the answer.

Where blocks are assigned, the lease is also the link's place on its block. A link that has none
waits, and heeds only cell-wide frames, until a grant gives it one.
"""

from enum import Enum, auto
from functools import partial
from typing import Protocol

from d2dsim.network.channels.medium import Medium
from d2dsim.network.clock import Alarm, Phase, Waiting, to_ns
from d2dsim.network.nodes.measuring import sound_on_joining
from d2dsim.scenario.defaults import lease_ms
from d2dsim.trace.records import Presence, Send
from d2dsim.world.cell import Link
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
    """What can befall a link."""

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


class Holder(Protocol):
    """What a lease needs of its link."""

    @property
    def last_order(self) -> int: ...

    def go_off_air(self) -> None: ...

    def follow_lease(self) -> None: ...

    def ignore(self, frame: Send) -> None: ...


class Lease:
    """One link's membership of its block. A link that is there at time 0 starts with a lease.

    Unless a microBS takes part, no lease is `granted`: a link then just comes and goes.
    """

    def __init__(self, medium: Medium, link: Link, holder: Holder, *, granted: bool) -> None:
        self._medium = medium
        self._env = medium.env
        self._holder = holder
        self._link = link.id
        self._assigned = medium.scenario.assignment is not None
        self._lease_ns = self._expires_ns = to_ns(lease_ms(medium.scenario))
        self._granted = granted
        self.state = State.EXPECTED
        self.present = False
        self.on_block = False
        self._transitions = 0  # A timer that was set before the last one is out of date.
        self._first_request = self._heeds_from_ns = 0
        for join_ms, leave_ms in link.visits_ms if link.block or self._assigned else ():
            if join_ms <= 0 and self._assigned:  # The microBS knows of it, so it need not ask yet.
                self.state = State.WAITING
                self.present = True
                self._env.start(self._repeat(BlockRequest(NO_POLL), 0, at_once=False))
            elif join_ms <= 0:
                self.state = State.LEASED
                self.present = True
                self.on_block = True
                self._watch_expiry()
            else:
                Alarm(self._env, to_ns(join_ms), Phase.FAULT, self._arrive)
            if leave_ms < float("inf"):
                Alarm(self._env, to_ns(leave_ms), Phase.FAULT, self._depart)

    def lets_through(self, frame: Send) -> bool:
        """Take note of a frame, and say whether it is for the link's roles."""
        if not self.present:
            if type(frame.payload) is Ack:
                self._on(Event.IS_ANSWERED)
            return False
        if self._assigned and (not frame.block or not self.on_block or type(frame.payload) is Ack):
            return not frame.block and frame.seq != NO_POLL
        if self.state is State.RETURNING and (
            frame.node or (frame.cause or 0) < self._first_request
        ):
            return False
        kind = type(frame.payload)
        of_membership = frame.seq == NO_POLL and kind in (LeaseRenewal, Ack)
        # A role's own message can extend a lease. It gives none, as the roster may have moved on.
        gives = of_membership or frame.seq != NO_POLL
        renews = not frame.node and kind is not RollCall and (gives or self.state is State.LEASED)
        if frame.t_ns < self._heeds_from_ns or (renews and not self._renew(frame)):
            self._holder.ignore(frame)
            return False
        return not of_membership

    def can_take(self, grant: Send) -> bool:
        """Whether the link waits for a place, and this grant's lease has not yet run out."""
        return self.state is State.WAITING and grant.t_ns + self._lease_ns > self._env.now

    def take(self, grant: Send) -> None:
        """Take a place on the link's block."""
        self._on(Event.IS_ADMITTED)
        self._heeds_from_ns = grant.t_ns
        self._expires_ns = grant.t_ns + self._lease_ns
        self._watch_expiry()
        self._holder.follow_lease()
        self._announce_arrival()

    def crash(self) -> None:
        """End the membership with no word to the microBS."""
        self._on(Event.CRASHES)

    def _on(self, event: Event) -> bool:
        """Make the event's transition, and say whether there is one."""
        transitions = WITH_ASSIGNMENT if self._assigned else TRANSITIONS
        if (state := transitions.get((self.state, event))) is None:
            return False
        self.state = state
        self.on_block = state in _ON_BLOCK
        self.present = self.on_block or state is State.WAITING
        self._transitions += 1
        self._medium.set_present(self._medium.block_of[self._link], self._link, self.on_block)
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
        self._holder.follow_lease()
        return True

    def _watch_expiry(self) -> None:
        if self._granted:
            check = partial(self._check_expiry, self._transitions)
            Alarm(self._env, self._expires_ns - self._env.now, Phase.FAULT, check)

    def _check_expiry(self, transitions: int, _alarm: Alarm) -> None:
        if transitions != self._transitions:
            return
        if self._expires_ns > self._env.now:
            self._watch_expiry()
            return
        self._on(Event.LEASE_RUNS_OUT)
        self._go_off_air(Presence(self._env.now, self._link, "expire"))
        self._ask_to_join()

    def _arrive(self, _alarm: Alarm) -> None:
        if self._on(Event.ARRIVES):
            sound_on_joining(self._medium, self._addressed_block(), self._link)
            self._first_request = self._medium.sent + 1
            self._ask_to_join()
            self._holder.follow_lease()
            if self.on_block:
                self._announce_arrival()

    def _announce_arrival(self) -> None:
        for welcome in self._medium.on_arrival:
            welcome(self._medium.block_of[self._link], self._link)

    def _addressed_block(self) -> int:
        """The block of its requests. Where blocks are assigned, they are all cell-wide."""
        return CELL_WIDE if self._assigned else self._medium.block_of[self._link]

    def _ask_to_join(self) -> None:
        self._ask(BlockRequest(self._holder.last_order) if self._assigned else JoinRequest())

    def _depart(self, _alarm: Alarm) -> None:
        if self._on(Event.DEPARTS):
            self._go_off_air(Presence(self._env.now, self._link, "leave"))
            self._ask(LeaveRequest(self._holder.last_order))

    def _go_off_air(self, cause: Presence) -> None:
        if self._medium.sink:
            self._medium.sink(cause)
        self._holder.go_off_air()
        self._holder.follow_lease()

    def _ask(self, request: Message) -> None:
        if self._granted:
            self._env.start(self._repeat(request, self._transitions))
        else:
            self._on(Event.IS_ANSWERED)

    def _repeat(self, request: Message, transitions: int, *, at_once: bool = True) -> Waiting[None]:
        """Send a request until the state changes. A link that has left tries only so often."""
        attempt = 0
        most_attempts = self._medium.scenario.retry.max_attempts
        pause_ns = self._lease_ns // _REPEATS_A_LEASE
        timeline = self._medium.scenario.timeline
        if timeline and type(request) is BlockRequest:  # It may have to wait for long.
            pause_ns = max(pause_ns, min(to_ns(timeline.period_ms), self._lease_ns))
        if not at_once:
            yield Alarm(self._env, pause_ns, Phase.DEADLINE)
        while transitions == self._transitions and (self.present or attempt < most_attempts):
            attempt += 1
            self._medium.send(self._link, (0,), self._addressed_block(), NO_POLL, request, attempt)
            yield Alarm(self._env, pause_ns, Phase.DEADLINE)
