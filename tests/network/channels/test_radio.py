import math
import re
from collections import defaultdict

import numpy as np
import pytest
from scipy import integrate, stats

from d2dsim.network.channels.delay import Ideal
from d2dsim.network.channels.radio import RadioChannel
from d2dsim.registries import CHANNELS
from d2dsim.trace.records import Air, Close, Deliver, Drop, Send, Timeout
from tests.support import ROOT, of_type, recorded, run

MS = 1_000_000


def rounds_of_pricing(links, rounds, **channel):
    rules = {"name": "dual_pricing", "price_update": "fixed", "tolerance": 0, "max_rounds": rounds}
    channel = {"model": "radio", **channel}
    return recorded(
        {"link": links, "protocol": rules, "channel": channel, "retry": {"max_attempts": 999}}
    )


def test_a_three_link_lte_round_follows_the_timeline_in_the_docs():
    page = (ROOT / "docs/guide/channels.md").read_text("utf-8")
    rows = re.findall(r"^\| (?:price|demand), node (\d) \|" + r" (\d+) \|" * 4, page, re.MULTILINE)
    result, _, records = rounds_of_pricing([{"bs_distance_m": 50}] * 3, 1, uplink_blocks=2)
    sent_ms = {send.id: send.t_ns / MS for send in of_type(records, Send)}
    timeline = [
        (air.node, sent_ms[air.id], air.start_ns / MS, air.block_slots, air.t_ns / MS)
        for air in of_type(records, Air)
    ]
    assert timeline == [tuple(map(int, row)) for row in rows]
    assert timeline == [(0, 0, 0, 1, 4), (1, 4, 8, 1, 12), (2, 4, 8, 1, 12), (3, 4, 9, 1, 13)]
    assert {air.bits for air in of_type(records, Air)} == {8 * (18 + 5) + 24}
    assert (result.duration_ms, result.messages.airtime_ms) == (13, 4)
    assert result.links[0].control_energy_j == pytest.approx((0.2 + 0.1) * 1e-3)
    assert result.messages.control_energy_j == pytest.approx((3 * 0.3 + 2 / 6 + 3 * 0.1) * 1e-3)


def test_200_reports_queue_for_the_uplink():
    for count in (20, 200):
        _, _, records = rounds_of_pricing([{"bs_distance_m": 10}] * count, 1)
        assert of_type(records, Close)[0].t_ns == (11 + math.ceil(count / 6)) * MS


@pytest.mark.parametrize(("preset", "slot_ns", "turnaround"), [("lte", MS, 7), ("nr", MS // 2, 4)])
def test_harq_repeats_a_unicast_and_never_a_broadcast(preset, slot_ns, turnaround):
    _, _, records = rounds_of_pricing([{"bs_distance_m": 2000}], 300, preset=preset)
    uses = defaultdict(list)
    for air in of_type(records, Air):
        uses[air.id].append(air)
    for cast, most in [("broadcast", 1), ("unicast", 4)]:
        assert max(len(uses[s.id]) for s in of_type(records, Send) if s.cast == cast) == most
    gaps_ns = {
        use[1].start_ns - use[0].start_ns - use[0].air_ns for use in uses.values() if len(use) > 1
    }
    assert min(gaps_ns) == turnaround * slot_ns  # With one slot on the air, LTE's 8 ms.
    assert max(air.air_ns for air in of_type(records, Air)) > slot_ns


def test_no_slot_is_overbooked():
    _, _, records = recorded("lte", {"channel.uplink_blocks": 3, "channel.downlink_blocks": 2})
    uplink, downlink_load = defaultdict(int), []
    for air in of_type(records, Air):
        slots = range(air.start_ns // MS, (air.start_ns + air.air_ns) // MS)
        if air.node:
            for slot in slots:
                uplink[slot] += 1
        else:
            downlink_load.append((slots.start, slots.stop, air.block_slots))
    assert max(uplink.values()) == 3
    starts, stops, loads = np.array(downlink_load).T
    for start in set(starts):
        for stop in set(stops[stops > start]):
            assert loads[(starts >= start) & (stops <= stop)].sum() <= 2 * (stop - start)


def test_the_block_error_rate_is_the_short_block_formula_averaged_over_fading():
    fixed_rate = {"min_bits_per_symbol": 1.5, "harq_attempts": 1}
    _, _, records = rounds_of_pricing([{"bs_distance_m": 400}] * 10, 600, **fixed_rate)
    noise_dbm = -174 + 10 * math.log10(180e3) + 6 + 3
    mean_sinr = 10 ** ((10 * math.log10(200) - 38.468 - 31 * math.log10(400) - noise_dbm) / 10)

    def error(sinr):
        spread = math.sqrt(144 * (1 - (1 + sinr) ** -2)) * math.log2(math.e)
        return stats.norm.sf((144 * math.log2(1 + sinr) - 208 + math.log2(288) / 2) / spread)

    expected, _ = integrate.quad(lambda x: error(x * mean_sinr) * math.exp(-x), 1e-9, 1, limit=200)
    lost, heard = (
        sum(not each.node for each in of_type(records, fate)) for fate in (Drop, Deliver)
    )
    assert stats.binomtest(lost, lost + heard, expected).pvalue > 1e-3
    assert expected == pytest.approx(-math.expm1(-(2 ** (208 / 144) - 1) / mean_sinr), rel=0.06)
    assert lost > 100


@pytest.mark.parametrize("preset", ["lte", "nr"])
def test_the_default_cell_settles_on_each_preset(preset):
    result = run(preset)
    assert (result.status, {link.state for link in result.links}) == ("settled", {"active"})


@pytest.mark.parametrize("protocol", ["centralized", "groves", "ladder"])
def test_replies_far_longer_than_their_request_are_not_asked_for_again(protocol):
    links = [{"bs_distance_m": 10, "epsilon": 0.1 + k / 400} for k in range(80)]
    settings = {"channel": {"model": "radio", "preset": "nr"}, "protocol.name": protocol}
    _, _, records = recorded({"link": links, "protocol": {"step_w": 0.001}}, settings)
    assert not of_type(records, Drop)
    assert not of_type(records, Timeout)


def test_a_subclass_under_another_name_is_the_radio_channel(monkeypatch):
    monkeypatch.setitem(CHANNELS, "mine", type("Mine", (RadioChannel,), {}))
    walking = {"timeline.duration_ms": 600, "timeline.warmup_ms": 0, "population.count": 3}
    assert run("walking", walking | {"channel.model": "mine"}) == run("walking", walking)


def test_a_channel_that_books_no_spectrum_has_no_net_figures(monkeypatch):
    monkeypatch.setitem(CHANNELS, "free", type("Free", (Ideal,), {"has_spectrum": True}))
    settings = {"channel.model": "free", "protocol.name": "dual_pricing"}
    snapshot = run({}, settings)
    timeline = run({}, settings | {"timeline.duration_ms": 300}).timeline
    assert (snapshot.messages.block_slots, snapshot.payback_ms) == (None, None)
    assert (timeline.control_khz, timeline.net_welfare, timeline.break_even_khz) == (None,) * 3


@pytest.mark.parametrize("model", ["radio", "ideal"])
@pytest.mark.parametrize("node", [0, 2])
@pytest.mark.parametrize("kind", ["crash", "outage"])
def test_a_lost_copy_names_the_kind_of_its_fault(model, node, kind):
    fault = {"kind": kind, "link": node, "start_ms": 1.5}
    settings = {"channel.model": model, "population.count": 3, "fault": [fault]}
    records = recorded({}, settings)[2]
    assert {drop.reason for drop in of_type(records, Drop)} - {"block_error"} == {kind}
