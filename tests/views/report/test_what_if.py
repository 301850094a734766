"""A report offers to spare a slow round's loss, and marks where two traces part."""

import html
import re
import shlex

import pytest
from typer.testing import CliRunner

import d2dsim
from d2dsim.cli import app
from d2dsim.views.figures import side_by_side

pytestmark = pytest.mark.usefixtures("no_figures")
SMALL = {"protocol.name": "dual_pricing", "population.count": 3}


def commands(path):
    page = d2dsim.report(path, "run.html").path.read_text("utf-8")
    return [html.unescape(k) for k in re.findall(r"<code>(d2dsim what-if .*?)</code>", page)]


@pytest.mark.parametrize("name", ["run.jsonl", "-it's <b> $HOME.jsonl"])
def test_the_command_of_a_slow_round_runs_and_saves_time(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    result = d2dsim.simulate(d2dsim.load_scenario("default", SMALL | {"channel.loss": 0.2}), name)
    offered = commands(name)
    assert len(offered) == sum(k.cause == "loss" for k in d2dsim.analyze(name).slowest_rounds) > 1
    for command in offered:
        arguments = [*shlex.split(command)[1:], "--trace", "other.jsonl"]
        assert CliRunner().invoke(app, arguments, catch_exceptions=False).exit_code == 0
        assert d2dsim.diff(name, "other.jsonl").figures["duration_ms"][1] < result.duration_ms


def test_no_command_is_offered_for_what_a_fault_stopped(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    settings = SMALL | {"channel.loss": 1, "fault": [{"link": k} for k in (1, 2, 3)]}
    assert commands(d2dsim.record(d2dsim.load_scenario("default", settings))) == []


def test_a_report_of_two_traces_marks_where_they_part(opened, monkeypatch):
    monkeypatch.setattr(side_by_side, "FIGURES", {})
    trace = d2dsim.record(d2dsim.load_scenario("default", SMALL))
    price = [r for r in trace if r.event == "send" and r.type == "price"][3]
    page, _ = opened([trace, d2dsim.what_if(trace, drop=[(price.id, 2)])])
    said = page.inner_text("#parting")
    assert "the same until 7 ms" in said
    assert "is lost at link 2" in said
    page.click("#show-parting")
    assert (page.input_value("#from"), page.input_value("#to")) == ("5", "9")
    assert page.locator("#chart .parting").count() == 1

    page, _ = opened([trace, trace])
    assert "have the same records" in page.inner_text("#parting")
    assert page.locator("#chart .parting").count() == 0
