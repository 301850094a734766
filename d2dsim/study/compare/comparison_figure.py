"""A comparison's figure: a row for each protocol, and a panel for each column of its table."""

import textwrap
from typing import TYPE_CHECKING

import numpy as np
from matplotlib import rcParams
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from d2dsim.views import style
from d2dsim.views.figures.plotting import checked_size

if TYPE_CHECKING:
    from d2dsim.study.compare.comparison import Comparison

_COSTS = ("duration_ms", "messages_bytes", "timeline_bytes_per_s")
_LOG_SPAN = 30
_NARROW_IN = 5.0


def figure_of(comparison: "Comparison", size: tuple[float, float] | None) -> Figure:
    """Drawn under the present settings. Without a size, a narrow style keeps its width."""
    if size is None:
        width = rcParams["figure.figsize"][0]
        rows = 0.42 * len(comparison.protocols)
        size = (width, 2.6 + rows) if width <= _NARROW_IN else (7.5, 1.9 + rows)
    figure = Figure(figsize=checked_size(size), layout="constrained")
    with style.using(None):
        _draw(comparison, figure)
        figure.draw_without_rendering()  # Ticks are made now, while these settings hold.
    return figure


def _draw(comparison: "Comparison", figure: Figure) -> None:
    names, columns = list(comparison.protocols), list(comparison.columns)
    columns[2] = (
        comparison.cellular_gain
    )  # The rate itself says more of the cell than of a protocol.
    rows, abreast = np.arange(len(names)), 3 if figure.get_figwidth() > _NARROW_IN else 2
    panels = figure.subplots(len(columns) // abreast, abreast, sharey=True).ravel()
    for panel, column in zip(panels, columns, strict=True):
        estimates = [column.of(metrics) for metrics in comparison.protocols.values()]
        mean, low, high = np.array(estimates, float).T
        (dots,) = panel.plot(mean, rows, marker="o", linestyle="")
        panel.hlines(rows, low, high, color=dots.get_color())
        heading = column.heading[0].upper() + column.heading[1:]
        panel.set_xlabel(textwrap.fill(heading, 4 * abreast + 14))
        panel.xaxis.set_major_locator(MaxNLocator(abreast + 1, steps=[1, 2, 5, 10]))
        if column in columns[1:3]:
            panel.axvline(0, color=style.GREY, linewidth=0.8)
        elif column.metric in _COSTS and 0 < _LOG_SPAN * mean.min() < mean.max():
            panel.set_xscale("log")
    panels[0].set_yticks(rows, [style.label(name, 24) for name in names])
    panels[0].set_ylim(len(names) - 0.5, -0.5)
    figure.suptitle(style.label(comparison.caption().replace("±", "and"), 100), wrap=True)
