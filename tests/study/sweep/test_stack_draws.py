import gc
import shutil

import numpy as np
import pytest
from scipy import io

import d2dsim
from d2dsim import InputError
from d2dsim.scenario import gains_file, stacks
from d2dsim.study.sweep.grid import Grid

RANDOM = np.random.default_rng(5)
STACK = RANDOM.exponential(1, (4, 3, 3)) + 30 * np.eye(3)
TO_BS = RANDOM.exponential(1, (4, 3))
GAINS = {"unit": "linear", "rows": "receivers", "cellular_to_bs": 50.0}
BASE = {"radio": {"noise_w": 1.0}, "protocol": {"name": "dual_pricing"}}


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savez("h.npz", H=STACK, other=STACK[::-1] + 1, g=TO_BS)
    io.savemat("h.mat", {"H": STACK.transpose(1, 2, 0), "g": TO_BS.T})


def scenario(vary=None, replications=4, **gains):
    sweep = {"replications": replications, "vary": vary or {}}
    return d2dsim.load_scenario(BASE | {"gains": GAINS | gains, "sweep": sweep})


def swept(scenario, out=None):
    return d2dsim.sweep(scenario, out, workers=1, plots=())


def assert_is_the_run_on(row, matrix, to_bs):
    gains = GAINS | {"matrix": matrix, "to_bs": to_bs}
    alone = d2dsim.simulate(d2dsim.load_scenario(BASE | {"gains": gains, "seed": row["seed"]}))
    assert row["coupled_welfare"] == alone.coupled_welfare
    assert row["cellular_rate"] == alone.blocks[0].cellular_rate


def rows(scenario):
    return swept(scenario).to_pandas().to_dict("records")


@pytest.mark.parametrize(
    "gains",
    [
        {"file": "h.npz", "variable": "H", "to_bs": "g"},
        {"file": "h.mat", "stack_axis": "last", "to_bs": "g"},
        {"matrix": STACK, "to_bs": TO_BS},
    ],
)
def test_replication_k_takes_draw_k(gains):
    for k, row in enumerate(rows(scenario(**gains))):
        assert_is_the_run_on(row, STACK[k], TO_BS[k])


def test_a_draw_that_is_named_serves_every_replication():
    for row in rows(scenario({"gains.draw": [4, 2]}, 5, matrix=STACK, to_bs=TO_BS)):
        assert_is_the_run_on(row, STACK[row["gains.draw"] - 1], TO_BS[row["gains.draw"] - 1])


def test_a_variable_may_be_given_by_the_sweep_alone():
    for row in rows(scenario({"gains.variable": ["H", "other"]}, 2, file="h.npz", to_bs="g")):
        stack, k = np.load("h.npz")[row["gains.variable"]], row["replication"] - 1
        assert_is_the_run_on(row, stack[k], TO_BS[k])


def test_stacks_and_single_matrices_may_be_varied_together():
    np.save("stack.npy", STACK)
    np.save("one.npy", STACK[3])
    vary = {"gains.file": ["one.npy", "stack.npy"]}
    for file in vary["gains.file"]:
        for row in rows(scenario(vary, 2, file=file, to_bs=TO_BS[0])):
            k = 3 if row["gains.file"] == "one.npy" else row["replication"] - 1
            assert_is_the_run_on(row, STACK[k], TO_BS[0])


def test_more_replications_than_draws_are_refused_before_any_run(tmp_path):
    with pytest.raises(InputError, match="replications = 5: is more than the stack's 4 draws"):
        swept(scenario(replications=5, matrix=STACK), "out")
    assert not (tmp_path / "out/sweep.sqlite").exists()


def test_the_file_is_read_once_and_a_run_is_sent_its_draw_alone(monkeypatch):
    readings, read = [], stacks.read_gains
    for module in (gains_file, stacks):
        monkeypatch.setattr(module, "read_gains", lambda *given: readings.append(1) or read(*given))
    gc.collect()
    swept(scenario({"gains.draw": [1, 2]}, 1, file="h.npz", variable="H"))
    assert len(readings) == 1

    grid = Grid(scenario(matrix=STACK), ".")
    grid.check()
    assert "gains" not in grid.draws.shared(grid.base)
    assert grid.draws.of_run(0, 2, {})["gains"]["matrix"] == STACK[1].tolist()


def test_a_store_notices_a_changed_stack_and_not_a_moved_one():
    np.save("a.npy", STACK)
    swept(scenario(replications=2, file="a.npy"), "out")
    shutil.move("a.npy", "b.npy")
    result = swept(scenario(replications=3, file="b.npy"), "out")
    assert (result.reused, result.computed) == (2, 1)
    changed = STACK.copy()
    changed[1, 2, 0] *= 2
    np.save("b.npy", changed)
    with pytest.raises(InputError, match=r'gains\.fingerprint is "4 x 3 x 3 #'):
        swept(scenario(replications=3, file="b.npy"), "out")


def test_a_sweep_names_what_was_not_given():
    result = swept(scenario(replications=1, matrix=STACK))
    assert result.drawn_paths == ("to_bs",)
    assert "the cellular rate rests on drawn paths" in result.notes()[0][1]
    assert swept(scenario(replications=1, matrix=STACK, to_bs=TO_BS)).notes() == []


def test_a_comparison_runs_every_draw_and_names_what_was_not_given():
    comparison = d2dsim.compare(scenario(replications=1, matrix=STACK), ["dual_pricing"], workers=1)
    assert comparison.replications == len(STACK)
    assert comparison.to_dict()["drawn_paths"] == ["to_bs"]
    assert "Not given: the cellular rate rests on drawn paths" in str(comparison)
