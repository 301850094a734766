"""A trace as a table of copies: one transmission at one receiver, with its fate."""

from collections.abc import Iterable, Iterator
from typing import Any

from d2dsim.trace.records import Deliver, Drop, Record, Send


def copy_rows(records: Iterable[Record]) -> Iterator[dict[str, Any]]:
    """A row for each copy, in the order of their fates. Those still in flight come last."""
    sends: dict[int, tuple[Send, set[int]]] = {}
    for record in records:
        if type(record) is Send:
            sends[record.id] = record, set(record.to)
        elif isinstance(record, Deliver | Drop) and record.id in sends:
            send, waiting = sends[record.id]
            if not record.duplicate:
                waiting.discard(record.node)
            yield _row(send, record.node, record)
    for send, waiting in sends.values():
        yield from (_row(send, receiver, None) for receiver in sorted(waiting))


def _row(send: Send, receiver: int, fate: Deliver | Drop | None) -> dict[str, Any]:
    payload = send.payload if isinstance(send.payload, dict) else {}
    return {
        "id": send.id,
        "type": send.type,
        "sender": send.node,
        "receiver": receiver,
        "sent_ms": send.t_ns / 1e6,
        "fate": "in_flight" if fate is None else "lost" if type(fate) is Drop else "delivered",
        "reason": getattr(fate, "reason", None),
        "latency_ms": (fate.t_ns - send.t_ns) / 1e6 if type(fate) is Deliver else None,
        "duplicate": fate is not None and fate.duplicate,
        "bytes": send.bytes,
        "cast": send.cast,
        "attempt": send.attempt,
        "block": send.block,
        "seq": send.seq,
    } | {f"payload.{name}": value for name, value in payload.items()}
