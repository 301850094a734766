"""Which excerpts of a trace the still sequence chart shows."""

import copy
import math
from collections.abc import Container
from itertools import islice
from typing import NamedTuple

from d2dsim.trace.reader import Trace
from d2dsim.trace.records import Close, Open, Send, Stage
from d2dsim.views.figures.excerpt import Excerpt, fill
from d2dsim.views.figures.figure_data import FigureData
from d2dsim.views.figures.wait_log import deciders, first_polls

_LANES = 6
_LANES_FOR_FAULTS = 3
_ARROWS = 70
_MOST_ARROWS = 2000
_POLLS_IN_VIEW = _ARROWS // (2 * _LANES)
_MOST_RECORDS = 100_000


class _Trade(NamedTuple):
    """From the round of quotes to the last acknowledgement, with the links that got orders."""

    start_ns: int
    end_ns: int
    links: list[int]


def panels(figure_data: FigureData) -> list[Excerpt]:
    """The window asked for. With none, the start of the run, and the first trade if it has one."""
    choice = figure_data.choice
    log = figure_data.wait_log
    start_ms = choice.start_ns / 1e6
    arrows = max(_ARROWS, 5 * len(choice.nodes))
    waits = log.between(start_ms, math.inf if choice.end_ns is None else choice.end_ns / 1e6)
    windows = [((choice.start_ns, choice.end_ns), _MOST_ARROWS)]
    if choice.end_ns is None:
        waits = first_polls(waits, _POLLS_IN_VIEW)
        windows = [((choice.start_ns, None), arrows)]
    wanted = deciders(waits)
    if not choice.start_ns and choice.end_ns is None:
        blocks = set(map(figure_data.block_of, choice.lanes(wanted, _LANES, start_ms)))
        if trade := _first_trade(figure_data.trace, blocks):
            waits = first_polls(waits, _POLLS_IN_VIEW // 2 + 1)
            waits += log.between(trade.start_ns / 1e6, trade.end_ns / 1e6)
            wanted = [*trade.links, *deciders(waits)]
        if trade and trade.start_ns:
            during_trade = trade.start_ns, max(trade.end_ns - 1, trade.start_ns)
            windows = [((0, trade.start_ns - 1), arrows // 2), (during_trade, 3 * arrows)]
    links = _with_faults(choice.lanes(wanted, _LANES, start_ms), figure_data)
    excerpts = [
        Excerpt(figure_data.header, links, log.waits, window_ns, room, log.full_ns)
        for window_ns, room in windows
    ]
    fill(excerpts, figure_data.trace)
    return excerpts


def _with_faults(links: list[int], figure_data: FigureData) -> list[int]:
    """These lanes and, unless the user chose them, a few more for links with a fault by then.

    A link that has been given up on is no longer waited for, so it would lose its lane.
    """
    choice = figure_data.choice
    latest_ms = (choice.start_ns if choice.end_ns is None else choice.end_ns) / 1e6
    others = set(choice.links) - set(links)
    faulty = [
        fault.link
        for fault in figure_data.faults
        if fault.link in others
        and fault.start_ms <= latest_ms
        and (fault.end_ms is None or fault.end_ms > choice.start_ns / 1e6)
    ]
    more = [*dict.fromkeys(faulty)][:_LANES_FOR_FAULTS]
    return sorted([*links, *more]) if more else links


def _first_trade(trace: Trace, blocks: Container[int | None]) -> _Trade | None:
    """The first orders of an exchange on these blocks. It reads only the start of a long trace."""
    round_ns: dict[int, int] = {}  # When the last round began, on each block that is exchanging.
    block = None
    trade = None
    for record in islice(copy.copy(trace), _MOST_RECORDS):
        if trade is None:
            match record:
                case Stage(name="exchange") if record.block in blocks:
                    round_ns[record.block] = record.t_ns
                case Stage():
                    round_ns.pop(record.block, None)
                case Open(kind="collect") if record.block in round_ns:
                    round_ns[record.block] = record.t_ns
                case Open(kind="order") if record.block in round_ns:
                    block = record.block
                    trade = _Trade(round_ns[record.block], record.t_ns, [])
        elif isinstance(record, Stage | Open | Send | Close) and record.block == block:
            match record:
                case Send(node=0, attempt=1):
                    trade.links.extend(record.to)
                case Close():
                    trade = trade._replace(end_ns=record.t_ns)
                case Stage() | Open(kind="collect" | "sample" | "announce" | "call"):
                    break
    return trade
