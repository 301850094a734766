"""A comparison's figure: a row for each protocol, and a panel for each column of its table."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from d2dsim.views import style

if TYPE_CHECKING:
    from d2dsim.study.compare.comparison import Comparison

_COSTS = ("duration_ms", "messages_bytes", "timeline_bytes_per_s")
_LOG_SPAN = 30
_NARROW_IN = 5.0


def size_of(comparison: "Comparison") -> tuple[float, float]:
    """The width and height that suit it, in inches."""
    return 7.5, 1.8 + 0.42 * len(comparison.protocols)


def draw(comparison: "Comparison", figure: Figure) -> Figure:
    """Fill an empty figure. A narrow one gets two panels abreast in place of three."""
    names, columns = list(comparison.protocols), comparison.columns
    rows, abreast = np.arange(len(names)), 3 if figure.get_figwidth() > _NARROW_IN else 2
    panels = figure.subplots(len(columns) // abreast, abreast, sharey=True).ravel()
    for panel, column in zip(panels, columns, strict=True):
        estimates = [column.of(metrics) for metrics in comparison.protocols.values()]
        mean, low, high = np.array(estimates, float).T
        (dots,) = panel.plot(mean, rows, marker="o", linestyle="")
        panel.hlines(rows, low, high, color=dots.get_color())
        panel.set_xlabel(column.heading[0].upper() + column.heading[1:])
        panel.xaxis.set_major_locator(MaxNLocator(abreast + 1, steps=[1, 2, 5, 10]))
        if column is columns[1]:
            panel.axvline(0, color=style.GREY, linewidth=0.8)
        elif column.metric in _COSTS and 0 < _LOG_SPAN * mean.min() < mean.max():
            panel.set_xscale("log")
    panels[0].set_yticks(rows, [style.label(name, 24) for name in names])
    panels[0].set_ylim(len(names) - 0.5, -0.5)
    figure.suptitle(style.label(comparison.caption().replace("±", "and"), 100), wrap=True)
    return figure
