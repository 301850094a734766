"""What every format of movements is read into: a stream of points."""

import math
from collections.abc import Iterable, Iterator
from enum import Enum, auto
from typing import NamedTuple

KINDS = ("vehicle", "person", "container")
"""What moves in SUMO. Each kind has ids of its own, so a car and a person may both be 0."""

IN_DEGREES = "Project the places to metres; in SUMO, leave out --fcd-output.geo"


class Point(NamedTuple):
    """A node's place at one time. With no id, it only marks a step of floating car data."""

    line: int
    time_s: float
    id: str | None = None
    x_m: float = 0.0
    y_m: float = 0.0
    kind: str = ""


class Presence(Enum):
    """When a format's nodes are there."""

    BETWEEN_POINTS = auto()
    """From a node's first point to its last, or throughout if it has just one."""
    IN_STEPS = auto()
    """From one step to the next, if both list it. This is SUMO's floating car data (FCD)."""
    THROUGHOUT = auto()
    """Always: before and after its points, a node stands still."""


class Movements(NamedTuple):
    """The points of a file, in its own order. They are read as they are asked for."""

    points: Iterator[Point]
    presence: Presence
    in_time_order: bool = False
    """Whether the format guarantees that no point is earlier than the one before it."""
    census: Iterable[tuple[float, int]] = ()
    """Times, each with a number of points that have it. It may be read in place of `points`, and
    is far quicker, since it checks nothing."""


def finite(value: float) -> float:
    """The value itself. Raises ValueError if it is infinite or NaN."""
    if not math.isfinite(value):
        raise ValueError("must be finite.")
    return value


def seconds(time: str) -> float:
    """A time in seconds, or in the [days:]hours:minutes:seconds of SUMO's readable times."""
    parts = zip(reversed(time.split(":")), (1, 60, 3600, 86400), strict=False)
    return finite(sum(float(part) * unit_s for part, unit_s in parts))
