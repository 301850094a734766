"""The studies behind the findings, on grids cut down to a few runs."""

import argparse
import inspect

import assignment_study
import cell_runs
import interference_study
import pandas
import pytest
import signalling_study
import silent_rules
import study_settings
import study_tables
import timeline_study

import d2dsim
from tests.support import ROOT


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


def test_a_ratio_is_of_the_means_and_its_interval_is_paired():
    reference = pandas.Series([1.0, 10.0, 100.0])
    assert study_tables.ratio_percent(reference / 2, reference) == "50.0 (50.0 to 50.0)"
    assert study_tables.ratio_percent(reference + 37, reference).startswith("200.0 (")


def test_the_deployed_channel_is_that_of_the_bundled_scenario():
    ours = d2dsim.load_scenario(None, study_settings.DEPLOYED | {"protocol.name": "dual_pricing"})
    assert ours == d2dsim.load_scenario("deployed")


def test_the_greedy_method_is_the_guides():
    def loop(source):
        body = source.partition("def greedy(")[2].partition("return Outcome")[0]
        return body[body.index("reports = yield") :].replace("__getitem__", "get")

    guide = (ROOT / "docs" / "guide" / "assignment.md").read_text("utf-8")
    assert loop(inspect.getsource(assignment_study.greedy)) == loop(guide)


TINY = timeline_study.LONG | {
    "population.count": 3,
    "timeline.duration_ms": 1300,
    "timeline.warmup_ms": 1000,
    "timeline.sample_ms": 13,
}
HELD_NOISE = {"radio.noise_w": 1e-15, "channel.preset": "nr"}
PRICED = TINY | timeline_study.polled("dual_pricing", 250) | HELD_NOISE


def simulate(keys):
    return d2dsim.simulate(d2dsim.load_scenario(None, keys))


def test_one_trace_gives_the_net_welfare_of_a_run_on_another_bandwidth():
    wide = simulate(PRICED | {"radio.bandwidth_khz": 1800})
    figures = cell_runs.measure(PRICED)
    assert figures["net_1800"] == pytest.approx(wide.timeline.net_welfare, rel=1e-4)
    assert figures["net_15"] < figures["net_180"] < figures["welfare"]


def test_a_trace_gives_the_sum_rate_of_a_run_at_equal_power():
    equal = simulate(TINY | HELD_NOISE | {"protocol.name": "equal_power"}).timeline
    assert cell_runs.measure(PRICED)["equal_power_sum_rate"] == pytest.approx(equal.sum_rate)


def test_a_study_runs_only_the_cells_that_it_lacks(given, monkeypatch):
    seeds = []
    monkeypatch.setattr(cell_runs, "measure", lambda keys: seeds.append(keys["seed"]) or keys)
    cell_runs.on_cells({"a": 1}, given)
    given.cells = 3
    assert cell_runs.on_cells({"a": 1}, given).seed.tolist() == seeds == [20_000, 20_001, 20_002]
    assert cell_runs.on_cells({"a": 2}, given).a.tolist() == [2, 2, 2]


@pytest.mark.parametrize(
    ("capped", "best", "tuned"), [(True, 0.5, 0.5), (False, 0.5, 2), (False, 4, 4)]
)
def test_a_price_is_tuned_on_other_seeds_and_within_the_budget(
    given, monkeypatch, capped, best, tuned
):
    def measure(keys):
        assert keys["seed"] < cell_runs.REPORTED_SEED
        assert ("protocol.options.cap_w" in keys) == capped
        price = keys["protocol.options.price"]
        return {"welfare": -abs(price - best), "mean_power_w": 2 / price}

    monkeypatch.setattr(cell_runs, "measure", measure)
    assert silent_rules.tuned_price({}, given, capped=capped) == tuned


def printed(capsys):
    return capsys.readouterr().out.replace("\N{MINUS SIGN}", "-")


@pytest.mark.parametrize(("scheme", "cap_w"), [("posted_price", None), ("standing_bids", 0.05)])
def test_a_scheme_is_set_against_the_silent_rule_that_keeps_the_budget_as_well(
    given, monkeypatch, capsys, scheme, cap_w
):
    monkeypatch.setattr(timeline_study, "LONG", TINY)
    monkeypatch.setattr(timeline_study, "SCHEMES", {scheme: {"protocol.name": scheme}})
    monkeypatch.setattr(timeline_study, "tuned_price", lambda *_, capped: 0.7)
    timeline_study.net(given)

    options = {"price": 0.7} | ({"cap_w": cap_w} if cap_w else {})
    rule = {"protocol.name": "fixed_price", "protocol.options": options}
    cells = [TINY | {"cell.radius_m": 100, "seed": seed} for seed in (20_000, 20_001)]
    silent = [simulate(cell | rule).timeline for cell in cells]
    talking = study_settings.DEPLOYED | {"protocol.name": scheme}
    net = sum(simulate(cell | talking).timeline.net_welfare for cell in cells)
    equal = sum(run.equal_power_welfare for run in silent)
    lead = 100 * (net - sum(run.welfare for run in silent)) / equal
    row = printed(capsys).partition(f"| 100 | {scheme} | deployed |")[2].split("|")
    assert float(row[4].split()[0]) == pytest.approx(lead, abs=0.06)
    assert (given.out / "timelines.png").exists()


def test_the_gain_that_few_bits_keep_is_against_exact_equal_power(given, monkeypatch, capsys):
    monkeypatch.setattr(signalling_study, "BITS", (4,))
    signalling_study.by_bits(given)

    def welfare(keys):
        return sum(simulate(keys | {"seed": seed}).coupled_welfare for seed in (20_000, 20_001))

    equal = welfare({"protocol.name": "equal_power"})
    exact = welfare({"protocol.name": "dual_pricing"})
    narrow = welfare({"protocol.name": "dual_pricing", "wire.bits": 4})
    kept = 100 * (narrow - equal) / (exact - equal)
    assert f"| dual_pricing | 4 | {kept:.1f} (" in printed(capsys)
    assert (given.out / "overhead-bits.png").exists()


def test_each_snapshot_row_has_the_gain_of_the_protocol_that_it_names(given, monkeypatch, capsys):
    monkeypatch.setattr(interference_study, "RADII_M", (100,))
    monkeypatch.setattr(interference_study, "DRAWN", ["dual_pricing"])
    monkeypatch.setattr(interference_study, "tuned_price", lambda *_, capped: 0)
    interference_study.against_silence(given)
    table = printed(capsys)

    keys = {"cell.radius_m": 100, "sweep.replications": 2}
    rule = {"name": "fixed_price", "options": {"price": 0, "cap_w": 0.05}}
    priced = {"name": "dual_pricing", "tolerance": 1e-3}
    for label, protocol in ("fixed_price at 0", rule), ("dual_pricing", priced):
        scenario = d2dsim.load_scenario({"protocol": protocol}, keys)
        runs = d2dsim.sweep(scenario, workers=1).to_pandas()
        gain = 100 * (runs.coupled_welfare.mean() / runs.equal_power_welfare.mean() - 1)
        assert f"| 100 | {label} | {gain:.1f} ±" in table
