"""A trace's messages as lines to read, each with its fate."""

from collections import deque
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field

from d2dsim.trace.records import Deliver, Drop, Record, Send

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


@dataclass
class _Message:
    send: Send
    waiting: set[int]
    arrived: int = 0
    last_ns: int = 0
    lost: dict[str, list[int]] = field(default_factory=dict)


def list_messages(records: Iterable[Record], selection: Selection) -> Iterator[str]:
    """One line for each selected send, in order, as soon as its copies' fates are known."""
    queue: deque[_Message] = deque()
    by_id: dict[int, _Message] = {}
    for record in records:
        if isinstance(record, Send):
            if receivers := selection.receivers(record):
                queue.append(by_id.setdefault(record.id, _Message(record, receivers)))
        elif isinstance(record, Deliver | Drop) and not record.duplicate:
            message = by_id.get(record.id)
            if message and record.node in message.waiting:
                message.waiting.remove(record.node)
                if isinstance(record, Deliver):
                    message.arrived, message.last_ns = message.arrived + 1, record.t_ns
                else:
                    message.lost.setdefault(record.reason, []).append(record.node)
            while queue and not queue[0].waiting:
                by_id.pop(queue[0].send.id, None)
                yield _line(queue.popleft())
    yield from map(_line, queue)


def _line(message: _Message) -> str:
    send = message.send
    receiver = f"{len(send.to)} links" if len(send.to) != 1 else _name(send.to[0])
    route = f"{_name(send.node)} -> {receiver}"
    again = f" (attempt {send.attempt})" * (send.attempt > 1)
    fates = []
    if message.arrived:
        how = "arrived at" if len(send.to) == 1 else f"reached {message.arrived} by"
        fates.append(f"{how} {message.last_ns / 1e6:.9g} ms")
    for reason, nodes in message.lost.items():
        where = f" at {readable(sorted(nodes))}" * (len(send.to) > 1)
        fates.append(f"LOST{where} ({reason})")
    if message.waiting:
        fates.append("in flight at the end")
    said = f"{send.type} {readable(send.payload)}".rstrip()
    start = f"{send.t_ns / 1e6:12.6f} ms  #{send.id:<5} {route:<22}"
    return f"{start} {said}{again}, {send.bytes} B; {'; '.join(fates)}"


def _name(node: int) -> str:
    return f"link {node}" if node else "microBS"


def readable(value: object) -> str:
    """A payload or a note in brief: floats to six digits, and long lists cut."""
    if isinstance(value, dict):
        return " ".join(f"{name}={readable(each)}" for name, each in value.items())
    if isinstance(value, list):
        rest = [f"... {len(value)} in all"] * (len(value) > _MOST_ITEMS)
        return f"[{', '.join([*map(readable, value[:_MOST_ITEMS]), *rest])}]"
    return f"{value:.6g}" if isinstance(value, float) else str(value)
