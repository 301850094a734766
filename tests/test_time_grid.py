from fractions import Fraction

import numpy as np
import pytest

import d2dsim
from d2dsim.time_grid import TimeGrid
from tests.support import run

STEPS_MS = [Fraction(1000, 30), Fraction(1000, 7), Fraction(1, 10), Fraction(1000, 16384), 250]


@pytest.mark.parametrize("step_ms", STEPS_MS, ids=str)
def test_a_point_is_the_nearest_nanosecond_and_is_found_again(step_ms):
    grid, points = TimeGrid(float(step_ms)), [*range(40), 10**6 + 1]
    times_ns = [grid.at(k) for k in points]
    assert grid.times_ns(points).tolist() == times_ns
    for point, t_ns in zip(points, times_ns, strict=True):
        assert abs(t_ns - point * step_ms * 10**6) <= Fraction(1, 2)
        assert (grid.first_from(t_ns), grid.first_from(t_ns + 1)) == (point, point + 1)
        assert (grid.last_by(t_ns), grid.last_by(t_ns - 1)) == (point, point - 1)
        assert grid.last_by_each([t_ns - 1, t_ns]).tolist() == [point - 1, point]
        assert grid.next_after(t_ns) == grid.at(point + 1)


def alternating(hz, sample_ms=None):
    """Two links that are the strong one by turns, with a negotiation for each of 30 matrices."""
    gains = np.full((30, 2, 2), 1e-10)
    gains[0::2, 0, 0] = gains[1::2, 1, 1] = 1e-8
    gains[1::2, 0, 0] = gains[0::2, 1, 1] = 1e-14
    step_ms = 1000 / hz
    return {
        "protocol.name": "dual_pricing",
        "gains": {"matrix": gains, "unit": "linear", "rows": "receivers", "step_ms": step_ms},
        "population": {"valuation": "linear", "energy_efficiency": 0},
        "channel.delay_ms": 0,
        "timeline": {
            "duration_ms": 30 * step_ms,
            "period_ms": step_ms,
            "sample_ms": sample_ms or step_ms,
        },
    }


@pytest.mark.parametrize("sample_ms", [None, 1])
@pytest.mark.parametrize("hz", [30, 60, 7])
def test_periods_and_samples_keep_in_step_with_a_series_at_any_rate(hz, sample_ms):
    whole, other = (run({}, alternating(each, sample_ms)).timeline for each in (25, hz))
    assert other.negotiations == 30
    assert other.welfare == pytest.approx(whole.welfare, rel=1e-6)


def test_agents_take_one_step_for_each_matrix_of_a_series():
    env = d2dsim.parallel_env(d2dsim.load_scenario({}, alternating(30)))
    env.reset(seed=1)
    strong = []
    while env.agents:
        rewards = env.step(dict.fromkeys(env.agents, 0.5))[1]
        strong.append(max(rewards, key=rewards.get))
    assert strong == ["link_1", "link_2"] * 15
