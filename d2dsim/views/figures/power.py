"""Transmit powers: over time against the budget, and in the end against the target."""

import math
from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes

from d2dsim.views import style
from d2dsim.views.figures.canvas import Canvas
from d2dsim.views.figures.figure_data import FigureData
from d2dsim.views.figures.shared import (
    LinkAxis,
    Notes,
    block_notes,
    blockless_notes,
    link_rows,
    links_with_a_block,
)
from d2dsim.world.floors import cellular_floor
from protocols.link.worth_array import Floats

_NAMES_AN_INCH = 6
"""Of the figure's height."""


def draw_power(figure: Canvas, figure_data: FigureData) -> Notes:
    """Each block's total power under its budget; for one block, also a row for each link."""
    links_with_a_block(figure_data)
    count = len(figure_data.blocks)
    if count == 1:
        (stack,) = figure_data.history.stacks.values()
        rows = len(stack.states()[0][1])
        figure.want_height(2.8 + 0.14 * max(rows, 8))
        top, bottom = figure.subplots(2, sharex=True, height_ratios=[1, max(rows, 10) / 8])
        _draw_total(top, figure_data, 0)
        top.set_ylabel("total (W)")
        _draw_rows(figure, bottom, figure_data)
    else:
        columns = min(2 if count <= 4 else 3 if count <= 9 else 4, figure.letters() // 24 or 1)
        rows = -(-count // columns)
        figure.want_height(0.8 + 1.7 * rows)
        for place in range(count):
            axes = figure.add_subplot(rows, columns, place + 1)
            _draw_total(axes, figure_data, place)
            axes.set_xlabel("time (ms)" if place + columns >= count else "")
            axes.set_ylabel("total (W)" if place % columns == 0 else "")
    figure.legend_above()

    stacks = figure_data.history.stacks.values()
    notes = block_notes(figure_data) + blockless_notes(figure_data)
    if figure_data.timeline and cellular_floor(figure_data.header.scenario):
        notes.append("draws the whole budget, which the cellular user's floor may lower at times")
    if count == 1 and stack.width > 1:
        notes.append(f"has the mean of up to {stack.width} links in each row")
    if (stride := max(stack.stride for stack in stacks)) > 1:
        notes.append(f"draws one change in {stride}, though its peak counts them all")
    return notes


def _states(figure_data: FigureData, place: int) -> tuple[list[float], Floats]:
    """The edges of a block's states in time, and its powers with a row for each band."""
    states = figure_data.history.stacks[figure_data.blocks[place].id].states()
    t_ms = [t_ns / 1e6 for t_ns, _ in states]
    # The last orders may land at the very end, so the final state is given some width.
    stretch = 1.0 if figure_data.timeline else 1.04
    t_ms.append(stretch * max(figure_data.costs[place].duration_ms, t_ms[-1]) or 1.0)
    return t_ms, np.array([bands_w for _, bands_w in states]).T


def _draw_total(axes: Axes, figure_data: FigureData, place: int) -> None:
    block = figure_data.blocks[place]
    t_ms, bands_w = _states(figure_data, place)
    peak_w = figure_data.history.stacks[block.id].peak_w
    axes.stairs(bands_w.sum(axis=0), t_ms, fill=True, color=style.color(5), label="power on air")
    axes.axhline(block.budget_w, color=style.ink(), linestyle="--", label="budget")
    axes.set(xlim=(0, t_ms[-1]), ylim=(0, 1.12 * max(block.budget_w, peak_w)))
    whose = f"block {block.id}: " if figure_data.several_blocks else ""
    size = "small" if len(figure_data.blocks) > 4 else "medium"
    axes.set_title(f"{whose}peak {peak_w:.4g} W", fontsize=size)


def _draw_rows(figure: Canvas, axes: Axes, figure_data: FigureData) -> None:
    (block,) = figure_data.blocks
    t_ms, bands_w = _states(figure_data, 0)
    width = figure_data.history.stacks[block.id].width
    members = [block.links[at : at + width] for at in range(0, len(block.links), width)]
    mean_mw = 1e3 * bands_w / [[len(each)] for each in members]
    edges = np.arange(len(members) + 1) - 0.5
    axes.grid(False)
    mesh = axes.pcolormesh(t_ms, edges, mean_mw, vmin=0, vmax=mean_mw.max() or 1, rasterized=True)
    axes.hlines(edges, 0, t_ms[-1], color=style.paper(), linewidth=0.6)
    if figure_data.timeline:
        _blank_absences(axes, figure_data, members, t_ms[-1])
    names = [
        f"{k[0]} to {k[-1]}" if k[1:] else style.label(figure_data.name(k[0]), 16) for k in members
    ]
    step = math.ceil(len(names) / (_NAMES_AN_INCH * figure.get_figheight()))
    axes.set_yticks(range(0, len(names), step), names[::step], fontsize="small")
    axes.set(xlabel="time (ms)", ylim=(edges[-1], edges[0]))
    figure.colorbar(mesh, ax=axes, label="power (mW)", pad=0.02)


def _blank_absences(
    axes: Axes, figure_data: FigureData, members: list[tuple[int, ...]], end_ms: float
) -> None:
    """A row is blank while none of its links is there."""
    for row, ids in enumerate(members):
        visits = [each for k in ids for each in figure_data.header.cell.links[k - 1].visits_ms]
        spans = []
        empty_from_ms = 0.0
        for join_ms, leave_ms in [*sorted(visits), (end_ms, end_ms)]:
            if empty_from_ms < min(join_ms, end_ms):
                spans.append((empty_from_ms, join_ms - empty_from_ms))
            empty_from_ms = max(empty_from_ms, leave_ms)
        axes.broken_barh(spans, (row - 0.5, 1), color=style.paper(), linewidth=0)


def draw_allocation(figure: Canvas, figure_data: FigureData) -> Notes:
    """Each link's last power, with its start and its target if there was an exchange."""
    end_ms = max(figure_data.analysis.duration_ms - 1e-6, 0) if figure_data.timeline else None
    history = figure_data.history
    rows, notes = link_rows(figure_data, 5, end_ms)
    limit_mw = figure_data.header.scenario.radio.max_power_w * 1e3
    figure.want_height(1.8 + 2 * len(rows))
    for place, links in enumerate(rows):
        axes = figure.add_subplot(len(rows), 1, place + 1)
        axis = LinkAxis(axes, figure_data, links)
        axis.bars(_in_mw(history.power_w), color=style.color(5), label="last power")
        axis.marks(_in_mw(history.start_w), "o", color=style.ink(), fillstyle="none", label="start")
        axis.marks(_in_mw(history.target_w), "D", color=style.color(3), mew=0, label="target")
        axes.axhline(limit_mw, color=style.GREY, linestyle="--", linewidth=1, label="limit")
        axes.set_ylabel("power (mW)")
        axes.set_ylim(bottom=0)
    figure.legend_above(marker_scale=max(4 / axis.marker_size, 1))
    return block_notes(figure_data) + notes


def _in_mw(power_w: Mapping[int, float]) -> dict[int, float]:
    return {link: each_w * 1e3 for link, each_w in power_w.items()}
