"""A link's side of membership: it joins, holds its power on a lease, and leaves.

The microBS must never hand out power that a link still transmits, even if it cannot reach that
link. So a link may keep its power for one lease only, counted from the time at which the last frame
that it heard from the microBS was sent. The microBS knows when it last sent, and therefore a time
by which a silent link is off the air. A frame that is a whole lease old is ignored.

A link that leaves says so, which frees its power sooner. If it comes back, that farewell or an old
order may still be on its way. So it heeds nothing until the microBS has answered its request to
join, and after that nothing that was sent before the answer.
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
from protocols.core.membership import NO_POLL, JoinRequest, LeaseRenewal, LeaveRequest, RollCall
from protocols.core.messages import Ack, Message

_REPEATS_A_LEASE = 10


class State(Enum):
    """Where a link stands. Only under LEASED may it be on the air."""

    EXPECTED = auto()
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

_PRESENT = (State.JOINING, State.LEASED, State.RETURNING)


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
        self._medium, self._env, self._holder = medium, medium.env, holder
        self._link, self._block = link.id, link.block or 0
        self._lease_ns = self._expires_ns = to_ns(lease_ms(medium.scenario))
        self._granted = granted
        self.state, self.present = State.EXPECTED, False
        self._transitions = 0  # A timer that was set before the last one is out of date.
        self._first_request = self._heeds_from_ns = 0
        for join_ms, leave_ms in link.visits_ms if link.block else ():
            if join_ms <= 0:
                self.state, self.present = State.LEASED, True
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

    def crash(self) -> None:
        """End the membership with no word to the microBS."""
        self._on(Event.CRASHES)

    def _on(self, event: Event) -> bool:
        """Make the event's transition, and say whether there is one."""
        if (state := TRANSITIONS.get((self.state, event))) is None:
            return False
        self.state, self.present = state, state in _PRESENT
        self._transitions += 1
        self._medium.set_present(self._block, self._link, self.present)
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
        self._ask(JoinRequest())

    def _arrive(self, _alarm: Alarm) -> None:
        if self._on(Event.ARRIVES):
            sound_on_joining(self._medium, self._block, self._link)
            self._first_request = self._medium.sent + 1
            self._ask(JoinRequest())
            self._holder.follow_lease()
            for welcome in self._medium.on_arrival:
                welcome(self._block, self._link)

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

    def _repeat(self, request: Message, transitions: int) -> Waiting[None]:
        """Send a request until the state changes. A link that has left tries only so often."""
        attempt, most_attempts = 0, self._medium.scenario.retry.max_attempts
        while transitions == self._transitions and (self.present or attempt < most_attempts):
            attempt += 1
            self._medium.send(self._link, (0,), self._block, NO_POLL, request, attempt)
            yield Alarm(self._env, self._lease_ns // _REPEATS_A_LEASE, Phase.DEADLINE)
