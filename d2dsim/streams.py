"""Named random streams, all derived from one seed.

Each purpose has a stream of its own, so changing the protocol, the loss rate or a strategy moves
no other draw, and comparisons are paired.
"""

import zlib
from collections.abc import Callable, Iterator

import numpy as np

_FIRST_BLOCK, _LARGEST_BLOCK = 32, 256


def stream(seed: int, name: str, *index: int) -> np.random.Generator:
    """The generator for one purpose, and for one link or block if `index` is given."""
    key = (zlib.crc32(name.encode()), *index)
    return np.random.Generator(np.random.PCG64(np.random.SeedSequence(seed, spawn_key=key)))


def uniforms(seed: int, name: str, *index: int) -> Callable[[], float]:
    """A function that returns the stream's next number from [0, 1), drawn in blocks for speed."""

    def numbers() -> Iterator[float]:
        generator, size = stream(seed, name, *index), _FIRST_BLOCK
        while True:
            # A view yields plain floats and holds 8 bytes for each, a quarter of a list's.
            yield from generator.random(size).data
            size = min(2 * size, _LARGEST_BLOCK)

    return numbers().__next__
