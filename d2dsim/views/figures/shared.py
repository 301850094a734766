"""What the figures of a trace share. Each draws on a figure, and returns what it left out."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import chain, groupby
from typing import Any

import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullFormatter

from d2dsim.result import Result
from d2dsim.views import style
from d2dsim.views.figures.figure_data import FigureData
from d2dsim.views.figures.history import Series

_MOST_LINKS = 1000
_LINKS_IN_A_ROW = 80
_NAMES_AN_INCH = 3.2
_MOST_MARKED = 60
_BARS = ((0, ""), (5, "///"), (2, ""), (3, "xxx"), (4, "||"), (None, ".."), (None, ""), (1, "\\\\"))
"""A place in the cycle of colours or else grey, and hatching that tells parts apart in print."""

Notes = list[str]
"""What a figure leaves out. Each goes on from the figure's name: `shows the first 12 blocks`."""
SHADE: dict[str, Any] = {"color": style.GREY, "alpha": 0.1, "linewidth": 0, "zorder": 0}


class LeftOut(Exception):
    """This trace has no such figure. The message says why."""


def result_of(figure_data: FigureData) -> Result:
    """The run's result. Raises LeftOut if the trace has none."""
    if figure_data.result is None:
        raise LeftOut("the trace holds no result that can be read")
    return figure_data.result


def only(most: int, count: int, things: str, which: str = "first") -> Notes:
    """The note for a figure that has room for `most` of `count` things, if that is not all."""
    return [f"shows the {which} {most} of {count} {things}"] if most < count else []


def block_notes(figure_data: FigureData) -> Notes:
    """The note for a figure that has no room for all the blocks asked for."""
    return only(len(figure_data.blocks), len(figure_data.choice.blocks), "blocks")


def blockless_notes(figure_data: FigureData) -> Notes:
    """The note for a figure that shows only the links that have a block."""
    scenario = figure_data.header.scenario
    links = (figure_data.header.cell.links[link - 1] for link in figure_data.choice.blockless)
    return leaving_out(sum(link.comes_in(scenario) for link in links), "no block")


def leaving_out(count: int, lack: str) -> Notes:
    """The note for a figure that leaves out so many links, which have `lack`, such as no power."""
    which = "one link that has" if count == 1 else f"{count} links that have"
    return [f"leaves out {which} {lack}"] if count else []


def links_with_a_block(figure_data: FigureData) -> list[int]:
    """The links of the blocks to draw. Raises LeftOut if there are none."""
    if not (links := [link for block in figure_data.blocks for link in block.links]):
        raise LeftOut("no link has a block")
    return links


def thinning_notes(curves: Iterable[Series]) -> Notes:
    """The note for a figure whose curves have lost points."""
    if any(curve.thinned for curve in curves):
        return ["keeps only the lowest and highest point of each stretch of a long curve"]
    return []


def block_curves(
    axes: Axes, figure_data: FigureData, name: str, *, steps: bool = False
) -> list[Series]:
    """Draw one of the history's curves for each block that has it, and return them."""
    curves = []
    crowded = steps and len(figure_data.blocks) > 1
    for place, block in enumerate(figure_data.blocks):
        if curve := figure_data.history.curves.get((name, block.id)):
            x, y = curve.xy()
            axes.plot(
                x,
                y,
                **style.series(place),
                drawstyle="steps-post" if steps else "default",
                markevery=[-1] if len(x) > _MOST_MARKED or crowded else None,
                label=f"block {block.id}",
            )
            curves.append(curve)
    return curves


def time_axis(axes: Axes, figure_data: FigureData) -> None:
    """Label the time axis of curves by block. One slow block must not squeeze the others flat."""
    durations_ms = [cost.duration_ms for cost in figure_data.costs]
    if max(durations_ms) > 5 * np.median(durations_ms) and axes.dataLim.x0 > 0:
        log_time(axes)
    axes.set_xlabel("time (ms)")


def log_time(axes: Axes) -> None:
    """Make the horizontal axis logarithmic, with plain numbers on it."""
    axes.set_xscale("log")
    few_decades = axes.dataLim.x1 < 1000 * axes.dataLim.x0
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if few_decades else (1,)))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter(NullFormatter())


def link_rows(
    figure_data: FigureData, most_rows: int, at_ms: float | None = None
) -> tuple[list[list[int]], Notes]:
    """The links to draw, in rows of whole blocks if there are several, and what is left out.

    With `at_ms`, only the links that are there at that time.
    """
    links = links_with_a_block(figure_data)
    if at_ms is not None:
        links = [k for k in links if figure_data.header.cell.links[k - 1].is_present(at_ms)]
    if not links:
        raise LeftOut(f"no link is there at {at_ms:g} ms")
    notes = only(_MOST_LINKS, len(links), "links") + blockless_notes(figure_data)
    links = links[:_MOST_LINKS]
    groups = [list(group) for _, group in groupby(links, figure_data.block_of)]
    groups = groups if len(groups) > 1 else [[link] for link in links]
    length = -(-len(groups) // min(-(-len(links) // _LINKS_IN_A_ROW), most_rows))
    return [[*chain(*groups[at : at + length])] for at in range(0, len(groups), length)], notes


class LinkAxis:
    """A horizontal axis with a place for each of some links, grouped by block."""

    def __init__(self, axes: Axes, figure_data: FigureData, links: Sequence[int]) -> None:
        self._axes = axes
        self._width_in = axes.figure.bbox.width / axes.figure.dpi
        self._places: dict[int, float] = {}
        largest = 1.5 * rcParams["lines.markersize"]
        self.marker_size = float(np.clip(40 * self._width_in / len(links), 1.5, largest))
        middles = {}
        start = 0.0
        gap = max(1.0, len(links) / 70)
        for index, (block, group) in enumerate(groupby(links, figure_data.block_of)):
            places = {link: start + step for step, link in enumerate(group)}
            self._places |= places
            middles[block] = start + (len(places) - 1) / 2
            left = start - (gap + 1) / 2
            start = start + len(places) + gap
            if index % 2:
                axes.axvspan(left, start - (gap + 1) / 2, **SHADE)
        axes.set_xlim(-0.8, start - gap - 0.2)
        axes.grid(False, axis="x")
        if len(figure_data.blocks) > 1:
            axes.set_xticks(list(middles.values()), map(str, middles))
            axes.tick_params(axis="x", length=0)
            axes.set_xlabel("block (a bar for each of its links)")
        else:
            most = int(_NAMES_AN_INCH * self._width_in) + 1
            step = 1 if len(links) <= most else -(-2 * len(links) // most)
            self._name(figure_data, links[::step])

    def bars(self, heights: Mapping[int, float], **options: Any) -> None:
        """A bar for each link. One outline for all is far quicker than a patch each."""
        edges = np.add.outer(list(self._places.values()), [-0.4, 0.4]).ravel()
        values = np.zeros(len(edges) - 1)
        values[::2] = [heights[link] for link in self._places]
        self._axes.stairs(values, edges, fill=True, linewidth=0, **options)

    def marks(self, heights: Mapping[int, float], marker: str, **options: Any) -> None:
        """A marker for each link that has a height."""
        if links := [link for link in self._places if link in heights]:
            x = [self._places[link] for link in links]
            y = [heights[link] for link in links]
            self._axes.plot(x, y, marker, markersize=self.marker_size, clip_on=False, **options)

    def _name(self, figure_data: FigureData, links: Sequence[int]) -> None:
        axes = self._axes
        named = any(figure_data.name(link) != f"link {link}" for link in links)
        labels = [style.label(figure_data.name(link), 16) if named else str(link) for link in links]
        slant: dict[str, Any] = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"}
        axes.set_xticks([self._places[link] for link in links], labels, **slant if named else {})
        block = figure_data.blocks[0].id
        axes.set_xlabel(f"link on block {block}" if figure_data.several_blocks else "link")


def stacked_bars(
    axes: Axes,
    rows: Mapping[str, Sequence[float]],
    parts: Sequence[str],
    looks: Iterable[int] | None = None,
) -> None:
    """A horizontal bar for each row, split into parts. `looks` has each part's place in _BARS."""
    sizes = np.array(list(rows.values()), float).reshape(len(rows), len(parts))
    lefts = sizes.cumsum(axis=1) - sizes
    for place, look in enumerate(looks or range(len(parts))):
        color, hatch = _BARS[look]
        axes.barh(
            range(len(rows)),
            sizes[:, place],
            left=lefts[:, place],
            height=0.7,
            color=style.GREY if color is None else style.color(color),
            edgecolor=style.paper(),
            linewidth=0,
            hatch=hatch,
            label=parts[place],
        )
    axes.set_yticks(range(len(rows)), list(rows))
    axes.set_ylim(len(rows) - 0.4, -0.6)
    axes.set_xlim(0, 1.03 * sizes.sum(axis=1).max() or 1)
    axes.grid(False, axis="y")
