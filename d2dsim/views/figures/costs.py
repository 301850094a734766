"""What the run cost: bytes, spectrum, energy and time."""

from collections.abc import Mapping
from typing import Any

from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from msgspec.structs import astuple

from d2dsim.analysis.analysis_result import CriticalPath
from d2dsim.views import style
from d2dsim.views.analysis_tables import BYTE_PARTS, PATH_PARTS, part_ns, shown_parts
from d2dsim.views.figures.canvas import Canvas
from d2dsim.views.figures.figure_data import FigureData
from d2dsim.views.figures.shared import (
    LeftOut,
    Notes,
    block_notes,
    only,
    stacked_bars,
)
from d2dsim.views.radio_costs import radio_costs
from d2dsim.views.wording import digits

_MOST_TYPES = 20
_MOST_STRAGGLERS = 10
_PATH_LOOKS = dict(zip(PATH_PARTS, (7, 0, 1, 2, 3, 4, 5, 6), strict=True))
"""Each part's place among the looks of stacked bars."""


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
            "By block": {
                name: astuple(cost.overhead) for name, cost in figure_data.costs_by_name.items()
            },
        }
    for axes, (title, rows) in zip(_rows(figure, *panels.values()), panels.items(), strict=True):
        stacked_bars(axes, rows, BYTE_PARTS)
        axes.set(title=title, xlabel="bytes sent")
        axes.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5], integer=True))
    figure.legend_above()
    return block_notes(figure_data) + only(_MOST_TYPES, len(by_type), "types", "largest")


def draw_spectrum(figure: Canvas, figure_data: FigureData) -> Notes:
    """The whole cell's control spectrum and energy, by what they were for."""
    radio = figure_data.analysis.radio
    costs = radio_costs(radio) if radio else []
    spectrum = [(k.purpose, k.block_slots) for k in costs if k.block_slots]
    energy = [(k.purpose, 1e3 * k.energy_j) for k in costs if k.energy_j]
    measures = ("Spectrum", "block-slots", spectrum), ("Energy", "mJ", energy)
    panels = [(title, unit, bars) for title, unit, bars in measures if bars]
    if not panels:
        raise LeftOut("the channel charged no spectrum and no energy")
    where = " in the whole cell" if figure_data.several_blocks else ""
    all_axes = _rows(figure, *(bars[:_MOST_TYPES] for _, _, bars in panels))
    for axes, (title, unit, bars) in zip(all_axes, panels, strict=True):
        purposes, sizes = zip(*bars[:_MOST_TYPES], strict=True)
        places = range(len(sizes))
        drawn = axes.barh(places, sizes, height=0.7, color=style.color(0))
        axes.bar_label(drawn, [digits(size, 4) for size in sizes], padding=3, size="small")
        axes.set_yticks(places, [style.label(purpose, 30) for purpose in purposes])
        axes.set(xlabel=unit, xlim=(0, 1.2 * max(sizes)), ylim=(len(sizes) - 0.4, -0.6))
        axes.set_title(f"{title}: {digits(sum(size for _, size in bars), 5)} {unit}{where}")
        axes.grid(False, axis="y")
    return only(_MOST_TYPES, max(len(spectrum), len(energy)), "purposes", "first")


def draw_timing(figure: Canvas, figure_data: FigureData) -> Notes:
    """Each block's critical path, and the links that held polls up."""
    if not figure_data.analysis.duration_ns:
        raise LeftOut("no time passed")
    paths = {name: cost.critical_path for name, cost in figure_data.costs_by_name.items()}
    blocks = {block.id for block in figure_data.choice.blocks}
    blockless = set(figure_data.choice.blockless)  # They may have held the assignment up.
    slow = [
        link
        for link in figure_data.analysis.stragglers()
        if link.held_ms and (link.block in blocks or link.id in blockless)
    ]
    worst = slow[:_MOST_STRAGGLERS]
    top, *rest = _rows(figure, *filter(None, [paths, worst]))
    draw_paths(top, paths)
    top.set_title("Critical path")
    figure.legend_above()
    for axes in rest:
        places = range(len(worst))
        axes.barh(places, [link.held_ms for link in worst], height=0.7, color=style.color(6))
        axes.set_yticks(places, [style.label(link.name, 20) for link in worst])
        axes.set(xlabel="time held (ms)", ylim=(len(worst) - 0.4, -0.6))
        some = f": the worst {len(worst)} of {len(slow)}" if len(worst) < len(slow) else ""
        axes.set_title(f"Links that held polls up{some}")
        axes.grid(False, axis="y")
    notes = block_notes(figure_data)
    if figure_data.analysis.assignment and not figure_data.timeline:
        notes.append("counts the assignment in each block's time too, since the blocks wait for it")
    return notes


def draw_paths(axes: Axes, paths: Mapping[str, CriticalPath]) -> None:
    """A bar for each critical path, split into its parts."""
    parts = shown_parts(paths.values())
    rows = {name: [part_ns(path, k) / 1e6 for k in parts] for name, path in paths.items()}
    stacked_bars(axes, rows, parts, [_PATH_LOOKS[part] for part in parts])
    axes.set_xlabel("time (ms)")


def _rows(figure: Canvas, *panels: Any) -> list[Axes]:
    """Axes above one another, each as tall as its panel has bars."""
    heights = [len(panel) + 0.5 for panel in panels]
    figure.want_height(0.7 + 0.8 * len(panels) + 0.23 * sum(heights))
    return list(figure.subplots(len(panels), squeeze=False, height_ratios=heights)[:, 0])
