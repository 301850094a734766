import math
import re
from typing import Annotated

import msgspec
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import d2dsim
from d2dsim.result import Quantity
from d2dsim.scenario.overrides import parse_settings
from d2dsim.study.sweep.metrics import MEASURED, METRICS, OF_TIMING, _numbers_in
from tests.study.sweeps import QUICK, lend, rows, sweep
from tests.support import ROOT, run

VARY = {"channel.loss": [0.0, 0.3, 0.15], "protocol.name": ["esem", "ladder"]}
FEW_ATTEMPTS = {"retry.max_attempts": 3}


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    result = sweep(tmp_path_factory.mktemp("tables"), VARY, 12, overrides=FEW_ATTEMPTS)
    return pd.read_csv(result.runs_csv), pd.read_csv(result.summary_csv)


def observed(runs, loss, name, metric):
    point = runs[(runs["channel.loss"] == loss) & (runs["protocol.name"] == name)]
    point = point.set_index("replication")
    if metric.startswith("status_"):
        return (point.status == metric.removeprefix("status_")).astype(float)
    return point[metric]


def interval(values, low=-math.inf, high=math.inf):
    """`tests/study/test_intervals.py` checks this one against its definition."""
    bounds = min(low, values.min()), max(high, values.max())
    return d2dsim.mean_interval(values, allow_for_skew=True, bounds=bounds)[2:]


def test_runs_are_in_the_order_of_the_grid_with_paired_seeds(swept):
    runs, _ = swept
    first = [*VARY, "replication", "seed", "status", "rounds", "duration_ms"]
    assert list(runs.columns[:7]) == first
    assert runs[first[:3]].values.tolist() == [
        [loss, name, k]
        for loss in [0, 0.3, 0.15]
        for name in ["esem", "ladder"]
        for k in range(1, 13)
    ]
    assert runs.seed.nunique() == 12
    assert (runs.groupby("replication")[["seed", "optimum_welfare"]].nunique() == 1).all().all()


def test_every_mean_and_interval_follows_from_the_runs(swept):
    runs, summary = swept
    assert len(summary) == 6 * len(METRICS)
    assert ((summary.n > 1) & (summary.n < 12)).any(), "some metric should be null in some runs"
    for row in summary.to_dict("records"):
        values = observed(runs, row["channel.loss"], row["protocol.name"], row["metric"]).dropna()
        expected = [values.mean(), math.nan, math.nan]
        if METRICS[row["metric"]].is_share and len(values):
            test = stats.binomtest(int(values.sum()), len(values))
            expected[1:] = test.proportion_ci(method="wilson")
        elif len(values) > 1:
            expected[1:] = interval(values, *METRICS[row["metric"]].quantity[2:])
        assert row["n"] == len(values)
        got = [row["mean"], row["ci_low"], row["ci_high"]]
        assert got == pytest.approx(expected, rel=1e-9, abs=1e-12, nan_ok=True), row


@pytest.mark.parametrize("key", VARY)
def test_every_difference_is_from_the_first_value_of_its_axis(swept, key):
    runs, summary = swept
    for row in summary.to_dict("records"):
        n, mean, *ends = (row[f"diff_{key}_{end}"] for end in ("n", "mean", "ci_low", "ci_high"))
        if row[key] == VARY[key][0]:
            assert np.isnan([n, mean, *ends]).all()
            continue
        here, there = (
            observed(runs, each["channel.loss"], each["protocol.name"], row["metric"])
            for each in (row, row | {key: VARY[key][0]})
        )
        pairs = (here - there).dropna()
        assert [n, mean] == pytest.approx([len(pairs), pairs.mean()], abs=1e-12, nan_ok=True)
        if METRICS[row["metric"]].is_share and n:
            assert ends[0] <= mean <= ends[1] and ends[0] < ends[1]
        elif n > 1:
            low, high = METRICS[row["metric"]].quantity[2:]
            assert ends == pytest.approx(
                interval(pairs, low - high, high - low), rel=1e-9, abs=1e-12
            )


def test_a_row_is_the_result_of_its_run_alone(tmp_path):
    vary = {
        "channel": [{"model": "radio", "preset": "nr"}],
        "fault": [[{"kind": "crash", "link": 3, "start_ms": 20}]],
        "strategy.2": [{"kind": "scale", "factor": 0.8}],
        "radio.speed_kmh": [30],
        "protocol.name": ["esem"],
    }
    row = rows(sweep(tmp_path, vary, 2).runs_csv)[1]
    result = run(QUICK, parse_settings(f"{key}={row[key]}" for key in [*vary, "seed"])).to_dict()
    links, (block,) = result["links"], result["blocks"]
    expected = block | result | {"strategic_utility": links[1]["utility"]}
    for table in ("optimum", "center", "messages", "ageing"):
        expected |= {f"{table}_{name}": value for name, value in result[table].items()}
    for name in ("power_w", "rate", "coupled_rate", "utility", "gain"):
        expected[f"links_{name}"] = math.fsum(link[name] for link in links)
    expected |= {"links_given_up": 0, "links_crashed": 1, "links_no_block": 0}
    expected |= {name: None for name in MEASURED if name.startswith(("timeline_", "assignment_"))}
    expected |= dict.fromkeys(OF_TIMING)
    expected["narrow_ranges"] = 0
    expected["revenue"] = -result["center"]["paid"]
    expected["links_flagged"] = sum(bool(link["flag"]) for link in links)
    assert {name: float(row[name]) if row[name] else None for name in MEASURED} == {
        name: expected[name] for name in MEASURED
    }
    assert (row["status"], row["reason"]) == (result["status"], result["reason"])


def test_a_run_that_raises_is_recorded_and_tried_again(tmp_path, monkeypatch):
    (fussy := tmp_path / "fussy").touch()

    def strategy(truth, turn):
        if fussy.exists() and truth.epsilon > 0.2:
            raise RuntimeError("too keen\n\x1b[31m")
        return truth

    lend(monkeypatch, "strategy", "fussy", strategy)
    vary = {"strategy.1.kind": ["truthful", "fussy"]}
    with pytest.warns(d2dsim.InputWarning, match=r"kind=fussy, seed=\d+ raised .*too keen"):
        result = sweep(tmp_path, vary, 20)
    failed = [row for row in rows(result.runs_csv) if row["status"] == "error"]
    assert 0 < len(failed) == result.failed < 20
    assert all(r"too keen\n\x1b[31m" in row["reason"] and not row["welfare"] for row in failed)
    summary = {row["metric"]: row for row in rows(result.summary_csv)[len(METRICS) :]}
    assert float(summary["status_error"]["mean"]) == len(failed) / 20
    assert summary["status_settled"]["n"] == summary["welfare"]["n"] == str(20 - len(failed))
    assert summary["welfare"]["diff_strategy.1.kind_n"] == str(20 - len(failed))

    fussy.unlink()
    again = sweep(tmp_path, vary, 20)
    assert (again.computed, again.failed) == (len(failed), 0)


def test_text_is_not_a_formula_and_a_negative_number_stays_a_number(tmp_path):
    vary = {"link.1.name": ['=1+1,"é"'], "link.1.gain_db": [-85]}
    result = sweep(tmp_path, vary, 1, base={"link": [{}, {"gain_db": -80}]})
    for path in (result.runs_csv, result.summary_csv):
        assert [rows(path)[0][key] for key in vary] == ['\'=1+1,"é"', "-85"]


def test_one_run_has_a_mean_and_no_interval(tmp_path):
    result = sweep(tmp_path, {}, 1)
    (only,), summary = rows(result.runs_csv), rows(result.summary_csv)
    welfare = next(row for row in summary if row["metric"] == "welfare")
    assert list(welfare.values())[:6] == ["welfare", "1", only["welfare"], "", "", ""]


def test_a_sweeps_intervals_cover_a_known_mean_about_95_times_in_100():
    # A request, a report, an order and its acknowledgement each take 1.5 ms on average.
    base = {
        "link": [{"gain_db": -80}],
        "protocol": {"name": "centralized"},
        "channel": {"delay_ms": 1, "jitter_ms": 1},
    }
    sweeps, covered = 200, 0
    for seed in range(sweeps):
        summary = sweep(None, {}, 5, base=base | {"seed": seed})._runs.summary(0)
        covered += (
            summary.means.of["duration_ms"].low <= 6.0 <= summary.means.of["duration_ms"].high
        )
    least, most = stats.binom.interval(0.999, sweeps, 0.95)
    assert least <= covered <= most


def test_every_field_of_a_timeline_is_a_column():
    base = QUICK | {"timeline": {"duration_ms": 200, "period_ms": 100}}
    row = sweep(None, {}, 1, base=base).to_pandas().iloc[0]
    timeline = run(base, {"seed": row.seed}).to_dict()["timeline"]
    timeline["gain"] = timeline["welfare"] - timeline["equal_power_welfare"]
    expected = {f"timeline_{k}": math.nan if v is None else v for k, v in timeline.items()}
    assert row[list(expected)].to_dict() == pytest.approx(expected, rel=0, abs=0, nan_ok=True)


def test_the_manual_names_every_column_that_is_not_a_field_of_the_result():
    manual = (ROOT / "docs/guide/sweeps.md").read_text("utf-8")
    own = [name for name, metric in METRICS.items() if name != metric.field.replace(".", "_")]
    assert [name for name in own if f"`{name}`" not in manual] == []


def test_the_released_columns_keep_their_order():
    released = (ROOT / "tests/study/store-v2.sql").read_text("utf-8")
    columns = re.search(r"d2dsim_version TEXT NOT NULL, (.*),\n", released)[1].split(", ")
    assert list(MEASURED)[: len(columns)] == columns


def test_any_number_of_a_result_is_a_metric():
    class Part(msgspec.Struct):
        lag_ms: Annotated[float | None, Quantity("Lag", "ms", low=0)]

    class Whole(msgspec.Struct):
        name: str
        parts: tuple[Part, ...]
        part: Part | None
        access_rate: float = 1.0

    lag, rate = _numbers_in(Whole)
    assert lag[:2] == (Quantity("Lag", "ms", low=0), "part.lag_ms")
    assert rate[:2] == (Quantity("Access rate"), "access_rate")
    assert [lag.of(Whole("", (), part), None) for part in (Part(2.0), None)] == [2.0, None]


def test_a_skewed_metric_stays_in_its_range_and_too_few_runs_are_noted():
    result = sweep(None, {}, 30, base={"protocol": {"name": "equal_power"}})
    summary = result.to_pandas("summary").set_index("metric")
    rate = summary.loc["cellular_rate"]
    assert 0 <= rate.ci_low < rate["mean"] and rate.ci_high + rate.ci_low > 2 * rate["mean"]
    assert rate.too_few_runs == "mean" and pd.isna(summary.too_few_runs["coupled_welfare"])
