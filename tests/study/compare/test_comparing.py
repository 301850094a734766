import json

import matplotlib as mpl
import numpy as np
import pytest

import d2dsim
from d2dsim import InputError, extend
from d2dsim.registries import find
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


def test_printing_shows_the_table_and_the_sum_rate_that_wmmse_aims_at(two):
    def sum_rate(name):
        return np.mean([sum(link.coupled_rate for link in each.links) for each in alone(name)])

    _caption, headings, wmmse, _dual_pricing, *notes = str(two).splitlines()
    assert "true welfare" in headings and len(headings) == len(wmmse)
    assert wmmse.split()[:2] == ["wmmse", f"{two.protocols['wmmse']['coupled_welfare'].mean:.4g}"]
    own, equal = sum_rate("wmmse"), sum_rate("equal_power")
    assert notes[-1].endswith(f"{own:.4g} bit/s/Hz, against equal power's {equal:.4g}")


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({"center.spread_w": 0}, "found no trade to make"),
        ({"protocol.max_rounds": 1}, "did not converge"),
    ],
)
def test_a_note_says_how_runs_ended_that_did_not_settle(overrides, words):
    overrides = overrides | {"radio.power_budget_w": 0.01, "protocol.step_w": 0.001}
    assert compare("esem", overrides).notes() == [("Not settled", f"esem: 100% of runs {words}")]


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
    told = [note for note in comparison.notes() if not note[1].startswith("esem")]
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
        "--set=protocol.max_rounds=30",
        "--replications=2",
        "--workers=1",
    ]
    text = cli("compare", "default", *options, "--plot", tmp_path / "c.svg").stdout
    assert "sem: needs exactly 2 links" in text and "gain over equal power" in text
    assert "dual_pricing" in (tmp_path / "c.svg").read_text()
    document = json.loads(cli("compare", "default", *options, "--json").stdout)
    assert [each["name"] for each in document["left_out"]] == ["sem"]
    first = document["protocols"][0]
    assert (first["name"], first["coupled_welfare"]["diff_mean"]) == ("equal_power", 0)
    assert all({"mean", "ci_low", "ci_high"} <= k["revenue"].keys() for k in document["protocols"])
