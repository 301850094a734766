"""The example scripts run, on a few cells, and say what the library says."""

import functools
import runpy
import sys

import pytest

import d2dsim
from tests.support import ROOT, run

EXAMPLES = ROOT / "scripts" / "examples"


@pytest.fixture
def example(tmp_path, monkeypatch, forgets_parts):
    """Run an example in an empty folder and in this process, and give its variables."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(d2dsim, "sweep", functools.partial(d2dsim.sweep, workers=1))

    def run_example(name, *arguments):
        monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
        return runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")

    return run_example


def test_every_example_is_in_the_manual_and_has_a_test():
    page = (ROOT / "docs" / "guide" / "scripting.md").read_text("utf-8")
    tests = (ROOT / "tests" / "scripts" / "test_examples.py").read_text("utf-8")
    scripts = sorted(EXAMPLES.glob("*.py"))
    assert 5 <= len(scripts) <= 8
    assert [
        s.name for s in scripts if s.name not in page or f'example("{s.stem}"' not in tests
    ] == []


def test_the_readme_has_the_table_of_the_three_protocols(example, capsys):
    example("three_protocols")
    assert capsys.readouterr().out in (ROOT / "README.md").read_text("utf-8")


def test_momentum_is_the_papers_update_at_a_beta_of_0(example):
    rows = example("momentum", 2)["rows"]
    assert list(rows[rows.metric == "status_settled"]["mean"]) == [1, 1]
    own = run("listed", {"protocol.price_update": "momentum", "protocol.options.beta": 0})
    assert own == run("listed", {"protocol.price_update": "fixed"})


def test_the_monitor_sees_the_whole_run(example, capsys):
    names = example("monitor")
    assert capsys.readouterr().out.count("links on air") == 11
    assert names["result"] == run("walking", {"timeline.duration_ms": 1000})
    assert names["records"]["send"] == names["result"].messages.sent


def test_the_channel_follows_the_sample_log_and_replays(example):
    names = example("measured_channel")
    assert names["result"].status == "settled" and names["result"].messages.lost > 0
    assert d2dsim.replay(names["trace"]).ok


def test_a_log_with_one_delay_is_the_ideal_channel(example, tmp_path):
    (tmp_path / "log.csv").write_text("sent_ms,delay_ms\n100,3\n110,3\n")
    result = example("measured_channel", "log.csv")["result"]
    ideal = {"protocol.name": "dual_pricing", "channel": {"model": "ideal", "delay_ms": 3}}
    assert result == run("default", ideal)


def test_the_figure_has_a_curve_for_each_protocol(example, tmp_path):
    names = example("feedback_bits", 2)
    assert (tmp_path / "feedback_bits.png").read_bytes().startswith(b"\x89PNG")
    pricing, esem = names["figure"].axes[1].lines
    assert list(pricing.get_xdata()) == list(esem.get_xdata()) == names["BITS"]
    assert dict(pricing.get_xydata()) == dict(names["table"].messages_block_slots["dual_pricing"])


def test_each_access_has_a_curve_and_requests_slow_a_round(example):
    names = example("uplink_access", 1)
    rounds = {line.get_label(): line.get_ydata() for line in names["figure"].axes[0].lines}
    assert list(rounds) == names["ACCESS"]
    assert (rounds["request"] > rounds["granted"]).all()


def test_the_slow_run_is_the_sweeps_own_percentile(example):
    names = example("slow_run", 6)
    duration = names["sweep"].to_pandas("summary").set_index("metric").loc["duration_ms"]
    assert list(names["table"].duration_ms) == [duration["median"], duration["p99"]]
    assert d2dsim.analyze("slow_run.jsonl").duration_ms == duration["p99"]


def test_a_lost_message_costs_whole_timeouts_or_nothing(example):
    costs_ms = example("one_lost_message", 0.03)["costs_ms"]
    assert {0, 3} <= set(costs_ms.values()) <= {0, 3, 6, 9}
