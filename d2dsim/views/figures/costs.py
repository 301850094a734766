"""What the run cost: bytes, latency and time."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from msgspec.structs import astuple

from d2dsim.analysis.distribution import Distribution
from d2dsim.views import style
from d2dsim.views.analysis_tables import BYTE_PARTS, PATH_PARTS
from d2dsim.views.figures.figure_data import FigureData
from d2dsim.views.figures.shared import (
    LeftOut,
    Notes,
    block_notes,
    log_time,
    side_legend,
    stacked_bars,
)

_PART_COLORS = (style.BLUE, style.SKY, style.GREEN, style.RED, style.GREY)
_MOST_TYPES, _MOST_STRAGGLERS, _MOST_STEPS = 20, 10, 1000


def draw_overhead(figure: Figure, figure_data: FigureData) -> Notes:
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
        stacked_bars(axes, rows, BYTE_PARTS, _PART_COLORS[:4])
        axes.set(title=title, xlabel="bytes sent")
        axes.xaxis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5], integer=True))
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside upper center", ncols=4)
    types = f"the largest {_MOST_TYPES} of {len(by_type)} types"
    return block_notes(figure_data) + [types] * (len(by_type) > _MOST_TYPES)


def draw_timing(figure: Figure, figure_data: FigureData) -> Notes:
    """Each block's critical path, and the links that held polls up."""
    if not figure_data.analysis.duration_ns:
        raise LeftOut("no time passed")
    parts = 5 if any(cost.critical_path.unknown_ns for cost in figure_data.costs) else 4
    paths = {
        f"block {cost.id}": [t_ns / 1e6 for t_ns in astuple(cost.critical_path)[:parts]]
        for cost in figure_data.costs
    }
    blocks = {block.id for block in figure_data.choice.blocks}
    slow = [
        link for link in figure_data.analysis.stragglers() if link.held_ms and link.block in blocks
    ]
    worst = slow[:_MOST_STRAGGLERS]
    top, *rest = _rows(figure, *filter(None, [paths, worst]))
    stacked_bars(top, paths, PATH_PARTS[:parts], _PART_COLORS[:parts])
    top.set(title="Critical path", xlabel="time (ms)")
    figure.legend(*top.get_legend_handles_labels(), loc="outside upper center", ncols=parts)
    for axes in rest:
        places = range(len(worst))
        axes.barh(places, [link.held_ms for link in worst], height=0.7, color=style.ORANGE)
        axes.set_yticks(places, [style.label(link.name, 20) for link in worst])
        axes.set(xlabel="time held (ms)", ylim=(len(worst) - 0.4, -0.6))
        some = f": the worst {len(worst)} of {len(slow)}" * (len(worst) < len(slow))
        axes.set_title(f"Links that held polls up{some}")
        axes.grid(False, axis="y")
    return block_notes(figure_data)


def _rows(figure: Figure, *panels: Any) -> list[Axes]:
    """Axes above one another, each as tall as its panel has bars."""
    heights = [len(panel) + 0.5 for panel in panels]
    figure.set_size_inches(7, 0.5 + 0.8 * len(panels) + 0.23 * sum(heights))
    return list(figure.subplots(len(panels), squeeze=False, height_ratios=heights)[:, 0])


def draw_latency(figure: Figure, figure_data: FigureData) -> Notes:
    """The share of copies that arrived within each time, by direction and by block."""
    latency, flights = figure_data.analysis.latency, figure_data.flights
    if not latency:
        raise LeftOut("no message was delivered")
    panels = {"": flights.latency_by_direction}
    if figure_data.several_blocks:
        by_block = {f"block {k.id}": flights.latency_by_block[k.id] for k in figure_data.blocks}
        panels = {"By direction, in the whole cell": panels[""], "By block": by_block}
    figure.set_size_inches(7, 1 + 2.5 * len(panels))
    for place, (title, distributions) in enumerate(panels.items()):
        axes = figure.add_subplot(len(panels), 1, place + 1)
        for index, (name, distribution) in enumerate(distributions.items()):
            dashes = style.DASHES[index % len(style.DASHES)]
            axes.step(*_cumulative(distribution), where="post", linestyle=dashes, label=name)
        if latency.max_ms > 20 * latency.min_ms > 0:
            log_time(axes)
        else:
            axes.set_xlim(0, 1.1 * latency.max_ms or 1)
        axes.set(title=title, xlabel="latency (ms)", ylabel="share of copies delivered")
        axes.set_ylim(0, 1.03)
        side_legend(axes)
    return block_notes(figure_data)


def _cumulative(distribution: Distribution) -> tuple[list[float], list[float]]:
    """The corners of the distribution function: all, or more than the eye can tell apart."""
    values_ns, ranks = distribution.steps()
    if not len(ranks):
        return [], []
    wanted = np.linspace(1, ranks[-1], _MOST_STEPS)
    kept = np.unique(np.searchsorted(ranks, wanted)) if len(ranks) > _MOST_STEPS else slice(None)
    t_ms, shares = values_ns[kept] / 1e6, ranks[kept] / ranks[-1]
    return [t_ms[0], *t_ms], [0.0, *shares]
