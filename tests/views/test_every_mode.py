"""Every view works in every mode. scripts/view_campaign.py is the long form of the first test."""

import json

import pytest
import view_campaign
from safety.own_protocols import OWN_PROTOCOLS
from typer.testing import CliRunner

import d2dsim
from d2dsim.cli import app
from d2dsim.views import style
from d2dsim.views.figures import catalog
from protocols.negotiation import MECHANISMS
from tests.views.runs import recording

NOBODY = {"cell.blocks": 1, "population.count": 3, "assignment.min_link_sinr_db": 100}
MODES = ("snapshot", "timeline", "assigned snapshot", "assigned timeline")


@pytest.mark.parametrize(
    ("mode", "study"), list(zip(MODES, reversed(view_campaign.STUDIES), strict=True))
)
def test_the_first_drawn_scenario_of_each_mode_goes_through_the_views(mode, study, monkeypatch):
    for name, mechanism in OWN_PROTOCOLS.items():  # So that no other test finds them.
        monkeypatch.setitem(MECHANISMS, name, mechanism)
    number = next(k for k in range(100) if view_campaign.mode_of(view_campaign.draw(k)) == mode)
    views = [k for k in view_campaign.VIEWS if k == study or k not in view_campaign.STUDIES]
    assert view_campaign.try_views(number, views).problems == []


def test_with_nobody_admitted_each_missing_figure_names_the_cause(tmp_path):
    names = ["power", "allocation", "gains", "sinr", "rate"]
    plots = d2dsim.plot(recording("assignment", NOBODY), tmp_path, figures=names)
    assert plots.files == ()
    assert [note.partition("because ")[2] for note in plots.notes] == ["no link has a block."] * 5


def test_the_figures_of_costs_have_the_assignment_and_those_of_links_name_the_refused():
    trace = recording("assignment", {"cell.blocks": 2, "population.count": 4})
    by_block = d2dsim.figure(trace, "overhead").axes[1]
    assert by_block.get_yticklabels()[0].get_text() == "assignment"
    assert sum(bar.get_width() for bar in by_block.patches) == trace.result.messages.bytes
    assert d2dsim.figure(trace, "timing").axes[0].get_yticklabels()[0].get_text() == "assignment"
    polls = d2dsim.figure(trace, "latency").axes[0].get_yticklabels()
    assert any("block_offer" in label.get_text() for label in polls)
    refused = sum(link.block is None for link in trace.result.links)
    assert f"{refused} links that have no block" in d2dsim.figure(trace, "rate").get_supxlabel()


def test_a_crashed_link_has_a_lane_in_the_still_chart():
    trace = recording(
        "faults", {"population.count": 20, "fault.2.link": 15, "fault.2.start_ms": 60}
    )
    figure = d2dsim.figure(trace, "sequence", start_ms=300, end_ms=320)
    assert "link 15" in [label.get_text() for label in figure.axes[0].get_yticklabels()]
    assert "crash" in [text.get_text() for text in figure.legends[0].get_texts()]


def fail(*_):
    raise KeyError("no such stage")


def test_one_figure_that_fails_leaves_the_others(tmp_path, monkeypatch):
    monkeypatch.setitem(catalog.FIGURES, "rate", catalog.FigureSpec("", fail))
    plots = d2dsim.plot(recording("listed"), tmp_path, format="svg", figures=["rate", "sinr"])
    assert [path.name for path in plots.files] == ["sinr.svg"]
    assert "no such stage" in plots.notes[0]


@pytest.mark.parametrize(
    "command",
    [
        "audit listed --link 1 --json --plot a.svg",
        "equilibrium listed --starts 1 --max-passes 1 --json --plot a.svg",
        "compare listed --protocol groves --replications 2 --json --plot a.svg",
        "sweep listed --set sweep.replications=2 --out out --plot welfare",
    ],
)
def test_a_study_keeps_its_result_when_its_figure_fails(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(style, "write", fail)
    words = [*command.split(), "--set", "protocol.name=groves", "--workers", "1"]
    with pytest.warns(d2dsim.InputWarning, match="was not drawn, but the result is whole"):
        ran = CliRunner().invoke(app, words, catch_exceptions=False)
    assert ran.exit_code == 1
    assert json.loads(ran.stdout) if "--json" in words else "2 computed" in ran.stdout
    assert not list(tmp_path.rglob("*.svg"))
