"""A timeline's welfare beside that of equal power, with the negotiations marked."""

import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes

from d2dsim.trace.run_name import run_name
from d2dsim.views import style
from d2dsim.views.figures.canvas import Canvas
from d2dsim.views.figures.figure_data import FigureData
from d2dsim.views.figures.shared import SHADE, LeftOut, Notes, block_notes
from d2dsim.views.figures.timeline_data import TimelineData


def draw(figure: Canvas, figure_data: FigureData) -> Notes:
    """Both welfares under true interference, their difference, and when the cell negotiated."""
    if not (data := figure_data.timeline):
        raise LeftOut("the run has no [timeline]")
    welfare, equal = data.means()
    if np.isnan(welfare).all():
        raise LeftOut("the trace holds no sample in the window")
    figure.want_height(5.4)
    each_marked = len(data.spans) == data.negotiations
    heights = [5, 3, 0.5 if each_marked else 1.5] if data.negotiations else [5, 3]
    panels = figure.subplots(len(heights), sharex=True, height_ratios=heights)
    top = panels[0]
    middle = panels[1]
    bottom = panels[-1]
    look = {"baseline": None, "linewidth": 0.8 * rcParams["lines.linewidth"]}
    name = style.label(run_name(figure_data.header), 32)
    top.stairs(welfare, data.edges_ms, color=style.color(0), label=name, zorder=3, **look)
    top.stairs(equal, data.edges_ms, color=style.color(1), ls="--", label="equal power", **look)
    top.set_ylabel("true welfare (value)")
    middle.stairs(welfare - equal, data.edges_ms, color=style.color(0), **look)
    middle.axhline(0, color=style.color(1), linestyle="--", linewidth=look["linewidth"])
    middle.set_ylabel("difference")
    if data.negotiations and each_marked:
        _draw_spans(bottom, data, [top, middle])
    elif data.negotiations:
        shares = data.busy_ms / np.diff(data.edges_ms) / len(figure_data.blocks)
        label = "share of time negotiating"
        bottom.stairs(shares, data.edges_ms, fill=True, color=style.GREY, label=label)
        bottom.set(ylabel="share", ylim=(0, 1))
    bottom.set(xlabel="time (ms)", xlim=(data.start_ms, data.end_ms))
    figure.align_ylabels()
    figure.legend_above()
    notes = block_notes(figure_data)
    analysis = figure_data.analysis
    if analysis.net_welfare is not None and analysis.equal_power_welfare is not None:
        means = f"{analysis.net_welfare:.4g} against {analysis.equal_power_welfare:.4g}"
        notes.append(f"does not charge the signalling; net of it, the run's means are {means}")
    if len(figure_data.blocks) < len(figure_data.header.cell.blocks):
        notes.append("shows the welfare of the whole cell")
    if data.stride > 1:
        notes.append(f"has the mean of {data.stride * data.sample_ms:g} ms in each step")
    return notes + _scale_to_the_rest(top, middle, data)


def _scale_to_the_rest(top: Axes, middle: Axes, data: TimelineData) -> Notes:
    """No link has power until the first orders land. A short wait must not flatten all else."""
    welfare, equal = data.means()
    on_air = np.flatnonzero(np.nan_to_num(welfare))
    if data.start_ms or not on_air.size or not 0 < on_air[0] + 1 < on_air[-1] / 4:
        return []
    rest = slice(on_air[0] + 1, None)
    notes = []
    for axes, values in (top, [*welfare[rest], *equal]), (middle, [0, *(welfare - equal)[rest]]):
        low = np.nanmin(values)
        high = np.nanmax(values)
        low, high = low - (high - low) / 20, high + (high - low) / 20
        if axes.dataLim.y0 < low < high:
            axes.set_ylim(low, high)
            notes = ["leaves the wait for the first powers off its scale"]
    return notes


def _draw_spans(axes: Axes, data: TimelineData, behind: list[Axes]) -> None:
    """A bar for each negotiation. Its outline keeps one that took no time in sight."""
    for failed, name in (False, "negotiation"), (True, "failed negotiation"):
        bars = [(k.start_ms, k.end_ms - k.start_ms) for k in data.spans if k.failed == failed]
        if not bars:
            continue
        color = style.color(3) if failed else style.GREY
        axes.broken_barh(bars, (0, 1), fc=color, ec=style.ink(), linewidth=0.4, label=name)
        for other in behind:
            across = other.get_xaxis_transform()
            other.broken_barh(bars, (0, 1), transform=across, **SHADE)
    axes.set(ylim=(0, 1), yticks=[])
    axes.grid(False)
