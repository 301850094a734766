"""The net figures, worked out again from a trace and `evaluate`."""

import numpy as np
import pytest

import d2dsim
from d2dsim.trace.records import Air, Power, Send
from tests.support import of_type, recorded, run

CELL = {
    "protocol": {"name": "dual_pricing", "tolerance": 0.01},
    "population": {"count": 6, "energy_efficiency": 2},
    "channel": {"model": "radio"},
}
TIMELINE = {"duration_ms": 1500, "period_ms": 500, "sample_ms": 50, "warmup_ms": 400}
MOVING = {"timeline": TIMELINE, "radio.speed_kmh": 3, "timeline.knowledge": "mean"}


def welfare_of(cell, rate, power_w):
    total = 0.0
    for link, achieved, watts in zip(cell.links, rate, power_w, strict=True):
        if link.objective == "energy_efficiency":
            achieved = achieved / (link.circuit_power_w + watts)
        total += 1 - np.exp(-link.epsilon * achieved)
    return total


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"radio.bandwidth_khz": 0.05},
        {"cell.blocks": 2, "channel.preset": "nr", "radio.log_base": "e"},
    ],
)
def test_a_timelines_figures_follow_from_its_trace(keys):
    scenario = d2dsim.load_scenario(CELL, MOVING | keys)
    result, header, records = recorded(scenario)
    charged = [air for air in of_type(records, Air) if air.start_ns >= 400e6]
    control_khz = 180 * sum(air.block_slots for air in charged) / 1100
    data_khz = scenario.radio.bandwidth_khz * scenario.cell.blocks
    net, rates, drawn_w = [], [], []
    for t_ms in range(400, 1500, 50):
        latest = {p.node: p.power_w for p in of_type(records, Power) if p.t_ns <= t_ms * 1e6}
        power_w = [latest[link] for link in range(1, 7)]
        rate = d2dsim.evaluate(scenario, power_w, t_ms).rate
        net.append(welfare_of(header.cell, rate * data_khz / (data_khz + control_khz), power_w))
        rates.append(rate.sum() / np.log(2) if keys.get("radio.log_base") else rate.sum())
        drawn_w.append(sum(power_w) + 6 * 0.1)
    receivers = {send.id: len(send.to) for send in of_type(records, Send)}
    control_w = (
        sum(air.energy_j + receivers[air.id] * air.receive_energy_j for air in charged) / 1.1
    )
    bits_per_s = np.mean(rates) * scenario.radio.bandwidth_khz * 1e3

    assert result.timeline.control_khz == pytest.approx(control_khz) and control_khz > 5
    assert result.timeline.net_welfare == pytest.approx(np.mean(net), rel=1e-4)
    assert result.timeline.bits_per_j == pytest.approx(bits_per_s / (np.mean(drawn_w) + control_w))


def test_at_the_break_even_bandwidth_the_net_gain_is_0():
    held = MOVING | {"radio.noise_w": 1e-15}
    first = run(CELL, held).timeline
    assert first.net_welfare < first.equal_power_welfare < first.welfare
    even = run(CELL, held | {"radio.bandwidth_khz": first.break_even_khz}).timeline
    assert even.net_welfare == pytest.approx(even.equal_power_welfare, rel=1e-5)


def test_equal_power_costs_its_own_energy_and_never_breaks_even():
    timeline = run(CELL, MOVING | {"protocol.name": "equal_power", "timeline.period_ms": 2000})
    timeline = timeline.timeline
    assert timeline.control_khz == 0 and timeline.break_even_khz is None
    assert timeline.net_welfare == pytest.approx(timeline.equal_power_welfare)
    assert timeline.bits_per_j == pytest.approx(timeline.equal_power_bits_per_j)


def test_a_snapshot_that_lasts_its_payback_time_matches_equal_power():
    scenario = d2dsim.load_scenario(CELL)
    result, header, records = recorded(scenario)
    power_w, equal = [link.power_w for link in result.links], d2dsim.evaluate(scenario, 0.05)
    control_khz = 180 * sum(air.block_slots for air in of_type(records, Air)) / result.payback_ms
    rate = d2dsim.evaluate(scenario, power_w).rate * 15 / (15 + control_khz)
    assert result.equal_power_welfare == pytest.approx(equal.welfare)
    assert welfare_of(header.cell, rate, power_w) == pytest.approx(equal.welfare, rel=1e-5)


@pytest.mark.parametrize("share", [None, 0.9])
def test_the_baseline_is_what_the_equal_power_protocol_gets(share):
    keys = {"protocol.name": "equal_power", "center.keep_cellular_rate": share}
    snapshot = run(CELL, keys)
    assert snapshot.equal_power_welfare == pytest.approx(snapshot.coupled_welfare)
    assert snapshot.payback_ms is None
    timeline = run(CELL, keys | {"timeline": TIMELINE}).timeline
    assert timeline.equal_power_welfare == pytest.approx(snapshot.coupled_welfare)


def test_a_channel_with_no_spectrum_has_no_net_figures():
    snapshot, timeline = (run(CELL, {"channel.model": "ideal"} | keys) for keys in ({}, MOVING))
    assert snapshot.payback_ms is None and snapshot.messages.block_slots is None
    assert timeline.timeline.net_welfare is None and timeline.timeline.bits_per_j is None
