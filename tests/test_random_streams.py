import zlib

import numpy as np
import pytest
from scipy import stats

from d2dsim.random_streams import LinkStreams, stream


def test_a_link_s_numbers_do_not_depend_on_the_other_links():
    alone, among_many = LinkStreams(7, "channel"), LinkStreams(7, "channel")
    for _ in range(100):
        among_many.take(1), among_many.take(3), among_many.take(3)
        assert alone.take(2) == among_many.take(2)


def test_links_numbers_are_uniform_uncorrelated_and_never_repeat():
    streams = LinkStreams(7, "channel")
    numbers = np.array([[streams.take(link) for link in (1, 2, 3)] for _ in range(4000)])
    assert len(np.unique(numbers)) == numbers.size
    assert stats.kstest(numbers.ravel(), "uniform").pvalue > 1e-3
    correlations = np.corrcoef(numbers.reshape(4000, 12).T) - np.eye(12)
    assert np.abs(correlations).max() < 4 / 4000**0.5


def test_seed_name_and_index_each_give_another_stream():
    keys = [(1, "a"), (2, "a"), (1, "b"), (1, "a", 1), (1, "a", 2)]
    assert len({stream(*key).random() for key in keys}) == len(keys)


@pytest.mark.parametrize("seed", [0, 1, 2**32 - 1, 2**32, 2**53 - 1])
@pytest.mark.parametrize("index", [(), (0,), (65_000, 3)])
def test_a_stream_is_the_one_that_numpy_spawns(seed, index):
    sequence = np.random.SeedSequence(seed, spawn_key=(zlib.crc32(b"fading"), *index))
    assert stream(seed, "fading", *index).random() == np.random.default_rng(sequence).random()
