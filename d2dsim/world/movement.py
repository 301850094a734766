"""Where the links and the cellular users are at any time, and how far each path has moved.

The nodes of a cell either walk at random or follow the tracks of a user's file. Standing still is a
walk at no speed. `movement_of` chooses between the two.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cache, cached_property, lru_cache

import numpy as np

from d2dsim.random_streams import stream
from d2dsim.scenario.schema import MAX_MOVING_LINKS, Scenario
from d2dsim.world.cell import Block
from d2dsim.world.geometry import Area, Floats, Integers, Points, reuse_area
from d2dsim.world.placement import Places
from d2dsim.world.trajectories import RandomWalk, Track, Walkers

Odometer = Callable[[Floats], Floats]
"""How far some paths have moved by these times: a column for each path, or one for all."""

_TrackName = str | None
"""The name of a node's track, or None for a node that has no track."""


def movement_of(
    scenario: Scenario, start: Places | None, arrivals_ms: Sequence[float] = ()
) -> "Movement":
    """The movement of a scenario's nodes.

    `start` has every link's first place, if links have places. A random arrival stays there until
    its time in `arrivals_ms`.
    """
    if scenario.tracks:
        return _OnTracks(scenario, start)
    return _Walking(scenario, start, arrivals_ms)


class Movement(ABC):
    """The places of a cell's nodes. Answers have a row for each time."""

    moves: bool
    """Whether any node ever changes its place."""
    has_doppler: bool
    """Whether fades change in time. They do at `radio.speed_kmh` even where nothing moves."""

    def __init__(self, scenario: Scenario, start: Places | None) -> None:
        self._scenario = scenario
        self._start = start
        self._fading_m_per_ms = scenario.radio.speed_kmh / 3600
        is_static = scenario.mobility.model == "static"
        self._walking_m_per_ms = 0.0 if is_static else self._fading_m_per_ms
        self._walk = cache(self._new_walk)

    @abstractmethod
    def links(self, links: Sequence[int], t_ms: Floats) -> Places:
        """The links' ends. A receiver with no track of its own keeps beside its transmitter."""

    @abstractmethod
    def odometer(
        self, block: Block, senders: Integers, receivers: Integers, *, fading: bool
    ) -> Odometer:
        """The odometer of the paths between the nodes with these ids.

        A path moves at the speed of its faster end. For `fading`, it moves at `radio.speed_kmh` at
        least.
        """

    def cellular_user(self, block: Block, t_ms: Floats) -> Points:
        """The places of a block's cellular user."""
        assert block.cellular_m
        start = complex(*block.cellular_m)
        if not self._walking_m_per_ms:
            return np.full(len(t_ms), start)
        walked_m = self._walking_m_per_ms * t_ms
        return self._walk("cellular user", block.id, start).legs(walked_m).at(walked_m)

    def reuse_areas(self, links: Sequence[int], t_ms: float, side_m: float) -> list[set[Area]]:
        """The one or two squares that hold each link's ends at one time."""
        if t_ms:
            tx, rx = (end[0] for end in self.links(links, np.array([t_ms])))
        else:
            tx, rx = self._first_places(links)
        ends = zip(tx.tolist(), rx.tolist(), strict=True)
        return [{reuse_area(end, side_m) for end in both} for both in ends]

    def _first_places(self, links: Sequence[int]) -> Places:
        assert self._start
        members = np.array(links, int) - 1
        return Places(self._start.tx[members], self._start.rx[members])

    def _new_walk(self, kind: str, number: int, start: complex) -> RandomWalk:
        scenario = self._scenario
        draws = stream(scenario.cell_seed, f"walk of a {kind}", number)
        return RandomWalk(start, scenario.cell.radius_m, scenario.mobility.stretch_m, draws)


class _Walking(Movement):
    """Every node walks at random at one speed, which may be 0."""

    def __init__(
        self, scenario: Scenario, start: Places | None, arrivals_ms: Sequence[float]
    ) -> None:
        super().__init__(scenario, start)
        self.moves = bool(start and self._walking_m_per_ms)
        self.has_doppler = bool(scenario.radio.speed_kmh)
        self._began_ms = np.concatenate([np.zeros(scenario.link_count), arrivals_ms])

    def links(self, links: Sequence[int], t_ms: Floats) -> Places:
        first = self._first_places(links)
        if not self.moves:
            return Places(np.tile(first.tx, (len(t_ms), 1)), np.tile(first.rx, (len(t_ms), 1)))
        members = np.array(links, int) - 1
        walked_ms = np.maximum(t_ms[:, None] - self._began_ms[members], 0)
        tx = self._walkers.after(members, self._walking_m_per_ms * walked_ms)
        return Places(tx, tx + (first.rx - first.tx))

    def odometer(
        self, block: Block, senders: Integers, receivers: Integers, *, fading: bool
    ) -> Odometer:
        m_per_ms = self._fading_m_per_ms if fading else self._walking_m_per_ms
        return lambda t_ms: m_per_ms * t_ms[:, None]

    @cached_property
    def _walkers(self) -> Walkers:
        assert self._start
        tx = self._start.tx.tolist()
        return Walkers(len(tx), lambda index: self._new_walk("link", index + 1, tx[index]))


class _OnTracks(Movement):
    """The links follow the tracks of a user's file. A cellular user with no track walks."""

    moves = True
    has_doppler = True

    def __init__(self, scenario: Scenario, start: Places | None) -> None:
        super().__init__(scenario, start)
        self._link_tracks = scenario.mobility.links
        self._user_tracks = dict(enumerate(scenario.mobility.cellular_nodes, 1))
        self._track = cache(lambda name: Track(scenario.tracks[name]))
        self._extra_distance = lru_cache(2 * (MAX_MOVING_LINKS + 1) ** 2)(self._new_extra_distance)

    def links(self, links: Sequence[int], t_ms: Floats) -> Places:
        first = self._first_places(links)
        tx = np.empty((len(t_ms), len(links)), complex)
        rx = np.empty_like(tx)
        for column, link in enumerate(links):
            sender, *receiver = self._link_tracks[link - 1]
            tx[:, column] = self._track(sender).at(t_ms)
            if receiver:
                rx[:, column] = self._track(receiver[0]).at(t_ms)
            else:
                rx[:, column] = tx[:, column] + (first.rx[column] - first.tx[column])
        return Places(tx, rx)

    def cellular_user(self, block: Block, t_ms: Floats) -> Points:
        if block.id in self._user_tracks:
            return self._track(self._user_tracks[block.id]).at(t_ms)
        return super().cellular_user(block, t_ms)

    def odometer(
        self, block: Block, senders: Integers, receivers: Integers, *, fading: bool
    ) -> Odometer:
        # Paths between the same two tracks move alike, so each such motion is worked out once.
        motions: dict[tuple[frozenset[_TrackName], float], int] = {}
        motion_of_path = []
        for sender, receiver in zip(senders.tolist(), receivers.tolist(), strict=True):
            is_link = sender <= len(self._link_tracks)
            start = self._link_tracks[sender - 1][0] if is_link else self._user_tracks.get(block.id)
            end = self._link_tracks[receiver - 1][-1] if receiver else None
            least = self._fading_m_per_ms if fading or start is None else 0.0
            motion = frozenset([start, end]), least
            motion_of_path.append(motions.setdefault(motion, len(motions)))
        extras = [self._extra_distance(*motion) for motion in motions]
        least_m_per_ms = np.array([least for _, least in motions])

        def moved_m(t_ms: Floats) -> Floats:
            extra_m = np.array([np.interp(t_ms, *extra) for extra in extras])
            by_motion: Floats = t_ms[:, None] * least_m_per_ms + extra_m.reshape(-1, len(t_ms)).T
            return by_motion[:, motion_of_path]

        return moved_m

    def _new_extra_distance(
        self, ends: frozenset[_TrackName], least_m_per_ms: float
    ) -> tuple[Floats, Floats]:
        """Times, and how much farther than at the least speed a path has moved by each."""
        tracks = [self._track(name) for name in ends if name is not None]
        t_ms = np.unique(np.concatenate([[0.0], *(track.t_ms.clip(0) for track in tracks)]))
        extra_m = np.zeros(len(t_ms) - 1)
        for track in tracks:
            steps_m = np.abs(np.diff(track.at(t_ms)))
            extra_m = np.maximum(extra_m, steps_m - least_m_per_ms * np.diff(t_ms))
        return t_ms, np.append(0, extra_m.cumsum())
