"""Figures of all of a point's runs: a metric's distribution, and the welfare against time.

Each has a curve for each point in `names`, and is drawn under the present Matplotlib settings.
"""

import math
import textwrap
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing, contextmanager
from typing import Any, NamedTuple

import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from d2dsim.errors import InputError
from d2dsim.study.intervals import t_quantile
from d2dsim.study.sweep.key_labels import with_unit
from d2dsim.study.sweep.metrics import ERROR, METRICS, NEEDS
from d2dsim.study.sweep.one_run import Row
from d2dsim.study.sweep.percentiles import SortedValues
from d2dsim.study.sweep.runs import Runs
from d2dsim.views import style
from d2dsim.views.figures.catalog import Size
from d2dsim.views.figures.plotting import checked_size
from d2dsim.world.geometry import Floats

_MOST_CURVES = 21
_MOST_STEPS = 2_000
"""The distribution of more runs than this is drawn through so many evenly spaced ranks."""
_MOST_CROSSES = 500
_MOST_BANDS = 4
"""More bands than this would hide the curves."""
_TIMES = 600
_LOG_SPAN = 30
_NARROW_IN = 5.0
_NOT_SETTLED = ("not_converged", "unsettled")


class _Distribution(NamedTuple):
    """A metric at one point: the `shares` of the runs that are at or below each of `values`."""

    values: Floats
    shares: Floats
    not_settled: Floats
    """The values of the first runs that did not settle."""
    remarks: list[str]
    """How many runs did not settle, or are not on the curve."""


def cdf_figure(runs: Runs, names: Mapping[int, str], metric: str, size: Size | None) -> Figure:
    """The empirical distribution of a metric. A cross marks each run that did not settle."""
    points = list(names)[:_MOST_CURVES]
    curves = {point: _distribution(runs.at(point), metric) for point in points}
    title = f"Distribution over {_counted(runs.grid.replications)}"
    with _figure(size, title, len(names)) as panel:
        handles = []
        for index, (point, curve) in enumerate(curves.items()):
            name = style.label(names[point], 60)
            if curve.remarks:
                name += f" ({'; '.join(curve.remarks)})"
            handles.append(_draw_distribution(panel, curve, name, _look(index)))
        if any(len(curve.not_settled) for curve in curves.values()):
            cross: dict[str, Any] = {"marker": "x", "linestyle": "", "color": style.ink()}
            handles.append(Line2D([], [], label="a run that did not settle", **cross))
        values = np.concatenate([curve.values for curve in curves.values()])
        if not len(values):
            panel.text(0.5, 0.5, "No run has this", ha="center", transform=panel.transAxes)
        elif 0 < _LOG_SPAN * values.min() < values.max():
            _use_log_axis(panel, values.min(), values.max())
        panel.set_xlabel(with_unit(runs.quantity(metric)))
        panel.set_ylabel("Cumulative share of runs")
        panel.set_ylim(0, 1.03)
        panel.grid(True, linewidth=0.4, alpha=0.4)
        _add_legend(panel, handles)
    return _root(panel)


def _distribution(rows: Iterable[Row], metric: str) -> _Distribution:
    column = list(METRICS).index(metric)
    crosses: list[float] = []
    counts = dict.fromkeys(["did not settle", "never", "with no value", "raised"], 0)
    with closing(SortedValues()) as values:
        for row in rows:
            value = row.observations()[column]
            if value is None:
                counts["raised" if row.status == ERROR else "with no value"] += 1
                continue
            values.add(metric, value)
            counts["never"] += value == math.inf
            # A timeline's status is only that of its last negotiation.
            if row.status in _NOT_SETTLED and not row.is_timeline:
                counts["did not settle"] += 1
                if value < math.inf and len(crosses) < _MOST_CROSSES:
                    crosses.append(value)
        total = values.counts[metric]
        finite = total - counts["never"]
        ranks = np.linspace(1, finite, min(finite, _MOST_STEPS)).round().astype(int)
        ranked = values.at_ranks(metric, ranks.tolist())
    remarks = [f"{count:,} {what}" for what, count in counts.items() if count]
    shares = ranks / max(total, 1)
    return _Distribution(np.array([*ranked.values()]), shares, np.array(crosses), remarks)


def _draw_distribution(
    panel: Axes, curve: _Distribution, name: str, look: dict[str, Any]
) -> Line2D:
    # The curve rises from 0 at the smallest value.
    x = np.concatenate([curve.values[:1], curve.values])
    y = np.concatenate([0 * curve.shares[:1], curve.shares])
    (line,) = panel.step(x, y, where="post", label=name, **look)
    if len(curve.not_settled):
        steps = np.searchsorted(curve.values, curve.not_settled, side="right") - 1
        panel.plot(
            curve.not_settled,
            curve.shares[steps],
            marker="x",
            markersize=1.3 * rcParams["lines.markersize"],
            markeredgewidth=0.7,
            linestyle="",
            color=look["color"],
        )
    return line


def progress_figure(runs: Runs, names: Mapping[int, str], size: Size | None) -> Figure:
    """The mean welfare against elapsed time, with a 95% band. A run keeps its last welfare."""
    if not runs.grid.analyze:
        raise InputError(f"the progress figure is of analysed runs. {NEEDS}")
    points = list(names)[:_MOST_CURVES]
    timeline = runs.grid.scenario(points[0]).timeline
    first_ms, last_ms = _span_of_changes(row for point in points for row in runs.at(point))
    is_logarithmic = timeline is None and _LOG_SPAN * first_ms < last_ms
    if timeline:
        times_ms = np.linspace(0, timeline.duration_ms, _TIMES)
    elif is_logarithmic:
        times_ms = np.geomspace(first_ms / 1.5, last_ms * 1.5, _TIMES)
    else:
        times_ms = np.linspace(0, 1.1 * last_ms or 1.0, _TIMES)
    count = runs.grid.replications
    has_bands = len(points) <= _MOST_BANDS
    statistic = "Mean and 95% interval" if has_bands else "Mean"
    title = f"{statistic} of {_counted(count)}" if count > 1 else "One run"
    with _figure(size, title, len(names)) as panel:
        handles = []
        for index, point in enumerate(points):
            n, mean, reach = _mean_welfare(runs.at(point), times_ms)
            look = _look(index)
            name = style.label(names[point], 60)
            if n < count:
                name += f" ({count - n:,} with no value)"
            handles += panel.plot(times_ms, mean, label=name, **look)
            if has_bands:
                band: dict[str, Any] = {"color": look["color"], "alpha": 0.18, "linewidth": 0}
                panel.fill_between(times_ms, mean - reach, mean + reach, **band)
        if is_logarithmic:
            _use_log_axis(panel, times_ms[0], times_ms[-1])
        panel.set_xlim(times_ms[0], times_ms[-1])
        panel.set_xlabel("Elapsed time (ms)")
        panel.set_ylabel("True welfare" if timeline else "Welfare at fixed interference")
        panel.grid(True, linewidth=0.4, alpha=0.4)
        _add_legend(panel, handles)
    return _root(panel)


def _span_of_changes(rows: Iterable[Row]) -> tuple[float, float]:
    """The first time after 0 and the last at which any run's welfare changes, in ms."""
    first_ms = math.inf
    last_ms = 0.0
    for row in rows:
        for t_ms, _ in row.welfare_steps():
            if t_ms > 0:
                first_ms = min(first_ms, t_ms)
                last_ms = max(last_ms, t_ms)
    return first_ms, last_ms


def _mean_welfare(rows: Iterable[Row], times_ms: Floats) -> tuple[int, Floats, Floats]:
    """How many runs have a curve, their mean at each time, and its interval's half-width.

    The mean is NaN at a time when some run's welfare is unknown, or is not finite.
    """
    n = 0
    mean = np.zeros(len(times_ms))
    squares = np.zeros(len(times_ms))
    for row in rows:
        steps = np.array(row.welfare_steps(), float)
        if not len(steps):
            continue
        latest = np.searchsorted(steps[:, 0], times_ms, side="right") - 1
        welfare = np.where(latest >= 0, steps[latest, 1], np.nan)
        n += 1
        shift = welfare - mean
        mean += shift / n
        squares += shift * (welfare - mean)
    unknown = np.full(len(times_ms), np.nan)
    if n < 2:
        return n, mean if n else unknown, unknown
    return n, mean, t_quantile(n - 1) * np.sqrt(squares / (n - 1) / n)


def _look(index: int) -> dict[str, Any]:
    """A curve's colour and dashes. Neighbours differ in both, so that they differ in print."""
    return {"color": style.color(index), "linestyle": style.DASHES[index % len(style.DASHES)]}


def _use_log_axis(panel: Axes, low: float, high: float) -> None:
    panel.set_xscale("log")
    if low >= 1e-3 and high <= 1e6:
        multiples = (1, 3) if high < 1e3 * low else (1,)
        panel.xaxis.set_major_locator(LogLocator(subs=multiples))
        panel.xaxis.set_major_formatter(StrMethodFormatter("{x:,g}"))
        panel.xaxis.set_minor_formatter(NullFormatter())


def _add_legend(panel: Axes, handles: list[Line2D]) -> None:
    """Put the legend below the panel, in as many columns as fit."""
    figure = _root(panel)
    line_length = int(figure.get_figwidth() * 72 / (0.55 * rcParams["font.size"]))
    labels = [
        textwrap.fill(str(handle.get_label()), max(line_length - 6, 20)) for handle in handles
    ]
    longest = max(len(label) for label in labels)
    columns = min(max(line_length // (longest + 6), 1), 4)
    figure.legend(handles, labels, loc="outside lower center", ncols=columns)


@contextmanager
def _figure(size: Size | None, title: str, curves: int) -> Iterator[Axes]:
    """One panel. Without a size, a narrow style keeps its width, and there is room for a legend."""
    if size is None:
        width = float(rcParams["figure.figsize"][0])
        legend_lines = min(curves, _MOST_CURVES) + 1
        if width <= _NARROW_IN:
            size = (width, 2.3 + 0.13 * legend_lines)
        else:
            size = (7.0, 3.9 + 0.17 * legend_lines)
    if curves > _MOST_CURVES:
        title += f"\nOnly the first {_MOST_CURVES} of {curves:,} points are drawn"
    figure = Figure(figsize=checked_size(size), layout="constrained")
    with style.using(None):
        panel = figure.subplots()
        panel.set_title(title)
        yield panel
        figure.draw_without_rendering()  # Ticks are made now, while these settings hold.


def _root(panel: Axes) -> Figure:
    assert isinstance(panel.figure, Figure)
    return panel.figure


def _counted(runs: int) -> str:
    return "1 run" if runs == 1 else f"{runs:,} runs"
