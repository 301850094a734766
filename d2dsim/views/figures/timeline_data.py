"""A timeline's scores and negotiations in a window of time, in bounded memory."""

import math
from collections.abc import Container
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from d2dsim.scenario.schema import Timeline
from d2dsim.trace.records import End, Negotiation, NegotiationEnd, Record, Samples

MOST_POINTS = 600
MOST_MARKED = 300


class Span(NamedTuple):
    """One negotiation on one block."""

    start_ms: float
    end_ms: float
    failed: bool


class TimelineData:
    """Averages `stride` samples into each point. `spans` holds the first negotiations only."""

    def __init__(
        self, timeline: Timeline, blocks: Container[int], start_ns: int, end_ns: int | None
    ) -> None:
        self.sample_ms = timeline.sample_ms
        self._blocks = blocks
        self.start_ms = start_ns / 1e6
        self.end_ms = min(timeline.duration_ms, math.inf if end_ns is None else end_ns / 1e6)
        self._first, after = (
            math.ceil(t / self.sample_ms - 1e-9) for t in (self.start_ms, self.end_ms)
        )
        self._samples = max(after - self._first, 0)
        self.stride = max(math.ceil(self._samples / MOST_POINTS), 1)
        points = math.ceil(self._samples / self.stride)
        firsts = np.minimum(self.stride * np.arange(points + 1.0), self._samples)
        self.edges_ms = (self._first + firsts) * self.sample_ms
        self._sums = np.zeros((3, points))
        self.busy_ms = np.zeros(points)
        """The time spent negotiating within each point, summed over the blocks."""
        self.spans: list[Span] = []
        self.negotiations = 0
        self._began_ms: dict[int, float] = {}

    def observe(self, record: Record) -> None:
        """Take the next record."""
        if type(record) is Samples:
            self._add(record)
        elif type(record) is Negotiation and record.block in self._blocks:
            self._began_ms[record.block] = record.t_ns / 1e6
        elif type(record) is NegotiationEnd and record.block in self._began_ms:
            failed = record.status not in ("settled", "no_trade")
            self._mark(Span(self._began_ms.pop(record.block), record.t_ns / 1e6, failed))
        elif type(record) is End:
            for began_ms in self._began_ms.values():
                self._mark(Span(began_ms, record.t_ns / 1e6, False))

    def means(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """The welfare at each point, and that of equal power. NaN where the trace has no sample."""
        counts, welfare, equal = self._sums
        counts = np.where(counts, counts, np.nan)
        return welfare / counts, equal / counts

    def _add(self, samples: Samples) -> None:
        first = round(samples.first_ns / 1e6 / self.sample_ms) - self._first
        scores = zip(samples.welfare, samples.equal_power_welfare, strict=False)
        for index, (welfare, equal) in enumerate(scores, first):
            if 0 <= index < self._samples:
                self._sums[:, index // self.stride] += np.array([1, welfare, equal], float)

    def _mark(self, span: Span) -> None:
        if span.end_ms >= self.start_ms and span.start_ms <= self.end_ms:
            self.negotiations += 1
            if len(self.spans) < MOST_MARKED:
                self.spans.append(span)
            self.busy_ms += np.diff(self.edges_ms.clip(span.start_ms, span.end_ms))
