"""What the report's script needs to draw its sequence chart."""

from typing import Any

import msgspec

from d2dsim.errors import printable
from d2dsim.trace.fault_losses import FaultLosses
from d2dsim.trace.journeys import Journey
from d2dsim.trace.records import Air, Deliver, Drop
from d2dsim.views import style
from d2dsim.views.analysis_tables import exact_ms
from d2dsim.views.figures.choice import MOST_LANES
from d2dsim.views.figures.excerpt import Excerpt, cut, fill
from d2dsim.views.figures.figure_data import FigureData
from d2dsim.views.figures.sequence import type_colors
from d2dsim.views.figures.shared import Notes
from d2dsim.views.figures.wait_log import chart_wait, deciders

_LANES_OF_A_ROUND = 8
_ARROWS_OF_A_ROUND = 1000


def chart_data(figure_data: FigureData, most_arrows: int) -> tuple[Any, Notes]:
    """The user's choice of the trace and then each slowest round, and what the first leaves out.

    A slowest round has an excerpt of its own, since it may lie anywhere in a long trace.
    """
    header = figure_data.header
    choice = figure_data.choice
    log = figure_data.wait_log
    links = choice.lanes([], MOST_LANES, choice.start_ns / 1e6)
    if len(links) < len(choice.links):
        allowed = set(choice.links)
        waited_for = [link for link in deciders(log.waits) if link in allowed]
        faulty = [fault.link for fault in figure_data.faults if fault.link in allowed]
        links = sorted([*dict.fromkeys([*faulty, *waited_for, *links])][:MOST_LANES])
    window_ns = choice.start_ns, choice.end_ns
    excerpts = [Excerpt(header, links, log.waits, window_ns, most_arrows, log.full_ns)]
    for wait in map(chart_wait, figure_data.analysis.slowest_rounds):
        waited_for = [link for link in wait.links if 0 < link <= len(header.cell.links)]
        window_ns = round(wait.start_ms * 1e6), round(wait.end_ms * 1e6)
        links = waited_for[:_LANES_OF_A_ROUND]
        excerpts.append(Excerpt(header, links, [wait], window_ns, _ARROWS_OF_A_ROUND))
    fill(excerpts, figure_data.trace)

    lanes = {link for excerpt in excerpts for link in excerpt.links}
    with style.using("screen"):
        colors = type_colors(k.send.type for excerpt in excerpts for k in excerpt.messages)
    losses = FaultLosses(header)
    data = {
        "links": [
            {
                "id": k,
                "name": printable(figure_data.name(k)[:200]),
                "block": figure_data.block_of(k),
            }
            for k in sorted(lanes)
        ],
        "link_count": len(header.cell.links),
        "types": list(colors.items()),
        "faults": [fault for fault in figure_data.faults if fault.link in {0, *lanes}],
        "excerpts": [_excerpt(each, figure_data.analysis.duration_ns, losses) for each in excerpts],
    }
    return msgspec.to_builtins(data), _notes(figure_data, excerpts[0])


def _excerpt(excerpt: Excerpt, duration_ns: int, losses: FaultLosses) -> dict[str, Any]:
    end_ms = min(t for t in (excerpt.full_ns, excerpt.end_ns, duration_ns) if t is not None) / 1e6
    access, queueing = excerpt.uplink_waits()
    return {
        "start_ms": excerpt.start_ns / 1e6,
        "end_ms": end_ms,
        "is_last": end_ms == duration_ns / 1e6,
        "links": excerpt.links,
        "messages": [_message(excerpt, journey, losses) for journey in excerpt.messages],
        "computing": [(k.node, k.start_ns / 1e6, k.end_ns / 1e6) for k in excerpt.computing],
        "access": access,
        "queueing": queueing,
        "deadlines": excerpt.deadlines,
        "waits": [wait for wait in excerpt.waits if wait.start_ms <= end_ms],
    }


def _message(excerpt: Excerpt, journey: Journey, losses: FaultLosses) -> dict[str, Any]:
    send = journey.send

    def reason(fate: Deliver | Drop) -> str | None:
        return cut(losses.reason(fate, send.node, send.t_ns)) if type(fate) is Drop else None

    return msgspec.structs.asdict(send) | {
        "to": sorted(journey.receivers),
        "receivers": len(send.to),
        "copies": [(fate.node, fate.t_ns, reason(fate), fate.duplicate) for fate in journey.fates],
        "in_flight": sorted(journey.in_flight),
        "air": [_attempt(air) for air in excerpt.air.get(send.id, ())],
        "late": send.id in excerpt.late,
    }


def _attempt(air: Air) -> tuple[int, int, int, int, bool]:
    """Its start and length, its waits for access and in the queue, and whether it collided."""
    queueing_ns = air.start_ns - air.ready_ns - air.access_ns
    return air.start_ns, air.air_ns, air.access_ns, queueing_ns, air.collided


def _notes(figure_data: FigureData, excerpt: Excerpt) -> Notes:
    notes = []
    held = len(excerpt.messages)
    sent = figure_data.analysis.messages.sent
    if held < sent:
        notes.append(f"The chart holds {held} of the trace's {sent} messages.")
    if (asked := len(figure_data.choice.links)) > MOST_LANES:
        notes.append(f"The chart holds {MOST_LANES} of {asked} links; choose others with --node.")
    if excerpt.full_ns is not None:
        notes.append(f"The chart is full at {exact_ms(excerpt.full_ns)} ms; go on with --start-ms.")
    return notes
