import math
from itertools import product

import numpy as np
import pytest

from d2dsim.scoring.coupled import bound
from d2dsim.scoring.coupled.optimum import solve_coupled
from d2dsim.scoring.coupled.problem import Problem
from d2dsim.scoring.optimum import solve
from protocols.link.objective import OBJECTIVES, Conventions, Profile, Rate
from protocols.link.valuation import VALUATIONS, Valuation
from protocols.link.worth import worth_of
from protocols.link.worth_array import WorthArray

# Qian, Zhang and Huang's example for MAPEL. Rows are transmitters, and powers are in mW.
MAPEL = np.array(
    [
        [0.4310, 0.0002, 0.2605, 0.0039],
        [0.0002, 0.3018, 0.0008, 0.0054],
        [0.0129, 0.0005, 0.4266, 0.1007],
        [0.0011, 0.0031, 0.0099, 0.0634],
    ]
)


def mapel(gain, progress=None):
    worths = [
        worth_of(Profile("rate", "linear", 1.0, 0.1, 0.2, weight), Conventions(limit))
        for weight, limit in zip([1 / 6, 1 / 6, 1 / 3, 1 / 3], [0.7, 0.8, 0.9, 1.0], strict=True)
    ]
    return solve_coupled(worths, gain, [1e-4] * 4, 10.0, [1] * 4, math.inf, progress)


def block(seed, count, valuation="exponential", objectives=("energy_efficiency", "rate", "rate")):
    """Gains over about 80 dB. The budget, the protection, both or neither can bind."""
    dice = np.random.default_rng(seed)
    gain = 10 ** dice.normal(1, 1.5, (count, count)) + np.diag(10 ** dice.uniform(2, 5, count))
    worths = [
        worth_of(
            Profile(objectives[k % len(objectives)], valuation, gain[k, k], 0.1, 0.2),
            Conventions(0.1, efficiency_scale=0.2),
        )
        for k in range(count)
    ]
    to_bs = 10 ** dice.normal(0, 1, count)
    most_w = 0.01 * to_bs.sum() if seed & 2 else math.inf
    return worths, gain, np.ones(count), count * (0.02 if seed & 1 else 1), to_bs, most_w


def welfare(case, power_w):
    """Of each row of powers, or -inf past a limit."""
    worths, gain, floor_w, budget_w, to_bs, most_w = case
    power_w, own = np.asarray(power_w), gain.diagonal()
    sinr_per_w = own / (floor_w + power_w @ (gain - np.diag(own)).T)
    load = np.maximum(power_w.sum(axis=-1) / budget_w, power_w @ to_bs / most_w)
    allowed = (load <= 1 + 1e-12) & np.all((power_w >= 0) & (power_w <= 0.1), axis=-1)
    return np.where(allowed, WorthArray(worths).values(sinr_per_w, power_w).sum(axis=-1), -np.inf)


def brute_force(case, steps):
    grid_w = [0, *np.geomspace(1e-5, 0.1, steps)]
    return welfare(case, list(product(grid_w, repeat=len(case[0])))).max()


def problem_of(case):
    worths, gain, floor_w, budget_w, to_bs, most_w = case
    return Problem(worths, gain, floor_w, [(np.ones(len(worths)), budget_w), (to_bs, most_w)])


@pytest.mark.parametrize(("gain", "best"), [(MAPEL.T, 4.655991), (MAPEL, 4.672729)])
def test_the_four_link_example_is_proved_either_way_round(gain, best):
    optimum = mapel(gain)
    assert optimum.welfare == pytest.approx(best, abs=1e-6)
    assert best < optimum.upper_bound <= 1.001 * optimum.welfare


def test_the_four_link_example_s_powers():
    assert mapel(MAPEL.T).power_w == pytest.approx([0, 0.12148, 0.9, 0], abs=1e-4)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    ("count", "steps", "valuation"), [(1, 999, "linear"), (3, 40, "linear"), (6, 6, "exponential")]
)
def test_no_point_of_a_grid_is_better(seed, count, steps, valuation):
    case = block(seed, count, valuation)
    optimum = solve_coupled(*case)
    assert optimum.welfare == pytest.approx(welfare(case, optimum.power_w), rel=1e-12)
    assert brute_force(case, steps) <= optimum.welfare * (1 + 1e-9)
    assert optimum.welfare <= optimum.upper_bound <= 1.001 * optimum.welfare


@pytest.mark.parametrize("seed", range(8))
def test_no_point_of_a_box_is_above_its_bound(seed):
    problem = problem_of(block(seed, 4, "linear" if seed & 4 else "exponential"))
    dice = np.random.default_rng(seed)
    low = problem.feasible(problem.share_at(dice.random((2000, 4))))
    high = np.minimum(low * (1 + 10 ** dice.uniform(-3, 1, (2000, 4))), 1)
    points = low + (high - low) * dice.uniform(-1, 2, (30, 2000, 4)).clip(0, 1)
    reached = problem.welfare(points) * np.all(points @ problem.loads.T <= 1, axis=-1)
    assert np.all(reached <= bound._Relaxation(problem).bound(low, high)[0] * (1 + 1e-12))


@pytest.mark.parametrize("seed", range(4))
def test_branch_and_bound_finds_the_optimum_without_the_local_search(seed):
    case = block(seed, 4)
    problem, best = problem_of(case), solve_coupled(*case).welfare
    share, upper_bound = bound.branch_and_bound(problem, np.zeros(4), lambda part: None)
    assert best <= upper_bound <= 1.001 * problem.welfare(share)


def test_nothing_is_proved_if_the_boxes_run_out(monkeypatch):
    monkeypatch.setattr(bound, "_MOST_BOXES", 3)
    optimum = mapel(MAPEL.T)
    assert optimum.upper_bound is None
    assert optimum.welfare == pytest.approx(4.655991, abs=1e-6)


@pytest.mark.parametrize("count", [5, 20])
def test_without_cross_gains_it_is_the_reference_optimum(count):
    worths, gain, *rest = block(1, count)
    optimum = solve_coupled(worths, np.diag(gain.diagonal()), *rest)
    reference = solve(worths, rest[1])
    assert optimum.welfare == pytest.approx(reference.welfare, rel=1e-8)
    assert optimum.power_w == pytest.approx(reference.power_w, abs=1e-4)


def test_twenty_links_in_separate_groups_reach_the_groups_proved_optima():
    groups = [block(seed, 5, "linear") for seed in (0, 4, 8, 12)]
    gain = np.zeros((20, 20))
    for first, group in zip(range(0, 20, 5), groups, strict=True):
        gain[first : first + 5, first : first + 5] = group[1]
    case = [w for group in groups for w in group[0]], gain, np.ones(20), 2.0, np.ones(20), math.inf
    optimum = solve_coupled(*case)
    assert optimum.upper_bound is None
    assert optimum.welfare == pytest.approx(sum(solve_coupled(*g).welfare for g in groups))
    assert optimum == solve_coupled(*case)


class Logarithmic(Valuation):
    def __init__(self, profile, knee=1.0):
        self.knee = knee

    def value(self, achieved):
        return math.log1p(achieved / self.knee)

    def log_slope(self, achieved):
        return -math.log(self.knee + achieved)


class OwnRate(Rate):
    pass


def test_a_user_s_valuation_is_proved_and_a_user_s_objective_is_not(monkeypatch):
    monkeypatch.setitem(VALUATIONS, "logarithmic", Logarithmic)
    monkeypatch.setitem(OBJECTIVES, "own", OwnRate)
    case = block(3, 2, "logarithmic", ["rate"])
    proved, found = solve_coupled(*case), solve_coupled(*block(3, 2, "logarithmic", ["own"]))
    assert brute_force(case, 40) <= proved.welfare <= proved.upper_bound <= 1.001 * proved.welfare
    assert found.upper_bound is None
    assert found.welfare == pytest.approx(proved.welfare)


def test_full_protection_leaves_only_links_that_the_microbs_cannot_hear():
    worths, gain, floor_w, *_ = block(0, 3)
    assert solve_coupled(worths, gain, floor_w, 1.0, [1, 1, 1], 0.0) == ([0, 0, 0], 0, 0)
    optimum = solve_coupled(worths, gain, floor_w, 1.0, [1, 0, 1], 0.0)
    assert optimum.power_w == pytest.approx([0, 0.1, 0])
    assert optimum.upper_bound == pytest.approx(worths[1].value(0.1), rel=1e-3)


def test_no_budget_and_no_links_are_worth_nothing():
    worths, gain, floor_w, *_ = block(0, 2)
    assert solve_coupled(worths, gain, floor_w, 0.0, [1, 1], math.inf) == ([0, 0], 0, 0)
    assert solve_coupled([], np.zeros((0, 0)), [], 1.0, [], math.inf) == ([], 0, 0)


def test_progress_rises_to_its_total():
    calls = []
    mapel(MAPEL.T, lambda done, total: calls.append(done / total))
    assert calls == sorted(calls)
    assert calls[0] < calls[-1] == 1
