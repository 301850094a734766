"""However little is kept, a process has the same values."""

import tracemalloc

import numpy as np
import pytest

from d2dsim.world.fading_processes import clarke_fading, gudmundson_shadowing


@pytest.mark.parametrize("new_process", [clarke_fading, gudmundson_shadowing])
def test_values_depend_neither_on_the_room_nor_on_what_was_asked_before(new_process):
    random, keys = np.random.default_rng(1), np.arange(1, 151)
    start, distance = np.where(keys % 2, np.nan, 0.7), random.uniform(0, 40, (2, 150))
    whole = new_process(1, 150).at(keys, start, distance)
    for process in new_process(1, 0), new_process(1, 300_000):  # Few slots; narrow windows.
        for size in (40, 40, 40, 100):
            some = random.choice(150, size, replace=False)
            found = process.at(keys[some], start[some], distance[:, some])
            np.testing.assert_array_equal(found, whole[:, some])
    at_zero = process.at(keys, start, np.zeros((1, 1)))[0]
    np.testing.assert_allclose(at_zero, np.where(keys % 2, process.at_start(keys), 0.7), atol=1e-12)


def test_the_paths_of_800_links_on_4_blocks_are_kept_in_about_a_gigabyte():
    tracemalloc.start()
    try:
        processes = [new(1, 4 * 201**2) for new in (clarke_fading, gudmundson_shadowing)]
        assert processes and tracemalloc.get_traced_memory()[1] < 1.5e9
    finally:
        tracemalloc.stop()
