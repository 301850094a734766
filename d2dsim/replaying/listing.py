"""A trace's messages as lines to read, each with its fate."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import dataclass

from d2dsim.trace.journeys import Journey, whole_journeys
from d2dsim.trace.reader import Trace
from d2dsim.trace.records import Compute, Drop, Record, Send

_MOST_ITEMS = 6


@dataclass(frozen=True)
class Selection:
    """Messages from or to these nodes, of these types, sent in this window. Empty means any."""

    nodes: Collection[int]
    types: Collection[str]
    from_ns: int
    until_ns: float

    def receivers(self, send: Send) -> set[int]:
        """The receivers whose copies of this send are selected."""
        if not self.from_ns <= send.t_ns <= self.until_ns:
            return set()
        if self.types and send.type not in self.types:
            return set()
        everyone = not self.nodes or send.node in self.nodes
        return {node for node in send.to if everyone or node in self.nodes}


def list_messages(trace: Trace, selection: Selection) -> Iterator[str]:
    """One line for each selected send, in order, as soon as its copies' fates are known."""
    latest: dict[tuple[int, int], Compute] = {}  # By node and block.
    computed_ns: dict[int, int] = {}  # By the send that it led to.

    def timing_computing() -> Iterator[Record]:
        for record in trace:
            if type(record) is Compute:
                latest[record.node, record.block] = record
            elif type(record) is Send:
                work = latest.get((record.node, record.block))
                if work and work.end_ns == record.t_ns and selection.receivers(record):
                    computed_ns[record.id] = work.end_ns - work.t_ns
            yield record

    for journey in whole_journeys(trace.header, timing_computing(), selection.receivers):
        yield _line(journey, computed_ns.pop(journey.send.id, 0))


def _line(journey: Journey, computed_ns: int) -> str:
    send = journey.send
    receiver = f"{len(send.to)} links" if len(send.to) != 1 else _name(send.to[0])
    route = f"{_name(send.node)} -> {receiver}"
    said = f"{send.type} {readable(send.payload)}".rstrip()
    if send.attempt > 1:
        said += f" (attempt {send.attempt})"
    if computed_ns:
        said += f", after {computed_ns / 1e6:.9g} ms of computing"
    start = f"{send.t_ns / 1e6:12.6f} ms  #{send.id:<5} {route:<22}"
    return f"{start} {said}, {send.bytes} B; {'; '.join(_fates(journey))}"


def _fates(journey: Journey) -> Iterator[str]:
    """What became of the copies, leaving out the channel's duplicates."""
    arrivals_ns = []
    lost = defaultdict(list)
    for fate in journey.fates:
        if fate.duplicate:
            continue
        if isinstance(fate, Drop):
            lost[fate.reason].append(fate.node)
        else:
            arrivals_ns.append(fate.t_ns)
    to_one = len(journey.send.to) == 1
    if arrivals_ns:
        how = "arrived at" if to_one else f"reached {len(arrivals_ns)} of {len(journey.send.to)} by"
        yield f"{how} {arrivals_ns[-1] / 1e6:.9g} ms"
    for reason, nodes in lost.items():
        yield f"LOST ({reason})" if to_one else f"LOST at {readable(sorted(nodes))} ({reason})"
    if journey.in_flight:
        yield "in flight at the end"


def _name(node: int) -> str:
    return f"link {node}" if node else "microBS"


def readable(value: object) -> str:
    """A payload or a note in brief: floats to six digits, and long lists cut."""
    if isinstance(value, dict):
        return " ".join(f"{name}={readable(each)}" for name, each in value.items())
    if isinstance(value, list):
        rest = f", ... {len(value)} in all" if len(value) > _MOST_ITEMS else ""
        return f"[{', '.join(map(readable, value[:_MOST_ITEMS]))}{rest}]"
    return f"{value:.6g}" if isinstance(value, float) else str(value)
