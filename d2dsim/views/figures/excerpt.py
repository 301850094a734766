"""The part of a trace that a sequence chart shows: some links' messages in a window of time."""

import copy
import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import msgspec

from d2dsim.errors import printable
from d2dsim.trace.journeys import Journey, Journeys
from d2dsim.trace.reader import Trace
from d2dsim.trace.records import (
    Air,
    Compute,
    Deliver,
    Drop,
    GiveUp,
    Header,
    Late,
    Record,
    Send,
    Timeout,
)
from d2dsim.views.figures.wait_log import ChartWait
from protocols.core.membership import CELL_WIDE

_MOST_FIELDS = 32
_MOST_COMPUTING = 40_000
_LONGEST_FIELD = 400
_CHARACTERS_PER_ARROW = 200

Band = tuple[int, float, float]
"""A node, and a span of its time in ms."""


class Deadline(msgspec.Struct):
    """The microBS stopped waiting for some links: for now, or with `gave_up` for good."""

    t_ns: int
    links: list[int]
    gave_up: bool


class Excerpt:
    """Keeps the first messages sent in the window, up to about `most_arrows` copies.

    A message's payload is kept as text. `full_ns` is when the first message that it had no room for
    was sent, if there was one. `waits` are those on its links' blocks.
    """

    def __init__(
        self,
        header: Header,
        links: Sequence[int],
        waits: Sequence[ChartWait],
        window_ns: tuple[int, int | None],
        most_arrows: int,
        latest_ns: float = math.inf,
    ) -> None:
        self.links = links
        self.start_ns, self.end_ns = window_ns
        self._blocks = {header.cell.links[link - 1].block for link in links} | {CELL_WIDE}
        self.waits = [wait for wait in waits if wait.block in self._blocks]
        self.messages: list[Journey] = []
        self.deadlines: list[Deadline] = []
        self.computing: list[Compute] = []
        self.air: dict[int, list[Air]] = defaultdict(list)
        """By the send's id."""
        self.late: set[int] = set()
        """The sends of which a copy came after its poll had ended."""
        self.full_ns: int | None = None
        self._nodes = frozenset([0, *links])
        self._room = most_arrows
        self._latest_ns = latest_ns
        self._journeys = Journeys(header)
        self._ids: set[int] = set()
        self._handlers: dict[type, Callable[[Any], object]] = {
            Send: self._send,
            Deliver: self._journeys.land,
            Drop: self._journeys.land,
            Air: self._air,
            Compute: self._compute,
            Late: self._late,
            Timeout: self._deadline,
            GiveUp: self._deadline,
        }

    def observe(self, record: Record) -> None:
        """Take the next record."""
        if handler := self._handlers.get(type(record)):
            last_ns = record.end_ns if type(record) is Compute else record.t_ns
            if last_ns >= self.start_ns:
                handler(record)

    def is_whole(self, now_ns: int) -> bool:
        """Whether no record from now on can add to it."""
        if self._takes(now_ns):
            return False
        self.messages += self._journeys.pop_ended(now_ns)
        return len(self.messages) == len(self._ids)

    def finish(self) -> None:
        """The trace ends, perhaps with messages in flight."""
        self.messages += self._journeys

    def uplink_waits(self) -> tuple[list[Band], list[Band]]:
        """When the links' frames waited for access, and when they then queued.

        Both are empty where access is granted unasked.
        """
        uplink = [air for attempts in self.air.values() for air in attempts if air.node]
        if not any(air.access_ns for air in uplink):
            return [], []
        access = []
        queueing = []
        for air in uplink:
            admitted_ns = air.ready_ns + air.access_ns
            if air.access_ns:
                access.append((air.node, air.ready_ns / 1e6, admitted_ns / 1e6))
            if admitted_ns < air.start_ns:
                queueing.append((air.node, admitted_ns / 1e6, air.start_ns / 1e6))
        return access, queueing

    def _takes(self, t_ns: int) -> bool:
        return self.full_ns is None and (self.end_ns is None or t_ns <= self.end_ns)

    def _send(self, send: Send) -> None:
        if send.node not in self._nodes or not self._takes(send.t_ns):
            return
        receivers = self._nodes.intersection(send.to)
        if not (receivers or send.node):
            return
        if self._room <= 0 or send.t_ns > self._latest_ns:
            self.full_ns = send.t_ns
            return
        payload = _as_text(send.payload)
        self._room -= len(receivers) or 1
        self._room -= sum(map(len, payload.values())) // _CHARACTERS_PER_ARROW
        self._ids.add(send.id)
        as_text = msgspec.structs.replace(send, type=cut(send.type), payload=payload)
        self._journeys.follow(as_text, receivers)

    def _air(self, air: Air) -> None:
        if air.id in self._ids:
            self.air[air.id].append(air)

    def _compute(self, compute: Compute) -> None:
        is_shown = compute.node in self._nodes and compute.block in self._blocks
        if is_shown and self._takes(compute.t_ns) and len(self.computing) < _MOST_COMPUTING:
            self.computing.append(compute)

    def _late(self, late: Late) -> None:
        if late.id in self._ids and late.node in self._nodes:
            self.late.add(late.id)

    def _deadline(self, record: Timeout | GiveUp) -> None:
        if self._takes(record.t_ns):
            missing = record.missing if isinstance(record, Timeout) else (record.link,)
            if links := [link for link in missing if link and link in self._nodes]:
                self.deadlines.append(Deadline(record.t_ns, links, isinstance(record, GiveUp)))


def fill(excerpts: Sequence[Excerpt], trace: Trace) -> None:
    """Read as much of the trace as these excerpts need."""
    unfinished = list(excerpts)
    now_ns = 0
    # A pass that stops early would leave the caller's trace looking incomplete.
    for record in copy.copy(trace):
        if record.t_ns > now_ns:
            now_ns = record.t_ns
            if not (unfinished := [each for each in unfinished if not each.is_whole(now_ns)]):
                break
        for excerpt in unfinished:
            excerpt.observe(record)
    for excerpt in unfinished:
        excerpt.finish()


def _as_text(payload: object) -> dict[str, str]:
    fields = payload if isinstance(payload, dict) else {"payload": payload}
    texts = {}
    for name, value in list(fields.items())[:_MOST_FIELDS]:
        texts[cut(name)] = text = cut(msgspec.json.encode(value).decode())
        if isinstance(value, list) and text.endswith("…"):
            texts[cut(name)] += f" ({len(value)} values)"
    if len(fields) > _MOST_FIELDS:
        texts["…"] = f"and {len(fields) - _MOST_FIELDS} more fields"
    return texts


def cut(text: str) -> str:
    """Text from a trace, made short and printable."""
    text = text if len(text) <= _LONGEST_FIELD else text[:_LONGEST_FIELD] + "…"
    return text if text.isprintable() else printable(text)
