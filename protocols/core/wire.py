"""The bytes of a frame. Every size that the simulator counts comes from here.

A frame is big-endian: type (1 byte), block (1), source (2), destination (2), poll number (4),
then the payload. The destination is a node, `BROADCAST`, or `MULTICAST`, which puts a counted
bitmap of links between the header and the payload. The payload is its fields' bits in order, padded
with zeros to a whole byte.

A message declares what each field holds by its type. A run's `WireFormat` turns that into a `Field`
of one of the `KINDS`, which alone says how it is sized, rounded and encoded. A trace's header lists
those fields, so it explains its own bytes.
"""

import re
import struct
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cache, lru_cache, partial
from numbers import Integral
from typing import Annotated, Any, Literal, NamedTuple, TypeVar, cast, get_args, get_origin

import msgspec
from msgspec.structs import replace

from protocols.core.errors import InputError
from protocols.core.messages import Bits, Message, Money, PricePerWatt, Watts
from protocols.core.number_formats import DecibelGrid, NumberFormat, ShortFloat, SignedGrid

Cast = Literal["unicast", "multicast", "broadcast"]
AnyMessage = TypeVar("AnyMessage", bound=Message)

HEADER = struct.Struct(">BBHHI")
COUNT = struct.Struct(">H")
BROADCAST = 0xFFFF
MULTICAST = 0xFFFE
FIRST_FREE_CODE = 128
EXACT = NumberFormat()


class Field(msgspec.Struct, frozen=True, omit_defaults=True):
    """One field of a payload. `text`, and a kind that ends in `[]`, start with a two-byte count.

    A `power`, a `price` and `money` have `bits`, and the `range` of their sizes apart from 0. A
    `uint` has `bits`.
    """

    name: str
    kind: str
    bits: Annotated[int, msgspec.Meta(ge=1, le=64)] | None = None
    range: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        try:
            self.coder()
        except (LookupError, TypeError, ValueError, ArithmeticError):
            raise ValueError(f"the field {self.name!r} is of no known kind") from None

    @property
    def is_array(self) -> bool:
        """Whether it holds any number of values."""
        return self.kind.endswith("[]")

    @property
    def element(self) -> "Kind":
        """The kind of its value, or of each of them."""
        return KINDS[self.kind.removesuffix("[]")]

    def coder(self) -> "Coder":
        """What turns each of its values into bits."""
        return self.element.coder(self)


class WholeNumber:
    """A whole number from `least` to `most`, in two's complement if it can be negative."""

    def __init__(self, bits: int, *, signed: bool = False) -> None:
        self.bits = bits
        self.least = -(2 ** (bits - 1)) if signed else 0
        self.most = self.least + 2**bits - 1

    def checked(self, number: int) -> int:
        """The number itself. Raises ValueError if it does not fit."""
        if not isinstance(number, int | Integral):
            raise TypeError("it is not a whole number")
        if not self.least <= number <= self.most:
            raise ValueError(f"{self.bits} bits hold {self.least} to {self.most}")
        return number

    def code(self, number: int) -> int:
        """The bits that stand for a number."""
        return int(self.checked(number)) & (1 << self.bits) - 1


class Flag:
    """True or false, in one byte."""

    bits = 8

    def code(self, flag: object) -> int:
        """The bits that stand for a flag."""
        return int(bool(flag))


Coder = NumberFormat | WholeNumber | Flag


class Kind(NamedTuple):
    """A kind of field: the type of its values, and what turns one into bits."""

    holds: type
    coder: Callable[[Any], Coder]


KINDS = {
    "f64": Kind(float, lambda _field: EXACT),
    "f32": Kind(float, lambda _field: ShortFloat(32)),
    "f16": Kind(float, lambda _field: ShortFloat(16)),
    "power": Kind(float, lambda field: DecibelGrid(field.bits, *field.range)),
    "price": Kind(float, lambda field: DecibelGrid(field.bits, *field.range)),
    "money": Kind(float, lambda field: SignedGrid(field.bits, *field.range)),
    "i32": Kind(int, lambda _field: WholeNumber(32, signed=True)),
    "uint": Kind(int, lambda field: WholeNumber(field.bits)),
    "bool": Kind(bool, lambda _field: Flag()),
    "text": Kind(str, lambda _field: WholeNumber(8)),  # Of each of its bytes in UTF-8.
}
_PLAIN_KINDS: dict[Any, str] = {int: "i32", bool: "bool", str: "text"}
_COUNT = WholeNumber(8 * COUNT.size)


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


class Width(NamedTuple):
    """The bits of a power, a price or a sum of money, and the range of its size."""

    bits: int
    range: tuple[float, float]


class _Numbers(NamedTuple):
    """The field that each kind of float becomes, but for its name."""

    power: Field
    price: Field
    money: Field
    plain: Field


class WireFormat:
    """How one run's messages are sized and rounded. What has no `Width` is exact, in 64 bits.

    `power`, `price`, `money` and `floats` are the formats of each kind of number. A role can round
    with them in the direction that it needs, as in `self.wire.money.up(loss)`.
    """

    def __init__(
        self,
        header_bytes: int = HEADER.size,
        power: Width | None = None,
        price: Width | None = None,
        money: Width | None = None,
        float_bits: int = 64,
    ) -> None:
        self.header_bytes = header_bytes
        self._numbers = _number_fields(power, price, money, float_bits)
        self.power = _new_format(self._numbers.power)
        self.price = _new_format(self._numbers.price)
        self.money = _new_format(self._numbers.money)
        self.floats = _new_format(self._numbers.plain)
        self.is_exact = not (power or price or money) and float_bits == 64
        """Whether every number is sent as it is."""
        self._roundings: dict[type[Message], dict[str, Callable[[Any], Any]]] = {}

    def fields_of(self, message_type: type[Message]) -> tuple[Field, ...]:
        """The payload's fields. Raises TypeError for one that the wire cannot carry."""
        return _fields_of(message_type, self._numbers)

    def layouts_of(self, message_types: Iterable[type[Message]]) -> tuple[Layout, ...]:
        """Lay out the messages of one run. Raises TypeError if two share a name or a code."""
        free_codes = iter(range(FIRST_FREE_CODE, 256))
        layouts = tuple(
            Layout(name_of(each), each.code or next(free_codes), self.fields_of(each))
            for each in dict.fromkeys(message_types)
        )
        for labels in ([each.name for each in layouts], [each.code for each in layouts]):
            if len(set(labels)) < len(labels):
                raise TypeError(
                    f"two message types share a name or a code: {labels}. The types of settlement, "
                    "and of any pricing before an exchange, count too"
                )
        return layouts

    def roundings(self, message_type: type[Message]) -> dict[str, Callable[[Any], Any]]:
        """For each field that is not sent as it is, the function that rounds or checks it."""
        if message_type not in self._roundings:
            found = {field.name: self._rounding(field) for field in self.fields_of(message_type)}
            self._roundings[message_type] = {name: each for name, each in found.items() if each}
        return self._roundings[message_type]

    def rounded(self, message: AnyMessage) -> AnyMessage:
        """A message as its receivers get it. Raises InputError for a number that cannot be sent."""
        values = {}
        for name, rounding in self.roundings(type(message)).items():
            value = getattr(message, name)
            try:
                values[name] = rounding(value)
            except ValueError as error:
                field = f"{type(message).__name__}.{name}"
                raise InputError(f"{field} = {value} cannot be sent: {error}") from None
            except TypeError as error:
                raise _misfit(message, error) from None
        return replace(message, **values) if values else message

    def fixed_size(self, message_type: type[Message]) -> int | None:
        """The bytes of a frame of this type with no bitmap, or None if its values decide that."""
        fields = self.fields_of(message_type)
        if any(field.is_array or field.kind == "text" for field in fields):
            return None
        return self.header_bytes + _whole_bytes(sum(_coder(field).bits for field in fields))

    def size_of(self, message: Message) -> int:
        """The bytes of a frame that carries `message` and no bitmap, if its values fit."""
        try:
            fields = self.fields_of(type(message))
            bits = sum(_bits_of(field, getattr(message, field.name)) for field in fields)
        except (struct.error, AttributeError, TypeError, ValueError) as error:
            raise _misfit(message, error) from None
        return self.header_bytes + _whole_bytes(bits)

    def _rounding(self, field: Field) -> Callable[[Any], Any] | None:
        coder = _coder(field)
        if isinstance(coder, WholeNumber) and field.element.holds is int:
            return coder.checked
        if not isinstance(coder, NumberFormat) or coder.is_exact:
            return None
        # The run's own format, which counts what it clips.
        formats = {"power": self.power, "price": self.price, "money": self.money}
        nearest = formats.get(field.kind.removesuffix("[]"), self.floats).nearest
        return partial(_each, nearest) if field.is_array else nearest


@cache
def name_of(message_type: type[Message]) -> str:
    """The name of a message type in traces: `PriceList` is `price_list`."""
    return re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "_", message_type.__name__).lower()


def bitmap_size(to: Sequence[int]) -> int:
    """The bytes that a multicast adds to name its receivers."""
    return COUNT.size + (max(to) + 7) // 8


def encode(layout: Layout, address: Address, payload: Mapping[str, Any]) -> bytes:
    """The frame with its whole header, whatever that is charged as.

    Raises ValueError or struct.error if a value does not fit its field.
    """
    destination = {"broadcast": BROADCAST, "multicast": MULTICAST}.get(address.cast, address.to[0])
    parts = [HEADER.pack(layout.code, address.block, address.source, destination, address.seq)]
    if address.cast == "multicast":
        bitmap = bytearray(bitmap_size(address.to) - COUNT.size)
        for link in address.to:
            bitmap[(link - 1) // 8] |= 0x80 >> (link - 1) % 8
        parts += [COUNT.pack(len(bitmap)), bytes(bitmap)]
    digits = "".join(
        each for field in layout.fields for each in _digits(field, payload[field.name])
    )
    size = _whole_bytes(len(digits))
    parts.append(int(digits.ljust(8 * size, "0") or "0", 2).to_bytes(size))
    return b"".join(parts)


@lru_cache(256)
def _number_fields(
    power: Width | None, price: Width | None, money: Width | None, float_bits: int
) -> _Numbers:
    def field(kind: str, width: Width | None) -> Field:
        return Field("", kind, *width) if width else Field("", "f64")

    plain = Field("", f"f{float_bits}")
    return _Numbers(field("power", power), field("price", price), field("money", money), plain)


def _new_format(field: Field) -> NumberFormat:
    return cast(NumberFormat, field.coder())


@lru_cache(4096)
def _fields_of(message_type: type[Message], numbers: _Numbers) -> tuple[Field, ...]:
    by_type = dict(zip((Watts, PricePerWatt, Money, float), numbers, strict=True))
    declared = msgspec.structs.fields(message_type)
    return tuple(_field(message_type, each.name, each.type, by_type) for each in declared)


def _field(
    message_type: type[Message], name: str, declared: Any, numbers: Mapping[Any, Field]
) -> Field:
    arguments = get_args(declared)
    if declared in _PLAIN_KINDS:
        return Field(name, _PLAIN_KINDS[declared])
    if declared in numbers:
        return replace(numbers[declared], name=name)
    if get_origin(declared) is Annotated and arguments[0] is int and type(arguments[1]) is Bits:
        return Field(name, "uint", arguments[1].count)
    if get_origin(declared) is tuple and arguments[1:] == (...,) and arguments[0] in numbers:
        number = numbers[arguments[0]]
        return replace(number, name=name, kind=f"{number.kind}[]")
    raise TypeError(
        f"{message_type.__name__}.{name} is {declared!r}; a message's fields are float, int, bool, "
        "str, Watts, PricePerWatt, Money, Annotated[int, Bits(n)], or a tuple of any kind of "
        "float, such as tuple[Watts, ...]"
    )


_coder = lru_cache(4096)(Field.coder)


def _elements(field: Field, value: Any) -> Sequence[Any] | None:
    """The values that follow a field's count, or None if it has one value and no count."""
    if field.kind == "text":
        text: bytes = value.encode()
        return text
    return value if field.is_array else None


def _bits_of(field: Field, value: Any) -> int:
    coder = _coder(field)
    elements = _elements(field, value)
    if elements is None:
        coder.code(value)
        return coder.bits
    struct.pack(f">H{len(elements)}d", len(elements), *elements)  # Checks them all at once.
    return _COUNT.bits + len(elements) * coder.bits


def _digits(field: Field, value: Any) -> Iterator[str]:
    """A field's bits, as text."""
    coder = _coder(field)
    elements = _elements(field, value)
    if elements is not None:
        yield f"{_COUNT.code(len(elements)):0{_COUNT.bits}b}"
    for each in [value] if elements is None else elements:
        yield f"{coder.code(each):0{coder.bits}b}"


def _each(rounding: Callable[[float], float], numbers: Iterable[float]) -> tuple[float, ...]:
    return tuple(map(rounding, numbers))


def _whole_bytes(bits: int) -> int:
    return (bits + 7) // 8


def _misfit(message: Message, error: Exception) -> TypeError:
    return TypeError(f"{message!r} does not fit the types of its fields: {error}")
