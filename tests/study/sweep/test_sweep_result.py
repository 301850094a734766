import multiprocessing
import pickle
import shutil

import numpy as np
import pandas as pd
import pytest

import d2dsim
from d2dsim.study.sweep import sweeping
from tests.study.sweeps import scenario, sweep

VARY = {"channel.loss": [0.0, 0.2], "protocol.name": ["dual_pricing", "esem"]}


@pytest.mark.parametrize("most_kept", [0, 100])
def test_the_frames_are_the_tables_with_or_without_a_folder(tmp_path, monkeypatch, most_kept):
    monkeypatch.setattr(sweeping, "_MOST_KEPT", most_kept)
    monkeypatch.chdir(tmp_path)
    bare = sweep(None, VARY)
    assert (bare.folder, bare.figures, list(tmp_path.iterdir())) == (None, (), [])
    result = sweep("out", VARY)
    for table, path in [("runs", result.runs_csv), ("summary", result.summary_csv)]:
        expected = pd.read_csv(path)
        for each in (bare, result, pickle.loads(pickle.dumps(result))):
            pd.testing.assert_frame_equal(each.to_pandas(table), expected, rtol=1e-12, atol=0)


def test_a_large_sweep_never_shows_the_runs_that_took_its_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(sweeping, "_MOST_KEPT", 0)
    result = sweep(tmp_path / "out")
    shutil.rmtree(tmp_path / "out")
    sweep(tmp_path / "out", overrides={"population.count": 4})
    with pytest.raises(d2dsim.InputError, match="no longer holds this sweep's runs"):
        result.to_pandas()


def test_a_sweep_is_short_in_a_terminal_and_a_table_in_a_notebook():
    result = sweep(None, {"link.1.name": ["<b>", "c"]}, base={"link": [{}, {"gain_db": -80}]})
    assert (
        repr(result) == "<SweepResult: 2 points x 2 replications; 4 computed, 0 reused, 0 failed>"
    )
    assert "&lt;b&gt;" in result._repr_html_() and "<b>" not in result._repr_html_()


def test_a_sweep_runs_inside_a_process_pool():
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        result = pool.apply(d2dsim.sweep, [scenario()], {"workers": 2})
    assert result.to_pandas().equals(sweep(None, workers=np.int64(1)).to_pandas())


@pytest.mark.parametrize("name", ["sweep.sqlite", "runs.csv", "summary.csv", "sweep-price.svg"])
def test_a_read_only_output_is_refused_before_any_run(tmp_path, name):
    sweep(tmp_path)
    (tmp_path / name).touch()
    (tmp_path / name).chmod(0o444)
    with pytest.raises(d2dsim.InputError, match=f"{name}: cannot be written: it is read-only"):
        sweep(tmp_path, {}, 3, progress=pytest.fail)


def test_a_users_own_figure_is_left_alone_and_a_tilde_is_home(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    (tmp_path / "sweep-welfare.png").write_text("mine")
    with pytest.raises(d2dsim.InputError, match="would be overwritten"):
        sweep("~", plots=None)
    assert sweep("~/out").runs_csv == tmp_path / "out" / "runs.csv"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"plots": 5}, "must be metrics"),
        ({"plots": [["welfare"]]}, "no metric is called"),
        ({"progress": True}, "progress is a function"),
        ({"workers": 1.5}, "whole number"),
        ({"format": None}, "not a figure format"),
        ({"out": None, "plots": np.array(["welfare", "price"])}, "give one"),
    ],
)
def test_a_slip_gets_a_message(tmp_path, options, message):
    with pytest.raises(d2dsim.InputError, match=message):
        sweep(**{"out": tmp_path} | options)
