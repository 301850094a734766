"""The base of all messages, and those that every protocol shares.

A mechanism's own messages stand in its file. `wire` turns any of them into bytes.
"""

from typing import ClassVar

import msgspec


class Message(msgspec.Struct, frozen=True, gc=False):
    """An immutable payload. Fields are `float`, `int`, `bool`, `str` or `tuple[float, ...]`."""

    code: ClassVar[int | None] = None
    """The type byte on the wire. Left as None, a free one from 128 up is given to it."""


class Notice(Message, frozen=True):
    """A message that asks for no report: the link takes note and acknowledges."""


class BroadcastRequest(Message, frozen=True):
    """A request whose replies are broadcast: the block's other links `overhear` them."""


class Order(Message, frozen=True):
    """A link's new power, and the money that it receives with it (negative if it pays)."""

    code = 1
    power_w: float
    transfer: float


class Grant(Message, frozen=True):
    """The order that gives a link a block, and the money that goes with it, as in an `Order`."""

    code = 59
    block: int
    transfer: float


class Ack(Message, frozen=True):
    """An order was applied, or a notice was heard."""

    code = 2


class Pass(Message, frozen=True):
    """The link is there, but sits this round out."""

    code = 3
