"""One node's way through the cell: a random walk, or a track from a user's file."""

import cmath
import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from d2dsim.world.geometry import Floats, Integers, Points

_OUTWARD = [cmath.exp(1j * math.pi * (side + 0.5) / 3) for side in range(6)]
"""The unit normals of the cell's six sides."""


class Legs(NamedTuple):
    """Straight parts of walks: the distances walked at their two ends, and where they run."""

    from_m: Floats
    to_m: Floats
    start: Points
    heading: Points

    def at(self, walked_m: Floats) -> Points:
        """The places on these legs after so far a walk."""
        return self.start + self.heading * (walked_m - self.from_m)


class RandomWalk:
    """Straight stretches of exponential length in uniform directions, mirrored at the cell's edge.

    A place that is uniform over the hexagon stays so.
    """

    def __init__(
        self, start: complex, radius_m: float, stretch_m: float, draws: np.random.Generator
    ) -> None:
        self._to_edge_m = radius_m * 0.75**0.5
        self._stretch_m = stretch_m
        self._draws = draws
        self._walked_m = np.zeros(1)
        self._turns = np.array([start])

    def legs(self, walked_m: Floats) -> Legs:
        """The straight leg that the node is on when it has walked each of these distances."""
        farthest_m = walked_m.max()
        if farthest_m >= self._walked_m[-1]:
            self._extend(max(farthest_m, 1.5 * self._walked_m[-1]))
        end = self._walked_m.searchsorted(walked_m, side="right")
        from_m = self._walked_m[end - 1]
        to_m = self._walked_m[end]
        start = self._turns[end - 1]
        return Legs(from_m, to_m, start, (self._turns[end] - start) / (to_m - from_m))

    def _extend(self, until_m: float) -> None:
        """Draw further stretches, until the walk is longer than this."""
        walked_m = self._walked_m.tolist()
        turns = self._turns.tolist()
        while walked_m[-1] <= until_m:
            heading = cmath.exp(2j * math.pi * self._draws.random())
            left_m = -self._stretch_m * math.log1p(-self._draws.random())
            while left_m > 0:
                free_m, outward = self._edge_ahead(turns[-1], heading)
                step_m = min(free_m, left_m)
                walked_m.append(walked_m[-1] + step_m)
                turns.append(turns[-1] + step_m * heading)
                heading = heading - 2 * _along(heading, outward) * outward
                left_m = left_m - step_m
        self._walked_m = np.array(walked_m)
        self._turns = np.array(turns)

    def _edge_ahead(self, place: complex, heading: complex) -> tuple[float, complex]:
        """The distance to the next side, and its normal. A node outside the cell turns at once."""
        ahead = []
        for outward in _OUTWARD:
            approach = _along(heading, outward)
            if approach > 1e-12:
                gap_m = max(self._to_edge_m - _along(place, outward), 0)
                ahead.append((gap_m / approach, outward))
        return min(ahead, key=lambda side: side[0])


class Walkers:
    """Many nodes' random walks. Each one's latest leg is kept, as a run samples it many times."""

    def __init__(self, count: int, new_walk: Callable[[int], RandomWalk]) -> None:
        self._walk = cache(new_walk)
        self._last = Legs(*np.zeros((2, count)), *np.zeros((2, count), complex))

    def after(self, walkers: Integers, walked_m: Floats) -> Points:
        """Where these walkers are. Both have a row for each time, and a column for each walker."""
        last = Legs._make(each[walkers] for each in self._last)
        places = last.at(walked_m)
        turned = ((walked_m < last.from_m) | (walked_m >= last.to_m)).any(axis=0)
        for column in np.flatnonzero(turned).tolist():
            legs = self._walk(int(walkers[column])).legs(walked_m[:, column])
            places[:, column] = legs.at(walked_m[:, column])
            for kept, found in zip(self._last, legs, strict=True):
                kept[walkers[column]] = found[-1]
        return places


def _along(vector: complex, direction: complex) -> float:
    """The component of a vector in a direction of unit length."""
    return (vector * direction.conjugate()).real


class Track:
    """A node's way along straight lines between points (t_ms, x_m, y_m).

    Before the first point and after the last, the node stands still.
    """

    def __init__(self, points: Sequence[Sequence[float]]) -> None:
        self.t_ms, x_m, y_m = np.array(points, float).T
        self._places = x_m + 1j * y_m

    def at(self, t_ms: Floats) -> Points:
        """Where the node is at these times."""
        return np.asarray(np.interp(t_ms, self.t_ms, self._places))
