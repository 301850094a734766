import numpy as np
import pytest

import d2dsim
from d2dsim.scenario.checks.key_types import convert
from d2dsim.scenario.default_shadowing import without_default_shadowing
from d2dsim.study.sweep.grid import Grid, overridden
from tests.study.sweeps import rows, sweep
from tests.support import cli

GAINS = {"unit": "linear", "rows": "receivers"}
BASE = {"radio": {"noise_w": 1.0}, "protocol": {"name": "dual_pricing"}}
TIME = {"timeline": {"duration_ms": 100, "period_ms": 50}, "protocol": {"name": "dual_pricing"}}


def matrix(size, seed=0):
    return np.random.default_rng(seed).random((size, size)) + 50 * np.eye(size)


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("a.npy", matrix(2))
    np.save("b.npy", matrix(3))
    np.savez("both.npz", a=matrix(2), b=matrix(3))
    for name, nodes in [("a.csv", "uv"), ("b.csv", "uvw")]:
        lines = [f"{t},{n},{1000 + 30 * k + t},5\n" for t in (0, 9) for k, n in enumerate(nodes, 1)]
        (tmp_path / name).write_text("time,id,x,y\n" + "".join(lines))
    (tmp_path / "two.csv").write_text("epsilon\n0.1\n0.2\n")
    (tmp_path / "three.csv").write_text("epsilon\n0.1\n0.2\n0.3\n")


@pytest.mark.parametrize(
    ("base", "axis"),
    [
        (BASE | {"gains": GAINS}, {"gains.file": ["a.npy", "b.npy"]}),
        (BASE | {"gains": GAINS | {"file": "b.npy"}}, {"gains.file": ["a.npy", "b.npy"]}),
        (
            BASE | {"gains": GAINS | {"file": "both.npz", "variable": "a"}},
            {"gains.variable": ["a", "b"]},
        ),
        (
            BASE | {"gains": GAINS | {"file": "b.npy"}},
            {"gains.file": ["a.npy", "b.npy"], "population.file": ["two.csv", "three.csv"]},
        ),
        (TIME | {"mobility": {"bs_x_m": 1000}}, {"mobility.file": ["a.csv", "b.csv"]}),
        (
            TIME | {"mobility": {"file": "a.csv", "bs_x_m": 1000, "cellular_nodes": ["u"]}},
            {"mobility.file": ["a.csv", "b.csv"]},
        ),
        (
            TIME | {"mobility": {"file": "a.csv", "bs_x_m": 1000, "links": [["u"], ["v"]]}},
            {"mobility.file": ["a.csv", "b.csv"], "timeline.duration_ms": [100, 200]},
        ),
        (TIME | {"mobility": {"file": "b.csv", "bs_x_m": 1000}}, {"mobility.start_s": [0, 2]}),
    ],
)
def test_a_point_is_the_scenario_that_loading_its_files_gives(base, axis):
    grid = Grid(d2dsim.load_scenario(base | {"sweep": {"together": [axis]}}), ".")
    assert len(grid.check()) == 2
    for point in range(2):
        swept = convert(overridden(grid.base, grid.overrides(point), 1), d2dsim.Scenario)
        alone = d2dsim.load_scenario(base, {k: each[point] for k, each in axis.items()})
        assert without_default_shadowing(swept) == without_default_shadowing(alone)


def test_a_varied_file_is_read_for_each_varied_timeline(tmp_path):
    rows = "".join(f"{t},u,{30 + t},5\n" for t in range(9))
    (tmp_path / "long.csv").write_text(f"time,id,x,y\n{rows}")
    vary = {"mobility.file": ["long.csv"], "timeline": [{"duration_ms": t} for t in (1000, 5000)]}
    grid = Grid(d2dsim.load_scenario(TIME | {"sweep": {"vary": vary}}), ".")
    assert [grid.scenario(point).tracks["u"][-1][0] for point in range(2)] == [1000, 5000]


def test_an_edited_matrix_is_run_again_and_none_is_stored(tmp_path):
    np.save("a.npy", matrix(60))
    base, vary = BASE | {"gains": GAINS | {"file": "a.npy"}}, {"gains.file": ["a.npy", "b.npy"]}
    for row in rows(sweep("out", vary, base=base).runs_csv):
        overrides = {"gains.file": row["gains.file"], "seed": int(row["seed"])}
        alone = d2dsim.simulate(d2dsim.load_scenario(base, overrides))
        assert float(row["coupled_welfare"]) == alone.coupled_welfare
    np.save("a.npy", matrix(60, seed=1))
    result = sweep("out", vary, base=base)
    assert (result.computed, result.reused) == (2, 2)
    assert str(matrix(60)[0, 1]).encode() not in (tmp_path / "out/sweep.sqlite").read_bytes()
    with pytest.raises(d2dsim.InputError, match=r'gains\.matrix is "60 links #'):
        for seed in (0, 1):
            np.save("a.npy", matrix(60, seed))
            sweep("fixed", {}, 1, base=base)


def test_a_varied_matrix_is_a_label_in_the_tables():
    base = BASE | {"gains": GAINS | {"matrix": matrix(3)}}
    result = sweep("out", {"gains.matrix": [matrix(3), matrix(3, 1)]}, 1, base=base)
    first, second = (row["gains.matrix"] for row in rows(result.runs_csv))
    assert first != second and first.startswith("3 links #") and len(first) < 30


def test_the_command_reads_each_file_with_a_key_that_was_set(tmp_path):
    text = 'radio.noise_w = 1\ngains = {unit = "linear"}\nsweep.vary.gains.file = ["a.npy"]'
    (tmp_path / "mine.toml").write_text(text)
    options = ["--workers", 1, "--no-plots", "--set", "gains.rows=receivers"]
    done = cli("sweep", tmp_path / "mine.toml", "--out", tmp_path / "out", *options)
    assert done.returncode == 0, done.stderr
    assert rows(tmp_path / "out/runs.csv")[0]["gains.file"] == "a.npy"
