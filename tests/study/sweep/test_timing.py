"""Percentiles, analysed runs, and the figures of their distributions."""

import math
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import binom
from typer.testing import CliRunner

import d2dsim
from d2dsim import InputError
from d2dsim.cli import app
from d2dsim.study.intervals import median_interval_ranks
from d2dsim.study.sweep import percentiles, sweeping
from d2dsim.study.sweep.metrics import OF_TIMING
from tests.study.sweeps import QUICK, alter, counts, rows, sweep, tables

LOSSES = {"channel.loss": [0.0, 0.2]}
ANALYZE = {"sweep.analyze": True}
PARTS = ("timeouts", "access", "queueing", "transmission", "processing", "computing", "idle")
RADIO = {"channel.model": "radio", "population.count": 4}
MODES = {
    "blocks": RADIO | {"cell.blocks": 2, "protocol.name": "esem", "compute.link_ms": 1},
    "faults": RADIO | {"fault": [{"link": 2, "start_ms": 5}], "retry.max_attempts": 2},
    "assignment": RADIO | {"cell.blocks": 2, "assignment.links_per_block": 2},
    "timeline": RADIO | {"timeline.duration_ms": 300, "protocol.name": "dual_pricing"},
    "no messages": RADIO | {"protocol.name": "fixed_price", "protocol.options.price": 1.0},
}


@pytest.mark.parametrize("mode", MODES)
def test_an_analysed_run_has_the_numbers_of_its_trace(mode, tmp_path):
    scenario = d2dsim.load_scenario(None, MODES[mode] | ANALYZE | {"sweep.replications": 2})
    swept = d2dsim.sweep(scenario, workers=1)
    row = swept.to_pandas().iloc[1]
    result = d2dsim.simulate(swept.scenario(1), tmp_path / "run.jsonl")
    analysis = d2dsim.analyze(tmp_path / "run.jsonl")
    expected = {
        f"{part}_ms": getattr(analysis.critical_path, f"{part}_ns") / 1e6
        for part in (*PARTS, "unknown")
    }
    expected["round_time_ms"] = analysis.round_time and analysis.round_time.mean_ms
    expected["payload_bytes"] = analysis.overhead.payload_bytes
    expected["header_bytes"] = analysis.overhead.header_bytes
    expected["time_to_99_ms"] = analysis.welfare and analysis.welfare.time_to_99_ms
    assert {name: None if np.isnan(row[name]) else row[name] for name in OF_TIMING} == expected
    assert row.coupled_welfare == result.coupled_welfare

    welfare = [value for _, value in list(swept._runs.at(0))[1].welfare_steps()]
    if result.timeline:
        assert np.mean(welfare) == pytest.approx(result.timeline.welfare, rel=0.02)
    else:
        assert welfare[-1] == pytest.approx(analysis.welfare.final)


@pytest.mark.parametrize("n", [1, 2, 9, 10, 99, 100, 345])
@pytest.mark.parametrize("most_in_memory", [7, 1000])
def test_percentiles_are_by_nearest_rank(n, most_in_memory, monkeypatch):
    monkeypatch.setattr(percentiles, "_MOST_IN_MEMORY", most_in_memory)
    numbers = np.random.default_rng(n).pareto(1, n)
    with closing(percentiles.SortedValues()) as values:
        for number in numbers:
            values.add("other", -number)
            values.add("own", number)
        found = percentiles.percentiles_of(values, "own", 0)
    expected = np.percentile(numbers, [50, 90, 99], method="inverted_cdf")
    assert [found.median, found.p90, found.p99] == list(expected)
    needed = {"median": 2, "p90": 10, "p99": 100}
    assert found.too_few_runs_for == tuple(name for name, runs in needed.items() if n < runs)


def test_the_medians_interval_is_the_shortest_that_covers_95_percent():
    assert [median_interval_ranks(n) for n in (5, 6, 100)] == [None, (1, 6), (40, 61)]
    for n in range(6, 200):
        low, _ = median_interval_ranks(n)
        assert 2 * binom.cdf(low - 1, n, 0.5) <= 0.05 < 2 * binom.cdf(low, n, 0.5)


def test_a_run_that_never_pays_back_counts_as_infinite(tmp_path):
    scenario = d2dsim.load_scenario("lte", {"population.count": 3})
    names = ["equal_power", "esem"]
    comparison = d2dsim.compare(scenario, names, replications=15, workers=1, out=tmp_path)
    runs = comparison.sweep.to_pandas()
    payback_ms = runs[runs["protocol.name"] == "esem"].payback_ms
    ranked = sorted(payback_ms.fillna(math.inf))
    found = comparison.protocols["esem"]["payback_ms"]
    assert 0 < found.never == payback_ms.isna().sum() < 15
    assert (found.median_ci_low, found.median, found.median_ci_high) == tuple(ranked[3:12:4])
    assert found.mean == pytest.approx(payback_ms.mean())
    assert found.too_few_runs
    table = comparison.to_pandas()
    assert (table.payback_ms[1], table.payback_ms_median[1]) == (found.mean, found.median)
    assert comparison.text_tables()[0][0]["median payback time (ms)"] == "never"
    summary = [row for row in rows(tmp_path / "summary.csv") if row["metric"] == "payback_ms"]
    assert (summary[0]["median"], summary[0]["never"]) == ("inf", "15")
    curve = comparison.cdf_figure("payback_ms").axes[0].lines[1]
    assert curve.get_ydata()[-1] == pytest.approx(1 - found.never / 15)


def test_a_cost_that_is_not_modelled_is_missing_and_not_infinite():
    summary = sweep(None).to_pandas("summary").set_index("metric")
    unmodelled = summary.loc[["payback_ms", "timeline_break_even_khz", "time_to_99_ms"]]
    assert unmodelled["median"].isna().all()
    assert not unmodelled.never.any()


@pytest.mark.parametrize("version", [1, 2, 3])
def test_analysis_can_be_turned_on_and_off_for_a_released_store(version, tmp_path):
    folder = tmp_path / "old"
    folder.mkdir()
    alter(folder, (Path(__file__).parents[1] / f"store-v{version}.sql").read_text("utf-8"))
    analysed = sweep(folder, LOSSES, overrides=ANALYZE)
    assert (counts(analysed), analysed.lacking) == ((4, 0), 0)
    assert counts(sweep(folder, LOSSES, overrides=ANALYZE)) == (0, 4)
    sweep(tmp_path / "analysed", LOSSES, overrides=ANALYZE)
    assert tables(folder) == tables(tmp_path / "analysed")
    assert counts(sweep(folder, LOSSES, 3)) == (2, 4)
    sweep(tmp_path / "plain", LOSSES, 3)
    assert tables(folder) == tables(tmp_path / "plain")
    assert counts(sweep(folder, LOSSES, 3, overrides=ANALYZE)) == (2, 4)


def test_a_large_sweeps_result_reads_its_runs_a_few_at_a_time(tmp_path, monkeypatch):
    expected = sweep(None, LOSSES, 5, overrides=ANALYZE).to_pandas("summary")
    monkeypatch.setattr(sweeping, "_MOST_KEPT", 0)
    monkeypatch.setattr(sweeping, "_ROWS_A_READ", 2)
    assert sweep(tmp_path, LOSSES, 5, overrides=ANALYZE).to_pandas("summary").equals(expected)


def test_the_distribution_marks_the_runs_that_did_not_settle(tmp_path):
    hard = {"channel.loss": 0.3, "retry.max_attempts": 2}
    result = sweep(tmp_path, {}, 20, overrides=hard, cdfs=["duration_ms"])
    assert result.figures == (tmp_path / "cdf-duration_ms.png",)
    runs = result.to_pandas()
    stopped_ms = runs[runs.status.isin(["unsettled", "not_converged"])].duration_ms
    curve, crosses = result.cdf_figure().axes[0].lines
    assert list(curve.get_xdata()[1:]) == sorted(runs.duration_ms)
    assert list(curve.get_ydata()) == pytest.approx(np.arange(21) / 20)
    assert list(crosses.get_xdata()) == list(stopped_ms)
    assert curve.get_label() == f"dual_pricing ({len(stopped_ms)} did not settle)"


def test_the_progress_figure_rises_from_nothing_to_the_mean_welfare():
    scenario = d2dsim.load_scenario(QUICK)
    options = {"replications": 4, "workers": 1}
    comparison = d2dsim.compare(scenario, ["dual_pricing"], timing=True, **options)
    metrics = comparison.protocols["dual_pricing"]
    (curve,) = comparison.progress_figure().axes[0].lines
    assert curve.get_ydata()[0] == 0
    assert curve.get_ydata()[-1] == pytest.approx(metrics["welfare"].mean)
    assert sum(metrics[f"{part}_ms"].mean for part in PARTS) == metrics["duration_ms"].mean
    assert comparison.text_tables()[2][0]["p99 time (ms)"].endswith("*")
    with pytest.raises(InputError, match="--timing"):
        d2dsim.compare(scenario, ["dual_pricing"], **options).progress_figure()


@pytest.mark.parametrize("row", [-1, 2, 0.5, "0", True])
def test_a_row_that_is_not_in_the_table_is_refused(row):
    with pytest.raises(InputError, match="from 0 to 1"):
        sweep(None).scenario(row)


@pytest.mark.parametrize("source", ["lte", "stack.toml"])
def test_the_command_writes_both_figures_and_the_way_to_the_slowest_run(
    source, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    np.save("gains.npy", np.random.default_rng(1).uniform(-120, -100, (4, 3, 3)) + 30 * np.eye(3))
    gains = 'gains = {file = "gains.npy", unit = "db", rows = "receivers"}'
    Path("stack.toml").write_text(f"{gains}\nchannel.loss = 0.2\n")
    compare = f"compare {source} --protocol dual_pricing --replications 4 --workers 1 --out runs"
    figures = "--cdf cdf.svg --progress-plot progress.svg --style column"
    printed = CliRunner().invoke(app, f"{compare} {figures}", catch_exceptions=False).stdout
    assert "<svg" in Path("cdf.svg").read_text("utf-8")
    assert "<svg" in Path("progress.svg").read_text("utf-8")
    run = printed.splitlines()[-2].strip().removeprefix("d2dsim ")
    assert CliRunner().invoke(app, run).exit_code == 0
    runs = [row for row in rows("runs/runs.csv") if row["protocol.name"] == "dual_pricing"]
    slowest = max(runs, key=lambda row: float(row["duration_ms"]))
    analysis = d2dsim.analyze("slowest.jsonl")
    assert analysis.duration_ms == float(slowest["duration_ms"])
    assert analysis.coupled_welfare == float(slowest["coupled_welfare"])
