"""The SimPy environment of a script's own processes.

It is not the one in which the nodes run. If it were, a script's events would stand in the nodes'
queue, where they could delay the end of a snapshot, split an instant, or make the time a float.
So the script has a queue of its own, and one step takes the earlier of the two. At each instant,
the network first does all that it has to do, then the listeners hear of that, and then the
script's processes go on. The network never learns that it is watched, and an error in the script
never passes through a node.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import simpy
from simpy.core import EmptySchedule, SimTime
from simpy.events import NORMAL, EventPriority

from d2dsim.errors import InputError, shown
from d2dsim.network.assembly import Network
from d2dsim.stepping.record_feed import RecordFeed

_MOST_EVENTS_AT_ONCE = 1_000_000


class ScriptClock(simpy.Environment):
    """A SimPy environment in whole nanoseconds, which keeps step with a network to its end."""

    def __init__(self, network: Network, feed: RecordFeed) -> None:
        super().__init__()
        self._network = network
        self._feed = feed
        self._is_stepping = False
        self._failure: BaseException | None = None
        self._events_at_once = 0

    def schedule(
        self, event: simpy.Event, priority: EventPriority = NORMAL, delay: SimTime = 0
    ) -> None:
        """As SimPy's, with the delay rounded to nanoseconds. A positive one takes at least 1."""
        if not delay >= 0:
            raise InputError(f"run.env cannot wait for {shown(delay)} ns; give a time from 0 up")
        if delay < math.inf:
            super().schedule(event, priority, max(round(delay), 1) if delay else 0)

    def peek(self) -> SimTime:
        """The time of the next step, of the network or the script. It is infinite after the end."""
        own_ns = super().peek()
        if self._feed.has_calls or own_ns == self.now:
            return self.now
        if self._network.ended:
            return math.inf
        return min(own_ns, self._network.env.peek())

    def step(self) -> None:
        """Go through the network's next instant, or else through the script's next event."""
        self.check_can_step()
        next_ns = self.peek()
        if next_ns == math.inf:
            raise EmptySchedule
        self._move_to(next_ns)
        network = self._network
        self._is_stepping = True
        try:
            if network.env.peek() == next_ns and not network.ended:
                with self.ruined_by_errors():
                    network.run_through(next_ns)
                    self._feed.pass_on()
            elif self._feed.has_calls:
                self._feed.call_listeners()
            else:
                self._count_event()
                super().step()
        finally:
            self._is_stepping = False

    def run(self, until: SimTime | simpy.Event | None = None) -> Any:
        """Run through a time in ns, until an event, or to the run's end if that comes first."""
        self.check_can_step()
        if isinstance(until, simpy.Event):
            return self._run_until(until)
        if until is None or until == math.inf:
            until_ns = math.inf
        elif until >= self.now:
            until_ns = round(until)
        else:
            raise InputError(f"run.env cannot run until {shown(until)} ns: it is at {self.now} ns")
        while (next_ns := self.peek()) <= until_ns and next_ns < math.inf:
            self.step()
        if not self._network.ended:
            self._move_to(until_ns)
        return None

    def check_can_step(self) -> None:
        """Raise InputError inside a step, or after an error that left the network half-way."""
        if self._is_stepping:
            raise InputError(
                "a process or a listener cannot advance or finish the run that it watches; "
                "in a process, wait with yield run.env.timeout(ns)"
            )
        if self._failure is not None:
            cause = type(self._failure).__name__
            problem = f"the run cannot go on, since {cause} stopped it at {self.now / 1e6:.9g} ms"
            raise InputError(f"{problem}; start a new one") from self._failure

    @contextmanager
    def ruined_by_errors(self) -> Iterator[None]:
        """Mark work that cannot be resumed. After an error in it, no result could be trusted."""
        try:
            yield
        except BaseException as error:
            self._failure = error
            raise

    def _run_until(self, event: simpy.Event) -> Any:
        while not event.processed:
            if self.peek() == math.inf:
                raise InputError("the run ended before the event that run.env.run was waiting for")
            self.step()
        if not event.ok:
            raise event.value  # type: ignore[misc]
        return event.value

    def _move_to(self, t_ns: SimTime) -> None:
        if t_ns > self.now:
            self._now = t_ns
            self._events_at_once = 0

    def _count_event(self) -> None:
        self._events_at_once += 1
        if self._events_at_once > _MOST_EVENTS_AT_ONCE:
            raise InputError(
                f"at {self.now / 1e6:.9g} ms, a process of run.env goes on and on without letting "
                "time pass. Its loop needs a timeout above 0"
            )
