"""The base of all messages, and those that every protocol shares.

A mechanism's own messages stand in its file. `wire` turns any of them into bytes.
"""

from dataclasses import dataclass
from typing import Annotated, ClassVar

import msgspec

Watts = Annotated[float, "power"]
"""A field that holds a power, from 0 to `radio.max_power_w`. `wire.power_bits` sets its width."""
PricePerWatt = Annotated[float, "price"]
"""A field that holds the price of a watt, 0 or more. `wire.price_bits` sets its width."""
Money = Annotated[float, "money"]
"""A field that holds a sum of money, of either sign. `wire.money_bits` sets its width."""


@dataclass(frozen=True)
class Bits:
    """The width of a whole number: `Annotated[int, Bits(4)]` is from 0 to 15, and takes 4 bits."""

    count: int

    def __post_init__(self) -> None:
        if type(self.count) is not int or not 1 <= self.count <= 32:
            raise ValueError(f"Bits({self.count!r}): a whole number takes from 1 to 32 bits")


class Message(msgspec.Struct, frozen=True, gc=False):
    """An immutable payload. A field's type says how it is sent.

    The types are `Watts`, `PricePerWatt`, `Money`, `float`, a `tuple` of one of those, `int`,
    `Annotated[int, Bits(n)]`, `bool` and `str`.
    """

    code: ClassVar[int | None] = None
    """The type byte on the wire. Left as None, a free one from 128 up is given to it."""


class Notice(Message, frozen=True):
    """A message that asks for no report: the link takes note and acknowledges."""


class BroadcastRequest(Message, frozen=True):
    """A request whose replies are broadcast: the block's other links `overhear` them."""


class Order(Message, frozen=True):
    """A link's new power, and the money that it receives with it (negative if it pays)."""

    code = 1
    power_w: Watts
    transfer: Money


class Grant(Message, frozen=True):
    """The order that gives a link a block, and the money that goes with it, as in an `Order`."""

    code = 59
    block: int
    transfer: Money


class Ack(Message, frozen=True):
    """An order was applied, or a notice was heard."""

    code = 2


class Pass(Message, frozen=True):
    """The link is there, but sits this round out."""

    code = 3
