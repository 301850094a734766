from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from d2dsim.world.cell import true_worths
from protocols.center.step_choice import best_steps
from tests.protocols.cells import PREFERENCES, cells, lies
from tests.support import recorded, run

LADDER = {"protocol.name": "ladder"}


def brute_force(worths, ways, absent=None):
    choices = [range(1 if link == absent else len(worth)) for link, worth in enumerate(worths)]
    return max(
        (sum(worth[taken] for worth, taken in zip(worths, steps, strict=True)), steps)
        for steps in product(*choices)
        if np.dot(steps, ways) == 0
    )


@settings(max_examples=200)
@given(
    st.lists(
        st.tuples(st.lists(st.floats(-5, 5), max_size=3), st.sampled_from([-1, 1])),
        min_size=1,
        max_size=5,
    )
)
def test_the_choice_of_steps_equals_brute_force_even_where_worths_do_not_fall(ladders):
    worths, ways = [np.cumsum([0.0, *steps]) for steps, _ in ladders], [way for _, way in ladders]
    steps, total, without = best_steps(worths, ways)
    assert np.dot(steps, ways) == 0
    assert total == pytest.approx(brute_force(worths, ways)[0])
    assert total == pytest.approx(sum(worth[k] for worth, k in zip(worths, steps, strict=True)))
    assert without == pytest.approx([brute_force(worths, ways, k)[0] for k in range(len(ways))])


@pytest.mark.parametrize("seed", range(12))
def test_powers_and_gains_equal_those_of_the_definition(seed):
    settings = {"seed": seed, "population.count": 5, "center.a": 2, "center.sigma": 0.01}
    result, header, _ = recorded(None, LADDER | settings | {"radio.efficiency_scale": 0.01})
    slope = 2 * np.exp(-sum((k.start_w - k.target_w) ** 2 for k in result.links) / 0.01) / 0.01
    worths, ways = [], [int(np.sign(k.target_w - k.start_w)) for k in result.links]
    for link, truth, way in zip(
        result.links, true_worths(header.scenario, header.cell), ways, strict=True
    ):
        rungs_w = [link.start_w]
        while (
            abs(rungs_w[-1] - link.target_w) > 0.005 + 1e-9
            and -1e-13 <= rungs_w[-1] + way * 0.01 <= 0.1 + 1e-13
        ):
            rungs_w.append(rungs_w[-1] + way * 0.01)
        gains = [(link.start_w - link.target_w) ** 2 - (x - link.target_w) ** 2 for x in rungs_w]
        worths.append(
            [
                truth.change(link.start_w, x) + slope * g / 2
                for x, g in zip(rungs_w, gains, strict=True)
            ]
        )
    total, steps = brute_force(worths, ways)
    for index, link in enumerate(result.links):
        assert link.power_w == pytest.approx(link.start_w + ways[index] * steps[index] * 0.01)
        assert link.gain == pytest.approx(total - brute_force(worths, ways, index)[0], abs=1e-12)


def test_in_one_round_no_link_loses_nor_does_the_center():
    trades = []

    @settings(max_examples=150)
    @given(cells(st.integers(2, 30)), PREFERENCES, st.sampled_from([0.01, 0.003]))
    def check(cell, preference, step_w):
        result = run(cell, LADDER | {"center.valuation": preference, "protocol.step_w": step_w})
        assert result.rounds <= result.pricing_rounds + 1
        assert min(link.gain for link in result.links) >= -1e-15
        assert result.center.gain >= -1e-9
        trades.append(result.trades > 0)

    check()
    assert sum(trades) > 40


@given(
    cells(st.integers(3, 6)),
    PREFERENCES,
    st.lists(lies(), min_size=3, max_size=3),
    st.permutations([1, 2, 3]),
)
def test_no_lie_gains_whatever_the_others_report(cell, preference, told, links):
    strategies = {
        f"strategy.{k}": lie | {"stage": "exchange"} for k, lie in zip(links, told, strict=True)
    }
    settings = LADDER | {"center.valuation": preference} | strategies
    liar = links[0]
    truthful = run(cell, settings | {f"strategy.{liar}": {"kind": "truthful"}})
    assert run(cell, settings).links[liar - 1].gain - truthful.links[liar - 1].gain <= 1e-12


def test_steps_that_were_carried_out_count_although_one_order_was_lost():
    result = run(None, LADDER | {"fault": [{"link": 3, "start_ms": 20.5}]})
    bought_w = sum(max(link.power_w - link.start_w, 0) for link in result.links)
    assert result.status == "unsettled"
    assert result.trades == round(bought_w / 0.01) > 0
