"""A sweep's figures: a metric along one axis with 95% bands, beside its paired differences."""

import math
import textwrap
from collections.abc import Iterable, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from d2dsim.study.intervals import median_interval_ranks
from d2dsim.study.sweep.axes import Axis, as_text
from d2dsim.study.sweep.identity import condensed
from d2dsim.study.sweep.key_labels import quantity_of, unset_name, with_unit
from d2dsim.study.sweep.metrics import BY_MEDIAN, OF_RADIO
from d2dsim.study.sweep.runs import Runs
from d2dsim.study.sweep.summary import Summary
from d2dsim.views import style

_MOST_SERIES = 7
_MOST_ROWS = 6
_MOST_MARKED = 30
_MOST_NAMED = 12
_LOG_SPAN = 30
"""Positive values that span this factor, and crowd at the low end, get a logarithmic axis."""


class Figures:
    """Keeps the estimates that will be drawn, and then draws them.

    The longest axis of numbers runs across. The next axis, one of names if there is one, gives the
    series, and each combination of the others a row of panels.
    """

    def __init__(self, runs: Runs, metrics: Iterable[str], style_name: str) -> None:
        grid = runs.grid
        self._runs = runs
        self._grid = grid
        self._style = style_name
        self._is_narrow = style_name == "column"
        axes = [axis for axis, steps in enumerate(grid.shape) if steps > 1]
        numeric = [axis for axis in axes if _numbers(grid.axes[axis])]
        self._across = max(numeric or axes, key=grid.shape.__getitem__, default=None)
        others = [axis for axis in axes if axis != self._across]
        self._series = min(others, key=numeric.__contains__, default=None)
        self._rest = [axis for axis in others if axis != self._series]
        self._compared = self._across if self._series is None else self._series
        # For each point: the mean, low and high of the metric, then of its difference.
        self._estimates = {metric: np.full((grid.size, 2, 3), np.nan) for metric in metrics}
        self._incomplete: set[str] = set()
        self._skewed: set[str] = set()

    def observe(self, point: int, summary: Summary) -> None:
        """Take in one point."""
        paired = None if self._compared is None else summary.differences.get(self._compared)
        for metric, estimates in self._estimates.items():
            if metric in BY_MEDIAN:
                self._observe_median(point, metric, summary)
                continue
            if _is_unmodelled(metric, summary):
                continue
            estimates[point, 0] = summary.means.of[metric][1:]
            if 0 < summary.means.of[metric].n < self._grid.replications:
                self._incomplete.add(metric)
            if metric in summary.means.too_few or (paired and metric in paired.too_few):
                self._skewed.add(metric)
            if paired:
                estimates[point, 1] = paired.of[metric][1:]

    def _observe_median(self, point: int, metric: str, summary: Summary) -> None:
        own = summary.percentiles[metric]
        self._estimates[metric][point, 0] = own.median, own.median_ci_low, own.median_ci_high
        if 0 < summary.means.of[metric].n + own.never < self._grid.replications:
            self._incomplete.add(metric)

    def has(self, metric: str) -> bool:
        """Whether any run has this metric."""
        return not np.isnan(self._estimates[metric]).all()

    def draw(self, metric: str, path: Path) -> Path:
        """Write one metric's figure."""
        rest = [self._grid.shape[axis] for axis in self._rest]
        rows = list(islice(np.ndindex(*rest), _MOST_ROWS))
        with style.using(self._style):
            figure, panels = self._empty_figure(len(rows), metric)
            for pair, steps in zip(panels, rows, strict=True):
                self._draw_row(pair, metric, steps)
            figure.suptitle(self._title(metric, math.prod(rest)), fontsize="medium")
            if self._series is not None:
                figure.legend(
                    *panels[0, 0].get_legend_handles_labels(),
                    title=_name(self._grid.axes[self._series]),
                    loc="outside lower center",
                    ncols=2 if self._is_narrow else 4,
                )
            return style.save(figure, path)

    def _empty_figure(self, rows: int, metric: str) -> tuple[Figure, np.ndarray]:
        """A narrow figure has each difference below its means, and a wide one beside them."""
        kinds = 1 if self._compared is None or metric in BY_MEDIAN else 2
        if self._is_narrow:
            size = rcParams["figure.figsize"][0], 0.8 + 1.7 * rows * kinds
            shape = rows * kinds, 1
        else:
            size = (2.8 + 2.8 * kinds, 1.0 + 2.8 * rows)
            shape = (rows, kinds)
        figure = Figure(figsize=size, layout="constrained")
        return figure, figure.subplots(*shape, squeeze=False).reshape(rows, kinds)

    def _draw_row(self, panels: Sequence[Axes], metric: str, steps: Sequence[int]) -> None:
        estimates = self._estimates[metric][self._points(steps)]
        quantity = self._runs.quantity(metric)
        self._draw_panel(panels[0], estimates[:, :, 0], is_difference=False)
        panels[0].set_ylabel(textwrap.fill(with_unit(quantity), 30 if self._is_narrow else 40))
        rest = zip(self._rest, steps, strict=True)
        panels[0].set_title("\n".join(_setting(self._grid.axes[axis], step) for axis, step in rest))
        if self._compared is not None and metric not in BY_MEDIAN:
            self._draw_panel(panels[1], estimates[:, :, 1], is_difference=True)
            panels[1].set_ylabel(with_unit(quantity._replace(label="Difference")))
            panels[1].set_title(
                "Paired difference from\n" + _setting(self._grid.axes[self._compared], 0)
            )

    def _points(self, steps: Sequence[int]) -> np.ndarray:
        """The points of one row of panels, by series and then across."""
        points = np.arange(self._grid.size).reshape([n for n in self._grid.shape if n > 1])
        order = [axis for axis in (*self._rest, self._series, self._across) if axis is not None]
        points = points.transpose([sorted(order).index(axis) for axis in order])
        return np.atleast_2d(points[tuple(steps)])[:_MOST_SERIES]

    def _draw_panel(self, panel: Axes, estimates: np.ndarray, is_difference: bool) -> None:
        across = None if self._across is None else self._grid.axes[self._across]
        numbers = _numbers(across) if across else None
        x = np.array(numbers or range(estimates.shape[1]), float)
        order = np.argsort(x)
        estimates = _with_never_on_top(panel, estimates)
        if is_difference:
            panel.axhline(0, color=style.GREY, linewidth=0.8)
        for index, series in enumerate(estimates):
            look = style.series(index) | {"label": self._series_name(index)}
            if numbers:
                _band(panel, x[order], series[order], look)
            else:
                _bars(panel, x + (index - (len(estimates) - 1) / 2) * 0.1, series, look)
        if not is_difference and (estimates[..., 0] < 0).any() and (estimates[..., 0] > 0).any():
            panel.axhline(0, color=style.GREY, linewidth=0.8, zorder=1)
        if np.isnan(estimates).all():
            text = "No pair of runs has this" if is_difference else "No run has this"
            panel.text(0.5, 0.6, text, ha="center", transform=panel.transAxes)
            panel.set_yticks([])
        if across:
            _mark_axis(panel, across, numbers)
        else:
            panel.set_xticks([])

    def _series_name(self, step: int) -> str:
        return "" if self._series is None else _step_name(self._grid.axes[self._series], step)

    def _title(self, metric: str, rows: int) -> str:
        count = self._grid.replications
        statistic = "Median" if metric in BY_MEDIAN else "Mean"
        if count == 1:
            what = "One replication"
        elif metric in BY_MEDIAN and median_interval_ranks(count) is None:
            what = f"Median of {count} replications"
        else:
            what = f"{statistic} and 95% interval of {count:,} replications"
        lines = [what if self._is_narrow else f"{metric}: {what.lower()}"]
        if metric in self._incomplete:
            lines.append("Some runs lack this metric; see n in summary.csv")
        if metric in self._skewed:
            lines.append("Too few runs for its skew; some intervals may fall short")
        series = 1 if self._series is None else self._grid.shape[self._series]
        for most, n, noun in (_MOST_SERIES, series, "series"), (_MOST_ROWS, rows, "rows"):
            if n > most:
                lines.append(f"Only the first {most} of {n:,} {noun} are drawn")
        return "\n".join(lines)


def _is_unmodelled(metric: str, summary: Summary) -> bool:
    """Whether a point's 0 only means that its channel has no such cost."""
    means = summary.means.of
    return metric in OF_RADIO and not means[metric].mean and not means["messages_block_slots"].n


def _with_never_on_top(panel: Axes, estimates: np.ndarray) -> np.ndarray:
    """The estimates with infinite ones moved to a line above the rest, which is labelled never."""
    if not np.isinf(estimates).any():
        return estimates
    top = 1.2 * estimates[np.isfinite(estimates)].max(initial=0.0) or 1.0
    panel.axhline(top, color=style.GREY, linewidth=0.8, linestyle=":")
    ticks = [tick for tick in MaxNLocator(5).tick_values(0, top) if 0 <= tick < 0.92 * top]
    if not np.isfinite(estimates).any():
        ticks = []
    panel.set_yticks([*ticks, top], [*(f"{tick:,g}" for tick in ticks), "never"])
    return np.where(np.isinf(estimates), top, estimates)


def _band(panel: Axes, x: np.ndarray, series: np.ndarray, look: dict[str, Any]) -> None:
    mean, low, high = series.T
    panel.plot(x, mean, **(look | {"marker": ""} if len(x) > _MOST_MARKED else look))
    panel.fill_between(x, low, high, color=look["color"], alpha=0.18, linewidth=0)
    # A band joins neighbours, so an interval that stands alone gets a bar.
    known = np.pad(~np.isnan(low), 1)
    if (alone := known[1:-1] & ~known[:-2] & ~known[2:]).any():
        _bars(panel, x[alone], series[alone], look | {"label": ""})


def _bars(panel: Axes, x: np.ndarray, series: np.ndarray, look: dict[str, Any]) -> None:
    mean, low, high = series.T
    panel.plot(x, mean, **look)[0].set_linestyle("")
    panel.vlines(x, low, high, color=look["color"])


def _mark_axis(panel: Axes, axis: Axis, numbers: list[float] | None) -> None:
    if numbers is None:
        steps = range(0, len(axis.steps), math.ceil(len(axis.steps) / _MOST_NAMED))
        names = [_step_name(axis, step) for step in steps]
        slant: dict[str, Any] = {"rotation": 25, "ha": "right"} if len("".join(names)) > 36 else {}
        panel.set_xticks(steps, names, **slant)
        panel.set(xlim=(-0.5, len(axis.steps) - 0.5), xlabel=_name(axis))
        return
    low = min(numbers)
    high = max(numbers)
    if low > 0 and high >= _LOG_SPAN * low and np.median(numbers) < high / 3:
        panel.set_xscale("log")
    elif all(isinstance(number, int) for number in numbers):
        panel.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True))
    panel.update_datalim([(low, 0), (high, 0)], updatey=False)
    first, *others = map(quantity_of, axis.keys)
    along = f", with {', '.join(each.label.lower() for each in others)}" if others else ""
    panel.set_xlabel(style.label(with_unit(first) + along, 60))


def _numbers(axis: Axis) -> list[float] | None:
    """The values of an axis's first key, if they are distinct numbers that measure something."""
    values = [step[0] for step in axis.steps]
    measures = all(type(value) in (int, float) for value in values) and axis.keys[0] != "cell.seed"
    return values if measures and len(set(values)) == len(values) else None


def _name(axis: Axis) -> str:
    return style.label(", ".join(with_unit(quantity_of(key)) for key in axis.keys), 60)


def _setting(axis: Axis, step: int) -> str:
    """One step in words, such as "Speed: 3 km/h"."""
    texts = []
    for key, value in axis.settings(step).items():
        label, unit, *_ = quantity_of(key)
        texts.append(f"{label}: {_value_name(key, value, unit)}")
    return style.label(", ".join(texts), 55)


def _step_name(axis: Axis, step: int) -> str:
    names = (_value_name(key, value) for key, value in axis.settings(step).items())
    return style.label(", ".join(names), 32)


def _value_name(key: str, value: Any, unit: str = "") -> str:
    text = as_text(condensed(value, key))
    return unset_name(key) if text in ("", "{}") else f"{text} {unit}".rstrip()
