"""The wire: what a message meets on its way from a role to the channel, and from there to a role.

`send` rounds a message's numbers, sizes it, counts it, traces it and hands it to the channel. The
frame that the channel carries is that very `Send` record, so the trace and every receiver have the
same rounded values. The channel then calls `arrive` or `lose` once for each receiver's copy, and
the wire traces that and wakes the receiver.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from copy import deepcopy
from dataclasses import dataclass, field
from typing import Protocol, TypeVar

import simpy
from msgspec.structs import astuple, replace

from d2dsim.network.clock import Mailbox
from d2dsim.network.context import Context
from d2dsim.network.faults import Outages
from d2dsim.scenario.wire_format import wire_format
from d2dsim.trace.records import Deliver, Drop, Send
from protocols.core import wire
from protocols.core.membership import CELL_WIDE
from protocols.core.messages import Message

Values = TypeVar("Values")
_KnownType = tuple[str, int | None, bool]
"""A type's name, its size if that is fixed, and whether any of its fields is rounded."""


class Carrier(Protocol):
    """What the wire and the nodes need of a channel. `Channel` describes each method."""

    def carry(self, frame: Send) -> None: ...

    def timeout_ns(self, requests: Sequence[Send], reply_bytes: int) -> int: ...

    def queue_ms(self, sender: int) -> float: ...


@dataclass(slots=True)
class Counters:
    """The traffic so far. `sent` and `bytes` count frames, and the next five count copies."""

    sent: int = 0
    bytes: int = 0
    addressed: int = 0
    duplicates: int = 0
    delivered: int = 0
    lost: int = 0
    lost_by_reason: Counter[str] = field(default_factory=Counter)
    cell_wide_sent: int = 0
    cell_wide_bytes: int = 0
    """These two are the part of `sent` and `bytes` that is for assignments."""

    @property
    def in_flight(self) -> int:
        """The copies that have been neither delivered nor lost."""
        return self.addressed + self.duplicates - self.delivered - self.lost


class Wire:
    """The control plane of one cell, between its nodes and its channel."""

    channel: Carrier
    """Assembly sets it, since a channel is made with a wire to deliver to."""

    def __init__(self, context: Context, message_types: Sequence[type[Message]]) -> None:
        self.format = wire_format(context.scenario)
        self.counters = Counters()
        self.outages = Outages(context.scenario.fault)
        self.mailbox = Mailbox(context.env)
        self._links: list[Callable[[Send], object]] = []
        self._centers: dict[int, Callable[[Send], object]] = {}
        self._env = context.env
        self._sink = context.sink
        self._message_types = message_types
        self._known_types: dict[type[Message], _KnownType] = {}

    def connect_link(self, node: simpy.Process) -> None:
        """Let the next link, in the order of their ids, receive frames. It waits on `mailbox`."""
        self._links.append(self.mailbox.slot_of(node))

    def connect_center(self, node: simpy.Process, block: int) -> None:
        """Likewise the microBS, for the frames of one block."""
        self._centers[block] = self.mailbox.slot_of(node)

    def frozen(self, values: Values) -> Values:
        """What a role handed over, safe from its later changes. Built-in roles make none."""
        return values

    def send(
        self,
        node: int,
        to: tuple[int, ...],
        block: int,
        seq: int,
        message: Message,
        attempt: int,
        cause: int | None = None,
        cast: wire.Cast = "unicast",
    ) -> Send:
        """Hand a message to the channel, and return its frame."""
        if type(message) not in self._known_types:
            message = self._learn_type(message)
        name, size, is_rounded = self._known_types[type(message)]
        if is_rounded:
            message = self.format.rounded(message)
        if size is None:
            size = self.format.size_of(message)
        if cast == "multicast":
            size += wire.bitmap_size(to)

        counters = self.counters
        counters.sent += 1
        counters.bytes += size
        counters.addressed += len(to)
        if block == CELL_WIDE:
            counters.cell_wide_sent += 1
            counters.cell_wide_bytes += size

        now = self._env.now
        number = counters.sent
        frame = Send(now, node, number, name, size, to, seq, message, cause, attempt, block, cast)
        if self._sink:
            self._sink(frame)
        self.channel.carry(frame)
        return frame

    def arrive(self, frame: Send, receivers: Sequence[int], duplicate: bool = False) -> None:
        """Deliver copies now, unless the sender was cut off at sending or the receiver is now."""
        if self.outages.spans:
            receivers = self._lose_those_cut_off(frame, receivers, duplicate)
        self.counters.delivered += len(receivers)
        if duplicate:
            self.counters.duplicates += len(receivers)
        sink = self._sink
        for node in receivers:
            if sink:
                sink(Deliver(self._env.now, node, frame.id, duplicate))
            wake = self._links[node - 1] if node else self._centers[frame.block]
            wake(frame)

    def arrive_again(self, frame: Send, receivers: Sequence[int]) -> None:
        """Deliver second copies now."""
        self.arrive(frame, receivers, duplicate=True)

    def lose(self, frame: Send, loss: tuple[Sequence[int], str], duplicate: bool = False) -> None:
        """Drop copies now. `loss` is their receivers and the reason."""
        receivers, reason = loss
        self.counters.lost += len(receivers)
        self.counters.lost_by_reason[reason] += len(receivers)
        if duplicate:
            self.counters.duplicates += len(receivers)
        if self._sink:
            for node in receivers:
                self._sink(Drop(self._env.now, node, frame.id, reason, duplicate))

    def _learn_type(self, message: Message) -> Message:
        """Check the first message of a type, keep what holds for all of them, and round it."""
        kind = type(message)
        if kind not in self._message_types:
            raise TypeError(f"{message!r} is not among its Mechanism's messages")
        message = self.format.rounded(message)
        self.format.size_of(message)
        is_rounded = bool(self.format.roundings(kind))
        self._known_types[kind] = (wire.name_of(kind), self.format.fixed_size(kind), is_rounded)
        return message

    def _lose_those_cut_off(
        self, frame: Send, receivers: Sequence[int], duplicate: bool
    ) -> Sequence[int]:
        """Drop the copies that a scripted fault stops, and give the receivers of the others."""
        if cause := self.outages.cause(frame.node, frame.t_ns):
            self.lose(frame, (receivers, cause), duplicate)
            return ()
        causes = {node: self.outages.cause(node, self._env.now) for node in receivers}
        for node, cause in causes.items():
            if cause:
                self.lose(frame, ((node,), cause), duplicate)
        return [node for node, cause in causes.items() if not cause]


class CopyingWire(Wire):
    """The wire for a user's protocol, whose messages may hold lists or arrays.

    The trace and each receiver get a copy of their own, as the message was when it was sent.
    """

    def frozen(self, values: Values) -> Values:
        return values if _is_immutable(values) else deepcopy(values)

    def send(
        self,
        node: int,
        to: tuple[int, ...],
        block: int,
        seq: int,
        message: Message,
        attempt: int,
        cause: int | None = None,
        cast: wire.Cast = "unicast",
    ) -> Send:
        return super().send(node, to, block, seq, self.frozen(message), attempt, cause, cast)

    def arrive(self, frame: Send, receivers: Sequence[int], duplicate: bool = False) -> None:
        if _is_immutable(frame.payload):
            super().arrive(frame, receivers, duplicate)
            return
        for node in receivers:
            super().arrive(replace(frame, payload=deepcopy(frame.payload)), (node,), duplicate)


def _is_immutable(value: object) -> bool:
    parts = astuple(value) if isinstance(value, Message) else value
    if isinstance(parts, tuple):
        return all(map(_is_immutable, parts))
    return isinstance(value, float | int | str)
