"""Counts against closed forms and against the result, and traces that are not whole."""

import json
import math
import tracemalloc

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import astuple

import d2dsim
from d2dsim.analysis import messages_in_flight
from tests.analysis import edits

PRICING = {"protocol.name": "dual_pricing", "channel.model": "ideal"}
ENDLESS = {"protocol.name": "dual_pricing", "protocol.price_update": "fixed"}
ENDLESS |= {"protocol.tolerance": 0, "population.count": 5}
HARSH_RADIO = {"channel.model": "radio", "channel.interference_margin_db": 20}


@pytest.mark.parametrize(("links", "delay_ms"), [(1, 1.0), (5, 0.25), (20, 3.0), (3, 0.0)])
def test_pricing_on_the_ideal_channel_equals_the_closed_forms(traced, links, delay_ms):
    result, path = traced(None, PRICING | {"population.count": links, "channel.delay_ms": delay_ms})
    analysis, rounds = d2dsim.analyze(path), result.rounds

    assert {name: (each.sent, each.bytes) for name, each in analysis.by_type.items()} == {
        "price": (rounds, 18 * rounds),
        "demand": (rounds * links, 18 * rounds * links),
        "order": (links, 26 * links),
        "ack": (links, 10 * links),
    }
    assert analysis.by_direction["downlink"].sent == rounds + links
    assert analysis.by_direction["uplink"].sent == (rounds + 1) * links
    assert analysis.by_stage == {"pricing": analysis.messages}
    assert analysis.messages.delivered == 2 * links * (rounds + 1)
    frames = rounds * (links + 1)
    assert astuple(analysis.overhead) == (
        8 * frames + 16 * links,
        10 * (frames + links),
        10 * links,
        0,
    )
    for link in analysis.links:
        assert (link.up_sent, link.up_bytes) == (rounds + 1, 18 * rounds + 10)
        assert (link.down_sent, link.down_bytes, link.delivered) == (1, 26, 2 * (rounds + 1))

    duration_ns = round(2e6 * delay_ms * (rounds + 1))
    assert analysis.duration_ns == duration_ns
    assert astuple(analysis.critical_path) == (0, duration_ns, 0, 0, 0, 0, 0, 0)
    assert astuple(analysis.round_time) == (rounds, *[2 * delay_ms] * 6, True)
    assert astuple(analysis.latency) == (2 * links * (rounds + 1), *[delay_ms] * 6, True)
    assert analysis.welfare.time_to_99_ms == (2 * rounds + 1) * delay_ms
    assert (analysis.drops, analysis.stragglers(), analysis.radio) == ({}, [], None)


def test_an_exchange_on_the_ideal_channel_equals_the_closed_forms(traced):
    result, path = traced(None, {"channel.model": "ideal"})
    analysis, lines = d2dsim.analyze(path), edits.load(path)
    steps = [line for line in lines if line.get("type") == "step"]
    quotes, told = sum(len(step["to"]) for step in steps), analysis.by_type["target"].sent

    assert analysis.by_stage["pricing"].sent == 21 * result.pricing_rounds + 2 * 20
    assert analysis.by_stage["exchange"].sent == 2 * told + len(steps) + quotes + 4 * result.trades
    # One poll for the first orders, one for the targets, and a cut and a raise for each trade.
    assert analysis.duration_ms == 2 * (result.rounds + 2 + 2 * result.trades)
    assert analysis.round_time_by_stage["pricing"].count == result.pricing_rounds
    assert analysis.round_time_by_stage["exchange"].count == len(steps)
    # A multicast's bitmap is header, not payload.
    assert any(step["cast"] == "multicast" for step in steps)
    assert analysis.overhead_by_type["step"].payload_bytes == 8 * len(steps)


@pytest.mark.parametrize(
    ("scenario", "overrides"),
    [("faults", {}), ("whole-cell", {"population.count": 40}), ("lte", HARSH_RADIO)],
)
def test_every_breakdown_adds_up_to_the_result(traced, scenario, overrides):
    result, path = traced(scenario, overrides)
    analysis = d2dsim.analyze(path)
    assert (analysis.complete, analysis.damage, analysis.status) == (True, None, result.status)

    groups = analysis.by_type, analysis.by_direction, analysis.by_stage
    for parts in [*(each.values() for each in groups), [k.messages for k in analysis.blocks]]:
        for name in "sent", "bytes", "delivered", "lost", "duplicates", "airtime_ms":
            assert sum(getattr(part, name) for part in parts) == getattr(result.messages, name)
    assert sum(astuple(analysis.overhead)) == result.messages.bytes
    assert sum(analysis.drops.values()) == sum(k.lost for k in analysis.links)
    assert sum(link.lost for link in analysis.links) == result.messages.lost
    assert sum(link.delivered for link in analysis.links) == result.messages.delivered
    uplink = analysis.by_direction["uplink"]
    assert sum(link.up_bytes for link in analysis.links) == uplink.bytes
    assert sum(link.up_airtime_ms for link in analysis.links) == uplink.airtime_ms

    energies_j = [link.control_energy_j for link in analysis.links]
    assert energies_j == pytest.approx([link.control_energy_j for link in result.links])
    assert analysis.control_energy_j == pytest.approx(result.messages.control_energy_j)
    assert analysis.control_energy_j == pytest.approx(analysis.center_energy_j + sum(energies_j))
    for ours, its in zip([analysis, *analysis.blocks], [result, *result.blocks], strict=True):
        assert (ours.duration_ms, ours.rounds) == (its.duration_ms, its.rounds)
        assert (ours.welfare.final, ours.welfare.optimum) == pytest.approx(
            (its.welfare, its.optimum.welfare), rel=1e-12
        )


def test_retransmissions_drops_and_latencies_are_those_of_the_records(traced):
    _, path = traced("faults")
    analysis, lines = d2dsim.analyze(path), edits.load(path)
    sends = {line["id"]: line for line in lines if line.get("event") == "send"}
    again = [send["bytes"] for send in sends.values() if "attempt" in send]
    reasons = [line["reason"] for line in lines if line.get("event") == "drop"]
    firsts = [k for k in lines if k.get("event") == "deliver" and not k.get("duplicate")]
    latencies_ms = sorted((copy["t_ns"] - sends[copy["id"]]["t_ns"]) / 1e6 for copy in firsts)

    assert analysis.messages.resent == len(again) > 0
    assert analysis.overhead.retransmission_bytes == sum(again)
    assert analysis.drops == {reason: reasons.count(reason) for reason in ("loss", "outage")}
    assert analysis.latency.count == len(latencies_ms)
    assert analysis.latency.p90_ms == latencies_ms[math.ceil(0.9 * len(latencies_ms)) - 1]


def test_forgetting_old_sends_changes_nothing(traced, monkeypatch):
    slow_copies = {"channel.duplicate": 0.5, "channel.jitter_ms": 40, "retry.timeout_ms": 1}
    _, path = traced(
        None, ENDLESS | slow_copies | {"protocol.max_rounds": 9, "retry.max_attempts": 99}
    )
    whole = d2dsim.analyze(path)
    monkeypatch.setattr(messages_in_flight, "_SENDS_BETWEEN_PRUNINGS", 0)
    assert d2dsim.analyze(path) == whole
    assert whole.damage is None


@pytest.mark.parametrize("delay_ms", [0, 1])
def test_memory_does_not_grow_with_the_run(traced, monkeypatch, delay_ms):
    monkeypatch.setattr(messages_in_flight, "_SENDS_BETWEEN_PRUNINGS", 50)
    monkeypatch.setattr("d2dsim.analysis.distribution._BATCH", 50)
    analyze, peaks = d2dsim.analyze, []
    for rounds in 200, 1000:
        _, path = traced(
            None, ENDLESS | {"protocol.max_rounds": rounds, "channel.delay_ms": delay_ms}
        )
        tracemalloc.start()
        assert analyze(path).rounds == rounds
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.5 * peaks[0]


def test_the_result_is_frozen_and_plain(traced):
    analysis = d2dsim.analyze(traced("listed")[1])
    assert json.loads(json.dumps(analysis.to_dict()))["links"][0]["name"] == "camera"
    with pytest.raises(AttributeError):
        analysis.complete = False


@pytest.mark.parametrize("name", ["run.jsonl", "run.jsonl.gz"])
def test_a_cut_off_trace_is_analysed_as_far_as_it_goes(traced, name):
    result, path = traced("lte", name=name)
    analysis = d2dsim.analyze(edits.cut(path))
    assert (analysis.complete, analysis.status, analysis.damage) == (False, None, None)
    assert 0 < analysis.messages.sent < result.messages.sent
    assert sum(astuple(analysis.critical_path)) == analysis.duration_ns


def test_a_trace_cut_at_any_record_is_incomplete_but_not_damaged(traced, tmp_path):
    lines = edits.load(traced("listed", {"channel.loss": 0.2, "protocol.max_rounds": 3})[1])
    for count in range(1, len(lines)):
        analysis = d2dsim.analyze(edits.store(tmp_path / "cut.jsonl", lines[:count]))
        assert (analysis.complete, analysis.damage, analysis.records) == (False, None, count - 1)
        assert sum(astuple(analysis.critical_path)) == analysis.duration_ns


@pytest.mark.parametrize("event", ["send", "deliver", "drop", "air", "open", "close"])
def test_a_missing_record_is_called_damage(traced, event):
    _, path = traced("lte", HARSH_RADIO | {"population.count": 4})
    lines = edits.load(path)
    lines.remove(edits.first(lines, event))
    analysis = d2dsim.analyze(edits.store(path, lines))
    assert analysis.complete
    assert analysis.damage


def test_any_edit_ends_in_a_result_or_a_message(traced):
    _, path = traced(None, edits.EVENTFUL)
    lines = edits.load(path)

    @settings(max_examples=120)
    @given(st.data())
    def check(data):
        try:
            analysis = d2dsim.analyze(edits.store(path, edits.edited(data.draw, lines)))
        except d2dsim.InputError as error:
            assert path.name in str(error)
        else:
            parts = analysis.to_dict()["critical_path"].values()
            assert sum(parts) == analysis.duration_ns
            assert min(parts) >= 0

    check()
