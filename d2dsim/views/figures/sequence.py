"""The message sequence chart: a lane for each node, with time running to the right."""

import math
from collections.abc import Iterable
from itertools import cycle
from typing import Any

from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D

from d2dsim.trace.journeys import Journey
from d2dsim.trace.records import Deliver, Drop
from d2dsim.views import style
from d2dsim.views.analysis_tables import block_name
from d2dsim.views.figures import sequence_panels
from d2dsim.views.figures.canvas import Canvas
from d2dsim.views.figures.excerpt import Excerpt
from d2dsim.views.figures.figure_data import FigureData
from d2dsim.views.figures.shared import LeftOut, Notes

_TYPE_COLORS = (0, 2, 1, 4, 5, 6)
"""Places in the cycle of colours. The fourth, red, is kept for losses."""
_MOST_TYPES = 22
_SHORT_BY = 0.35
_WAIT_ROW = 0.6
"""The height of a row of waits, in lanes."""

_LINES: dict[str, Any] = {"first": "-", "retry": (0, (3.5, 1.5)), "duplicate": (0, (1, 1.5))}

_Point = tuple[float, float]


def type_colors(names: Iterable[str]) -> dict[str, str]:
    """A colour for each type of message, in the order of first appearance."""
    colors = cycle([*map(style.color, _TYPE_COLORS), style.GREY, "#7755CC"])
    return dict(zip(dict.fromkeys(names), colors, strict=False))


def draw(figure: Canvas, figure_data: FigureData) -> Notes:
    """Messages, losses, timeouts and retries, in a panel for each excerpt."""
    excerpts = sequence_panels.panels(figure_data)
    excerpts = [each for each in excerpts if each.messages] or excerpts[:1]
    if not (excerpts[0].messages or excerpts[0].waits):
        ended = f"the trace ends at {figure_data.analysis.duration_ms:.9g} ms"
        raise LeftOut(f"these nodes sent nothing in the window, and {ended}")
    # With the microBS in the middle, half as many arrows cross each lane.
    links = excerpts[0].links
    half = (len(links) + 1) // 2
    lanes = {node: float(place) for place, node in enumerate([*links[:half], 0, *links[half:]])}
    blocks = sorted({wait.block for wait in excerpts[0].waits})
    rows = {block: -0.4 - _WAIT_ROW * (len(blocks) - at - 0.5) for at, block in enumerate(blocks)}
    tall = len(lanes) + _WAIT_ROW * len(rows)
    figure.want_height(max(min(1.6 + 0.45 * tall, 7), 1.6 + 0.13 * tall))
    colors = type_colors(k.send.type for each in excerpts for k in each.messages)
    handles = [Line2D([], [], color=color, label=style.label(k, 20)) for k, color in colors.items()]
    handles = handles[:_MOST_TYPES]
    panels = figure.subplots(
        1, len(excerpts), sharey=True, squeeze=False, gridspec_kw={"wspace": 0.08}
    )[0]
    for axes, excerpt in zip(panels, excerpts, strict=True):
        start_ms, end_ms = _span_ms(excerpt)
        axes.set_xlim(start_ms - (end_ms - start_ms) / 100, end_ms + (end_ms - start_ms) / 100)
        axes.set(xlabel="time (ms)", ylim=(len(lanes) - 0.6, -0.4 - _WAIT_ROW * len(rows)))
        _draw_lanes(axes, figure_data, lanes)
        _draw_waits(axes, excerpt, rows, 0.8 * figure.letters("small") / len(panels))
        handles += _draw_messages(axes, excerpt, lanes, colors)
        handles += _draw_marks(axes, excerpt, lanes) + _draw_faults(axes, figure_data, lanes)
        busy = [(k.node, k.start_ns / 1e6, k.end_ns / 1e6) for k in excerpt.computing]
        handles += _draw_bands(axes, lanes, busy, "computing", style.GREY, 0.45)
        handles += _draw_uplink_waits(axes, excerpt, lanes)
    is_plain = not figure_data.several_blocks and len(rows) == 1
    names = ["waiting for" if is_plain else f"{block_name(block)} waits" for block in rows]
    panels[0].set_yticks(list(rows.values()), names, minor=True, color=style.GREY, size="small")
    if len(panels) > 1:
        panels[0].set_title("The start")
        panels[1].set_title("The first trade")
    figure.legend_above(handles)
    return _notes(figure_data, excerpts[-1])


def _notes(figure_data: FigureData, last: Excerpt) -> Notes:
    notes = []
    choice = figure_data.choice
    duration_ms = figure_data.analysis.duration_ms
    if len(last.links) < len(choice.links):
        notes.append(f"shows {len(last.links)} of {len(choice.links)} links")
    unasked = last.full_ns is not None or last.end_ns != choice.end_ns
    if unasked and (stop_ms := _span_ms(last)[1]) < duration_ms - 1e-5:
        notes.append(f"stops at {stop_ms:g} ms of {duration_ms:g}")
    return notes


def _span_ms(excerpt: Excerpt) -> tuple[float, float]:
    sent_ns = [message.send.t_ns for message in excerpt.messages]
    times_ns = [fate.t_ns for message in excerpt.messages for fate in message.fates]
    times_ns += [deadline.t_ns for deadline in excerpt.deadlines]
    if excerpt.full_ns is not None and excerpt.full_ns > min(sent_ns, default=0):
        end_ms = excerpt.full_ns / 1e6
    elif excerpt.end_ns is not None:
        end_ms = excerpt.end_ns / 1e6
    elif sent_ns:
        end_ms = max(sent_ns + times_ns) / 1e6
    else:
        end_ms = max(wait.end_ms for wait in excerpt.waits)
    start_ms = excerpt.start_ns / 1e6
    return start_ms, end_ms if end_ms > start_ms else start_ms + 1


def _draw_waits(axes: Axes, excerpt: Excerpt, rows: dict[int, float], letters: float) -> None:
    """A bar for each wait, with as much of whom and why as fits on it. `letters` fit across."""
    start_ms, end_ms = _span_ms(excerpt)
    bars: dict[tuple[int, bool], list[tuple[float, float]]] = {}
    for wait in excerpt.waits:
        left_ms = max(wait.start_ms, start_ms)
        right_ms = min(wait.end_ms, end_ms)
        if left_ms >= right_ms:
            continue
        bars.setdefault((wait.block, wait.troubled), []).append((left_ms, right_ms - left_ms))
        room = letters * (right_ms - left_ms) / (end_ms - start_ms)
        if label := next((each for each in wait.labels if len(each) < room), None):
            middle = (left_ms + right_ms) / 2, rows[wait.block]
            axes.text(*middle, label, ha="center", va="center_baseline", size="small")
    for (block, troubled), spans in bars.items():
        color = (style.color(3), 0.3) if troubled else (style.GREY, 0.18)
        across = rows[block] - 0.45 * _WAIT_ROW, 0.9 * _WAIT_ROW
        axes.broken_barh(spans, across, facecolor=color, edgecolor=style.paper(), linewidth=0.6)


def _draw_lanes(axes: Axes, figure_data: FigureData, lanes: dict[int, float]) -> None:
    names = [style.label(figure_data.name(node), 20) for node in lanes]
    axes.set_yticks(
        list(lanes.values()), names, fontsize="medium" if len(lanes) < 40 else "x-small"
    )
    axes.yaxis.get_major_ticks()[int(lanes[0])].label1.set_fontweight("bold")
    axes.tick_params(axis="y", which="both", length=0)
    axes.grid(True, axis="y", color="#BBBBBB")
    axes.spines["left"].set_visible(False)
    axes.axhline(lanes[0], color=style.ink(), linewidth=1.6, zorder=1.8)


def _draw_messages(
    axes: Axes, excerpt: Excerpt, lanes: dict[int, float], colors: dict[str, str]
) -> list[Line2D]:
    lines: dict[tuple[str, str], list[tuple[_Point, _Point]]] = {}
    arrived: list[tuple[_Point, _Point, str]] = []
    for message in excerpt.messages:
        send = message.send
        tail = send.t_ns / 1e6, lanes[send.node]
        for fate in message.fates:
            head = _head(message, fate, lanes)
            kind = "duplicate" if fate.duplicate else "retry" if send.attempt > 1 else "first"
            lines.setdefault((send.type, kind), []).append((tail, head))
            if type(fate) is Deliver:
                arrived.append((tail, head, colors[send.type]))
    width = rcParams["lines.linewidth"] * (0.8 if len(arrived) < 300 else 0.4)
    for (name, kind), segments in lines.items():
        look: dict[str, Any] = {"colors": colors[name], "linestyles": [_LINES[kind]]}
        axes.add_collection(LineCollection(segments, linewidths=width, **look), autolim=False)
    if arrived:
        _draw_heads(axes, arrived, width)

    repeats = [kind for kind in ("retry", "duplicate") if any(kind == k for _, k in lines)]
    return [Line2D([], [], color=style.GREY, linestyle=_LINES[k], label=k) for k in repeats]


def _head(message: Journey, fate: Deliver | Drop, lanes: dict[int, float]) -> _Point:
    """Where a copy's line ends. A lost one stops just short of its receiver's lane."""
    lane = lanes[fate.node]
    if type(fate) is Drop:
        lane -= math.copysign(_SHORT_BY, lane - lanes[message.send.node])
    return fate.t_ns / 1e6, lane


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


def _draw_marks(axes: Axes, excerpt: Excerpt, lanes: dict[int, float]) -> list[Line2D]:
    hollow = {"markerfacecolor": style.paper()}
    size = rcParams["lines.markersize"]
    looks: dict[str, dict[str, Any]] = {
        "lost": {"marker": "x", "color": style.color(3), "ms": 1.6 * size, "mew": 0.4 * size},
        "timeout": {"marker": "D", "color": style.ink(), "ms": 1.2 * size, **hollow},
        "given up": {"marker": "s", "color": style.color(3), "ms": 1.5 * size},
        "HARQ repeat": {"marker": "|", "color": style.ink(), "ms": 2 * size, "mew": 0.3 * size},
        "collided": {"marker": "*", "color": style.color(3), "ms": 2.2 * size, "mew": 0},
        "to a node not shown": {"marker": ".", "color": style.ink()},
        "still in flight": {"marker": "o", "color": style.GREY, **hollow},
    }
    points: dict[str, list[_Point]] = {name: [] for name in looks}
    for message in excerpt.messages:
        send = message.send
        lane = lanes[message.send.node]
        points["lost"] += [_head(message, k, lanes) for k in message.fates if type(k) is Drop]
        points["HARQ repeat"] += [(air.start_ns / 1e6, lane) for air in excerpt.air[send.id][1:]]
        points["collided"] += [(k.start_ns / 1e6, lane) for k in excerpt.air[send.id] if k.collided]
        if not message.receivers:
            points["to a node not shown"].append((send.t_ns / 1e6, lane))
        if message.in_flight:
            points["still in flight"].append((send.t_ns / 1e6, lane))
    for deadline in excerpt.deadlines:
        name, node = ("given up", deadline.links[0]) if deadline.gave_up else ("timeout", 0)
        points[name].append((deadline.t_ns / 1e6, lanes[node]))
    return [
        axes.plot(*zip(*each, strict=True), linestyle="", label=name, zorder=3, **looks[name])[0]
        for name, each in points.items()
        if each
    ]


def _draw_uplink_waits(axes: Axes, excerpt: Excerpt, lanes: dict[int, float]) -> list[Line2D]:
    access, queueing = excerpt.uplink_waits()
    return [
        *_draw_bands(axes, lanes, access, "waiting for access", style.color(1), 0.75, width=4),
        *_draw_bands(axes, lanes, queueing, "queueing", style.color(0), 0.5, width=4),
    ]


def _draw_faults(axes: Axes, figure_data: FigureData, lanes: dict[int, float]) -> list[Line2D]:
    handles = []
    for kind, color, alpha in ("outage", style.color(3), 0.2), ("crash", style.color(4), 0.45):
        bands = [
            (fault.link, fault.start_ms, math.inf if fault.end_ms is None else fault.end_ms)
            for fault in figure_data.faults
            if fault.kind == kind
        ]
        handles += _draw_bands(axes, lanes, bands, kind, color, alpha)
    return handles


def _draw_bands(
    axes: Axes,
    lanes: dict[int, float],
    bands: Iterable[tuple[int, float, float]],
    label: str,
    color: str,
    alpha: float,
    width: float = 8,
) -> list[Line2D]:
    """A band along a node's lane, from one time to another."""
    left_ms, right_ms = axes.get_xlim()
    spans = [
        [(start_ms, lanes[node]), (min(end_ms, right_ms), lanes[node])]
        for node, start_ms, end_ms in bands
        if node in lanes and start_ms < right_ms and end_ms > left_ms
    ]
    if not spans:
        return []
    look: dict[str, Any] = {"color": color, "alpha": alpha, "linewidth": width}
    axes.add_collection(LineCollection(spans, zorder=1.9, **look), autolim=False)
    return [Line2D([], [], label=label, solid_capstyle="butt", **look)]
