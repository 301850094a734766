"""The values that a number can take on the wire, and how it is rounded to one of them.

A role that cares which way a number is rounded calls `down` or `up` before it sends it. The wire
rounds whatever is left to the `nearest`. All three leave a value that can be sent as it is, so a
number is rounded only once. All three clip a number that lies beyond the range, and count it.
"""

import math
import struct

import numpy as np

_STRUCTS = {16: struct.Struct(">e"), 32: struct.Struct(">f"), 64: struct.Struct(">d")}


class NumberFormat:
    """A 64-bit float, which is sent as it is. Narrower formats are its subclasses."""

    bits = 64
    is_exact = True
    least = 0.0
    """The smallest size that can be sent, apart from 0."""
    most = math.inf
    step = 0.0
    """How far a value lies above the one below it, at most, as a share of that one."""
    clipped = 0
    """How many numbers lay beyond `most`."""

    def nearest(self, number: float) -> float:
        """The nearest value that can be sent."""
        return number

    def down(self, number: float) -> float:
        """The greatest value that can be sent and is not above this."""
        return number

    def up(self, number: float) -> float:
        """The least value that can be sent and is not below this."""
        return number

    def error(self, sent: float) -> float:
        """The most by which a number that was not clipped can differ from what was sent for it."""
        return 0.0

    def code(self, sent: float) -> int:
        """The bits that stand for a value."""
        return int.from_bytes(_STRUCTS[self.bits].pack(sent))


class ShortFloat(NumberFormat):
    """An IEEE 754 float of 16 or 32 bits. A number that is not 0 never becomes 0."""

    is_exact = False

    def __init__(self, bits: int) -> None:
        self._type = np.float16 if bits == 16 else np.float32
        limits = np.finfo(self._type)
        self.bits = bits
        self.least = float(limits.smallest_subnormal)
        self.most = float(limits.max)
        self.step = float(limits.eps)

    def nearest(self, number: float) -> float:
        size = abs(number)
        if not 0 < size < math.inf:
            return float(number)
        if size > self.most:
            self.clipped += 1
        return math.copysign(self._type(min(max(size, self.least), self.most)), number)

    def down(self, number: float) -> float:
        nearest = self.nearest(number)
        if nearest > number and nearest > -self.most:
            return float(np.nextafter(self._type(nearest), self._type(-self.most)))
        return nearest

    def up(self, number: float) -> float:
        return 0.0 - self.down(-number)

    def error(self, sent: float) -> float:
        return self.least + self.step * abs(sent)


class DecibelGrid(NumberFormat):
    """0, and 2^bits - 1 values from `least` to `most` that are evenly spaced in dB.

    Level 0 stands for 0, and level 1 for `least`. With one bit, the only other value is `most`.
    """

    is_exact = False

    def __init__(self, bits: int, least: float, most: float) -> None:
        self.bits = bits
        self.least = least if bits > 1 else most
        self.most = most
        self._top_level = (1 << bits) - 1
        self._log_step = math.log(most / least) / max(self._top_level - 1, 1)
        self.step = math.expm1(self._log_step)

    def nearest(self, number: float) -> float:
        level = self.level_below(number)
        below = self.value(level)
        if below == number or level == self._top_level:
            return below
        above = self.value(level + 1)
        middle = math.sqrt(below) * math.sqrt(above) if level else above / 2
        return below if number < middle else above

    def down(self, number: float) -> float:
        return self.value(self.level_below(number))

    def up(self, number: float) -> float:
        level = self.level_below(number)
        below = self.value(level)
        return below if below == number else self.value(level + 1)

    def error(self, sent: float) -> float:
        return self.step * sent if sent > self.least else self.least * max(self.step, 1.0)

    def code(self, sent: float) -> int:
        return self.level_below(self.nearest(sent))

    def value(self, level: int) -> float:
        """The value of a level. One beyond the top stands for the top."""
        if level <= 0:
            return 0.0
        if level >= self._top_level:
            return self.most
        return self.least * math.exp((level - 1) * self._log_step)

    def level_below(self, number: float) -> int:
        """The highest level whose value is not above a number."""
        if number >= self.most:
            self.clipped += bool(number > self.most)
            return self._top_level
        if not number >= 0:
            raise ValueError("a power or a price must be 0 or more")
        if number < self.least:
            return 0
        level = 1 + round(math.log(number / self.least) / self._log_step)
        return level if self.value(level) <= number else level - 1


class SignedGrid(NumberFormat):
    """A bit for the sign, and a `DecibelGrid` of the other bits for the size."""

    is_exact = False

    def __init__(self, bits: int, least: float, most: float) -> None:
        self._sizes = DecibelGrid(bits - 1, least, most)
        self.bits = bits
        self.least = self._sizes.least
        self.most = most
        self.step = self._sizes.step

    @property
    def clipped(self) -> int:  # type: ignore[override]
        return self._sizes.clipped

    def nearest(self, number: float) -> float:
        size = self._sizes.nearest(abs(_checked(number)))
        return size if number >= 0 else 0.0 - size

    def down(self, number: float) -> float:
        return self._sizes.down(number) if _checked(number) >= 0 else 0.0 - self._sizes.up(-number)

    def up(self, number: float) -> float:
        return 0.0 - self.down(-number)

    def error(self, sent: float) -> float:
        return self._sizes.error(abs(sent))

    def code(self, sent: float) -> int:
        return (sent < 0) << self._sizes.bits | self._sizes.code(abs(sent))


def _checked(number: float) -> float:
    if math.isnan(number):
        raise ValueError("a sum of money must be a number")
    return number
