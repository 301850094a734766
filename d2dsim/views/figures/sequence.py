"""The message sequence chart: a lane for each node, with time running to the right."""

import math
from collections.abc import Iterable
from itertools import cycle
from typing import Any

from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D

from d2dsim.views import style
from d2dsim.views.figures.canvas import Canvas
from d2dsim.views.figures.figure_data import FigureData
from d2dsim.views.figures.sequence_data import ChartMessage, Copy, SequenceData
from d2dsim.views.figures.shared import LeftOut, Notes

_TYPE_COLORS = (0, 2, 1, 4, 5, 6)
"""Places in the cycle of colours. The fourth, red, is kept for losses."""
_MOST_TYPES = 22
_SHORT_BY = 0.35

_LINES: dict[str, Any] = {"first": "-", "retry": (0, (3.5, 1.5)), "duplicate": (0, (1, 1.5))}

_Point = tuple[float, float]


def type_colors(names: Iterable[str]) -> dict[str, str]:
    """A colour for each type of message, in the order of first appearance."""
    colors = cycle([*map(style.color, _TYPE_COLORS), style.GREY, "#7755CC"])
    return dict(zip(dict.fromkeys(names), colors, strict=False))


def draw(figure: Canvas, figure_data: FigureData) -> Notes:
    """Messages, losses, timeouts and retries, in a panel for each excerpt."""
    excerpts = [each for each in figure_data.excerpts if each.messages]
    if not excerpts:
        ended = f"the trace ends at {figure_data.analysis.duration_ms:.9g} ms"
        raise LeftOut(f"these nodes sent nothing in the window; {ended}")
    # With the microBS in the middle, half as many arrows cross each lane.
    links = excerpts[0].links
    half = (len(links) + 1) // 2
    lanes = {node: float(place) for place, node in enumerate([*links[:half], 0, *links[half:]])}
    figure.want_height(max(min(1.6 + 0.45 * len(lanes), 7), 1.6 + 0.13 * len(lanes)))
    colors = type_colors(k.type for each in excerpts for k in each.messages.values())
    handles = [Line2D([], [], color=color, label=style.label(k, 20)) for k, color in colors.items()]
    handles = handles[:_MOST_TYPES]
    panels = figure.subplots(
        1, len(excerpts), sharey=True, squeeze=False, gridspec_kw={"wspace": 0.08}
    )[0]
    for axes, excerpt in zip(panels, excerpts, strict=True):
        start_ms, end_ms = _span_ms(excerpt)
        axes.set_xlim(start_ms - (end_ms - start_ms) / 100, end_ms + (end_ms - start_ms) / 100)
        axes.set(xlabel="time (ms)", ylim=(len(lanes) - 0.6, -0.4))
        _draw_lanes(axes, figure_data, lanes)
        handles += _draw_messages(axes, excerpt, lanes, colors)
        handles += _draw_marks(axes, excerpt, lanes) + _draw_faults(axes, figure_data, lanes)
    if len(panels) > 1:
        panels[0].set_title("The start")
        panels[1].set_title("The first trade")
    figure.legend_above(handles)

    asked, last = len(figure_data.choice.links), excerpts[-1]
    notes = [f"{len(links)} of {asked} links"] * (len(links) < asked)
    stop_ms, duration_ms = _span_ms(last)[1], figure_data.analysis.duration_ms
    unasked = last.full_ns is not None or last.end_ns != figure_data.choice.end_ns
    stop = f"stops at {stop_ms:g} ms of {duration_ms:g}"
    return notes + [stop] * (unasked and stop_ms < duration_ms - 1e-5)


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
    axes.set_yticks(
        list(lanes.values()), names, fontsize="medium" if len(lanes) < 40 else "x-small"
    )
    axes.yaxis.get_major_ticks()[int(lanes[0])].label1.set_fontweight("bold")
    axes.tick_params(axis="y", length=0)
    axes.grid(True, axis="y", color="#BBBBBB")
    axes.spines["left"].set_visible(False)
    axes.axhline(lanes[0], color=style.ink(), linewidth=1.6, zorder=1.8)


def _draw_messages(
    axes: Axes, excerpt: SequenceData, lanes: dict[int, float], colors: dict[str, str]
) -> list[Line2D]:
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
    width = rcParams["lines.linewidth"] * (0.8 if len(arrived) < 300 else 0.4)
    for (name, kind), segments in lines.items():
        look: dict[str, Any] = {"colors": colors[name], "linestyles": [_LINES[kind]]}
        axes.add_collection(LineCollection(segments, linewidths=width, **look), autolim=False)
    if arrived:
        _draw_heads(axes, arrived, width)

    repeats = [kind for kind in ("retry", "duplicate") if any(kind == k for _, k in lines)]
    return [Line2D([], [], color=style.GREY, linestyle=_LINES[k], label=k) for k in repeats]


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
    hollow, size = {"markerfacecolor": style.paper()}, rcParams["lines.markersize"]
    looks: dict[str, dict[str, Any]] = {
        "lost": {"marker": "x", "color": style.color(3), "ms": 1.6 * size, "mew": 0.4 * size},
        "timeout": {"marker": "D", "color": style.ink(), "ms": 1.2 * size, **hollow},
        "given up": {"marker": "s", "color": style.color(3), "ms": 1.5 * size},
        "HARQ repeat": {"marker": "|", "color": style.ink(), "ms": 2 * size, "mew": 0.3 * size},
        "still in flight": {"marker": "o", "color": style.GREY, **hollow},
    }
    points: dict[str, list[_Point]] = {name: [] for name in looks}
    for message in excerpt.messages.values():
        lane = lanes[message.node]
        points["lost"] += [_head(message, c, lanes) for c in message.copies if c.lost is not None]
        points["HARQ repeat"] += [(start_ns / 1e6, lane) for start_ns, _ in message.air[1:]]
        points["still in flight"] += [(message.t_ns / 1e6, lane)] * bool(message.in_flight())
    for deadline in excerpt.deadlines:
        name, node = ("given up", deadline.links[0]) if deadline.gave_up else ("timeout", 0)
        points[name].append((deadline.t_ns / 1e6, lanes[node]))
    return [
        axes.plot(*zip(*each, strict=True), linestyle="", label=name, zorder=3, **looks[name])[0]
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
    look: dict[str, Any] = {"color": style.color(3), "alpha": 0.2, "linewidth": 8}
    axes.add_collection(LineCollection(spans, zorder=1.9, **look), autolim=False)
    return [Line2D([], [], label="outage or crash", solid_capstyle="butt", **look)]
