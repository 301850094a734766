import math

import numpy as np
import pytest
from scipy.optimize import linprog, minimize

from protocols.center.preference import PREFERENCES, CellularRate, Outlook, Preference, project
from protocols.link.objective import Conventions
from tests.support import run


def situation(seed, count=6):
    draw = np.random.default_rng(seed)
    outlook = Outlook(
        2.0, 0.01, Conventions(0.1), 10 ** draw.uniform(-13, -10, count), 1e-11, 1e-14
    )
    start_w = draw.uniform(0, 0.1, count)
    return outlook, start_w, project(draw.uniform(0, 0.1, count), start_w.sum(), 0.1), draw


def test_the_three_valuations_of_distance():
    outlook, start_w, target_w = situation(0, 2)[0], np.array([0.05, 0.05]), np.array([0.02, 0.09])
    values = [
        PREFERENCES[name](outlook, start_w, target_w).value(start_w)
        for name in ("gaussian", "exponential", "l1")
    ]
    assert values == pytest.approx([2 * math.exp(-0.25), 2 * math.exp(-5), -0.14])


@pytest.mark.parametrize("name", sorted(PREFERENCES.built_in))
@pytest.mark.parametrize("seed", range(5))
def test_array_gains_equal_pairwise_ones_and_assured_gains_are_never_too_high(name, seed):
    outlook, start_w, target_w, draw = situation(seed)
    preference, pairs = (
        PREFERENCES[name](outlook, start_w, target_w),
        (np.array([0, 3]), np.array([1, 2, 5])),
    )
    one_by_one = Preference.trade_gains(preference, start_w, target_w, *pairs)
    assert preference.trade_gains(start_w, target_w, *pairs) == pytest.approx(one_by_one)
    assert not preference.assured_gains(start_w).any()
    for _ in range(30):
        power_w = project(draw.uniform(0, 0.1, 6), start_w.sum(), 0.1)
        gain = preference.value(power_w) - preference.value(start_w)
        assert preference.assured_gains(power_w).sum() <= gain + 1e-12


@pytest.mark.parametrize("seed", range(5))
def test_the_cellular_target_solves_the_linear_program(seed):
    outlook, start_w, _, _ = situation(seed)
    best = linprog(outlook.gain_to_bs * 1e13, A_eq=[[1] * 6], b_eq=[start_w.sum()], bounds=(0, 0.1))
    assert CellularRate.best_allocation(outlook, start_w) == pytest.approx(best.x, abs=1e-12)


@pytest.mark.parametrize("seed", range(5))
def test_a_projection_is_the_nearest_allocation(seed):
    point_w = np.random.default_rng(seed).normal(0.05, 0.08, 6)
    total = {"type": "eq", "fun": lambda x: x.sum() - 0.25}
    nearest = minimize(
        lambda x: ((x - point_w) ** 2).sum(),
        np.full(6, 0.04),
        bounds=[(0, 0.1)] * 6,
        constraints=total,
        tol=1e-14,
    )
    assert project(point_w, 0.25, 0.1) == pytest.approx(nearest.x, abs=1e-6)


def test_the_cellular_example_s_rates_by_hand():
    def rate(powers_w):
        gain = [10 ** -(3.8468 + 3.1 * math.log10(d)) for d in (250, 150, 200, 250, 350, 420, 480)]
        return math.log2(1 + 0.5 * gain[0] / (2.377e-16 + np.dot(gain[1:], powers_w)))

    result = run("cellular")
    (block,) = result.blocks
    assert block.cellular_rate_start == pytest.approx(rate([0.05] * 6), rel=1e-4)
    assert block.cellular_rate == pytest.approx(rate([k.power_w for k in result.links]), rel=1e-4)
    assert block.cellular_rate > block.cellular_rate_start + 1
    assert result.center.gain == pytest.approx(
        block.cellular_rate - block.cellular_rate_start - result.center.subsidy
    )
