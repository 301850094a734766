"""The studies of interference and of timelines, on grids cut down to a few runs."""

import argparse

import interference_study
import pytest
import study_tables
import timeline_study


@pytest.fixture
def given(tmp_path):
    return argparse.Namespace(out=tmp_path, cells=2, workers=1)


def test_an_entry_has_students_half_width_and_no_negative_zero():
    assert study_tables.plus_minus([1, 2, 3], 2) == "2.00 ± 2.48"
    assert study_tables.plus_minus([-0.01, -0.01], 1) == "0.0 ± 0.0"


def test_a_gain_is_paired_with_equal_power_in_the_same_cell(given):
    vary = {"protocol.name": ["equal_power", "dual_pricing"], "population.count": [2, 4]}
    runs = study_tables.runs("gains", {}, vary, given)
    table = interference_study.with_gains(runs, "population.count")
    equal, priced = table[table["population.count"] == 4].coupled_welfare.to_numpy().reshape(2, 2)
    assert table.true_gain[:4].tolist() == [0] * 4
    assert table.true_gain[6:].tolist() == pytest.approx(100 * (priced - equal) / equal.mean())


def test_the_timelines_table_has_the_means_of_its_runs(given, monkeypatch, capsys):
    point = ["nr"], ["mean"], [3], [500], ["dual_pricing"]
    for name, values in zip(
        ["PRESETS", "KNOWLEDGE", "SPEEDS", "PERIODS", "PROTOCOLS"], point, strict=True
    ):
        monkeypatch.setattr(timeline_study, name, values)
    scenario = timeline_study.SCENARIO | {"population": {"count": 3}}
    runs = study_tables.runs(
        "one", scenario, dict(zip(timeline_study.AXES, point, strict=True)), given
    )
    timeline_study.print_tables(timeline_study.Study(runs))
    percent = 100 * runs.timeline_gain.mean() / runs.timeline_equal_power_welfare.mean()
    assert f"| dual_pricing | 500 | {percent:.1f} ± " in capsys.readouterr().out
