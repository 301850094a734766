"""The message sequence chart: a lane for each node, with time running to the right."""

import math
from collections.abc import Iterable
from typing import Any

from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from d2dsim.views import style
from d2dsim.views.analysis_tables import exact_ms
from d2dsim.views.figures.figure_data import FigureData
from d2dsim.views.figures.sequence_data import ChartMessage, Copy, SequenceData
from d2dsim.views.figures.shared import LeftOut, Notes

TYPE_COLORS = (
    *(style.BLUE, style.GREEN, style.ORANGE, style.PURPLE),
    *(style.SKY, style.BLACK, style.GREY, "#332288"),
)
"""Red is kept for losses."""
_SHORT_BY = 0.35

_LINES = {"first": "-", "retry": (0, (3.5, 1.5)), "duplicate": (0, (1, 1.5))}
_MARKS: dict[str, dict[str, Any]] = {
    "lost": {"marker": "x", "color": style.RED, "markersize": 6.5, "markeredgewidth": 1.7},
    "timeout": {"marker": "D", "color": style.BLACK, "markerfacecolor": "white", "markersize": 5},
    "given up": {"marker": "s", "color": style.RED, "markersize": 6},
    "HARQ repeat": {"marker": "|", "color": style.BLACK, "markersize": 8, "markeredgewidth": 1.3},
    "still in flight": {"marker": "o", "color": style.GREY, "markerfacecolor": "white"},
}

_Point = tuple[float, float]


def type_colors(names: Iterable[str]) -> dict[str, str]:
    """A colour for each type of message, in the order of first appearance."""
    distinct = dict.fromkeys(names)
    return {name: TYPE_COLORS[place % len(TYPE_COLORS)] for place, name in enumerate(distinct)}


def draw(figure: Figure, figure_data: FigureData) -> Notes:
    """Messages, losses, timeouts and retries."""
    excerpt = figure_data.excerpt
    if not excerpt.messages:
        ended = f"the trace ends at {figure_data.analysis.duration_ms:.9g} ms"
        raise LeftOut(f"these nodes sent nothing in the window; {ended}")
    # With the microBS in the middle, half as many arrows cross each lane.
    half = (len(excerpt.links) + 1) // 2
    nodes = [*excerpt.links[:half], 0, *excerpt.links[half:]]
    lanes = {node: float(place) for place, node in enumerate(nodes)}
    figure.set_size_inches(8.5, max(min(1.4 + 0.45 * len(nodes), 7), 1.4 + 0.13 * len(nodes)))
    axes = figure.subplots()
    start_ms, end_ms = _span_ms(excerpt)
    axes.set_xlim(start_ms - (end_ms - start_ms) / 100, end_ms + (end_ms - start_ms) / 100)
    axes.set_ylim(len(nodes) - 0.6, -0.4)
    axes.set_xlabel("time (ms)")
    _draw_lanes(axes, figure_data, lanes)
    handles = [
        *_draw_messages(axes, excerpt, lanes),
        *_draw_marks(axes, excerpt, lanes),
        *_draw_faults(axes, figure_data, lanes),
    ]
    columns = -(-len(handles) // -(-len(handles) // 8))
    figure.legend(handles=handles, loc="outside upper center", ncols=columns, columnspacing=1.5)

    notes = []
    if len(excerpt.links) < len(figure_data.choice.links):
        count = f"{len(excerpt.links)} of {len(figure_data.choice.links)}"
        notes.append(f"{count} links; choose others with --node")
    if excerpt.full_ns is not None:
        duration_ns = figure_data.analysis.duration_ns
        stop = f"stops at {exact_ms(excerpt.full_ns)} ms of {exact_ms(duration_ns)}"
        notes.append(f"{stop}; move it with --start-ms and --end-ms")
    return notes


def _span_ms(excerpt: SequenceData) -> tuple[float, float]:
    messages = excerpt.messages.values()
    times_ns = [copy.t_ns for message in messages for copy in message.copies]
    times_ns += [deadline.t_ns for deadline in excerpt.deadlines]
    end_ns = max([*times_ns, *(message.t_ns for message in messages)])
    if excerpt.full_ns is not None and excerpt.full_ns > min(each.t_ns for each in messages):
        end_ns = excerpt.full_ns
    elif excerpt.end_ns is not None:
        end_ns = excerpt.end_ns
    start_ms = excerpt.start_ns / 1e6
    return start_ms, end_ns / 1e6 if end_ns > excerpt.start_ns else start_ms + 1


def _draw_lanes(axes: Axes, figure_data: FigureData, lanes: dict[int, float]) -> None:
    names = [style.label(figure_data.name(node), 20) for node in lanes]
    axes.set_yticks(list(lanes.values()), names, fontsize=9 if len(lanes) < 40 else 7)
    axes.get_yticklabels()[int(lanes[0])].set_fontweight("bold")
    axes.tick_params(axis="y", length=0)
    axes.grid(True, axis="y", color="#BBBBBB")
    axes.spines["left"].set_visible(False)
    axes.axhline(lanes[0], color=style.BLACK, linewidth=1.6, zorder=1.8)


def _draw_messages(axes: Axes, excerpt: SequenceData, lanes: dict[int, float]) -> list[Line2D]:
    colors = type_colors(message.type for message in excerpt.messages.values())
    lines: dict[tuple[str, str], list[tuple[_Point, _Point]]] = {}
    arrived: list[tuple[_Point, _Point, str]] = []
    for message in excerpt.messages.values():
        tail = message.t_ns / 1e6, lanes[message.node]
        for copy in message.copies:
            head = _head(message, copy, lanes)
            kind = "duplicate" if copy.duplicate else "retry" if message.attempt > 1 else "first"
            lines.setdefault((message.type, kind), []).append((tail, head))
            if copy.lost is None:
                arrived.append((tail, head, colors[message.type]))
    width = 1.2 if len(arrived) < 300 else 0.6
    for (name, kind), segments in lines.items():
        look: dict[str, Any] = {"colors": colors[name], "linestyles": [_LINES[kind]]}
        axes.add_collection(LineCollection(segments, linewidths=width, **look), autolim=False)
    if arrived:
        _draw_heads(axes, arrived, width)

    handles = [Line2D([], [], color=color, label=style.label(k, 20)) for k, color in colors.items()]
    for kind in "retry", "duplicate":
        if any(kind == drawn for _, drawn in lines):
            dashes: Any = _LINES[kind]
            handles.append(Line2D([], [], color=style.GREY, linestyle=dashes, label=kind))
    return handles[-24:]


def _head(message: ChartMessage, copy: Copy, lanes: dict[int, float]) -> _Point:
    """Where a copy's line ends. A lost one stops just short of its receiver's lane."""
    lane = lanes[copy.node]
    short_by = 0.0 if copy.lost is None else math.copysign(_SHORT_BY, lane - lanes[message.node])
    return copy.t_ns / 1e6, lane - short_by


def _draw_heads(axes: Axes, arrows: list[tuple[_Point, _Point, str]], width: float) -> None:
    """Arrowheads of one size, which point along their lines whatever the axes' scales."""
    x, y = zip(*(head for _, head, _ in arrows), strict=True)
    # A quiver's length is its vector's over `scale`, so each vector has length 1.
    steps = [complex(head[0] - tail[0], head[1] - tail[1]) for tail, head, _ in arrows]
    axes.quiver(
        *(x, y, [step.real / abs(step) for step in steps], [s.imag / abs(s) for s in steps]),
        color=[color for _, _, color in arrows],
        angles="xy",
        pivot="tip",
        units="inches",
        scale_units="inches",
        scale=1 / (0.07 * width),
        width=0.01 * width,
        headwidth=5,
        headlength=7,
        headaxislength=6,
        zorder=2.5,
    )


def _draw_marks(axes: Axes, excerpt: SequenceData, lanes: dict[int, float]) -> list[Line2D]:
    points: dict[str, list[_Point]] = {name: [] for name in _MARKS}
    for message in excerpt.messages.values():
        lane = lanes[message.node]
        points["lost"] += [_head(message, c, lanes) for c in message.copies if c.lost is not None]
        points["HARQ repeat"] += [(start_ns / 1e6, lane) for start_ns, _ in message.air[1:]]
        points["still in flight"] += [(message.t_ns / 1e6, lane)] * bool(message.in_flight())
    for deadline in excerpt.deadlines:
        name, node = ("given up", deadline.links[0]) if deadline.gave_up else ("timeout", 0)
        points[name].append((deadline.t_ns / 1e6, lanes[node]))
    return [
        axes.plot(*zip(*each, strict=True), linestyle="", label=name, zorder=3, **_MARKS[name])[0]
        for name, each in points.items()
        if each
    ]


def _draw_faults(axes: Axes, figure_data: FigureData, lanes: dict[int, float]) -> list[Line2D]:
    left_ms, right_ms = axes.get_xlim()
    spans = [
        [(fault.start_ms, lanes[fault.link]), (end_ms, lanes[fault.link])]
        for fault in figure_data.header.scenario.fault
        for end_ms in [right_ms if fault.end_ms is None else fault.end_ms]
        if fault.link in lanes and fault.start_ms < right_ms and end_ms > left_ms
    ]
    if not spans:
        return []
    look: dict[str, Any] = {"color": style.RED, "alpha": 0.2, "linewidth": 8}
    axes.add_collection(LineCollection(spans, zorder=1.9, **look), autolim=False)
    return [Line2D([], [], label="outage or crash", solid_capstyle="butt", **look)]
