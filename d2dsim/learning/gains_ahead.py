"""The gains on a grid of times, worked out for many steps at once.

The world does not depend on what the agents do, and a call for many times costs little more than
one for a single time.
"""

import math
from bisect import bisect_right
from typing import NamedTuple

import numpy as np

from d2dsim.network.channels.medium import Medium
from d2dsim.network.clock import to_ns
from d2dsim.world.world import BlockGains

_TIMES_AT_ONCE = 100
_PATHS_AT_ONCE = 100_000


class _Stretch(NamedTuple):
    """The gains among some links, at some points of the grid."""

    links: tuple[int, ...]
    points: range
    gains: BlockGains


class GainsAhead:
    """Point k of the grid is at k x `step_ns`, and the last is before `end_ns`."""

    def __init__(self, medium: Medium, step_ns: int, end_ns: int, *, mean: bool = False) -> None:
        self.step_ns, self._world, self._mean = step_ns, medium.world, mean
        self._count = self.first_from(end_ns)
        moves_ms = (ms for link in medium.cell.links for visit in link.visits_ms for ms in visit)
        changes = {self.first_from(to_ns(ms)) for ms in moves_ms if ms < math.inf}
        self._changes = sorted({*changes, self._count})  # Where a link has come or gone.
        self._stretches: dict[int, _Stretch] = {}

    def first_from(self, t_ns: int) -> int:
        """The first point at or after a time."""
        return -(-t_ns // self.step_ns)

    def at(self, block: int, links: tuple[int, ...], t_ns: int) -> BlockGains:
        """The gains at a time of the grid; past its end, at its last point."""
        point = min(t_ns // self.step_ns, self._count - 1)
        stretch = self._stretch(block, links, point)
        return BlockGains(*[each[point - stretch.points.start] for each in stretch.gains])

    def first_of(self, block: int, links: tuple[int, ...], points: range) -> BlockGains:
        """The gains at the first of these points: as many as are at hand, and at least one."""
        stretch = self._stretch(block, links, points.start)
        rows = slice(points.start - stretch.points.start, points.stop - stretch.points.start)
        return BlockGains(*[each[rows] for each in stretch.gains])

    def _stretch(self, block: int, links: tuple[int, ...], point: int) -> _Stretch:
        stretch = self._stretches.get(block)
        if not (stretch and point in stretch.points and links == stretch.links):
            most = min(max(_PATHS_AT_ONCE // (len(links) + 1) ** 2, 1), _TIMES_AT_ONCE)
            next_change = self._changes[bisect_right(self._changes, point)]
            points = range(point, min(point + most, next_change))
            t_ms = np.array(points) * self.step_ns / 1e6
            gains = self._world.gains(block, links, t_ms, mean=self._mean)
            stretch = self._stretches[block] = _Stretch(links, points, gains)
        return stretch
