"""Transmit powers: over time against the budget, and in the end against the target."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from d2dsim.views import style
from d2dsim.views.figures.figure_data import FigureData
from d2dsim.views.figures.shared import LinkAxis, Notes, block_notes, link_rows
from d2dsim.world.cell import Block

_BAND_COLORS = (style.BLUE, style.ORANGE, style.GREEN, style.SKY, style.PURPLE, style.YELLOW)
_THINNEST_NAMED = 0.026


def draw_power(figure: Figure, figure_data: FigureData) -> Notes:
    """Each link's power, stacked under its block's budget."""
    count = len(figure_data.blocks)
    columns = 1 if count == 1 else 2 if count <= 4 else 3 if count <= 9 else 4
    rows = -(-count // columns)
    figure.set_size_inches((7, 4.8) if count == 1 else (8.5, 0.6 + 2.1 * rows))
    for place, (block, cost) in enumerate(zip(figure_data.blocks, figure_data.costs, strict=True)):
        axes = figure.add_subplot(rows, columns, place + 1)
        _draw_stack(axes, figure_data, block, cost.duration_ms)
        axes.set_xlabel("time (ms)" if place + columns >= count else "")
        axes.set_ylabel("power on air (W)" if place % columns == 0 else "")
    figure.legend(handles=figure.axes[0].lines, loc="outside upper right")

    stacks, notes = figure_data.history.stacks.values(), block_notes(figure_data)
    if (width := max(stack.width for stack in stacks)) > 1:
        notes.append(f"a band holds up to {width} links")
    if (stride := max(stack.stride for stack in stacks)) > 1:
        notes.append(f"one change in {stride} is drawn; the peak counts all")
    return notes


def _draw_stack(axes: Axes, figure_data: FigureData, block: Block, duration_ms: float) -> None:
    stack = figure_data.history.stacks[block.id]
    states = stack.states()
    t_ms = [t_ns / 1e6 for t_ns, _ in states]
    # The last orders may land at the very end, so the final state is given some width.
    t_ms.append(1.04 * max(duration_ms, t_ms[-1]) or 1.0)
    bands_w = np.array([*(bands for _, bands in states), states[-1][1]]).T
    axes.stackplot(t_ms, bands_w, colors=_BAND_COLORS, step="post", linewidth=0)
    axes.axhline(block.budget_w, color=style.BLACK, linestyle="--", label="budget")
    top_w = 1.08 * max(block.budget_w, stack.peak_w)
    axes.set(xlim=(0, t_ms[-1]), ylim=(0, top_w))
    peak = f"peak {stack.peak_w:.4g} W"
    title = f"block {block.id}: {peak}" if figure_data.several_blocks else peak
    axes.set_title(title, fontsize=9)
    if len(figure_data.blocks) > 1:
        return
    last_w = bands_w[:, -1]
    named = np.flatnonzero(last_w > _THINNEST_NAMED * top_w)
    members = [block.links[band * stack.width :][: stack.width] for band in named]
    names = [
        f"{k[0]} to {k[-1]}" if k[1:] else style.label(figure_data.name(k[0]), 16) for k in members
    ]
    side = axes.secondary_yaxis("right")
    side.set_ticks((last_w.cumsum() - last_w / 2)[named], names, fontsize=7)


def draw_allocation(figure: Figure, figure_data: FigureData) -> Notes:
    """Each link's last power, with its start and its target if there was an exchange."""
    history, (rows, notes) = figure_data.history, link_rows(figure_data, 5)
    limit_mw = figure_data.header.scenario.radio.max_power_w * 1e3
    figure.set_size_inches(8.5 if len(rows[0]) > 50 else 7, 1.8 + 2 * len(rows))
    for place, links in enumerate(rows):
        axes = figure.add_subplot(len(rows), 1, place + 1)
        axis = LinkAxis(axes, figure_data, links)
        axis.bars(_in_mw(history.power_w), color=style.SKY, label="last power")
        axis.marks(_in_mw(history.start_w), "o", color=style.BLACK, fillstyle="none", label="start")
        axis.marks(_in_mw(history.target_w), "D", color=style.RED, mew=0, label="target")
        axes.axhline(limit_mw, color=style.GREY, linestyle="--", linewidth=1, label="limit")
        axes.set_ylabel("power (mW)")
        axes.set_ylim(bottom=0)
    shown = [zip(*axes.get_legend_handles_labels(), strict=True) for axes in figure.axes]
    handles = {label: handle for pairs in shown for handle, label in pairs}
    scale = 5 / axis.marker_size
    figure.legend(handles.values(), handles, loc="outside upper center", ncols=4, markerscale=scale)
    return block_notes(figure_data) + notes


def _in_mw(power_w: Mapping[int, float]) -> dict[int, float]:
    return {link: each_w * 1e3 for link, each_w in power_w.items()}
