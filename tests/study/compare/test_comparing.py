import json

import matplotlib as mpl
import numpy as np
import pytest
from msgspec.structs import replace

import d2dsim
from d2dsim import InputError, extend
from d2dsim.registries import find
from d2dsim.study.compare.columns import SNAPSHOT
from d2dsim.study.compare.eligible_protocols import fitting
from d2dsim.study.sweep.grid import replication_seed
from tests.study.sweeps import lend
from tests.support import cli

CELL = {"population": {"count": 3}}
SEEDS = [replication_seed(1, k) for k in (1, 2, 3, 4)]


def compare(protocols=None, overrides=None, **options):
    scenario = d2dsim.load_scenario(CELL, overrides)
    return d2dsim.compare(scenario, protocols, **{"replications": 4, "workers": 1} | options)


def alone(name, overrides=None):
    settings = ({"protocol.name": name, "seed": seed, **(overrides or {})} for seed in SEEDS)
    return [d2dsim.simulate(d2dsim.load_scenario(CELL, each)) for each in settings]


@pytest.fixture(scope="module")
def two():
    return compare(["wmmse", "dual_pricing"])


def test_the_table_follows_from_runs_done_alone(two):
    table = two.to_pandas().set_index("protocol")
    assert list(table.index) == ["wmmse", "dual_pricing"]
    equal = [result.coupled_welfare for result in alone("equal_power")]
    for name, row in table.iterrows():
        results = alone(name)
        welfare = [result.coupled_welfare for result in results]
        paired = d2dsim.mean_interval(np.subtract(welfare, equal), allow_for_skew=True)[2:]
        assert row.coupled_welfare == pytest.approx(np.mean(welfare))
        ends = row.coupled_welfare_diff_ci_low, row.coupled_welfare_diff_ci_high
        assert ends == pytest.approx(tuple(paired))
        assert row.revenue == pytest.approx(np.mean([-each.center.paid for each in results]))
        assert row.messages_bytes == np.mean([each.messages.bytes for each in results])


def test_the_figure_shows_the_table_under_the_callers_settings(two):
    with mpl.rc_context({"font.size": 17}):
        panel = two.figure(size=(9, 5)).axes[1]
    assert panel.xaxis.label.get_size() == 17
    table = two.to_pandas()
    assert list(panel.lines[0].get_xdata()) == list(table.coupled_welfare_diff)
    bars = [bar[:, 0].tolist() for bar in panel.collections[0].get_segments()]
    assert bars == table.filter(like="welfare_diff_ci").values.tolist()


def test_printing_shows_both_tables_with_the_sum_rate(two):
    rate = np.mean([sum(link.coupled_rate for link in each.links) for each in alone("wmmse")])
    _caption, headings, _units, _rule, wmmse, _dual_pricing, _, costs, *_ = str(two).splitlines()
    assert "true welfare" in headings and len(headings) == len(wmmse) and "signalling" in costs
    assert wmmse.split()[:2] == ["wmmse", f"{two.protocols['wmmse']['coupled_welfare'].mean:.4g}"]
    assert two.text_tables()[0][0]["sum rate (bit/s/Hz)"].startswith(f"{rate:.4g} ")


@pytest.mark.parametrize(
    ("low", "high", "text"),
    [
        (1.0, 3.1, "2 ± 1.1"),
        (1.5, 5.0, "2 [1.5, 5]"),
        (0.0, 4.2, "2 [0, 4.2]"),
        (2.0, 2.0, "2"),
        (None, None, "2"),
    ],
)
def test_a_lopsided_interval_is_printed_as_one(two, low, high, text):
    statistic = replace(two.protocols["wmmse"]["duration_ms"], mean=2.0, ci_low=low, ci_high=high)
    assert SNAPSHOT.delay.text({"duration_ms": statistic}) == text


def test_too_few_runs_for_a_skewed_metric_get_a_note(two):
    assert "can hide a skew" in dict(two.notes())["Few runs"]
    note = dict(compare("equal_power", {"population.count": 20}, replications=30).notes())[
        "Few runs"
    ]
    assert "cellular rate (equal_power)" in note and "welfare" not in note


def test_a_channel_with_no_spectrum_has_no_net_figures(two):
    assert not two.to_pandas().filter(regex="payback|block_slots").size
    assert (two.unbeaten, two.to_dict()["unbeaten"]) == ((), None)
    assert two.protocols["wmmse"]["payback_ms"].mean is None
    with pytest.raises(InputError, match="has no spectrum"):
        two.frontier_figure()


ON_LTE = {"channel.model": "radio", "timeline.duration_ms": 400, "timeline.period_ms": 200}


@pytest.fixture(scope="module")
def on_lte():
    return compare(["equal_power", "dual_pricing", "centralized"], ON_LTE)


def test_the_net_gain_stands_beside_the_gross(on_lte):
    row = on_lte.to_pandas().iloc[1]
    timelines = [result.timeline for result in alone("dual_pricing", ON_LTE)]
    net = np.mean([each.net_welfare - each.equal_power_welfare for each in timelines])
    assert row.timeline_net_gain == pytest.approx(net) and net < row.timeline_gain
    assert row.timeline_control_khz == pytest.approx(np.mean([k.control_khz for k in timelines]))
    assert list(on_lte.text_tables()[0][0])[2:4] == ["gain over equal power", "net gain"]


def test_the_frontier_marks_what_nothing_beats_on_both(on_lte):
    def at(khz, gain):
        metrics = on_lte.protocols["equal_power"]
        given = {"timeline_control_khz": khz, "timeline_gain": gain}
        return metrics | {name: replace(metrics[name], mean=mean) for name, mean in given.items()}

    places = {"best": (900, 3), "dear": (950, 3), "weak": (9, 0.5), "twin": (9, 1), "cheap": (9, 1)}
    places |= {"silent": (0, -1), "failed": (None, None)}
    made = replace(on_lte, protocols={name: at(*place) for name, place in places.items()})
    assert made.unbeaten == ("silent", "twin", "cheap", "best")
    (panel,) = made.frontier_figure().axes
    marks = [line for line in panel.lines if line.get_label() in places]
    assert {k.get_label() for k in marks if k.get_markerfacecolor() != "none"} == {*made.unbeaten}
    assert marks[0].get_xydata().tolist() == [[900, 3]]
    assert panel.get_xlabel() == "Control spectrum (kHz)"


def test_a_built_in_mechanism_is_compared_alike_under_another_name(monkeypatch):
    lend(monkeypatch, "protocol", "mine", find("protocol", "dual_pricing"))
    fixed = {"protocol.price_update": "fixed", "protocol.max_rounds": 20, "channel.loss": 0.3}
    both = compare(["mine", "dual_pricing"], fixed | {"protocol.asynchronous": True}).protocols
    assert both["mine"] == both["dual_pricing"]
    assert both["mine"] != compare("mine", fixed).protocols["mine"]


@pytest.mark.parametrize(
    ("overrides", "label", "words"),
    [
        ({"center.spread_w": 0}, "No trade", "found no trade to make, which is no failure"),
        ({"protocol.max_rounds": 1}, "Not settled", "did not converge"),
    ],
)
def test_a_note_says_how_runs_ended_that_did_not_settle(overrides, label, words):
    overrides = overrides | {"radio.power_budget_w": 0.01, "protocol.step_w": 0.001}
    assert compare("esem", overrides).notes()[1] == (label, f"esem: 100% of runs {words}")


def test_a_timeline_is_compared_over_its_whole_duration():
    overrides = {"timeline.duration_ms": 200, "timeline.period_ms": 100, "radio.speed_kmh": 3}
    (row,) = compare("dual_pricing", overrides).to_pandas().itertuples()
    timelines = [result.timeline for result in alone("dual_pricing", overrides)]
    gains = [each.welfare - each.equal_power_welfare for each in timelines]
    assert row.timeline_gain == pytest.approx(np.mean(gains))
    assert row.timeline_revenue == pytest.approx(np.mean([each.revenue for each in timelines]))


def test_ones_own_protocol_takes_part_with_its_options_and_its_errors_are_told(monkeypatch):
    def center(market, *, word):
        raise RuntimeError(word)
        yield

    lend(
        monkeypatch, "protocol", "<i>", extend.Mechanism(center, find("protocol", "esem").link, ())
    )
    with pytest.warns(d2dsim.InputWarning, match="raised RuntimeError: no"):
        comparison = compare(
            ["<i>", "esem"], {"protocol.name": "<i>", "protocol.options.word": "no"}
        )
    told = [note for note in comparison.notes() if "<i>" in note[1]]
    assert told == [("Errors", "<i>: 4 runs raised, and are not in its means")]
    assert "&lt;i&gt;" in comparison._repr_html_() and "<i>" not in comparison._repr_html_()
    assert repr(comparison) == "<Comparison of <i>, esem: 4 runs each>"
    assert "word" in fitting(d2dsim.load_scenario(CELL))[1]["<i>"]


def test_a_folder_keeps_the_runs(tmp_path):
    compare(["esem"], out=tmp_path)
    again = compare(["groves", "esem"], out=tmp_path, replications=np.int64(4)).sweep
    assert (again.computed, again.reused) == (4, 8)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"protocols": ["sem"]}, 'protocol "sem": needs exactly 2 links'),
        ({"protocols": ["wmse"]}, "Did you mean wmmse?"),
        ({"protocols": []}, "one or more names"),
        ({"replications": 0}, "replications = 0: must be"),
        ({"plot": "figure.jpg"}, "not a figure format"),
        ({"frontier": "figure.png"}, "this channel has no spectrum"),
        ({"overrides": ON_LTE, "plot": "a.png", "frontier": "./a.png"}, "a file of its own"),
    ],
)
def test_a_slip_is_refused_before_any_run(options, message):
    with pytest.raises(InputError, match=message):
        compare(**options, progress=pytest.fail)


def test_the_axes_of_a_sweep_are_not_dropped_in_silence():
    with pytest.warns(d2dsim.InputWarning, match=r"sweep of channel\.loss has no effect"):
        compare("esem", {"sweep.vary.channel.loss": [0.1]}, replications=1)


def test_the_command_runs_all_that_fit_and_says_what_does_not(tmp_path):
    options = [
        "--set=population.count=3",
        "--set=protocol.max_rounds=10",
        "--replications=2",
        "--workers=1",
    ]
    text = cli("compare", "default", *options, "--plot", tmp_path / "c.svg").stdout
    assert "sem: needs exactly 2 links" in text and "gain over equal power" in text
    assert "dual_pricing" in (tmp_path / "c.svg").read_text()
    document = json.loads(cli("compare", "default", *options, "--json").stdout)
    left_out = ["sem", "posted_price", "standing_bids", "fixed_price"]
    assert [each["name"] for each in document["left_out"]] == left_out
    first = document["protocols"][0]
    assert (first["name"], first["coupled_welfare"]["diff_mean"]) == ("equal_power", 0)
    assert all({"mean", "ci_low", "ci_high"} <= k["revenue"].keys() for k in document["protocols"])
