"""The timing and the overhead of several traces, on shared axes."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from matplotlib.axes import Axes
from msgspec.structs import astuple

from d2dsim.analysis.distribution import Distribution
from d2dsim.trace.records import Record, Send
from d2dsim.views import style
from d2dsim.views.analysis_tables import BYTE_PARTS
from d2dsim.views.figures.canvas import Canvas
from d2dsim.views.figures.costs import draw_paths
from d2dsim.views.figures.figure_data import FigureData
from d2dsim.views.figures.history import Series
from d2dsim.views.figures.latency import cumulative
from d2dsim.views.figures.shared import LeftOut, Notes, log_time, only, stacked_bars

_MOST_TYPES = 12


class BytesSent:
    """The bytes sent so far, over milliseconds."""

    def __init__(self) -> None:
        self.curve = Series()
        self._total = 0
        self.curve.add(0, 0)

    def observe(self, record: Record) -> None:
        """Take the next record."""
        if type(record) is Send:
            self._total += record.bytes
            self.curve.add(record.t_ns / 1e6, self._total)


class Run(NamedTuple):
    """What these figures need of one trace."""

    figure_data: FigureData
    bytes_sent: BytesSent


Runs = Mapping[str, Run]
"""By their labels."""


def draw_timing(figure: Canvas, runs: Runs) -> Notes:
    """Each trace's critical path."""
    figure.want_height(1.5 + 0.4 * len(runs))
    paths = {name: run.figure_data.analysis.critical_path for name, run in runs.items()}
    draw_paths(figure.subplots(), paths)
    return []


def draw_overhead(figure: Canvas, runs: Runs) -> Notes:
    """Each trace's bytes, by what they were for."""
    figure.want_height(1.5 + 0.4 * len(runs))
    axes = figure.subplots()
    rows = {name: astuple(run.figure_data.analysis.overhead) for name, run in runs.items()}
    stacked_bars(axes, rows, BYTE_PARTS)
    axes.set_xlabel("bytes sent")
    return []


def draw_rounds(figure: Canvas, runs: Runs) -> Notes:
    """The share of each trace's rounds that ended within each time."""
    times = {name: run.figure_data.round_time for name, run in runs.items()}
    _draw_shares(figure, times, "round").set(xlabel="time a round (ms)", ylabel="share of rounds")
    return _lacking(times, "round")


def draw_latency(figure: Canvas, runs: Runs) -> Notes:
    """The share of each trace's copies that arrived within each time."""
    times = {name: run.figure_data.flights.latency for name, run in runs.items()}
    axes = _draw_shares(figure, times, "delivered message")
    axes.set(xlabel="latency (ms)", ylabel="share of copies delivered")
    return _lacking(times, "delivered message")


def draw_bytes_over_time(figure: Canvas, runs: Runs) -> Notes:
    """The bytes that each trace had sent by each time. A marker shows where it ends."""
    figure.want_height(3.6)
    axes = figure.subplots()
    for place, (name, run) in enumerate(runs.items()):
        t_ms, sent = run.bytes_sent.curve.xy()
        t_ms = [*t_ms, run.figure_data.analysis.duration_ms]
        sent = [*sent, sent[-1]]
        look = style.series(place)
        axes.plot(t_ms, sent, drawstyle="steps-post", markevery=[-1], label=name, **look)
    axes.set(xlabel="time (ms)", ylabel="bytes sent", xlim=(0, None), ylim=(0, None))
    return []


def draw_types(figure: Canvas, runs: Runs) -> Notes:
    """The bytes of the largest types of message, with a bar for each trace."""
    sizes = [
        {kind: traffic.bytes for kind, traffic in run.figure_data.analysis.by_type.items()}
        for run in runs.values()
    ]
    largest = {kind: max(k.get(kind, 0) for k in sizes) for each in sizes for kind in each}
    if not (types := sorted(largest, key=lambda kind: -largest[kind])[:_MOST_TYPES]):
        raise LeftOut("no message was sent")
    figure.want_height(1.3 + len(types) * (0.1 + 0.12 * len(runs)))
    axes = figure.subplots()
    height = 0.8 / len(runs)
    for place, (name, each) in enumerate(zip(runs, sizes, strict=True)):
        y = [row - 0.4 + height * (place + 0.5) for row in range(len(types))]
        widths = [each.get(kind, 0) for kind in types]
        axes.barh(y, widths, height, color=style.color(place), label=name)
    axes.set_yticks(range(len(types)), [style.label(kind, 30) for kind in types])
    axes.set(xlabel="bytes sent", ylim=(len(types) - 0.5, -0.5))
    axes.grid(False, axis="y")
    return only(_MOST_TYPES, len(largest), "types", "largest")


def _lacking(times: Mapping[str, Distribution], what: str) -> Notes:
    empty = (name for name, distribution in times.items() if not distribution.spread())
    return [f"leaves out {name}, which has no {what}" for name in empty]


def _draw_shares(figure: Canvas, times: Mapping[str, Distribution], what: str) -> Axes:
    figure.want_height(3.6)
    axes = figure.subplots()
    for place, (name, distribution) in enumerate(times.items()):
        look: dict[str, Any] = style.series(place) | {"markevery": [-1], "label": name}
        t_ms, shares = cumulative(distribution)
        if t_ms:
            axes.plot(t_ms, shares, drawstyle="steps-post", **look)
    if not axes.lines:
        raise LeftOut(f"no trace has a {what}")
    if axes.dataLim.x1 > 20 * axes.dataLim.x0 > 0:
        log_time(axes)
    else:
        axes.set_xlim(left=0)
    axes.set_ylim(0, 1.05)
    return axes


FIGURES: dict[str, Callable[[Canvas, Runs], Notes]] = {
    "Where the time went": draw_timing,
    "Time a round": draw_rounds,
    "Latency": draw_latency,
    "Bytes, by what they were for": draw_overhead,
    "Bytes over time": draw_bytes_over_time,
    "Bytes of the largest types of message": draw_types,
}
"""By their captions."""
