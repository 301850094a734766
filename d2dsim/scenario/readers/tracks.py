"""From the points of any format to tracks: the part of the movements that one timeline needs."""

import math
import warnings
from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Collection
from itertools import chain, pairwise
from pathlib import Path
from typing import NamedTuple
from unicodedata import normalize

from d2dsim.errors import InputError, InputWarning, shown
from d2dsim.scenario.readers.movements import PointFrame, name_of, open_movements
from d2dsim.scenario.readers.points import IN_DEGREES, Point, Presence
from d2dsim.scenario.schema import MAX_TRACK_POINTS, Mobility

_FIRST_STEPS = 8
"""So many steps of floating car data show the length of a step."""
_ENOUGH_PLACES = 10_000
"""So many places within a metre of each other are not in metres, whatever follows."""

_Node = tuple[str, str]
"""A kind and an id."""


class Track(NamedTuple):
    """A node's points (t_ms, x_m, y_m) from the microBS, and its absences (from_ms, until_ms)."""

    points: list[list[float]]
    away: list[list[float]]


class Window:
    """Reads movements, and keeps the points that bracket a timeline, for the nodes that it uses."""

    def __init__(self, source: Path | PointFrame, mobility: Mobility, duration_ms: float) -> None:
        self.name, self._mobility, self._duration_ms = name_of(source), mobility, duration_ms
        self._source = source
        self._named = {*chain(*mobility.links), *mobility.cellular_nodes}
        self._first_s, self._last_s = math.inf, -math.inf
        self._start_s = self._end_s = math.inf
        self._latest: dict[_Node, Point] = {}
        self._kept: dict[_Node, list[Point]] = {}
        self._first_seen_s: dict[_Node, float] = {}
        self._count = 0
        self._steps_s: set[float] = set()
        self._extent = _Extent()
        with open_movements(source) as movements:
            self._presence = movements.presence
            time_s = None
            for point in movements.points:
                if point.time_s != time_s:
                    if movements.in_time_order and self._is_complete():
                        self._last_s = math.inf
                        break
                    self._take_time(time_s := point.time_s)
                if point.id is not None:
                    self._take((point.kind, point.id), point)
        if not self._latest:
            raise InputError(f"{self.name}: has no node in it")
        if self._extent.looks_like_degrees():
            problem = "all its places are within 1 m, so they look like degrees or kilometres"
            raise InputError(f"{self.name}: {problem}. {IN_DEGREES}")
        self._doubt_spellings()

    @property
    def ids(self) -> list[str]:
        """The id of every node that was seen."""
        return list(dict.fromkeys(node_id for _, node_id in self._latest))

    @property
    def times(self) -> str:
        """A clause that says which times the movements have."""
        until = "on" if self._last_s == math.inf else f"to {self._last_s:.12g} s"
        clause = f"{self.name} has times from {self._first_s:.12g} s {until}"
        first_s = min(self._first_seen_s.values(), default=-math.inf)
        if first_s > max(self._first_s, self._start_s):
            return f"{clause}, and its first node comes at {first_s:.12g} s"
        return clause

    def _is_complete(self) -> bool:
        """Whether no later point can matter, so that the rest of a long file may stay unread."""
        if self._last_s < self._end_s or len(self._steps_s) < _FIRST_STEPS:
            return False
        if not self._extent.is_known:
            return False
        unseen = set(self._named)
        for node, points in self._kept.items():
            unseen.difference_update(names := _names(node))
            if len(points) == 1 and not self._named.isdisjoint(names):
                return False
            if points[-1].time_s < self._end_s and self._is_cellular(node):
                return False
        return not unseen

    def _is_cellular(self, node: _Node) -> bool:
        """Whether a node is a cellular user, whose place matters even while it is away."""
        return any(name in self._mobility.cellular_nodes for name in _names(node))

    def _take_time(self, time_s: float) -> None:
        if self._presence is Presence.IN_STEPS:
            self._steps_s.add(time_s)
        if time_s > self._last_s:
            self._last_s = time_s
        if time_s < self._first_s:
            self._first_s = time_s
            self._start_s = time_s if self._mobility.start_s is None else self._mobility.start_s
            self._end_s = self._start_s + self._duration_ms / 1e3

    def _take(self, node: _Node, point: Point) -> None:
        before, self._latest[node] = self._latest.get(node), point
        if before and point.time_s <= before.time_s:
            if point[1:] == before[1:]:
                return
            raise self._disorder(before, point)
        if not self._extent.is_wide:
            self._extent.add(point.x_m, point.y_m)
        if (points := self._kept.get(node)) is None:
            if before or (self._mobility.links and self._named.isdisjoint(_names(node))):
                return
            points = self._kept[node] = []
            self._first_seen_s[node] = point.time_s
        if len(points) > 1 and points[-1].time_s >= self._end_s:
            return
        points.append(point)
        if len(points) > 2 and point.time_s <= self._start_s:
            del points[0]
        elif self._start_s <= point.time_s <= self._end_s:
            self._count += 1
            if self._count == MAX_TRACK_POINTS // 50 and not self._mobility.links:
                self._count_ahead()
            if self._count > MAX_TRACK_POINTS:  # An earlier row may have moved the end since.
                times_s = (each.time_s for each in chain(*self._kept.values()))
                self._count = sum(self._start_s <= each <= self._end_s for each in times_s)
                self._check_count(self._count)

    def _disorder(self, before: Point, point: Point) -> InputError:
        place = f"{self.name}, line {point.line}: node {shown(point.id)}"
        if point.time_s < before.time_s:
            times = f"from {before.time_s:g} s in line {before.line} to {point.time_s:g} s"
            return InputError(f"{place} runs backwards in time, {times}. Sort the rows by time")
        advice = "Keep one"
        if self._presence is Presence.IN_STEPS:
            advice += ". If they are a vehicle and a person, add tag to --fcd-output.attributes"
        return InputError(f"{place} is elsewhere at that time in line {before.line}. {advice}")

    def _count_ahead(self) -> None:
        """Refuse too many points now, and not after the time that it takes to read them."""
        count = 0
        with open_movements(self._source) as movements:
            for time_s, points in movements.census:
                if self._start_s <= time_s <= self._end_s:
                    self._check_count(count := count + points)
                elif time_s < self._first_s and not movements.in_time_order:
                    return  # The timeline may start earlier than it seemed.
                elif time_s > self._end_s and movements.in_time_order:
                    return

    def _check_count(self, count: int) -> None:
        if count > MAX_TRACK_POINTS:
            problem = f"has over {MAX_TRACK_POINTS:,} points in the timeline"
            advice = "Name fewer nodes in mobility.links, or shorten timeline.duration_ms"
            raise InputError(f"{self.name}: {problem}. {advice}")

    def _doubt_spellings(self) -> None:
        spellings: dict[_Node, Point] = {}
        for (kind, node_id), point in self._latest.items():
            plain_id = " ".join(normalize("NFKC", node_id).casefold().split()).rstrip(".,;:")
            if (other := spellings.setdefault((kind, plain_id), point)) is not point:
                both = " and ".join(f"{shown(p.id)} in line {p.line}" for p in (other, point))
                self._warn(f"{both} are two nodes. If they are one, spell it one way")
                return

    def _warn(self, doubt: str) -> None:
        warnings.warn(f"{self.name}: {doubt}", InputWarning, stacklevel=2)

    def tracks(self, *, in_file_order: bool) -> dict[str, Track]:
        """The tracks of the named nodes, and of all others that are there if no links are named.

        They are in the order in which the nodes come, so that a longer timeline only adds some at
        the end. Of two with one id, the first keeps it, and the other gets its kind: `person 0`.
        """
        following_s = _following_steps(self._steps_s)
        found = [(node, *self._track(node, following_s)) for node in self._kept]
        if not in_file_order:
            found.sort(key=lambda each: (each[2], self._first_seen_s[each[0]]))
        tracks: dict[str, Track] = {}
        for node, track, arrival_ms in found:
            bare, full = _names(node)
            name = full if full in self._named or bare in tracks else bare
            if name in self._named or (arrival_ms < math.inf and not self._mobility.links):
                tracks[name] = track
        self._check_count(sum(len(track.points) for track in tracks.values()))
        return tracks

    def _track(self, node: _Node, following_s: dict[float, float]) -> tuple[Track, float]:
        """A node's track, and when it is first there in the timeline, which may be never."""
        kept, duration_ms = self._kept[node], self._duration_ms
        bs_x_m, bs_y_m = self._mobility.bs_x_m or 0.0, self._mobility.bs_y_m or 0.0
        # Rounded, or 0.3 s after a start at 0.1 s would fall short of 200 ms.
        times_ms = [round((each.time_s - self._start_s) * 1e3, 3) for each in kept]
        points = [[t, p.x_m - bs_x_m, p.y_m - bs_y_m] for t, p in zip(times_ms, kept, strict=True)]
        if len(points) == 1:
            return Track(points, []), math.inf if self._presence is Presence.IN_STEPS else 0.0
        # Leg k runs from point k to the next. A node that moves keeps one leg at least.
        first = max(0, min(bisect_right(times_ms, 0) - 1, len(points) - 2))
        legs = range(first, max(first + 1, min(bisect_left(times_ms, duration_ms), len(kept) - 1)))
        if self._presence is Presence.THROUGHOUT:
            return Track(_held(points[first : legs.stop + 1], duration_ms), []), 0.0
        gaps: Collection[int] = ()
        if self._presence is Presence.IN_STEPS:
            gaps = {k for k in legs if following_s.get(kept[k].time_s) != kept[k + 1].time_s}
            if len(gaps) == len(legs) > 2:
                self._warn(f"node {shown(node[1])} is never there: no two steps in a row list it")
        there = [k for k in legs if k not in gaps and times_ms[k] < duration_ms]
        there = [k for k in there if times_ms[k + 1] > 0]
        if there and not self._is_cellular(node):
            legs = range(there[0], there[-1] + 1)
        away = [times_ms[k : k + 2] for k in legs if k in gaps]
        arrival_ms = max(times_ms[there[0]], 0.0) if there else math.inf
        return Track(points[legs.start : legs.stop + 1], away), arrival_ms


def _names(node: _Node) -> tuple[str, str]:
    """A node's id, and its id after its kind. SUMO allows no space within an id."""
    kind, node_id = node
    return node_id, f"{kind} {node_id}".lstrip()


def _following_steps(steps_s: Collection[float]) -> dict[float, float]:
    """Each step's next one, unless `--fcd-output.skip-empty` has left out steps between them."""
    pairs = list(pairwise(sorted(steps_s)))
    lengths_s = Counter(round(after - before, 6) for before, after in pairs[: _FIRST_STEPS - 1])
    step_s = min((each for each, count in lengths_s.items() if count > 1), default=math.inf)
    return {before: after for before, after in pairs if after - before < 1.9 * step_s}


def _held(points: list[list[float]], duration_ms: float) -> list[list[float]]:
    """A track whose node stands at its ends, from the timeline's start until after its end."""
    (first_ms, *first), (last_ms, *last) = points[0], points[-1]
    if first_ms > 0:
        points = [[0.0, *first], *points]
    if last_ms <= duration_ms:
        points = [*points, [duration_ms + 1e3, *last]]
    return points


class _Extent:
    """The box around a file's places, for as long as they could be degrees or kilometres.

    The origin is kept apart, since a GPS receiver with no fix reports it.
    """

    def __init__(self) -> None:
        self.is_wide = False
        self._places: set[tuple[float, float]] = set()
        self._has_origin = False
        self._box = math.inf, math.inf, -math.inf, -math.inf

    @property
    def is_known(self) -> bool:
        """Whether more places would tell nothing more."""
        return self.is_wide or len(self._places) >= _ENOUGH_PLACES

    def add(self, x: float, y: float) -> None:
        """Take in a place."""
        if x == y == 0:
            self._has_origin = True
            return
        if not self.is_known:
            self._places.add((x, y))
        west, south, east, north = self._box
        west, south, east, north = min(west, x), min(south, y), max(east, x), max(north, y)
        self._box = west, south, east, north
        self.is_wide = max(east - west, north - south) >= 1 or max(abs(x), abs(y)) > 180

    def looks_like_degrees(self) -> bool:
        """Whether the places differ, but by less than 1. Beside the origin, it takes three."""
        return not self.is_wide and len(self._places) >= (3 if self._has_origin else 2)
