"""Simulated time, in whole nanoseconds, and the order of things that happen at one instant."""

from collections.abc import Callable
from enum import IntEnum
from typing import Any, cast

import simpy
from simpy.events import EventPriority

_SHELF_NS = 8192


class Phase(IntEnum):
    """Within an instant, an event of an earlier phase always goes first; ties go in order made.

    So a fault covers the instant at which it starts, and a reply that arrives exactly at its
    deadline is in time. A link reacts to each copy as it arrives; the microBS goes on only when
    all copies due at the instant have arrived.
    """

    FAULT = 0
    NODE = 1  # SimPy's own priority for a process that is woken.
    ARRIVAL = 2
    DEADLINE = 3


class Clock(simpy.Environment):
    """A SimPy environment whose time is only ever advanced by integers."""

    now: int


class Alarm(simpy.Event):
    """A SimPy timeout that goes off in a given phase, and calls one function."""

    def __init__(self, env: Clock, delay_ns: int, phase: Phase, callback: Callable[[Any], None]):
        # As in simpy.Timeout, Event.__init__ is inlined: this runs for every message.
        self.env = env
        self.callbacks = [callback]
        self._value = None
        self._ok = True
        env.schedule(self, cast("EventPriority", phase), delay_ns)


class Agenda:
    """Calls to make in the arrival phase. All that are due at one time share one SimPy event."""

    def __init__(self, env: Clock) -> None:
        self._env = env
        self._due: dict[int, list[Any]] = {}

    def at(self, t_ns: int, action: Callable[[Any, Any], None], first: Any, second: Any) -> None:
        """Call `action(first, second)` at a time, after the calls already made for that time."""
        calls = self._due.get(t_ns)
        if calls is None:
            calls = self._due[t_ns] = []
            Alarm(self._env, t_ns - self._env.now, Phase.ARRIVAL, self._run_due)
        calls += action, first, second  # Flat, since a tuple for each would scatter them in memory.

    def _run_due(self, _alarm: Alarm) -> None:
        now = self._env.now
        items = iter(self._due[now])  # The list may grow while it is walked.
        for action in items:
            action(next(items), next(items))
        del self._due[now]


class Shelves:
    """Holds calls back from an agenda until their few microseconds come.

    Under jitter each copy has a time of its own, and a large cell would make SimPy's heap deep
    and slow.
    """

    def __init__(self, env: Clock, agenda: Agenda) -> None:
        self._env, self._agenda = env, agenda
        self._shelves: dict[int, list[Any]] = {}

    def at(self, t_ns: int, action: Callable[[Any, Any], None], first: Any, second: Any) -> None:
        """As `Agenda.at`."""
        start_ns = t_ns - t_ns % _SHELF_NS
        shelf = self._shelves.get(start_ns)
        if shelf is None:
            if (wait_ns := start_ns - self._env.now) <= 0:
                self._agenda.at(t_ns, action, first, second)
                return
            shelf = self._shelves[start_ns] = []
            Alarm(self._env, wait_ns, Phase.FAULT, self._unshelve)
        shelf += t_ns, action, first, second

    def _unshelve(self, _alarm: Alarm) -> None:
        items, at = iter(self._shelves.pop(self._env.now)), self._agenda.at
        for t_ns in items:
            at(t_ns, next(items), next(items), next(items))


class Mailbox(simpy.Event):
    """An event that one process waits on again and again, and that resumes it at once.

    Waking every link of a broadcast through SimPy's heap would cost O(log N) a message.
    """

    __slots__ = ("_ok", "_value", "callbacks")

    def put(self, item: object) -> None:
        """Hand the item to the waiting process, and return when that waits again."""
        self._ok, self._value = True, item
        if self.callbacks:  # Else the process has raised, and SimPy is about to pass that on.
            self.callbacks.pop()(self)


def to_ns(milliseconds: float) -> int:
    """The nearest whole number of nanoseconds."""
    return round(milliseconds * 1e6)
