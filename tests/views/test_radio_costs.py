"""Uplink access, collisions and narrow messages, as the views show them."""

import csv
import json
from collections import Counter
from functools import cache

import pytest
from matplotlib.collections import LineCollection
from typer.testing import CliRunner

import d2dsim
from d2dsim.analysis.cost_settings import cost_settings
from d2dsim.cli import app
from d2dsim.trace.records import Air, Cost
from d2dsim.views import analysis_tables, run_summary
from d2dsim.views.radio_costs import radio_costs
from tests.views.runs import recording

PURPOSES = {
    "granted": {"frames"},
    "request": {"frames", "grants", "occasions", "request"},
    "configured": {"frames", "grants", "unused blocks"},
    "contention": {"frames that did not collide", "frames that collided"},
}


@cache
def deployed(access):
    return recording("deployed", {"channel.access": access})


def records(trace, kind):
    return [record for record in trace if type(record) is kind]


def facts(trace):
    return dict(run_summary.facts(trace.result, trace.header.scenario))


@pytest.mark.parametrize("access", PURPOSES)
def test_the_parts_are_those_of_the_records_and_add_up_to_the_result(access):
    trace = deployed(access)
    costs = {cost.purpose: cost for cost in radio_costs(d2dsim.analyze(trace).radio)}
    assert set(costs) == PURPOSES[access] | {"receiving"}
    messages = trace.result.messages
    assert sum(k.block_slots or 0 for k in costs.values()) == pytest.approx(messages.block_slots)
    assert sum(k.energy_j or 0 for k in costs.values()) == pytest.approx(messages.control_energy_j)
    collided = [air for air in records(trace, Air) if air.collided]
    for purpose, cost in costs.items():
        spent = [each for each in records(trace, Cost) if each.purpose == purpose]
        if spent := collided if purpose == "frames that collided" else spent:
            assert (cost.block_slots or 0) == pytest.approx(sum(k.block_slots for k in spent))
            assert (cost.energy_j or 0) == pytest.approx(sum(k.energy_j for k in spent))


def test_the_figures_of_costs_draw_access_first_and_all_of_the_spectrum():
    trace = deployed("request")
    bars = d2dsim.figure(trace, "timing").axes[0].containers
    assert bars[0].get_label() == "access"
    assert sum(bar[0].get_width() for bar in bars) == trace.result.duration_ms
    spectrum, energy = d2dsim.figure(trace, "spectrum").axes
    messages = trace.result.messages
    assert sum(k.get_width() for k in spectrum.patches) == pytest.approx(messages.block_slots)
    drawn_j = sum(k.get_width() for k in energy.patches) / 1e3
    assert drawn_j == pytest.approx(messages.control_energy_j)


def test_a_collision_that_only_caused_a_repeat_is_a_rounds_cause():
    trace = deployed("contention")
    rounds = [k for k in d2dsim.analyze(trace).slowest_rounds if k.cause == "collision"]
    assert rounds
    for wait in rounds:
        assert wait.explanation.startswith("HARQ repeats took")
        assert any(
            air.collided and air.node in wait.links
            for air in records(trace, Air)
            if wait.start_ms <= air.start_ns / 1e6 < wait.start_ms + wait.duration_ms
        )


def test_the_sequence_chart_has_each_wait_for_access_and_each_collision(tmp_path):
    trace = deployed("contention")
    airs = [air for air in records(trace, Air) if air.node == 16]
    (axes,) = d2dsim.figure(trace, "sequence", nodes=[16], end_ms=1000).axes
    bands = [k for k in axes.collections if isinstance(k, LineCollection) and k.get_alpha()]
    access_ms = [end[0] - start[0] for start, end in bands[0].get_segments()]
    assert access_ms == [air.access_ns / 1e6 for air in airs if air.access_ns]
    (stars,) = (line for line in axes.lines if line.get_label() == "collided")
    assert list(stars.get_xdata()) == [air.start_ns / 1e6 for air in airs if air.collided]


def test_perfetto_splits_each_wait_and_names_collisions(tmp_path):
    trace = deployed("contention")
    d2dsim.export(trace, tmp_path / "run.json", format="perfetto")
    events = json.loads((tmp_path / "run.json").read_text())["traceEvents"]
    spent_us = Counter()
    for event in events:
        if event["ph"] in "be":
            spent_us[event["cat"]] += event["ts"] if event["ph"] == "e" else -event["ts"]
    airs = records(trace, Air)
    assert 1e3 * spent_us["access"] == sum(air.access_ns for air in airs)
    waited_us = spent_us["access"] + spent_us["queueing"]
    assert 1e3 * waited_us == sum(air.start_ns - air.ready_ns for air in airs)
    colliding = [k for k in events if k["ph"] == "b" and k["name"].endswith("colliding")]
    assert len(colliding) == trace.result.messages.collisions


def test_the_csv_file_gives_the_spectrum_by_purpose(tmp_path):
    trace = deployed("request")
    d2dsim.export(trace, tmp_path / "run.csv", format="csv")
    spent = Counter()
    for row in csv.DictReader((tmp_path / "run.csv").read_text().splitlines()):
        spent[row["purpose"]] += float(row["block_slots"] or 0)
    messages = trace.result.messages
    assert spent["grants"] + spent["occasions"] == pytest.approx(messages.access_block_slots)
    assert spent.total() == pytest.approx(messages.block_slots)


def test_the_summary_the_analysis_and_a_comparison_name_the_same_settings():
    trace = deployed("request")
    line = (
        "8-bit powers, prices and money, 2-byte headers; LTE, request access (10 slots); "
        "10% BLER target; default timeout; tolerance 1e-06"
    )
    scenario = d2dsim.load_scenario("deployed", {"population.count": 3})
    comparison = d2dsim.compare(
        scenario, ["equal_power", "dual_pricing"], replications=1, workers=1
    )
    assert dict(comparison.notes())["Settings"] == line
    assert facts(trace)["Settings"] == d2dsim.analyze(trace).settings == line


def test_a_comparison_on_a_narrow_wire_gives_the_command_for_its_slowest_run():
    command = "compare deployed --protocol dual_pricing --replications 1 --timing --workers 1"
    done = CliRunner().invoke(app, command.split(), catch_exceptions=False)
    assert "d2dsim run deployed --set seed=" in done.stdout


def test_settings_that_a_run_does_not_read_are_not_named():
    keys = {"protocol.name": "centralized", "wire.power_bits": 6, "retry.timeout_ms": 7}
    assert cost_settings([d2dsim.load_scenario(None, keys)]) == (
        "6-bit powers, the rest exact, 10-byte headers; bernoulli channel; 7 ms timeout"
    )


def test_the_summary_says_what_was_rounded_clipped_and_mismeasured():
    with pytest.warns(d2dsim.InputWarning, match="clipped"):
        trace = recording("narrow", {"population.count": 4, "wire.money_range": [1e-6, 1e-3]})
    said = facts(trace)
    assert said["Clipped"].startswith(f"{trace.result.messages.clipped} numbers")
    assert "wire.money_range" in said["Clipped"]
    assert "1 dB" in said["Sensing"]
    assert "Rounding" in said


def test_no_view_has_a_radio_cost_off_the_radio_channel(tmp_path):
    trace = recording("listed")
    absent = {"Spectrum", "Airtime", "Energy", "Collisions", "Rounding", "Clipped", "Sensing"}
    assert not absent & set(facts(trace))
    analysis = d2dsim.analyze(trace)
    table = analysis_tables.side_by_side([("a", analysis), ("b", analysis)])
    labels = " ".join(row[0] for row in table.rows)
    assert not any(word in labels for word in ("airtime", "energy", "queueing", "access"))
    scenario = d2dsim.load_scenario("listed", {"sweep.vary": {"wire.bits": [8, None]}})
    plots = ["messages_airtime_ms", "messages_bytes"]
    with pytest.warns(d2dsim.InputWarning, match="messages_airtime_ms"):
        swept = d2dsim.sweep(scenario, tmp_path, workers=1, plots=plots, format="svg")
    airtime, figure = swept.figures
    assert "No run has this" in airtime.read_text()
    assert ">exact<" in figure.read_text()
    assert "Bits of each number" in figure.read_text()
