"""A trace in words: its messages as lines to read, each with its fate, and any one record."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import dataclass

import msgspec

from d2dsim.trace.journeys import Journey, whole_journeys
from d2dsim.trace.reader import Trace
from d2dsim.trace.records import Compute, Deliver, Drop, End, GiveUp, Record, Send, Timeout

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


def describe(record: Record, send: Send | None) -> str:
    """A record as a phrase that begins with its time. `send` is the one that it refers to."""
    node = _name(record.node)
    message = f"send {send.id} ({send.type} from {_name(send.node)})" if send else "a send"
    match record:
        case Send():
            receiver = f"{len(record.to)} links" if len(record.to) != 1 else _name(record.to[0])
            said = f"{record.type} {readable(record.payload)}".rstrip()
            attempt = f", attempt {record.attempt}" if record.attempt > 1 else ""
            what = (
                f"{node} sends {said} to {receiver} (send {record.id}{attempt}, {record.bytes} B)"
            )
        case Deliver():
            what = f"{message} reaches {node}{' again' if record.duplicate else ''}"
        case Drop():
            what = f"{message} is lost at {node} ({record.reason})"
        case Timeout():
            what = f"poll {record.seq} times out, waiting for {readable(list(record.missing))}"
        case GiveUp():
            what = f"microBS gives up on link {record.link}"
        case End():
            what = f"the run ends ({readable(record.result.get('status'))})"
        case _:
            fields = msgspec.json.decode(msgspec.json.encode(record))
            rest = {k: each for k, each in fields.items() if k not in ("event", "t_ns", "node")}
            what = f"{record.event} at {node}: {readable(rest)}"
    return f"at {record.t_ns / 1e6:.9g} ms, {what}"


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
