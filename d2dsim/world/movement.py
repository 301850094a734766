"""Where the links and the cellular users are at any time, and how far each path has moved."""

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

_Node = str | None
"""The name of a node's track, if it has one."""


class Movement:
    """Answers have a row for each time. A receiver with no track keeps beside its transmitter.

    `start` has every link's first place, if links have places. A random arrival stays there until
    its time in `arrivals_ms`.
    """

    def __init__(
        self, scenario: Scenario, start: Places | None, arrivals_ms: Sequence[float] = ()
    ) -> None:
        self._scenario = scenario
        self._mobility = scenario.mobility
        self._start = start
        self._began_ms = np.concatenate([np.zeros(scenario.link_count), arrivals_ms])
        self._track = cache(lambda node: Track(scenario.tracks[node]))
        self._fading_m_per_ms = scenario.radio.speed_kmh / 3600
        self._walking_m_per_ms = 0.0 if self._mobility.model == "static" else self._fading_m_per_ms
        self._walk = cache(self._new_walk)
        self._extra_way = lru_cache(2 * (MAX_MOVING_LINKS + 1) ** 2)(self._new_extra_way)
        self.moves = bool(start and (scenario.tracks or self._walking_m_per_ms))
        """Whether any node ever changes its place."""

    def links(self, links: Sequence[int], t_ms: Floats) -> Places:
        """The links' transmitters and receivers."""
        assert self._start
        members = np.array(links, int) - 1
        first_tx = self._start.tx[members]
        first_rx = self._start.rx[members]
        if not self.moves:
            return Places(np.tile(first_tx, (len(t_ms), 1)), np.tile(first_rx, (len(t_ms), 1)))
        if not self._scenario.tracks:
            walked_ms = np.maximum(t_ms[:, None] - self._began_ms[members], 0)
            tx = self._walkers.after(members, self._walking_m_per_ms * walked_ms)
            return Places(tx, tx + (first_rx - first_tx))
        tx, rx = np.empty((2, len(t_ms), len(links)), complex)
        for column, link in enumerate(links):
            sender, *receiver = self._mobility.links[link - 1]
            tx[:, column] = self._track(sender).at(t_ms)
            if receiver:
                rx[:, column] = self._track(receiver[0]).at(t_ms)
            else:
                rx[:, column] = tx[:, column] + (first_rx[column] - first_tx[column])
        return Places(tx, rx)

    def reuse_areas(self, links: Sequence[int], t_ms: float, side_m: float) -> list[set[Area]]:
        """The one or two squares that hold each link's ends at one time."""
        assert self._start
        if t_ms:
            tx, rx = (end[0] for end in self.links(links, np.array([t_ms])))
        else:
            tx, rx = (end[np.array(links, int) - 1] for end in self._start)
        ends = zip(tx.tolist(), rx.tolist(), strict=True)
        return [{reuse_area(end, side_m) for end in both} for both in ends]

    def cellular_user(self, block: Block, t_ms: Floats) -> Points:
        """A block's cellular user."""
        if (node := self._cellular_node(block)) is not None:
            return self._track(node).at(t_ms)
        assert block.cellular_m
        if not self._walking_m_per_ms:
            return np.full(len(t_ms), complex(*block.cellular_m))
        walk = self._walk("cellular user", block.id, complex(*block.cellular_m))
        return walk.legs(walked_m := self._walking_m_per_ms * t_ms).at(walked_m)

    def odometer(
        self, block: Block, senders: Integers, receivers: Integers, *, fading: bool
    ) -> Odometer:
        """For the paths between the nodes with these ids, each at the speed of its faster end.

        Fading goes on at `radio.speed_kmh` even where nothing moves.
        """
        if not self._scenario.tracks:
            m_per_ms = self._fading_m_per_ms if fading else self._walking_m_per_ms
            return lambda t_ms: m_per_ms * t_ms[:, None]
        links = self._mobility.links
        user = self._cellular_node(block)
        ways: dict[tuple[frozenset[_Node], float], int] = {}
        columns = []
        for sender, receiver in zip(senders.tolist(), receivers.tolist(), strict=True):
            start = links[sender - 1][0] if sender <= len(links) else user
            ends = frozenset([start, links[receiver - 1][-1] if receiver else None])
            least = self._fading_m_per_ms if fading or start is None else 0.0
            columns.append(ways.setdefault((ends, least), len(ways)))
        extras = [self._extra_way(*way) for way in ways]
        least_m_per_ms = np.array([least for _, least in ways])

        def moved_m(t_ms: Floats) -> Floats:
            extra_m = np.array([np.interp(t_ms, *extra) for extra in extras])
            each_way: Floats = t_ms[:, None] * least_m_per_ms + extra_m.reshape(-1, len(t_ms)).T
            return each_way[:, columns]

        return moved_m

    @cached_property
    def _walkers(self) -> Walkers:
        assert self._start
        tx = self._start.tx.tolist()
        return Walkers(len(tx), lambda index: self._new_walk("link", index + 1, tx[index]))

    def _new_extra_way(
        self, ends: frozenset[_Node], least_m_per_ms: float
    ) -> tuple[Floats, Floats]:
        """Times, and how much farther than at the least speed the path has moved by each."""
        tracks = [self._track(node) for node in ends if node is not None]
        t_ms = np.unique(np.concatenate([[0.0], *(each.t_ms.clip(0) for each in tracks)]))
        extra_m = np.zeros(len(t_ms) - 1)
        for track in tracks:
            steps_m = np.abs(np.diff(track.at(t_ms)))
            extra_m = np.maximum(extra_m, steps_m - least_m_per_ms * np.diff(t_ms))
        return t_ms, np.append(0, extra_m.cumsum())

    def _cellular_node(self, block: Block) -> _Node:
        nodes = self._mobility.cellular_nodes
        return nodes[block.id - 1] if self._scenario.tracks and nodes else None

    def _new_walk(self, kind: str, number: int, start: complex) -> RandomWalk:
        draws = stream(self._scenario.cell_seed, f"walk of a {kind}", number)
        return RandomWalk(start, self._scenario.cell.radius_m, self._mobility.stretch_m, draws)
