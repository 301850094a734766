import numpy as np
import pandas as pd
import pytest

import d2dsim
from tests.protocols.cells import on_matrix

# Qian, Zhang and Huang's four links. Rows are transmitters, scaled to one limit of 1 W.
MAPEL = np.array(
    [
        [0.4310, 0.0002, 0.2605, 0.0039],
        [0.0002, 0.3018, 0.0008, 0.0054],
        [0.0129, 0.0005, 0.4266, 0.1007],
        [0.0011, 0.0031, 0.0099, 0.0634],
    ]
) * np.array([[0.7], [0.8], [0.9], [1.0]])


def mapel(matrix, rows, unit="linear"):
    weights = [{"valuation": "linear", "weight": w} for w in (1 / 6, 1 / 6, 1 / 3, 1 / 3)]
    radio = {"noise_w": 1e-4, "max_power_w": 1, "power_budget_w": 4}
    gains = {"matrix": matrix, "unit": unit, "rows": rows}
    return d2dsim.load_scenario({"link": weights, "radio": radio, "gains": gains})


@pytest.mark.parametrize(
    "given",
    [(MAPEL, "transmitters"), (MAPEL.T, "receivers"), (10 * np.log10(MAPEL), "transmitters", "db")],
)
def test_the_four_link_optimum_is_proved_in_either_orientation(given):
    scenario = mapel(*given)
    np.testing.assert_allclose(d2dsim.gain_matrix(scenario), MAPEL.T)
    best = d2dsim.coupled_optimum(scenario)
    assert best.welfare == pytest.approx(4.655991, abs=1e-6)
    assert best.welfare <= best.upper_bound <= 1.001 * best.welfare
    assert best.power_w == pytest.approx([0, 0.12148 / 0.8, 1, 0], abs=1e-4)
    assert d2dsim.evaluate(scenario, np.ones(4)).welfare == pytest.approx(2.5364, abs=1e-4)


def test_powers_are_scored_by_the_textbook_sinr():
    gain, power_w = np.array([[2.0, 0.5], [0.25, 4.0]]), np.array([1.0, 0.5])
    found = d2dsim.evaluate(on_matrix(gain, "equal_power"), power_w)
    sinr = np.array([2 / (1 + 0.25), 2 / (1 + 0.25)])
    assert found.sinr_db == pytest.approx(10 * np.log10(sinr))
    assert found.rate == pytest.approx(np.log2(1 + sinr))
    assert found.welfare == pytest.approx(found.value.sum()) == pytest.approx(found.rate.sum())


@pytest.mark.parametrize("name", ["default", "cellular", "listed", "whole-cell"])
def test_a_result_is_what_evaluate_gives_its_powers(name):
    scenario = d2dsim.load_scenario(name)
    result = d2dsim.simulate(scenario)
    found = d2dsim.evaluate(scenario, [link.power_w for link in result.links])
    assert found.welfare == pytest.approx(result.coupled_welfare, rel=1e-12)
    assert found.rate == pytest.approx([link.coupled_rate for link in result.links])
    assert found.value == pytest.approx([link.coupled_value for link in result.links])
    assert found.sinr_db == pytest.approx([k.sinr_db or -np.inf for k in result.links])
    assert found.cellular_rate == pytest.approx(np.mean([b.cellular_rate for b in result.blocks]))


def test_the_papers_model_is_exact_at_equal_power_and_without_cross_gains():
    equal = d2dsim.simulate(d2dsim.load_scenario(None, {"protocol.name": "equal_power"}))
    apart = d2dsim.simulate(on_matrix(np.diag([3.0, 9.0, 20.0]), "dual_pricing", budget_w=1))
    for result in equal, apart:
        assert result.coupled_welfare == pytest.approx(result.welfare, rel=1e-12)


def test_links_on_different_blocks_do_not_interfere():
    matrix = d2dsim.gain_matrix(d2dsim.load_scenario(None, {"cell.blocks": 2}))
    same_block = np.add.outer(range(20), range(20)) % 2 == 0
    assert ((matrix > 0) == same_block).all()


def test_many_links_get_a_good_answer_that_says_it_is_not_proved():
    scenario = d2dsim.load_scenario(
        {
            "population": {"count": 8},
            "protocol": {"name": "wmmse"},
            "center": {"keep_cellular_rate": 0.8},
        }
    )
    best, alone = d2dsim.coupled_optimum(scenario), d2dsim.evaluate(scenario, 0).cellular_rate
    assert best.upper_bound is None and "best of several starts" in repr(best)
    assert d2dsim.evaluate(scenario, best.power_w).cellular_rate >= 0.8 * alone * (1 - 1e-9)
    assert best.welfare >= d2dsim.simulate(scenario).coupled_welfare


@pytest.mark.parametrize(
    ("power_w", "t_ms", "cause"),
    [
        ([0.1] * 3, 0, "each of the 20 links"),
        ([-10] * 20, 0, "not dBm"),
        ([np.nan] * 20, 0, "finite"),
        ("full", 0, "must be numbers"),
        (0.1, -1, "t_ms = -1"),
        (0.1, "now", "must be a time"),
    ],
)
def test_bad_arguments_are_named(power_w, t_ms, cause):
    with pytest.raises(d2dsim.InputError, match=cause):
        d2dsim.evaluate(d2dsim.load_scenario(), power_w, t_ms)


def test_powers_in_another_order_or_in_dbm_are_noticed():
    scenario = d2dsim.load_scenario("listed")
    with pytest.raises(d2dsim.InputError, match="must be in the links' order"):
        d2dsim.evaluate(scenario, pd.Series([0.03, 0.01, 0.02]).sort_values())
    with pytest.warns(d2dsim.InputWarning, match="Powers are in watts"):
        d2dsim.evaluate(scenario, [20, 20, 17])


def test_a_time_beyond_the_loaded_movements_gets_a_warning(tmp_path):
    rows = "".join(f"{t},a,{20 * t + 5},10\n" for t in range(6))
    (path := tmp_path / "cars.csv").write_text(f"time,id,x,y\n{rows}")
    keys = {"mobility.file": str(path), "timeline.duration_ms": 500}
    short = d2dsim.load_scenario({}, keys)
    d2dsim.evaluate(short, 0.05, 400)
    with pytest.warns(d2dsim.InputWarning, match="loaded for 500 ms"):
        d2dsim.evaluate(short, 0.05, 2000)
