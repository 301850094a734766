"""One pass over a trace that gathers all that the figures show, for a user's choice of it."""

import math
from collections.abc import Container, Iterable, Sequence
from numbers import Integral, Real

from d2dsim.analysis.analysis_result import Analysis, BlockAnalysis
from d2dsim.analysis.analyzing import Analyzer
from d2dsim.errors import InputError, shown
from d2dsim.result import Result
from d2dsim.trace.reader import Trace
from d2dsim.trace.records import End, Record, Sink
from d2dsim.views.figures.first_trade import first_trade
from d2dsim.views.figures.history import History
from d2dsim.views.figures.sequence_data import SequenceData
from d2dsim.views.figures.timeline_data import TimelineData
from d2dsim.views.stored_result import stored_result
from d2dsim.world.cell import Block, Cell

MOST_BLOCKS = 12
MOST_LANES = 250
_LANES, _ARROWS, _MOST_ARROWS = 6, 70, 2000
_LATEST_MS = 1e12


class Choice:
    """The window, the nodes and the blocks that a user asked for, checked against the cell.

    `links` are those that a sequence chart may show. Raises InputError for a choice that cannot be.
    """

    def __init__(
        self,
        cell: Cell,
        start_ms: float,
        end_ms: float | None,
        nodes: Iterable[int] | None,
        blocks: Iterable[int] | None,
    ) -> None:
        self.start_ns = _time_ns("start", start_ms)
        self.end_ns = None if end_ms is None else _time_ns("end", end_ms)
        if self.end_ns is not None and self.end_ns <= self.start_ns:
            raise InputError(f"the window ends at {end_ms} ms, not after its start, {start_ms} ms")
        by_id = {block.id: block for block in cell.blocks}
        self.blocks = [by_id[each] for each in _ids("block", blocks, by_id)] or list(cell.blocks)
        # The microBS, node 0, sends or hears every message, so it is always shown.
        self.nodes = [node for node in _ids("node", nodes, range(len(cell.links) + 1)) if node]
        if len(self.nodes) > MOST_LANES:
            raise InputError(f"a chart has room for {MOST_LANES} links, not {len(self.nodes)}")
        links = [link for block in self.blocks for link in block.links]
        # In a timeline, those that are there when the window opens come first, then newcomers.
        self.links = self.nodes or sorted(links, key=lambda k: _absence(cell, k, start_ms))


def _absence(cell: Cell, number: int, t_ms: float) -> float:
    link = cell.links[number - 1]
    return 0 if link.is_present(t_ms) else link.join_ms if link.join_ms > t_ms else math.inf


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


def _excerpts(trace: Trace, choice: Choice) -> list[SequenceData]:
    """The window asked for. With none, the start of the run, and the first trade if it has one."""
    links, arrows = choice.nodes or choice.links[:_LANES], max(_ARROWS, 5 * len(choice.nodes))
    if choice.end_ns is not None:
        return [SequenceData(links, choice.start_ns, choice.end_ns, _MOST_ARROWS)]
    blocks = {trace.header.cell.links[link - 1].block or 0 for link in links}
    if choice.start_ns or not (trade := first_trade(trace, blocks)):
        return [SequenceData(links, choice.start_ns, None, arrows)]
    if not choice.nodes:
        traders = [link for link in trade.links if 0 < link <= trace.last_node][:_LANES]
        links = sorted(list(dict.fromkeys(traders + links))[:_LANES])
    if trade.start_ns == 0:
        return [SequenceData(links, 0, None, arrows)]
    return [
        SequenceData(links, 0, trade.start_ns - 1, arrows // 2),
        SequenceData(links, trade.start_ns, max(trade.end_ns - 1, trade.start_ns), 3 * arrows),
    ]


class FigureData:
    """Reads the trace at once. `blocks` are those to draw, and `costs` their analyses."""

    def __init__(self, trace: Trace, choice: Choice, observers: Sequence[Sink] = ()) -> None:
        self.header, self.choice = trace.header, choice
        self.blocks: list[Block] = choice.blocks[:MOST_BLOCKS]
        analyzer = Analyzer(trace)
        self.worths, self.flights = analyzer.welfare.worths, analyzer.flights
        self.history = History(
            self.blocks, self.worths, timeline=bool(self.header.scenario.timeline)
        )
        self.excerpts = _excerpts(trace, choice)
        self.timeline: TimelineData | None = None
        self.result: Result | None = None
        """None if the trace is cut off, or its result cannot be read."""
        observers = [*observers, self.history.observe, *(k.observe for k in self.excerpts)]
        if timeline := self.header.scenario.timeline:
            ids = {block.id for block in self.blocks}
            self.timeline = TimelineData(timeline, ids, choice.start_ns, choice.end_ns)
            observers.append(self.timeline.observe)
        self.analysis: Analysis = analyzer.run([*observers, self._keep_result])
        by_id = {block.id: block for block in self.analysis.blocks}
        self.costs: list[BlockAnalysis] = [by_id[block.id] for block in self.blocks]

    @property
    def several_blocks(self) -> bool:
        """Whether the cell has more than one block, however many are drawn."""
        return len(self.header.cell.blocks) > 1

    def block_of(self, link: int) -> int | None:
        """A link's block."""
        return self.header.cell.links[link - 1].block

    def name(self, node: int) -> str:
        """A node's name."""
        return self.header.cell.links[node - 1].name if node else "microBS"

    def _keep_result(self, record: Record) -> None:
        if type(record) is End:
            self.result = stored_result(self.header, record)
