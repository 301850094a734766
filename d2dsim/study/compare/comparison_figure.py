"""A comparison's figure: a row for each protocol, and a panel for each column of its table."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from d2dsim.views import style

if TYPE_CHECKING:
    from d2dsim.study.compare.comparison import Comparison

_COSTS = ("duration_ms", "messages_bytes", "timeline_bytes_per_s")
_LOG_SPAN = 30


@contextmanager
def drawn(comparison: "Comparison", size: tuple[float, float] | None = None) -> Iterator[Figure]:
    """The figure, in a block in which it can be saved."""
    names, columns = list(comparison.protocols), comparison.columns
    rows = np.arange(len(names))
    with style.figure(*(size or (7.5, 1.8 + 0.42 * len(names)))) as figure:
        panels = figure.subplots(2, 3, sharey=True).ravel()
        for panel, column in zip(panels, columns, strict=True):
            estimates = [column.of(metrics) for metrics in comparison.protocols.values()]
            mean, low, high = np.array(estimates, float).T
            (dots,) = panel.plot(mean, rows, marker="o", linestyle="")
            panel.hlines(rows, low, high, color=dots.get_color())
            unit = f" ({column.unit})" if column.unit else ""
            panel.set_xlabel(column.label[0].upper() + column.label[1:] + unit)
            panel.xaxis.set_major_locator(MaxNLocator(4))
            if column is columns[1]:
                panel.axvline(0, color=style.GREY, linewidth=0.8)
            elif column.metric in _COSTS and 0 < _LOG_SPAN * mean.min() < mean.max():
                panel.set_xscale("log")
        panels[0].set_yticks(rows, [style.label(name, 24) for name in names])
        panels[0].set_ylim(len(names) - 0.5, -0.5)
        figure.suptitle(comparison.caption().replace("±", "and"))
        yield figure
