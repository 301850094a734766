import numpy as np
import pytest

from d2dsim.scoring.optimum import solve
from d2dsim.world.cell import true_worths
from protocols.link.objective import Conventions, Profile
from protocols.link.worth import worth_of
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
    header = recorded(cell, {"radio.efficiency_scale": 0.01})[1]
    worths, grid_w = true_worths(header.scenario, header.cell), np.linspace(0, 0.1, 2001)
    first, second = (np.array([worth.value(x) for x in grid_w]) for worth in worths)
    best = (first + np.maximum.accumulate(second)[::-1]).max()
    assert best - 1e-12 <= solve(worths, 0.1).welfare <= best + 1e-5
