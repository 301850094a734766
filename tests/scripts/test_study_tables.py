"""The studies of interference and of timelines, on grids cut down to a few runs."""

import argparse
import math

import interference_study
import pandas
import pytest
import study_tables
import timeline_runs
import timeline_study

import d2dsim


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


def test_a_skewed_entry_reaches_further_toward_its_tail():
    mean, low, _, high = study_tables.with_interval([0] * 8 + [1, 9], 2).split()
    assert mean == "1.00"
    assert float(high.strip(")")) - 1 > 1 - float(low.strip("(").replace("\N{MINUS SIGN}", "-"))


def test_a_run_that_never_pays_back_counts_as_the_longest():
    assert interference_study.median_payback_s(pandas.Series([1000, 5000, None])) == "5"
    assert interference_study.median_payback_s(pandas.Series([1000, None, None])) == "never"


TINY = timeline_study.SHORT | {"population.count": 3, "timeline.duration_ms": 1300}
HELD_NOISE = {"radio.noise_w": 1e-15, "channel.preset": "nr"}
PRICED = TINY | timeline_study.polled("dual_pricing", 250) | HELD_NOISE


def test_one_trace_gives_the_net_welfare_of_a_run_on_another_bandwidth():
    wide = d2dsim.simulate(d2dsim.load_scenario(None, PRICED | {"radio.bandwidth_khz": 180}))
    figures = timeline_runs.measure(PRICED)
    assert figures["net_180"] == pytest.approx(wide.timeline.net_welfare, rel=1e-4)
    assert figures["net_15"] < figures["net_180"] < figures["welfare"]


def test_a_study_runs_only_the_cells_that_it_lacks(given, monkeypatch):
    seeds = []
    monkeypatch.setattr(timeline_runs, "measure", lambda keys: seeds.append(keys["seed"]) or keys)
    timeline_runs.on_cells({"a": 1}, given)
    given.cells = 3
    assert timeline_runs.on_cells({"a": 1}, given).seed.tolist() == seeds == [101, 102, 103]
    assert timeline_runs.on_cells({"a": 2}, given).a.tolist() == [2, 2, 2]


@pytest.mark.parametrize(("gross", "khz"), [(1.02, 100 / 0.02), (1.2, 100 / 0.2), (0.99, math.inf)])
def test_the_break_even_of_a_linear_value_has_its_closed_form(gross, khz):
    nets = {f"net_{each}": gross * each / (each + 100) for each in timeline_runs.BANDWIDTHS_KHZ}
    cells = pandas.DataFrame([{"welfare": gross, "equal_power_welfare": 1, **nets}])
    assert timeline_study.break_even_khz(cells) == pytest.approx(khz, rel=0.03)


def test_the_timelines_table_has_the_means_of_its_runs(given, monkeypatch, capsys):
    monkeypatch.setattr(timeline_study, "LONG", TINY)
    monkeypatch.setattr(
        timeline_study, "SCHEMES", {"posted_price": {"protocol.name": "posted_price"}}
    )
    monkeypatch.setattr(timeline_study, "RESAMPLES", 10)
    timeline_study.net(given)
    keys = TINY | {"protocol.name": "posted_price", "radio.speed_kmh": 30}
    runs = [
        d2dsim.simulate(d2dsim.load_scenario(None, keys | {"seed": seed})).timeline
        for seed in (101, 102)
    ]
    ratio = sum(run.welfare for run in runs) / sum(run.equal_power_welfare for run in runs)
    printed = capsys.readouterr().out.replace("\N{MINUS SIGN}", "-")
    assert f"| 30 | posted_price | {100 * (ratio - 1):.2f} (" in printed
    assert (given.out / "timelines.png").exists()
