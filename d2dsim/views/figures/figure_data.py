"""One pass over a trace that gathers what the figures show, for a user's choice of it.

A sequence chart learns from this pass which links to show, and then reads their messages itself.
"""

from collections.abc import Sequence

from d2dsim.analysis.analysis_result import Analysis, BlockAnalysis
from d2dsim.analysis.analyzing import Analyzer
from d2dsim.result import Result
from d2dsim.scenario.schema import Fault
from d2dsim.trace.reader import Trace
from d2dsim.trace.records import End, Record, Sink
from d2dsim.views.analysis_tables import block_name
from d2dsim.views.figures.choice import Choice
from d2dsim.views.figures.history import History
from d2dsim.views.figures.timeline_data import TimelineData
from d2dsim.views.figures.wait_log import WaitLog
from d2dsim.views.stored_result import stored_result
from d2dsim.world.cell import Block
from protocols.core.membership import CELL_WIDE

MOST_BLOCKS = 12


class FigureData:
    """Reads the trace at once. `blocks` are those to draw, and `costs` their analyses."""

    def __init__(self, trace: Trace, choice: Choice, observers: Sequence[Sink] = ()) -> None:
        self.trace = trace
        self.header = trace.assigned_header
        self.choice = choice
        self.blocks: list[Block] = choice.blocks[:MOST_BLOCKS]
        charted = {self.block_of(link) for link in choice.links} | {CELL_WIDE}
        self.wait_log = WaitLog(charted, choice.start_ns, choice.end_ns)
        analyzer = Analyzer(trace, self.wait_log.watch)
        self.worths = analyzer.welfare.worths
        self.flights = analyzer.flights
        self.round_time = analyzer.waits.round_time
        self.history = History(
            self.blocks, self.worths, timeline=bool(self.header.scenario.timeline)
        )
        self.timeline: TimelineData | None = None
        self.result: Result | None = None
        """None if the trace is cut off, or its result cannot be read."""
        observers = [*observers, self.history.observe]
        if timeline := self.header.scenario.timeline:
            ids = {block.id for block in self.blocks}
            self.timeline = TimelineData(timeline, ids, choice.start_ns, choice.end_ns)
            observers.append(self.timeline.observe)
        self.analysis: Analysis = analyzer.run([*observers, self._keep_result])
        by_id = {block.id: block for block in self.analysis.blocks}
        self.costs: list[BlockAnalysis] = [by_id[block.id] for block in self.blocks]

    @property
    def costs_by_name(self) -> dict[str, BlockAnalysis]:
        """The analyses of the blocks to draw, after that of the assignment if there was one."""
        parts = [self.analysis.assignment, *self.costs]
        return {block_name(part.id): part for part in parts if part}

    @property
    def faults(self) -> list[Fault]:
        """The scripted faults that began before the trace ended."""
        end_ns = self.analysis.duration_ns
        return [k for k in self.header.scenario.fault if round(k.start_ms * 1e6) <= end_ns]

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
