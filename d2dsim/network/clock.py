"""Simulated time, in whole nanoseconds, and the order of things that happen at one instant."""

from collections.abc import Callable, Generator
from enum import IntEnum
from operator import attrgetter
from typing import Any, TypeVar, cast

import simpy

Returned = TypeVar("Returned")
Waiting = Generator[simpy.Event, Any, Returned]
"""Something that takes simulated time, as a SimPy process runs it."""
Callback = Callable[[Any, Any], None]


class Phase(IntEnum):
    """Within an instant, an event of an earlier phase always goes first; ties go in order made.

    So a fault covers the instant at which it starts, and a reply that arrives exactly at its
    deadline is in time. A link reacts to each copy as it arrives; the microBS goes on only when
    all copies due at the instant have arrived.
    """

    PAUSE = -1  # Where a run that is advanced to a time stops.
    FAULT = 0
    NODE = 1  # SimPy's own priority for a process that is woken.
    ARRIVAL = 2
    DEADLINE = 3
    SAMPLE = 4


_ARRIVAL = Phase.ARRIVAL  # Looking up a member of an enum is slow.


class Clock(simpy.Environment):
    """A SimPy environment whose time is only ever advanced by integers."""

    # As SimPy's own property, but with no call in Python: it is read for every message.
    now: int = cast("int", property(attrgetter("_now")))

    def forget_events(self) -> None:
        """Drop all that is still to happen."""
        self._queue.clear()

    def start(self, steps: Waiting[Any]) -> simpy.Process:
        """Start a process whose exception reaches the caller as it is, and not as SimPy's copy."""
        process = self.process(steps)
        process.callbacks.append(_raise_failure)
        return process


def _raise_failure(process: simpy.Event) -> None:
    if not process.ok:
        raise cast("BaseException", process.value)


class Alarm(simpy.Event):
    """A SimPy timeout that goes off in a given phase, and may call a function."""

    def __init__(
        self, env: Clock, delay_ns: int, phase: Phase, callback: Callable[[Any], None] | None = None
    ):
        # As in simpy.Timeout, Event.__init__ is inlined: this runs for every message.
        self.env = env
        self.callbacks = [callback] if callback else []
        self._value = None
        self._ok = True
        env.schedule(self, phase, delay_ns)  # type: ignore[arg-type]


class Wake(simpy.Event):
    """An event whose process goes on at once, with no turn in SimPy's queue."""

    def now(self, value: object) -> None:
        """Resume the process that waits for it, and return when that waits again."""
        self._ok = True
        self._value = value
        callbacks = self.callbacks
        self.callbacks = None  # type: ignore[assignment]
        for callback in callbacks:
            callback(self)


class Mailbox(simpy.Event):
    """An event that many processes wait on again and again. Each item resumes one, at once.

    Waking a link through SimPy's heap would cost a new event for every message.
    """

    @staticmethod
    def slot_of(process: simpy.Process) -> Callable[[Any], object]:
        """A function that hands a waiting process an item, and returns when it waits again."""
        return process._generator.send


class ArrivalQueue:
    """The calls to make in the arrival phase: by their times, and then in the order asked for.

    All the calls that are due at one time share one SimPy event.
    """

    def __init__(self, env: Clock) -> None:
        self._env = env
        self._due: dict[int, list[tuple[Callback, Any, Any]]] = {}

    def at(self, t_ns: int, callback: Callback, first: Any, second: Any) -> None:
        """Call `callback(first, second)` at a time, after the calls already asked for that time."""
        calls = self._due.get(t_ns)
        if calls is None:
            calls = []
            self._due[t_ns] = calls
            Alarm(self._env, t_ns - self._env.now, _ARRIVAL, self._run_due)
        calls.append((callback, first, second))

    def _run_due(self, _alarm: Alarm) -> None:
        now = self._env.now
        for callback, first, second in self._due[now]:  # The list may grow while it is walked.
            callback(first, second)
        del self._due[now]


def to_ns(milliseconds: float) -> int:
    """The nearest whole number of nanoseconds."""
    return round(milliseconds * 1e6)
