import math

import numpy as np
import pytest

from d2dsim.scoring.optimum import solve
from d2dsim.world.cell import true_worths
from protocols.link.objective import Conventions, Profile
from protocols.link.worth import Worth, worth_of
from tests.support import recorded


def test_linear_valuations_of_rate_are_water_filling():
    floors_w = [0.01, 0.03, 0.2]
    worths = [
        worth_of(Profile("rate", "linear", 1 / w, 0.1, 0.2), Conventions(0.1)) for w in floors_w
    ]
    optimum = solve(worths, 0.08)
    assert optimum.power_w == pytest.approx([0.05, 0.03, 0], abs=1e-12)
    assert optimum.price == pytest.approx(1 / (0.06 * np.log(2)))


@pytest.mark.parametrize("seed", range(6))
def test_no_point_of_a_grid_is_better(seed):
    cell = {"seed": seed, "population": {"count": 2, "energy_efficiency": seed % 3}}
    header = recorded(cell, {"radio.efficiency_scale": 0.01} if seed % 3 else {})[1]
    worths, grid_w = true_worths(header.scenario, header.cell), np.linspace(0, 0.1, 2001)
    first, second = (np.array([worth.value(x) for x in grid_w]) for worth in worths)
    best = (first + np.maximum.accumulate(second)[::-1]).max()
    assert best - 1e-12 <= solve(worths, 0.1).welfare <= best + 1e-5


def mixed_links(seed, count, *, make=worth_of, epsilon=0.3, **conventions):
    dice = np.random.default_rng(seed)
    return [
        make(
            Profile(
                "rate" if link % 4 else "energy_efficiency",
                "exponential",
                sinr_per_w=10 ** dice.uniform(0, 5),
                circuit_power_w=0.1,
                epsilon=epsilon * dice.uniform(0.4, 1),
            ),
            Conventions(0.1, **conventions),
        )
        for link in range(count)
    ]


@pytest.mark.parametrize("share_w", [1e-7, 0.005, 0.05, 0.08, 0.12])
@pytest.mark.parametrize(
    "kind", [{}, {"make": Worth}, {"mean_over_fading": True}, {"epsilon": 30}], ids=str
)
def test_each_link_has_what_it_wants_at_the_price(kind, share_w):
    for seed, count in enumerate([1, 2, 5, 12]):
        worths = mixed_links(seed, count, **kind)
        optimum = solve(worths, count * share_w)
        assert sum(optimum.power_w) <= count * share_w * (1 + 1e-12)
        if optimum.price:
            assert sum(optimum.power_w) == pytest.approx(count * share_w, rel=1e-12)
        wanted_w = [worth.best_response(optimum.price) for worth in worths]
        assert optimum.power_w == pytest.approx(wanted_w, abs=1e-9)


def test_a_price_of_1e_minus_300_keeps_its_digits():
    worth = worth_of(Profile("rate", "exponential", 2e4, 0.1, 70.0), Conventions(0.1))
    optimum = solve([worth] * 3, 0.15)
    assert 0 < optimum.price < 1e-299
    assert math.log(optimum.price) == pytest.approx(worth.log_marginal(0.05), abs=1e-9)
    assert optimum.power_w == pytest.approx([0.05] * 3, abs=1e-12)


def test_a_range_of_clearing_prices_gives_the_one_that_released_traces_hold():
    worths = [worth_of(Profile("rate", "linear", g, 0.1, 0.2), Conventions(0.1)) for g in (1e3, 1)]
    optimum = solve(worths, 0.1)
    assert optimum.power_w == pytest.approx([0.1, 0], abs=1e-12)
    assert optimum.price == pytest.approx(worths[0].marginal(0) / math.e**5)


@pytest.mark.parametrize("count", [20, 200])
def test_an_ordinary_cell_takes_about_ten_marginal_values_a_link(count):
    calls = []

    class Counting(Worth):
        def log_marginal(self, power_w):
            calls.append(power_w)
            return super().log_marginal(power_w)

    solve(mixed_links(0, count, make=Counting), count * 0.05)
    assert len(calls) < 15 * count
