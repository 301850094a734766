"""What the run cost: bytes and time."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from msgspec.structs import astuple

from d2dsim.views import style
from d2dsim.views.analysis_tables import BYTE_PARTS, PATH_PARTS
from d2dsim.views.figures.canvas import Canvas
from d2dsim.views.figures.figure_data import FigureData
from d2dsim.views.figures.shared import (
    LeftOut,
    Notes,
    block_notes,
    stacked_bars,
)

_MOST_TYPES, _MOST_STRAGGLERS = 20, 10


def draw_overhead(figure: Canvas, figure_data: FigureData) -> Notes:
    """The bytes of each type of message and of each block, by what they were for."""
    by_type = figure_data.analysis.overhead_by_type
    if not by_type:
        raise LeftOut("no message was sent")
    largest = sorted(by_type, key=lambda name: -sum(astuple(by_type[name])))[:_MOST_TYPES]
    panels = {"By type": {style.label(name, 30): astuple(by_type[name]) for name in largest}}
    if figure_data.several_blocks:
        panels = {
            "By type, in the whole cell": panels["By type"],
            "By block": {f"block {cost.id}": astuple(cost.overhead) for cost in figure_data.costs},
        }
    for axes, (title, rows) in zip(_rows(figure, *panels.values()), panels.items(), strict=True):
        stacked_bars(axes, rows, BYTE_PARTS)
        axes.set(title=title, xlabel="bytes sent")
        axes.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5], integer=True))
    figure.legend_above()
    types = f"the largest {_MOST_TYPES} of {len(by_type)} types"
    return block_notes(figure_data) + [types] * (len(by_type) > _MOST_TYPES)


def draw_timing(figure: Canvas, figure_data: FigureData) -> Notes:
    """Each block's critical path, and the links that held polls up."""
    if not figure_data.analysis.duration_ns:
        raise LeftOut("no time passed")
    paths_ms = np.array([astuple(cost.critical_path) for cost in figure_data.costs], float) / 1e6
    shown = [at for at, times_ms in enumerate(paths_ms.T) if at < 4 or times_ms.any()]
    paths = {
        f"block {cost.id}": row[shown].tolist()
        for cost, row in zip(figure_data.costs, paths_ms, strict=True)
    }
    blocks = {block.id for block in figure_data.choice.blocks}
    slow = [
        link for link in figure_data.analysis.stragglers() if link.held_ms and link.block in blocks
    ]
    worst = slow[:_MOST_STRAGGLERS]
    top, *rest = _rows(figure, *filter(None, [paths, worst]))
    stacked_bars(top, paths, [PATH_PARTS[at] for at in shown])
    top.set(title="Critical path", xlabel="time (ms)")
    figure.legend_above()
    for axes in rest:
        places = range(len(worst))
        axes.barh(places, [link.held_ms for link in worst], height=0.7, color=style.color(1))
        axes.set_yticks(places, [style.label(link.name, 20) for link in worst])
        axes.set(xlabel="time held (ms)", ylim=(len(worst) - 0.4, -0.6))
        some = f": the worst {len(worst)} of {len(slow)}" * (len(worst) < len(slow))
        axes.set_title(f"Links that held polls up{some}")
        axes.grid(False, axis="y")
    return block_notes(figure_data)


def _rows(figure: Canvas, *panels: Any) -> list[Axes]:
    """Axes above one another, each as tall as its panel has bars."""
    heights = [len(panel) + 0.5 for panel in panels]
    figure.want_height(0.7 + 0.8 * len(panels) + 0.23 * sum(heights))
    return list(figure.subplots(len(panels), squeeze=False, height_ratios=heights)[:, 0])
