import re
import sqlite3
from unittest.mock import Mock

import pytest

import d2dsim
from d2dsim import InputError
from protocols.link.valuation import Exponential, Linear
from tests.study.sweeps import alter, counts, lend, rows, sweep, tables

VARY = {"channel.loss": [0.0, 0.2], "channel.delay_ms": [1, 2]}


@pytest.mark.parametrize(
    ("vary", "replications", "expected"),
    [
        (VARY, 2, (0, 8)),
        (VARY, 3, (4, 8)),
        (VARY, 1, (0, 4)),
        (VARY | {"channel.loss": [0.1, 0.0, 0.2]}, 2, (4, 8)),
        ({"channel.delay_ms": [2.0, 1.0], "channel": {"loss": [0.2, 0]}}, 2, (0, 8)),
        ({"channel.loss": [0.2]}, 2, (0, 2)),
        (VARY | {"population.count": [2, 3]}, 2, (8, 8)),
    ],
    ids=["same", "more runs", "fewer", "new point", "reordered", "axis dropped", "axis added"],
)
def test_only_what_is_new_is_computed(tmp_path, vary, replications, expected):
    sweep(tmp_path / "old", VARY, 2)
    calls = []
    result = sweep(tmp_path / "old", vary, replications, progress=lambda *call: calls.append(call))
    assert counts(result) == expected
    assert calls == [(done, sum(expected)) for done in range(expected[1], sum(expected) + 1)]
    sweep(tmp_path / "fresh", vary, replications)
    assert tables(tmp_path / "old") == tables(tmp_path / "fresh")
    assert counts(sweep(tmp_path / "old", VARY, 2)) == (0, 8)


@pytest.mark.parametrize(
    ("overrides", "change"),
    [
        ({"seed": 2}, "seed is the default there, 2 here"),
        ({"population.count": 4}, "population.count is 3 there, 4 here"),
        ({"radio.interference": "geometry"}, 'radio.interference is "drawn" there, the default'),
        ({"timeline": {}}, "timeline is the default there, given here"),
        ({"fault": [{}]}, "fault.1 is the default there, given here"),
    ],
)
def test_another_scenarios_folder_is_refused_and_left_alone(tmp_path, overrides, change):
    sweep(tmp_path, VARY)
    before = tables(tmp_path)
    with pytest.raises(InputError, match=re.escape(f"a different scenario ({change}")):
        sweep(tmp_path, VARY, overrides=overrides)
    assert tables(tmp_path) == before
    assert counts(sweep(tmp_path, VARY)) == (0, 8)


def test_a_refused_sweeps_axes_are_not_remembered(tmp_path):
    sweep(tmp_path, VARY)
    with pytest.raises(InputError, match="different scenario"):
        sweep(tmp_path, {"population.count": [4]}, overrides={"seed": 2})
    with pytest.raises(InputError, match=r"population\.count is 3 there"):
        sweep(tmp_path, VARY, overrides={"population.count": 4})


def test_writing_out_a_default_changes_nothing(tmp_path):
    sweep(tmp_path, VARY)
    assert counts(sweep(tmp_path, VARY, overrides={"radio.max_power_w": 0.1})) == (0, 8)


def test_a_store_with_no_finished_run_is_free_for_any_scenario(tmp_path):
    def stop(done, total):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        sweep(tmp_path, VARY, progress=stop)
    assert counts(sweep(tmp_path, VARY, overrides={"seed": 2})) == (8, 0)


def test_runs_of_another_version_are_kept_only_on_request(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(d2dsim, "__version__", "0.0.7")
        sweep(tmp_path, {}, 1)
    for _ in range(2):
        with pytest.raises(InputError, match=r"made by d2dsim 0\.0\.7.*--allow-changed-code"):
            sweep(tmp_path, {}, 2)
        result = sweep(tmp_path, {}, 2, allow_changed_code=True)
    assert [row["d2dsim_version"] for row in rows(result.runs_csv)] == ["0.0.7", d2dsim.__version__]


def test_runs_of_a_part_that_was_edited_are_not_passed_off_as_its_own(tmp_path, monkeypatch):
    vary = {"population.valuation": ["mine"]}
    lend(monkeypatch, "valuation", "mine", Exponential)
    lend(monkeypatch, "valuation", "unused", Exponential)
    sweep(tmp_path, vary)
    lend(monkeypatch, "valuation", "unused", Linear)
    assert counts(sweep(tmp_path, vary)) == (0, 2)
    lend(monkeypatch, "valuation", "mine", Linear)
    with pytest.raises(InputError, match='an earlier form of the valuation "mine"'):
        sweep(tmp_path, vary)


@pytest.mark.parametrize("name", ["SQLITE_BUSY", "SQLITE_IOERR_LOCK", "SQLITE_IOERR_RDLOCK"])
def test_a_file_system_without_locks_is_named_as_a_cause(tmp_path, monkeypatch, name):
    error = sqlite3.OperationalError("disk I/O error")
    error.sqlite_errorname, error.sqlite_errorcode = name, getattr(sqlite3, name)
    monkeypatch.setattr(sqlite3, "connect", Mock(side_effect=error))
    with pytest.raises(InputError, match="If its file system has no locks"):
        sweep(tmp_path)


@pytest.mark.parametrize(
    ("script", "message"),
    [
        ("PRAGMA user_version = 99", "has format 99, and this d2dsim reads formats 1 to "),
        ("PRAGMA application_id = 0", "is not a sweep's store"),
        ("DROP TABLE points", "is damaged"),
        ("UPDATE scenario SET data = '{'", "is damaged"),
    ],
)
def test_a_store_that_cannot_be_read_is_refused_and_left_alone(tmp_path, script, message):
    sweep(tmp_path, {}, 1)
    alter(tmp_path, script)
    before = (tmp_path / "sweep.sqlite").read_bytes()
    with pytest.raises(InputError, match=message):
        sweep(tmp_path, {}, 2)
    assert (tmp_path / "sweep.sqlite").read_bytes() == before


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("out", "cannot be used as a folder"),
        ("out/sweep.sqlite", "is damaged, or is not a sweep's store"),
        ("out/runs.csv", "would be overwritten"),
        ("out/summary.csv", "would be overwritten"),
    ],
)
def test_a_file_of_the_users_is_never_overwritten(tmp_path, name, message):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text("my notes\n" * 50)
    with pytest.raises(InputError, match=message):
        sweep(tmp_path / "out")
    assert (tmp_path / name).read_text() == "my notes\n" * 50
