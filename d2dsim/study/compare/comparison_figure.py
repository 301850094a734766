"""A comparison's two figures, drawn under the present settings.

Without a size, a narrow style keeps its width. `headings` has the columns to draw.
"""

import math
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from d2dsim.study.compare.columns import Column, Statistics
from d2dsim.study.sweep.metrics import METRICS
from d2dsim.views import style
from d2dsim.views.figures.catalog import Size
from d2dsim.views.figures.plotting import checked_size

Protocols = Mapping[str, Statistics]

_LOG_SPAN = 30
_NARROW_IN = 5.0
_WIDE_IN = 7.5


def panels(
    protocols: Protocols, headings: Mapping[Column, str], title: str, size: Size | None
) -> Figure:
    """A row for each protocol, and a panel for each of an even number of columns."""
    width = checked_size(size)[0] if size is not None else _usual_width()
    abreast = 2 if width <= _NARROW_IN else len(headings) // 2
    row_in = 0.115 if width <= _NARROW_IN else 0.21
    height = 0.3 + len(headings) // abreast * (0.8 + row_in * len(protocols))
    rows = np.arange(len(protocols))
    with _figure((width, height) if size is None else size, title) as figure:
        grid = figure.subplots(len(headings) // abreast, abreast, sharey=True).ravel()
        for panel, (column, heading) in zip(grid, headings.items(), strict=True):
            mean, low, high = _estimates(protocols, column)
            if column.shows_median:
                mean, low, high = _with_never_at_right(panel, np.array([mean, low, high]))
            (dots,) = panel.plot(mean, rows, marker="o", linestyle="")
            panel.hlines(rows, low, high, color=dots.get_color())
            panel.set_xlabel(textwrap.fill(_capital(heading), 22))
            if column.shows_median:
                continue
            panel.xaxis.set_major_locator(MaxNLocator(3, steps=[1, 2, 5, 10]))
            if column.paired or column.metric.endswith("_gain"):
                panel.axvline(0, color=style.GREY, linewidth=0.8)
            elif METRICS[column.metric].quantity.low == 0 and _spans_decades(mean):
                panel.set_xscale("log")
        grid[0].set_yticks(rows, [style.label(name, 24) for name in protocols])
        grid[0].set_ylim(len(protocols) - 0.5, -0.5)
    return figure


def frontier(
    protocols: Protocols,
    headings: Mapping[Column, str],
    unbeaten: Sequence[str],
    title: str,
    size: Size | None,
) -> Figure:
    """The second column against the first. A staircase joins the unbeaten, which are filled."""
    names = list(protocols)
    width = _usual_width()
    (x, x_low, x_high), (y, y_low, y_high) = (_estimates(protocols, each) for each in headings)
    usual = (width, 2.6 + 0.08 * len(names)) if width <= _NARROW_IN else (width, 4.4)
    with _figure(usual if size is None else size, title) as figure:
        panel = figure.subplots()
        panel.axhline(0, color=style.GREY, linewidth=0.8)
        for index, name in enumerate(names):
            look: dict[str, Any] = style.series(index) | {"linestyle": ""}
            faint = {"color": look["color"], "alpha": 0.45, "linewidth": 0.8}
            panel.hlines(y[index], x_low[index], x_high[index], **faint)
            panel.vlines(x[index], y_low[index], y_high[index], **faint)
            look["markerfacecolor"] = look["color"] if name in unbeaten else "none"
            look["markersize"] = 1.7 * rcParams["lines.markersize"]
            panel.plot(x[index], y[index], label=style.label(name, 24), **look)
        best = [names.index(name) for name in unbeaten]
        stairs: dict[str, Any] = {"color": style.ink(), "linestyle": ":", "zorder": 1.5}
        panel.step(x[best], y[best], where="post", label="unbeaten on both (filled)", **stairs)
        if _spans_decades(x):
            panel.set_xscale("log")
        elif _spans_decades(x[x > 0]):  # Some protocol sends nothing.
            panel.set_xscale("symlog", linthresh=x[x > 0].min())
        x_label, y_label = map(_capital, headings.values())
        panel.set(xlabel=x_label, ylabel=y_label)
        if figure.get_figwidth() <= _NARROW_IN:
            figure.legend(loc="outside lower center", ncols=2)
        else:
            figure.legend(loc="outside right center")
    return figure


def _with_never_at_right(panel: Axes, estimates: np.ndarray) -> np.ndarray:
    """Mark the axis of a median. Infinite estimates move to a last tick, which reads never."""
    finite = estimates[np.isfinite(estimates)]
    is_logarithmic = _spans_decades(finite)
    if is_logarithmic:
        panel.set_xscale("log")
    else:
        panel.xaxis.set_major_locator(MaxNLocator(3, steps=[1, 2, 5, 10]))
    if not np.isinf(estimates).any():
        return estimates
    largest = finite.max(initial=0.0)
    if is_logarithmic:
        never = largest * (largest / finite.min()) ** 0.5
        exponents = {math.ceil(math.log10(finite.min())), math.floor(math.log10(largest))}
        ticks = {10.0**exponent: f"$10^{{{exponent}}}$" for exponent in sorted(exponents)}
        panel.minorticks_off()
    else:
        never = 1.5 * largest or 1.0
        middle = float(f"{0.7 * largest:.1g}")
        ticks = {0.0: "0", middle: f"{middle:g}"} if largest else {}
    panel.set_xticks([*ticks, never], [*ticks.values(), "never"])
    return np.where(np.isinf(estimates), never, estimates)


def _usual_width() -> float:
    width = float(rcParams["figure.figsize"][0])
    return width if width <= _NARROW_IN else _WIDE_IN


@contextmanager
def _figure(size: Size, title: str) -> Iterator[Figure]:
    figure = Figure(figsize=checked_size(size), layout="constrained")
    with style.using(None):
        yield figure
        figure.suptitle(style.label(title, 100), wrap=True)
        figure.draw_without_rendering()  # Ticks are made now, while these settings hold.


def _estimates(protocols: Protocols, column: Column) -> np.ndarray:
    """Three rows: each protocol's mean or median, and the two ends of its interval."""
    return np.array([column.of(metrics) for metrics in protocols.values()], float).T


def _spans_decades(values: np.ndarray) -> bool:
    known = values[~np.isnan(values)]
    return bool(len(known) and 0 < _LOG_SPAN * known.min() < known.max())


def _capital(heading: str) -> str:
    return heading[0].upper() + heading[1:]
