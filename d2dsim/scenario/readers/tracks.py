"""The part of a file of movements that one run needs."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Collection
from contextlib import closing
from operator import itemgetter

from d2dsim.errors import InputError, printable, shown
from d2dsim.files import FilePath
from d2dsim.scenario.readers.movements import IN_DEGREES, Point, read_points
from d2dsim.scenario.schema import MAX_TRACK_POINTS

Track = list[list[float]]
"""Points of a time, x and y."""


class Window:
    """Keeps the points of a stream that bracket a stretch of time, for some nodes or for all."""

    def __init__(
        self, path: FilePath, start_s: float | None, duration_ms: float, nodes: Collection[str]
    ) -> None:
        self.name, self._duration_ms, self._nodes = printable(str(path)), duration_ms, nodes
        self._start_s, self.first_s, self.last_s = start_s, math.inf, -math.inf
        self.is_fcd = False
        self.latest: dict[str, Point] = {}
        """Every node that was seen."""
        self._kept: dict[str, Track] = {}
        self._count = 0
        with closing(read_points(path)) as points:
            for point in points:
                if point.node is None and self._is_complete():
                    break
                self.first_s = min(self.first_s, point.time_s)
                self.last_s = max(self.last_s, point.time_s)
                self.is_fcd |= point.node is None
                if point.node is not None:
                    self._take(point.node, point)
        self._refuse_degrees()

    def _t_ms(self, time_s: float) -> float:
        # Rounded, or 0.3 s after a start at 0.1 s would fall short of 200 ms.
        return round((time_s - (self.first_s if self._start_s is None else self._start_s)) * 1e3, 3)

    def _is_complete(self) -> bool:
        past = self.is_fcd and self._t_ms(self.last_s) >= self._duration_ms
        return past and all(len(self._kept.get(node, ())) > 1 for node in self._nodes)

    def _take(self, node: str, point: Point) -> None:
        before, self.latest[node] = self.latest.get(node), point
        if before and point.time_s <= before.time_s:
            if point[1:] == before[1:]:
                return
            place, there = f"{self.name}, line {point.line}: node {shown(node)}", before.line
            if point.time_s == before.time_s:
                raise InputError(f"{place} is elsewhere at that time in line {there}. Keep one")
            times = f"from {before.time_s:g} s in line {there} to {point.time_s:g} s"
            raise InputError(f"{place} runs backwards in time, {times}. Sort the rows by time")
        if self._nodes and node not in self._nodes:
            return
        track = self._kept.setdefault(node, [])
        if len(track) > 1 and self._t_ms(track[-1][0]) >= self._duration_ms:
            return
        track.append([point.time_s, point.x_m, point.y_m])
        if len(track) > 2 and self._start_s is not None and point.time_s <= self._start_s:
            del track[0]
        elif (count := self._count + 1) > 2 * MAX_TRACK_POINTS:
            problem = f"has over {MAX_TRACK_POINTS:,} points in the timeline"
            raise InputError(f"{self.name}: {problem}. Name fewer nodes in mobility.links")
        else:
            self._count = count

    def _refuse_degrees(self) -> None:
        places = [(x, y) for track in self._kept.values() for _, x, y in track]
        places += [(point.x_m, point.y_m) for point in self.latest.values()]
        if not places:
            problem = "has no node in the timeline's stretch of time" if self.is_fcd else "is empty"
            raise InputError(f"{self.name}: {problem}; check the file, and mobility.start_s")
        axes = list(zip(*places, strict=True))
        spread = max(max(axis) - min(axis) for axis in axes)
        if 0 < spread < 1 and all(abs(axis[0]) <= 180 for axis in axes):
            problem = "all its places are within 1 m, so they look like degrees or kilometres"
            raise InputError(f"{self.name}: {problem}. {IN_DEGREES}")

    def tracks(self, bs_x_m: float, bs_y_m: float) -> dict[str, Track]:
        """Each node's (t_ms, x_m, y_m) from the microBS. One that moves keeps two points."""
        tracks = {}
        for node, kept in self._kept.items():
            track = [[self._t_ms(time_s), x - bs_x_m, y - bs_y_m] for time_s, x, y in kept]
            first = max(0, min(bisect_right(track, 0, key=itemgetter(0)) - 1, len(track) - 2))
            last = max(first + 1, bisect_left(track, self._duration_ms, key=itemgetter(0)))
            tracks[node] = track[first : last + 1]
        return tracks
