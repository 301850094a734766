"""Named random streams, all derived from one seed.

Each purpose has a stream of its own, so changing the protocol, the loss rate or a strategy moves
no other draw, and comparisons are paired.
"""

import struct
import zlib
from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import chain, count
from typing import Any

import numpy as np

_FOURS_AT_ONCE = 32

Uniforms = Callable[[int, Any], tuple[float, ...]]
"""Gives four numbers from [0, 1), for a link and the frame that they decide about."""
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
        self._seed = seed
        self._name = name
        self._fours: dict[int, Iterator[tuple[float, ...]]] = {}

    def take(self, link: int, _frame: object = None) -> tuple[float, ...]:
        """The link's next four numbers from [0, 1)."""
        try:
            return next(self._fours[link])
        except KeyError:
            self._fours[link] = chain.from_iterable(_batches(self._streams, link))
            return next(self._fours[link])

    @cached_property
    def _streams(self) -> NumberedStreams:
        """The generator. It is made at the first draw, so that a replay makes none."""
        return NumberedStreams(self._seed, self._name)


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
