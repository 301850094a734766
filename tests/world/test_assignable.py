"""With [assignment], a path depends on its two ends and its block, and on nothing else."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import d2dsim
from d2dsim.world.random_cell import draw_cell
from d2dsim.world.world import World

MOVING = {"timeline.duration_ms": 2000, "radio.speed_kmh": 30}


def load(count=5, overrides=None):
    tables = {"cell": {"blocks": 3}, "assignment": {"links_per_block": 2}}
    tables |= {"population": {"count": count}, "protocol": {"name": "equal_power"}}
    return d2dsim.load_scenario(tables, overrides)


def world_of(scenario):
    return World(scenario, draw_cell(scenario))


@pytest.mark.parametrize(("overrides", "t_ms"), [({}, 0), (MOVING, 700)])
def test_no_path_depends_on_who_else_is_there(overrides, t_ms):
    few, many = load(3, overrides), load(6, overrides)
    gain = d2dsim.gain_matrix(many, t_ms, block=2)
    np.testing.assert_allclose(d2dsim.gain_matrix(few, t_ms, block=2), gain[:3, :3], rtol=1e-12)
    pair = d2dsim.evaluate(few, 0.05, t_ms, blocks=[2, None, 2])
    among = d2dsim.evaluate(many, 0.05, t_ms, blocks=[2, 1, 2, 3, 1, None])
    assert among.sinr_db[[0, 2]] == pytest.approx(pair.sinr_db[[0, 2]], abs=1e-9)
    assert among.cellular_sinr_db[1] == pytest.approx(pair.cellular_sinr_db[1], abs=1e-9)


@pytest.mark.parametrize(("overrides", "t_ms"), [({}, 0), (MOVING, 700)])
def test_any_assignment_scores_as_the_textbook_has_it_from_what_links_measure_alone(
    overrides, t_ms
):
    scenario, power_w = load(5, overrides), np.array([0.01, 0.02, 0.0, 0.04, 0.05])
    cell, blocks = draw_cell(scenario), np.array([3, 1, 0, 3, 3])
    lone = World(scenario, cell).lone_gains((1, 2, 3, 4, 5), t_ms)
    found = d2dsim.evaluate(scenario, power_w, t_ms, blocks=[k or None for k in blocks])
    for column, block in enumerate(cell.blocks):
        gain, on = d2dsim.gain_matrix(scenario, t_ms, block=block.id), blocks == block.id
        np.testing.assert_allclose(gain.diagonal(), lone.own[:, column], rtol=1e-12)
        others_w = (gain - np.diag(gain.diagonal())) @ (power_w * on)
        sinr = gain.diagonal() * power_w / (cell.noise_w + lone.outside_w[:, column] + others_w)
        assert found.sinr_db[on] == pytest.approx(10 * np.log10(sinr[on]))
        at_bs_w = cell.noise_w + 10 ** (block.bs_interference_dbm / 10 - 3)
        sinr = 0.5 * lone.cellular_to_bs[column] / (at_bs_w + lone.to_bs @ (power_w * on))
        assert found.cellular_sinr_db[column] == pytest.approx(10 * np.log10(sinr))


def test_the_mean_gain_is_the_same_on_every_block_and_the_fades_are_independent():
    world, links = world_of(load(30)), tuple(range(1, 31))
    means = [world.device_gains(block, links, 0.0) for block in (1, 2)]
    np.testing.assert_array_equal(*means)
    on_blocks = [world.gains_at(block, links, 0.0) for block in (1, 2)]
    fades = [((each.cross + np.diag(each.own)) / means[0]).ravel() for each in on_blocks]
    assert stats.kstest(np.concatenate(fades), "expon").pvalue > 1e-3
    assert np.corrcoef(fades)[0, 1] == pytest.approx(0, abs=0.1)
    assert (on_blocks[0].own != on_blocks[1].own).all()


def test_a_timeline_goes_on_from_the_snapshots_paths():
    snapshot = d2dsim.gain_matrix(load(), block=3)
    np.testing.assert_allclose(d2dsim.gain_matrix(load(5, MOVING), 1e-9, block=3), snapshot, 1e-6)


def test_the_assigned_cell_has_the_worlds_figures_and_the_same_world():
    scenario, blocks = load(), [2, None, 2, 1, None]
    cell = world_of(scenario).assigned(blocks)
    assert [block.links for block in cell.blocks] == [(4,), (1, 3), ()]
    power_w = [0.05, 0, 0.05, 0.1, 0]
    sinr_db = d2dsim.evaluate(scenario, power_w, blocks=blocks).sinr_db
    interference_w = World(scenario, cell).interference_at_start_w(power_w)
    for link in (link for link in cell.links if link.block):
        sinr = 10 ** (sinr_db[link.id - 1] / 10) / power_w[link.id - 1]
        assert cell.profile(link).sinr_per_w == pytest.approx(sinr)
        assert 10 * np.log10(interference_w[link.id - 1]) + 30 == pytest.approx(
            link.interference_dbm
        )


def test_a_column_of_pandas_will_do_for_the_blocks():
    blocks = [1, None, 3, 3, 2]
    best = d2dsim.coupled_optimum(load(), blocks=blocks)
    found = d2dsim.evaluate(load(), best.power_w, blocks=pd.Series(blocks))
    assert found.welfare == pytest.approx(best.welfare)


@pytest.mark.parametrize(
    ("blocks", "cause"),
    [
        (None, "blocks is needed"),
        ([0, 1, 2, 0, 1], "there is no block 0; they are 1 to 3"),
        ([1, 1.5, 1, 1, 1], "there is no block 1.5"),
        ([1, 2], "each of the 5 links, but has 2"),
        (2, "must list a block for each link"),
        ([1, None, 1, 1, 1], "link 2 has no resource block"),
    ],
)
def test_a_bad_assignment_is_named(blocks, cause):
    with pytest.raises(d2dsim.InputError, match=cause):
        d2dsim.evaluate(load(), [0.05] * 5, blocks=blocks)


def test_other_blocks_than_the_given_ones_need_an_assignment():
    with pytest.raises(d2dsim.InputError, match=r"block needs a scenario with an \[assignment\]"):
        d2dsim.gain_matrix(d2dsim.load_scenario(None, {"cell.blocks": 2}), block=1)


def test_the_coupled_optimum_keeps_the_cellular_floor():
    def best(floor_db):
        rules = {"assignment.links_per_block": 2, "assignment.min_cellular_sinr_db": floor_db}
        scenario = d2dsim.load_scenario("assignment", rules | {"population.count": 4})
        blocks = [1, 1, 2, 2]
        power_w = d2dsim.coupled_optimum(scenario, blocks=blocks).power_w
        silent = d2dsim.evaluate(scenario, 0, blocks=blocks)
        return d2dsim.evaluate(scenario, power_w, blocks=blocks), silent

    free, silent = best(-100)
    floor_db = (free.cellular_sinr_db[0] + silent.cellular_sinr_db[0]) / 2
    held, _ = best(floor_db)
    assert free.cellular_sinr_db[0] < floor_db - 0.01
    assert held.cellular_sinr_db[0] == pytest.approx(floor_db, abs=1e-3)
    assert held.welfare < free.welfare
