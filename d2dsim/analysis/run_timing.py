"""The analysis that a sweep keeps of each run, fed by the run itself so that it needs no file.

Its numbers are those that `analyze` gives for the run's trace.
"""

import math
from typing import Annotated

import msgspec

from d2dsim.analysis.polls import InconsistentRecord
from d2dsim.analysis.tallies import traffic_figures
from d2dsim.analysis.tracking import RunTracker
from d2dsim.analysis.welfare import WelfareTracker
from d2dsim.result import Quantity
from d2dsim.trace.assigned_cell import assigned_cell
from d2dsim.trace.records import Admit, Header, Power, Record, Samples, Sounding, Stage

_STEP_RATIO = 1.02
"""A snapshot's curve keeps one step for each such factor of time, so that it stays short."""
_TIMELINE_STEPS = 200
"""A timeline's curve has the mean of the samples in each of so many equal spans."""

WelfareCurve = list[tuple[float, float]]
"""Steps of a time in ms and the welfare from then on. Empty if the welfare cannot be followed."""


class RunTiming(msgspec.Struct, frozen=True, kw_only=True):
    """Where one run's time and bytes went. The parts of the critical path sum to its duration."""

    round_time_ms: Annotated[float | None, Quantity("Mean time of a round", "ms", low=0)]
    timeouts_ms: Annotated[float, Quantity("Timeouts on the critical path", "ms", low=0)]
    access_ms: Annotated[float, Quantity("Uplink access on the critical path", "ms", low=0)]
    queueing_ms: Annotated[float, Quantity("Queueing on the critical path", "ms", low=0)]
    transmission_ms: Annotated[float, Quantity("Transmission on the critical path", "ms", low=0)]
    processing_ms: Annotated[float, Quantity("Processing on the critical path", "ms", low=0)]
    computing_ms: Annotated[float, Quantity("Computing on the critical path", "ms", low=0)]
    idle_ms: Annotated[float, Quantity("Time with no poll", "ms", low=0)]
    unknown_ms: Annotated[float, Quantity("Time in an unfinished poll", "ms", low=0)]
    payload_bytes: Annotated[int, Quantity("Payload", "bytes", low=0)]
    header_bytes: Annotated[int, Quantity("Headers", "bytes", low=0)]
    time_to_99_ms: Annotated[float | None, Quantity("Time to 99% of the optimum", "ms", low=0)]


class TimingAnalyzer:
    """Analyses one run as it goes. Make `observe` the run's sink, and call `finish` at the end."""

    def __init__(self, header: Header) -> None:
        self._header = header
        self._tracker = RunTracker(header)
        self._handlers = dict(self._tracker.handlers)
        self._now_ns = 0
        self._steps: dict[int, tuple[float, float]] = {}
        """In a snapshot, the last change of the welfare in each span of time."""
        self._spans: dict[int, _Span] = {}
        """In a timeline, the samples of the welfare in each span of time."""
        self._welfare: WelfareTracker | None = None
        self._deferred: list[Record] = []
        """The records that a snapshot's welfare needs, while the links' blocks are unknown."""
        if header.scenario.timeline:
            self._handlers[Samples] = self._add_samples
        elif header.scenario.assignment:
            self._handlers[Stage] = self._defer_stage
            self._handlers |= dict.fromkeys((Admit, Sounding, Power), self._deferred.append)
        else:
            self._welfare = WelfareTracker(header, self._add_step)
            self._handlers[Power] = self._welfare.power

    def observe(self, record: Record) -> None:
        """Take in the run's next record."""
        self._now_ns = record.t_ns
        handler = self._handlers.get(type(record))
        if handler:
            try:  # noqa: SIM105 (`suppress` would cost more than most handlers do.)
                handler(record)
            except InconsistentRecord:
                pass  # As in `analyze`, a poll that cannot be traced back counts as unknown.

    def finish(self) -> tuple[RunTiming, WelfareCurve]:
        """The run's figures, and its welfare against time."""
        tracker = self._tracker
        durations_ns = {
            block.id: tracker.finish_block(block.id, self._now_ns)
            for block in self._header.cell.blocks
        }
        last_block = max(durations_ns, key=durations_ns.__getitem__)
        path = tracker.polls_by_block[last_block].critical_path(self._now_ns)
        round_time = tracker.waits.round_time.spread()
        overhead = traffic_figures([*tracker.flights.tallies.values()])["overhead"]
        if self._deferred:
            self._welfare = self._welfare_after_assignment()
        welfare = self._welfare.welfare(None) if self._welfare else None
        timing = RunTiming(
            round_time_ms=round_time.mean_ms if round_time else None,
            timeouts_ms=path.timeouts_ns / 1e6,
            access_ms=path.access_ns / 1e6,
            queueing_ms=path.queueing_ns / 1e6,
            transmission_ms=path.transmission_ns / 1e6,
            processing_ms=path.processing_ns / 1e6,
            computing_ms=path.computing_ns / 1e6,
            idle_ms=path.idle_ns / 1e6,
            unknown_ms=path.unknown_ns / 1e6,
            payload_bytes=overhead.payload_bytes,
            header_bytes=overhead.header_bytes,
            time_to_99_ms=welfare.time_to_99_ms if welfare else None,
        )
        if welfare:
            return timing, list(self._steps.values())
        return timing, [(span.start_ms, span.total / span.count) for span in self._spans.values()]

    def _defer_stage(self, stage: Stage) -> None:
        self._deferred.append(stage)
        self._tracker.handlers[Stage](stage)

    def _welfare_after_assignment(self) -> WelfareTracker:
        cell = assigned_cell(self._header, self._deferred)
        welfare = WelfareTracker(msgspec.structs.replace(self._header, cell=cell), self._add_step)
        for record in self._deferred:
            if type(record) is Power:
                welfare.power(record)
        return welfare

    def _add_step(self, t_ns: int, welfare: float) -> None:
        span = math.ceil(math.log(t_ns + 1, _STEP_RATIO))
        self._steps[span] = (t_ns / 1e6, welfare)

    def _add_samples(self, samples: Samples) -> None:
        timeline = self._header.scenario.timeline
        assert timeline and timeline.sample_ms
        for index, welfare in enumerate(samples.welfare):
            t_ms = samples.first_ns / 1e6 + index * timeline.sample_ms
            number = int(_TIMELINE_STEPS * t_ms / timeline.duration_ms)
            span = self._spans.setdefault(number, _Span(t_ms))
            span.total += welfare
            span.count += 1


class _Span(msgspec.Struct):
    """The sum of some consecutive samples of a timeline's welfare."""

    start_ms: float
    total: float = 0.0
    count: int = 0
