"""Where the links and the cellular users are at any time, and how far each path has moved."""

from collections.abc import Sequence
from functools import cache, lru_cache

import numpy as np

from d2dsim.random_streams import stream
from d2dsim.scenario.schema import MAX_MOVING_LINKS, Scenario
from d2dsim.world.cell import Block, Cell, Position
from d2dsim.world.geometry import Floats, Points
from d2dsim.world.placement import Places
from d2dsim.world.trajectories import RandomWalk, Track

_Node = str | None
"""The name of a node's track, if it has one."""


class Movement:
    """Answers have a row for each time. A receiver with no track keeps beside its transmitter."""

    def __init__(self, scenario: Scenario, cell: Cell) -> None:
        self._scenario, self._cell, self._mobility = scenario, cell, scenario.mobility
        self._tracks = {node: Track(points) for node, points in scenario.tracks.items()}
        self.fading_m_per_ms = scenario.radio.speed_kmh / 3600
        self.walking_m_per_ms = 0.0 if self._mobility.model == "static" else self.fading_m_per_ms
        self._walk = cache(self._new_walk)
        self._odometer = lru_cache(2 * (MAX_MOVING_LINKS + 1) ** 2)(self._new_odometer)

    def links(self, links: Sequence[int], t_ms: Floats) -> Places:
        """The links' transmitters and receivers."""
        tx, rx = np.empty((2, len(t_ms), len(links)), complex)
        for column, number in enumerate(links):
            link, (sender, receiver) = self._cell.links[number - 1], self._nodes(number)
            assert link.tx_m and link.rx_m
            if sender is not None:
                tx[:, column] = self._tracks[sender].at(t_ms)
            else:
                began_ms = link.join_ms if number > self._scenario.link_count else 0.0
                tx[:, column] = self._walked("link", number, link.tx_m, t_ms - began_ms)
            if receiver is not None and receiver != sender:
                rx[:, column] = self._tracks[receiver].at(t_ms)
            else:
                rx[:, column] = tx[:, column] + (complex(*link.rx_m) - complex(*link.tx_m))
        return Places(tx, rx)

    def cellular_user(self, block: Block, t_ms: Floats) -> Points:
        """A block's cellular user."""
        if (node := self._cellular_node(block)) is not None:
            return self._tracks[node].at(t_ms)
        assert block.cellular_m
        return self._walked("cellular user", block.id, block.cellular_m, t_ms)

    def moved_m(self, block: Block, links: Sequence[int], t_ms: Floats, *, fading: bool) -> Floats:
        """How far each path has moved, always at the speed of its faster end.

        The paths run to the links' receivers and the microBS, from the links' transmitters and the
        cellular user. Fading goes on at `radio.speed_kmh` even where nothing moves.
        """
        size = len(links) + 1
        if not self._tracks:
            return (self.fading_m_per_ms if fading else self.walking_m_per_ms) * t_ms[:, None]
        senders, receivers = ([self._nodes(link)[end] for link in links] for end in (0, 1))
        user = self._cellular_node(block)
        moved_m = np.empty((len(t_ms), size, size))
        for row, receiver in enumerate([*receivers, None]):
            for column, sender in enumerate([*senders, user]):
                least = self.fading_m_per_ms if fading or sender is None else 0.0
                extra_m = np.interp(t_ms, *self._odometer(frozenset([sender, receiver]), least))
                moved_m[:, row, column] = least * t_ms + extra_m
        return moved_m.reshape(len(t_ms), -1)

    def _new_odometer(self, ends: frozenset[_Node], least_m_per_ms: float) -> tuple[Floats, Floats]:
        """Times, and how much farther than at the least speed the path has moved by each."""
        tracks = [self._tracks[node] for node in ends if node is not None]
        t_ms = np.unique(np.concatenate([[0.0], *(each.t_ms.clip(0) for each in tracks)]))
        extra_m = np.zeros(len(t_ms) - 1)
        for track in tracks:
            steps_m = np.abs(np.diff(track.at(t_ms)))
            extra_m = np.maximum(extra_m, steps_m - least_m_per_ms * np.diff(t_ms))
        return t_ms, np.append(0, extra_m.cumsum())

    def _nodes(self, link: int) -> tuple[_Node, _Node]:
        nodes = self._mobility.links[link - 1] if self._tracks else (None,)
        return nodes[0], nodes[-1]

    def _cellular_node(self, block: Block) -> _Node:
        nodes = self._mobility.cellular_nodes
        return nodes[block.id - 1] if self._tracks and nodes else None

    def _walked(self, kind: str, number: int, start: Position, t_ms: Floats) -> Points:
        return self._walk(kind, number, start).after(self.walking_m_per_ms * t_ms)

    def _new_walk(self, kind: str, number: int, start: Position) -> RandomWalk:
        draws = stream(self._scenario.cell_seed, f"walk of a {kind}", number)
        radius_m = self._scenario.cell.radius_m
        return RandomWalk(complex(*start), radius_m, self._mobility.stretch_m, draws)
