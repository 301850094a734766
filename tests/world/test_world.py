"""The world in time, against closed forms."""

import numpy as np
import pytest
from scipy import special, stats

import d2dsim
from d2dsim.world.geometry import corners
from d2dsim.world.random_cell import draw_cell
from d2dsim.world.world import World

WAVELENGTH_M = 299_792_458 / 2e9


def world_of(overrides, base=None):
    scenario = d2dsim.load_scenario(base, {"timeline.duration_ms": 1000, **overrides})
    cell = draw_cell(scenario)
    return World(scenario, cell), cell, scenario


def close_in_db(distance_m):
    return 20 * np.log10(4 * np.pi / WAVELENGTH_M) + 31 * np.log10(np.maximum(distance_m, 1))


def fades(world, links, t_ms):
    faded, mean = (world.gains(1, links, t_ms, mean=each).cross for each in (False, True))
    apart = ~np.eye(len(links), dtype=bool)
    return faded[:, apart] / mean[:, apart]


def correlation(series, lag):
    return np.corrcoef(series[lag:].ravel(), series[:-lag].ravel())[0, 1]


@pytest.fixture(scope="module")
def walking_fades():
    world, cell, _ = world_of({"radio.speed_kmh": 3, "mobility.model": "static"})
    return fades(world, cell.blocks[0].links, np.arange(0, 20_000, 10.0))


@pytest.mark.parametrize("lag_ms", [10, 40, 70, 110, 200, 290, 1010])
def test_fading_has_clarkes_correlation_at_every_lag(walking_fades, lag_ms):
    expected = special.j0(2 * np.pi * 3 / 3.6 / WAVELENGTH_M * lag_ms / 1000) ** 2
    assert correlation(walking_fades, lag_ms // 10) == pytest.approx(expected, abs=0.012)


def test_fading_gives_rayleighs_mean_rate(walking_fades):
    assert np.log2(1 + 10 * walking_fades).mean() == pytest.approx(2.9065, abs=0.015)


def test_the_fade_of_the_snapshot_is_forgotten_as_clarke_has_it():
    world, cell, _ = world_of({"radio.speed_kmh": 3, "population.count": 60})
    found = fades(world, cell.blocks[0].links, np.array([0.0, 30, 110, 5000]))
    for row, lag_s in enumerate([0.03, 0.11, 5], 1):
        expected = special.j0(2 * np.pi * 3 / 3.6 / WAVELENGTH_M * lag_s) ** 2
        assert np.corrcoef(found[0], found[row])[0, 1] == pytest.approx(expected, abs=0.05)
        assert stats.kstest(found[row], "expon").pvalue > 0.001


@pytest.mark.parametrize("decorrelation_m", [13, 50])
def test_shadowing_decorrelates_with_the_distance_moved(decorrelation_m):
    settings = {"radio.speed_kmh": 3600 / 1000, "mobility.decorrelation_m": decorrelation_m}
    world, cell, _ = world_of(settings)
    links, t_ms = cell.blocks[0].links, np.arange(400) * decorrelation_m * 250.0
    tx, rx = world.places(links, t_ms)
    apart = ~np.eye(20, dtype=bool)
    loss_db = close_in_db(abs(rx[:, :, None] - tx[:, None, :]))[:, apart]
    shadow_db = 10 * np.log10(world.gains(1, links, t_ms, mean=True).cross[:, apart]) + loss_db
    assert shadow_db.std() == pytest.approx(8.1, rel=0.02)
    for lag in (1, 4, 8):
        assert correlation(shadow_db, lag) == pytest.approx(np.exp(-lag / 4), abs=0.025)


def test_links_stay_uniform_over_the_hexagon_at_their_speed():
    settings = {"population.count": 2000, "cell.blocks": 10, "radio.interference": "none"}
    world, _, _ = world_of(settings | {"radio.speed_kmh": 36})
    tx, rx = world.places(range(1, 2001), np.array([0, 1, 150_000.0]))
    assert np.median(abs(tx[1] - tx[0])) == pytest.approx(0.01)
    assert rx[2] - tx[2] == pytest.approx(rx[0] - tx[0])
    # The share of a hexagon that lies within a smaller one is the square of their ratio.
    normals = corners(1) * np.exp(1j * np.pi / 6)
    ratio = (tx[2][:, None] * normals.conj()).real.max(axis=1) / (500 * 0.75**0.5)
    assert ratio.max() <= 1 + 1e-9
    assert stats.kstest(ratio**2, "uniform").pvalue > 0.001
    assert stats.chisquare(np.histogram(np.angle(tx[2]), 12, (-np.pi, np.pi))[0]).pvalue > 0.001


def test_the_links_present_are_poisson():
    settings = {
        "timeline.arrivals_per_s": 5,
        "timeline.mean_stay_s": 1,
        "radio.interference": "none",
    }
    _, cell, _ = world_of(settings | {"timeline.duration_ms": 800_000})
    join_ms, leave_ms = np.array([(link.join_ms, link.leave_ms) for link in cell.links]).T
    t_ms = np.arange(10_000, 800_000, 2000)[:, None]
    present = ((join_ms <= t_ms) & (t_ms < leave_ms)).sum(axis=1)
    assert present.mean() == pytest.approx(5, abs=0.4)
    assert present.var() == pytest.approx(5, abs=1.1)


def test_a_timeline_starts_from_the_snapshots_cell():
    snapshot = d2dsim.gain_matrix(d2dsim.load_scenario())
    moving = d2dsim.load_scenario(None, {"timeline.duration_ms": 100, "radio.speed_kmh": 50})
    np.testing.assert_allclose(d2dsim.gain_matrix(moving), snapshot, rtol=1e-12)
    np.testing.assert_allclose(d2dsim.gain_matrix(moving, 1e-9), snapshot, rtol=1e-6)


def test_the_answer_does_not_depend_on_what_was_asked_before():
    t_ms = np.array([90_000.0, 3.7, 5000, 12_345.6, 0])
    world, cell, _ = world_of({"radio.speed_kmh": 30, "population.count": 5})
    together = world.gains(1, cell.blocks[0].links, t_ms).cross
    other, _, _ = world_of({"radio.speed_kmh": 30, "population.count": 5})
    for row in (3, 0, 4, 1, 2):
        alone = other.gains_at(1, (2, 5), t_ms[row]).cross
        np.testing.assert_allclose(alone, together[row][np.ix_([1, 4], [1, 4])], rtol=1e-9)


def test_arrivals_change_no_other_links_draws():
    base = {"timeline.duration_ms": 3000, "radio.speed_kmh": 3, "population.count": 6}
    plain = d2dsim.gain_matrix(d2dsim.load_scenario(None, base), 2500)
    busy = d2dsim.gain_matrix(
        d2dsim.load_scenario(None, base | {"timeline.arrivals_per_s": 3}), 2500
    )
    assert len(busy) > 6
    np.testing.assert_allclose(busy[:6, :6], plain, rtol=1e-12)


def test_a_path_on_a_track_fades_by_its_faster_end_and_loses_by_its_length():
    tracks = {"car": [[0, 100, 0], [20_000, 300, 0]], "post": [[0, 90, 0]]}
    settings = {"mobility": {"tracks": tracks, "links": [["car", "post"]]}, "radio.shadowing_db": 0}
    world, _, _ = world_of(settings, {"protocol": {"name": "equal_power"}})
    t_ms = np.arange(0, 20_000, 2.0)
    mean = world.gains(1, (1,), t_ms, mean=True).own[:, 0]
    loss_db = close_in_db(10 + t_ms / 100)
    np.testing.assert_allclose(10 * np.log10(mean), -loss_db)
    fade = world.gains(1, (1,), t_ms).own[:, 0] / mean
    expected = special.j0(2 * np.pi * 10 / WAVELENGTH_M * 0.002) ** 2
    assert correlation(fade, 1) == pytest.approx(expected, abs=0.03)


def test_the_neighbours_power_can_be_held_while_the_budget_varies():
    def outside(budget_w, **cell):
        scenario = d2dsim.load_scenario({"radio": {"power_budget_w": budget_w}, "cell": cell})
        return [link.outside_dbm for link in draw_cell(scenario).links]

    assert outside(0.2) != outside(1.0) == outside(0.2, neighbor_power_w=0.05)
