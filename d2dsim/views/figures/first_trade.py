"""Where a trace's first trade is, so that a sequence chart can be sure to show it."""

from collections.abc import Container
from itertools import islice
from typing import NamedTuple

from d2dsim.trace.reader import Trace
from d2dsim.trace.records import Close, Open, Send, Stage

_MOST_RECORDS = 100_000


class Trade(NamedTuple):
    """From the round of quotes to the last acknowledgement, with the links that got orders."""

    start_ns: int
    end_ns: int
    links: list[int]


def first_trade(trace: Trace, blocks: Container[int]) -> Trade | None:
    """The first orders of an exchange on these blocks. It reads only the start of a long trace."""
    round_ns: dict[int, int] = {}  # When the last round began, on each block that is exchanging.
    block, trade = None, None
    for record in islice(trace, _MOST_RECORDS):
        if trade is None:
            match record:
                case Stage(name="exchange") if record.block in blocks:
                    round_ns[record.block] = record.t_ns
                case Stage():
                    round_ns.pop(record.block, None)
                case Open(kind="collect") if record.block in round_ns:
                    round_ns[record.block] = record.t_ns
                case Open(kind="order") if record.block in round_ns:
                    block, trade = record.block, Trade(round_ns[record.block], record.t_ns, [])
        elif isinstance(record, Stage | Open | Send | Close) and record.block == block:
            match record:
                case Send(node=0, attempt=1):
                    trade.links.extend(record.to)
                case Close():
                    trade = trade._replace(end_ns=record.t_ns)
                case Stage() | Open(kind="collect" | "sample" | "announce" | "call"):
                    break
    return trade
