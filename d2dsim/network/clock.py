"""Simulated time, in whole nanoseconds, and the order of things that happen at one instant."""

from collections.abc import Callable
from enum import IntEnum
from typing import Any, cast

import simpy
from simpy.events import EventPriority


class Phase(IntEnum):
    """Within an instant, an event of an earlier phase always goes first; ties go in order made.

    So a fault covers the instant at which it starts, all copies due at an instant arrive before
    any node reacts to them, and a reply that arrives exactly at its deadline is in time.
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


def to_ns(milliseconds: float) -> int:
    """The nearest whole number of nanoseconds."""
    return round(milliseconds * 1e6)
