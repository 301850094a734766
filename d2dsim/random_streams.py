"""Named random streams, all derived from one seed.

Each purpose has a stream of its own, so changing the protocol, the loss rate or a strategy moves
no other draw, and comparisons are paired.
"""

import struct
import zlib
from array import array

import numpy as np

_FOUR = struct.Struct("4d")
_HELD = 32


def stream(seed: int, name: str, *index: int) -> np.random.Generator:
    """The generator for one purpose, and for one link or block if `index` is given."""
    return np.random.Generator(np.random.PCG64(_sequence(seed, name, *index)))


class NumberedStreams:
    """A stream for every pair of numbers, each reached without drawing any other.

    Philox is counter-based, so one generator serves them all: the numbers are its counter.
    """

    def __init__(self, seed: int, name: str) -> None:
        self._bits = np.random.Philox(_sequence(seed, name))
        self._generator, self._state = np.random.Generator(self._bits), self._bits.state

    def at(self, *counter: int) -> np.random.Generator:
        """The generator, set to a counter of up to four numbers. Drawing advances the first."""
        self._state["state"]["counter"][: len(counter)] = counter
        self._bits.state = self._state
        return self._generator


class LinkStreams:
    """A stream of uniform numbers for each link, drawn in blocks."""

    def __init__(self, seed: int, name: str, link_count: int) -> None:
        self._streams = NumberedStreams(seed, name)
        self._width = link_count + 1
        # Links draw nearly in step, so this layout reads memory nearly in order.
        self._held = np.empty((_HELD, self._width, 4))
        self._bytes = self._held.data.cast("B")
        self._taken = array("q", [0]) * (link_count + 1)

    def take(self, link: int) -> tuple[float, ...]:
        """The link's next four numbers from [0, 1)."""
        taken = self._taken[link]
        self._taken[link] = taken + 1
        place = taken % _HELD
        if not place:
            self._held[:, link] = self._streams.at(taken, link).random((_HELD, 4))
        return _FOUR.unpack_from(self._bytes, 32 * (place * self._width + link))


def _sequence(seed: int, name: str, *index: int) -> np.random.SeedSequence:
    """`SeedSequence(seed, spawn_key=(crc, *index))`, from the words that it is slow to work out."""
    high, low = divmod(seed, 1 << 32)
    words = [low, high, 0, 0, zlib.crc32(name.encode()), *index]
    return np.random.SeedSequence(np.array(words, np.uint32))
