"""The part of a trace that a user asks to see."""

import math
from collections.abc import Container, Iterable, Sequence
from numbers import Integral, Real

from d2dsim.errors import InputError, shown
from d2dsim.world.cell import Cell

MOST_LANES = 250
_LATEST_MS = 1e12


class Choice:
    """A window, nodes and blocks, checked against the cell. Raises InputError for a bad choice.

    `links` are those that a sequence chart may show. `blockless` are those that never have a block,
    which belong to the choice unless it names blocks.
    """

    def __init__(
        self,
        cell: Cell,
        start_ms: float,
        end_ms: float | None,
        nodes: Iterable[int] | None,
        blocks: Iterable[int] | None,
    ) -> None:
        self._cell = cell
        self.start_ns = _time_ns("start", start_ms)
        self.end_ns = None if end_ms is None else _time_ns("end", end_ms)
        if self.end_ns is not None and self.end_ns <= self.start_ns:
            raise InputError(f"the window ends at {end_ms} ms, not after its start, {start_ms} ms")
        by_id = {block.id: block for block in cell.blocks}
        idle_last = sorted(cell.blocks, key=lambda block: not block.links)
        chosen = [by_id[each] for each in _ids("block", blocks, by_id)]
        self.blocks = chosen or idle_last
        if idle_last[0].links and not any(block.links for block in self.blocks):
            raise InputError(f"block {self.blocks[0].id} has no links, so there is nothing to draw")
        # The microBS, node 0, is always shown.
        self.nodes = [node for node in _ids("node", nodes, range(len(cell.links) + 1)) if node]
        if len(self.nodes) > MOST_LANES:
            raise InputError(f"a chart has room for {MOST_LANES} links, not {len(self.nodes)}")
        served = [link for block in self.blocks for link in block.links]
        # A link that was refused a block may still have bid for one.
        self.blockless = [] if chosen else [link.id for link in cell.links if link.block is None]
        self.links = self.nodes or [*served, *self.blockless] or [link.id for link in cell.links]

    def lanes(self, wanted: Sequence[int], most: int, t_ms: float) -> list[int]:
        """The links of a chart that opens at `t_ms`: the user's nodes, or else `most` others.

        Those come from the block of the first link `wanted`, while it has any. The links wanted
        come first, then those that are there, then newcomers.
        """
        if self.nodes:
            return self.nodes
        links = self._cell.links
        rank = {link: at - len(wanted) for at, link in enumerate(dict.fromkeys(wanted))}
        first = min(self.links, key=lambda link: rank.get(link, 0), default=1)

        def order(link: int) -> tuple[bool, int, float]:
            elsewhere = links[link - 1].block != links[first - 1].block
            return elsewhere, rank.get(link, 0), _absence(self._cell, link, t_ms)

        return sorted(sorted(self.links, key=order)[:most])


def _absence(cell: Cell, number: int, t_ms: float) -> float:
    """When a link next joins, or 0 if it is there."""
    link = cell.links[number - 1]
    if link.is_present(t_ms):
        return 0
    return min((join_ms for join_ms, _ in link.visits_ms if join_ms > t_ms), default=math.inf)


def _time_ns(name: str, t_ms: float) -> int:
    if not (isinstance(t_ms, Real) and 0 <= t_ms <= _LATEST_MS):
        raise InputError(f"the window's {name} must be from 0 to 1e12 ms, not {shown(t_ms)}")
    return round(t_ms * 1e6)


def _ids(kind: str, given: Iterable[int] | None, known: Container[int]) -> list[int]:
    ids = [given] if isinstance(given, Integral | str) else [] if given is None else list(given)
    for each in ids:
        if not isinstance(each, Integral) or int(each) not in known:
            raise InputError(f"this trace has no {kind} {shown(each)}")
    return list(dict.fromkeys(map(int, ids)))
