import random
from functools import partial
from itertools import islice

from d2dsim.study.incentives.search_runner import SearchRunner, Stretch


def out_of_order(function, tasks):
    """Like the workers, it draws ahead and answers in any order."""
    dice, drawn = random.Random(1), []
    while drawn := drawn + list(islice(tasks, 7 - len(drawn))):
        yield function(drawn.pop(dice.randrange(len(drawn))))


def squaring(number, log):
    log.append(number)
    assert (yield []) == []
    first, second = yield [number, number + 1]
    log.append(number)
    return [first, second, *(yield [first, second])]


def test_searches_overlap_and_each_gets_its_own_answers_in_order():
    log, calls = [], []
    runner = SearchRunner(out_of_order, lambda x: x * x, lambda *call: calls.append(call))
    runner.expect(20 * 50)
    found = runner.side_by_side([squaring(k, log) for k in range(20)], runs_each=50)
    assert found == [[k**2, (k + 1) ** 2, k**4, (k + 1) ** 4] for k in range(20)]
    assert log[:4] == [0, 1, 2, 3]
    assert calls[0] == (0, 1000)
    assert calls[40] == (40, 80)


def test_a_stretch_finds_what_its_search_does_and_counts_its_runs():
    def whole(number):
        (found,) = yield [Stretch(partial(squaring, number, []))]
        return found

    calls = []
    runner = SearchRunner(out_of_order, lambda x: x * x, lambda *call: calls.append(call))
    found = runner.side_by_side([whole(k) for k in range(5)])
    runner.close()
    assert found == [[k**2, (k + 1) ** 2, k**4, (k + 1) ** 4] for k in range(5)]
    assert calls == [(20, 20)]
