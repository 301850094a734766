"""A trace as a table of copies: one transmission at one receiver, with its fate."""

from collections.abc import Iterable, Iterator
from typing import Any

from d2dsim.trace.journeys import Journeys
from d2dsim.trace.records import Deliver, Drop, Header, Record, Send


def copy_rows(header: Header, records: Iterable[Record]) -> Iterator[dict[str, Any]]:
    """A row for each copy, in the order of their fates. Those still in flight come last."""
    journeys = Journeys(header)
    for record in records:
        if type(record) is Send:
            journeys.follow(record, record.to)
        elif isinstance(record, Deliver | Drop):
            journey = journeys.land(record)
            if journey:
                yield _row(journey.send, record.node, record)
    for journey in journeys:
        yield from (_row(journey.send, receiver, None) for receiver in sorted(journey.in_flight))


def _fate_name(fate: Deliver | Drop | None) -> str:
    if fate is None:
        return "in_flight"
    return "lost" if type(fate) is Drop else "delivered"


def _row(send: Send, receiver: int, fate: Deliver | Drop | None) -> dict[str, Any]:
    payload = send.payload if isinstance(send.payload, dict) else {}
    return {
        "id": send.id,
        "type": send.type,
        "sender": send.node,
        "receiver": receiver,
        "sent_ms": send.t_ns / 1e6,
        "fate": _fate_name(fate),
        "reason": getattr(fate, "reason", None),
        "latency_ms": (fate.t_ns - send.t_ns) / 1e6 if type(fate) is Deliver else None,
        "duplicate": fate is not None and fate.duplicate,
        "bytes": send.bytes,
        "cast": send.cast,
        "attempt": send.attempt,
        "block": send.block,
        "seq": send.seq,
    } | {f"payload.{name}": value for name, value in payload.items()}
