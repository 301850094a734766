import tracemalloc

import numpy as np
import pytest

from protocols.center import step_choice
from protocols.center.step_choice import best_steps


def by_whole_tables(worths, ways):
    """The plain recursion, in the same order of additions."""

    def tables(order):
        found = [{0: 0.0}]
        for link in order:
            found.append({})
            for net, worth in found[-2].items():
                for taken, more in enumerate(worths[link]):
                    key = net + ways[link] * taken
                    found[-1][key] = max(found[-1].get(key, -np.inf), worth + more)
        return found

    links = range(len(ways))
    before, after, steps, net = tables(links), tables(links[::-1])[::-1], [], 0
    for link in links[::-1]:
        earlier = [
            before[link].get(net - ways[link] * k, -np.inf) for k in range(len(worths[link]))
        ]
        steps.insert(0, int(np.argmax(earlier + worths[link])))
        net -= ways[link] * steps[0]
    without = [
        max(worth + after[link + 1].get(-net, -np.inf) for net, worth in before[link].items())
        for link in links
    ]
    return steps, before[-1][0], without


SHAPES = {
    "falling": lambda steps: np.sort(steps)[::-1],
    "rising": np.sort,
    "any": lambda steps: steps,
    "tied": np.round,
    "flat": lambda steps: 0 * steps,
    "wild": lambda steps: steps * 10 ** (4 * steps),
}


@pytest.mark.parametrize("few", [0, 10**6])
@pytest.mark.parametrize("shape", SHAPES)
def test_pruning_changes_no_bit(monkeypatch, shape, few):
    monkeypatch.setattr(step_choice, "_FEW_STEPS", few)
    random = np.random.default_rng(1)
    for count in (1, 2, 3, 5, 9, 32, 33, 65):
        ways = random.choice([-1, 1], count).tolist()
        steps = [SHAPES[shape](random.normal(0.5, size=random.integers(7))) for _ in ways]
        worths = [np.cumsum([0.0, *each]) for each in steps]
        assert best_steps(worths, ways) == by_whole_tables(worths, ways)


def test_many_long_ladders_take_little_memory():
    taken, ways = np.arange(201), [-1, 1] * 100
    worths = [taken * (300 + link - taken) / 1e3 for link in range(200)]
    tracemalloc.start()
    steps, _, _ = best_steps(worths, ways)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert np.dot(steps, ways) == 0 < sum(steps)
    assert peak < 4e6  # Whole tables take 64 MB.
