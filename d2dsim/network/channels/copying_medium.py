"""The medium for a user's protocol, whose messages may hold lists or arrays."""

from collections.abc import Sequence
from copy import deepcopy

from msgspec.structs import astuple, replace

from d2dsim.network.channels.medium import Medium, Values
from d2dsim.trace.records import Send
from protocols.core.messages import Message
from protocols.core.wire import Cast


class CopyingMedium(Medium):
    """The trace and each receiver get a copy of their own, as it was when it was sent."""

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
        cast: Cast = "unicast",
    ) -> Send:
        return super().send(node, to, block, seq, self.frozen(message), attempt, cause, cast)

    def arrive(self, frame: Send, receivers: Sequence[int], duplicate: bool = False) -> None:
        if _is_immutable(frame.payload):
            return super().arrive(frame, receivers, duplicate)
        for node in receivers:
            super().arrive(replace(frame, payload=deepcopy(frame.payload)), (node,), duplicate)
        return None


def _is_immutable(value: object) -> bool:
    parts = astuple(value) if isinstance(value, Message) else value
    if isinstance(parts, tuple):
        return all(map(_is_immutable, parts))
    return isinstance(value, float | int | str)
