"""The part of a trace that a sequence chart shows: some links' messages in a window of time."""

from collections.abc import Callable, Sequence
from typing import Any

import msgspec

from d2dsim.errors import printable
from d2dsim.trace.records import Air, Deliver, Drop, GiveUp, Late, Record, Send, Timeout

_MOST_FIELDS = 32
_LONGEST_FIELD = 400
_CHARACTERS_PER_ARROW = 200


class Copy(msgspec.Struct, array_like=True):
    """What became of a message at one receiver. `lost` is the reason, if it was."""

    node: int
    t_ns: int
    lost: str | None
    duplicate: bool


class ChartMessage(msgspec.Struct):
    """A send, with its payload as text. `to` holds only the receivers that are in the excerpt."""

    id: int
    t_ns: int
    node: int
    to: list[int]
    receivers: int
    type: str
    bytes: int
    block: int
    seq: int
    attempt: int
    cast: str
    cause: int | None
    payload: dict[str, str]
    copies: list[Copy] = []
    air: list[tuple[int, int]] = []
    """The start and the length of each use of the radio."""
    late: bool = False

    def in_flight(self) -> list[int]:
        """The receivers whose copy had neither arrived nor been lost when the trace ended."""
        return sorted({*self.to} - {copy.node for copy in self.copies})


class Deadline(msgspec.Struct):
    """The microBS stopped waiting for some links: for now, or with `gave_up` for good."""

    t_ns: int
    links: list[int]
    gave_up: bool


class SequenceData:
    """Keeps the first messages sent in the window, up to about `most_arrows` copies.

    `full_ns` is when the first message that it had no room for was sent, if there was one.
    """

    def __init__(
        self, links: Sequence[int], start_ns: int, end_ns: int | None, most_arrows: int
    ) -> None:
        self.links, self.start_ns, self.end_ns = links, start_ns, end_ns
        self.messages: dict[int, ChartMessage] = {}
        self.deadlines: list[Deadline] = []
        self.full_ns: int | None = None
        self._links = frozenset(links)
        self._room = most_arrows
        self._handlers: dict[type, Callable[[Any], None]] = {
            Send: self._send,
            Deliver: self._copy,
            Drop: self._copy,
            Air: self._air,
            Late: self._late,
            Timeout: self._deadline,
            GiveUp: self._deadline,
        }

    def observe(self, record: Record) -> None:
        """Take the next record."""
        if handler := self._handlers.get(type(record)):
            handler(record)

    def _takes(self, t_ns: int) -> bool:
        in_window = t_ns >= self.start_ns and (self.end_ns is None or t_ns <= self.end_ns)
        return in_window and self.full_ns is None

    def _send(self, send: Send) -> None:
        ends = (send.node,) if send.node else send.to
        if not self._takes(send.t_ns) or self._links.isdisjoint(ends):
            return
        if self._room <= 0:
            self.full_ns = send.t_ns
            return
        to = [node for node in send.to if not node or node in self._links]
        payload = _as_text(send.payload)
        self._room -= len(to) + sum(map(len, payload.values())) // _CHARACTERS_PER_ARROW
        self.messages[send.id] = ChartMessage(
            *(send.id, send.t_ns, send.node, to, len(send.to), _cut(send.type), send.bytes),
            *(send.block, send.seq, send.attempt, send.cast, send.cause, payload),
        )

    def _copy(self, copy: Deliver | Drop) -> None:
        message = self.messages.get(copy.id)
        if message and copy.node in message.to and len(message.copies) < 2 * len(message.to):
            lost = _cut(copy.reason) if isinstance(copy, Drop) else None
            message.copies.append(Copy(copy.node, copy.t_ns, lost, copy.duplicate))

    def _air(self, air: Air) -> None:
        if message := self.messages.get(air.id):
            message.air.append((air.start_ns, air.air_ns))

    def _late(self, late: Late) -> None:
        if (message := self.messages.get(late.id)) and late.node in message.to:
            message.late = True

    def _deadline(self, record: Timeout | GiveUp) -> None:
        if self._takes(record.t_ns):
            missing = record.missing if isinstance(record, Timeout) else (record.link,)
            if links := [link for link in missing if link in self._links]:
                self.deadlines.append(Deadline(record.t_ns, links, isinstance(record, GiveUp)))


def _as_text(payload: object) -> dict[str, str]:
    fields = payload if isinstance(payload, dict) else {"payload": payload}
    texts = {}
    for name, value in list(fields.items())[:_MOST_FIELDS]:
        texts[_cut(name)] = text = _cut(msgspec.json.encode(value).decode())
        if isinstance(value, list) and text.endswith("…"):
            texts[_cut(name)] += f" ({len(value)} values)"
    if len(fields) > _MOST_FIELDS:
        texts["…"] = f"and {len(fields) - _MOST_FIELDS} more fields"
    return texts


def _cut(text: str) -> str:
    text = text if len(text) <= _LONGEST_FIELD else text[:_LONGEST_FIELD] + "…"
    return text if text.isprintable() else printable(text)
