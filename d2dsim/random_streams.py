"""Named random streams, all derived from one seed.

Each purpose has a stream of its own, so changing the protocol, the loss rate or a strategy moves
no other draw, and comparisons are paired.
"""

import struct
import zlib
from collections.abc import Iterator
from itertools import chain, count

import numpy as np

_FOURS_AT_ONCE = 32
_FOUR_FLOATS = struct.Struct("4d")


def stream(seed: int, name: str, *index: int) -> np.random.Generator:
    """The generator for one purpose, and for one link or block if `index` is given."""
    return np.random.Generator(np.random.PCG64(_sequence(seed, name, *index)))


class NumberedStreams:
    """A stream for every pair of numbers, each reached without drawing any other.

    Philox is counter-based, so one generator serves them all: the numbers are its counter.
    """

    def __init__(self, seed: int, name: str) -> None:
        self._bits = np.random.Philox(_sequence(seed, name))
        self._generator = np.random.Generator(self._bits)
        self._state = self._bits.state

    def at(self, *counter: int) -> np.random.Generator:
        """The generator, set to a counter of up to four numbers. Drawing advances the first."""
        self._state["state"]["counter"][: len(counter)] = counter
        self._bits.state = self._state
        return self._generator


class LinkStreams:
    """A stream of uniform numbers for each link."""

    def __init__(self, seed: int, name: str) -> None:
        self._streams = NumberedStreams(seed, name)
        self._fours: dict[int, Iterator[tuple[float, ...]]] = {}

    def take(self, link: int) -> tuple[float, ...]:
        """The link's next four numbers from [0, 1)."""
        try:
            return next(self._fours[link])
        except KeyError:
            self._fours[link] = chain.from_iterable(_batches(self._streams, link))
            return next(self._fours[link])


def _batches(streams: NumberedStreams, link: int) -> Iterator[Iterator[tuple[float, ...]]]:
    """A link's numbers in fours. They are drawn many at a time, which is faster."""
    for taken in count(0, _FOURS_AT_ONCE):
        numbers = streams.at(taken, link).random(4 * _FOURS_AT_ONCE)
        yield _FOUR_FLOATS.iter_unpack(numbers.tobytes())


def _sequence(seed: int, name: str, *index: int) -> np.random.SeedSequence:
    """The equal of `SeedSequence(seed, spawn_key=(crc32(name), *index))`, which is slower."""
    high, low = divmod(seed, 1 << 32)
    words = [low, high, 0, 0, zlib.crc32(name.encode()), *index]
    return np.random.SeedSequence(np.array(words, np.uint32))
