"""The bytes of a frame. Every size that the simulator counts comes from here.

A frame is big-endian: type (1 byte), block (1), source (2), destination (2), poll number (4),
then the payload's fields in order. The destination is a node, `BROADCAST`, or `MULTICAST`, which
puts a counted bitmap of links between the header and the payload.
"""

import re
import struct
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from typing import Any, Literal, NamedTuple

import msgspec

from protocols.core.messages import Message

Cast = Literal["unicast", "multicast", "broadcast"]
Kind = Literal["f64", "i32", "bool", "text", "f64[]"]

HEADER = struct.Struct(">BBHHI")
COUNT = struct.Struct(">H")
BROADCAST = 0xFFFF
MULTICAST = 0xFFFE
FIRST_FREE_CODE = 128

_KINDS: dict[Any, Kind] = {
    float: "f64",
    int: "i32",
    bool: "bool",
    str: "text",
    tuple[float, ...]: "f64[]",
}
_SCALARS = {"f64": struct.Struct(">d"), "i32": struct.Struct(">i"), "bool": struct.Struct(">?")}


class Field(msgspec.Struct, frozen=True):
    """One field of a payload. `text` and `f64[]` start with a two-byte count."""

    name: str
    kind: Kind


class Layout(msgspec.Struct, frozen=True):
    """How one type of message is laid out. A trace carries these, so it explains its own bytes."""

    name: str
    code: int
    fields: tuple[Field, ...]


class Address(NamedTuple):
    """Everything in a frame but its payload."""

    block: int
    source: int
    to: Sequence[int]
    cast: Cast
    seq: int


@cache
def name_of(message_type: type[Message]) -> str:
    """The name of a message type in traces: `PriceList` is `price_list`."""
    return re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "_", message_type.__name__).lower()


@cache
def fields_of(message_type: type[Message]) -> tuple[Field, ...]:
    """The payload's fields. Raises TypeError for one that the wire cannot carry."""
    fields = msgspec.structs.fields(message_type)
    for field in fields:
        if field.type not in _KINDS:
            raise TypeError(
                f"{message_type.__name__}.{field.name} is {field.type!r}; a message's fields are "
                "float, int, bool, str or tuple[float, ...]"
            )
    return tuple(Field(field.name, _KINDS[field.type]) for field in fields)


def layouts_of(message_types: Iterable[type[Message]]) -> tuple[Layout, ...]:
    """Lay out the messages of one run. Raises TypeError if two share a name or a code."""
    free_codes = iter(range(FIRST_FREE_CODE, 256))
    layouts = tuple(
        Layout(name_of(each), each.code or next(free_codes), fields_of(each))
        for each in dict.fromkeys(message_types)
    )
    for labels in ([each.name for each in layouts], [each.code for each in layouts]):
        if len(set(labels)) < len(labels):
            raise TypeError(
                f"two message types share a name or a code: {labels}. The types of settlement, "
                "and of any pricing before an exchange, count too"
            )
    return layouts


@cache
def fixed_size(message_type: type[Message]) -> int | None:
    """The bytes of a frame of this type with no bitmap, or None if that depends on the values."""
    kinds = [field.kind for field in fields_of(message_type)]
    if not all(kind in _SCALARS for kind in kinds):
        return None
    return HEADER.size + sum(_SCALARS[kind].size for kind in kinds)


def size_of(message: Message) -> int:
    """The bytes of a frame that carries `message` and no bitmap."""
    fields = fields_of(type(message))
    try:
        return HEADER.size + sum(len(_pack(f.kind, getattr(message, f.name))) for f in fields)
    except (struct.error, AttributeError, TypeError) as error:
        raise TypeError(f"{message!r} does not fit the types of its fields: {error}") from None


def bitmap_size(to: Sequence[int]) -> int:
    """The bytes that a multicast adds to name its receivers."""
    return COUNT.size + (max(to) + 7) // 8


def encode(layout: Layout, address: Address, payload: Mapping[str, Any]) -> bytes:
    """The frame as it goes on the air."""
    destination = {"broadcast": BROADCAST, "multicast": MULTICAST}.get(address.cast, address.to[0])
    parts = [HEADER.pack(layout.code, address.block, address.source, destination, address.seq)]
    if address.cast == "multicast":
        bitmap = bytearray(bitmap_size(address.to) - COUNT.size)
        for link in address.to:
            bitmap[(link - 1) // 8] |= 0x80 >> (link - 1) % 8
        parts += [COUNT.pack(len(bitmap)), bytes(bitmap)]
    parts += [_pack(field.kind, payload[field.name]) for field in layout.fields]
    return b"".join(parts)


def _pack(kind: Kind, value: Any) -> bytes:
    if kind == "text":
        text: bytes = value.encode()
        return COUNT.pack(len(text)) + text
    if kind == "f64[]":
        return struct.pack(f">H{len(value)}d", len(value), *value)
    return _SCALARS[kind].pack(value)
