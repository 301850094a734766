"""Uplink access, against ns-3's LTE module, the standard's timing and closed forms."""

import math
from collections import Counter, defaultdict
from statistics import mean

import numpy as np
import pytest
from scipy import integrate, optimize, stats

import d2dsim
from d2dsim import InputError
from d2dsim.extend import (
    Access,
    Channel,
    Collect,
    LinkRole,
    Mechanism,
    Message,
    Outcome,
    Sleep,
    Transmit,
)
from d2dsim.network.channels.radio import decoding
from d2dsim.network.channels.radio.resources import Capacity
from d2dsim.registries import ACCESSES, CHANNELS
from d2dsim.trace.records import Air, Close, Cost, Deliver, Drop, Presence, Send, Timeout
from protocols.negotiation import MECHANISMS
from tests.support import of_type, recorded, run, violations

MS = 1_000_000
KINDS = ["granted", "request", "configured", "contention"]


class Blob(Message, frozen=True):
    text: str


def blob(size):
    return Blob("x" * (size - 12))


class Echo(LinkRole):
    def answer(self, request):
        return request


def one_round(market, *, size=18):
    yield Collect({link: blob(size) for link in market.links})
    return Outcome("settled", "asked")


class Beacon(LinkRole):
    def run(self, *, frames=1, every_ms=1000, size=18, to=0):
        for _ in range(frames):
            yield Transmit(blob(size), to=None if to < 0 else to)
            yield Sleep(every_ms)


def listen(market):
    yield Sleep(1)
    return Outcome("settled", "listened")


@pytest.fixture(autouse=True)
def protocols(monkeypatch):
    monkeypatch.setitem(MECHANISMS, "round", Mechanism(one_round, Echo, (Blob,)))
    monkeypatch.setitem(MECHANISMS, "beacons", Mechanism(listen, Beacon, (Blob,)))


@pytest.fixture
def lossless(monkeypatch):
    monkeypatch.setattr(decoding, "block_error_rate", lambda *_: 0.0)


def records_of(protocol, links, channel, **options):
    """A run among links that stand 50 m from the microBS."""
    scenario = {
        "link": [{"gain_db": -80, "bs_distance_m": 50}] * links if type(links) is int else links,
        "protocol": {"name": protocol, "options": options},
        "channel": {"model": "radio"} | channel,
    }
    return recorded(scenario)[2]


def round_ms(links, channel, **options):
    return of_type(records_of("round", links, channel, **options), Close)[0].t_ns / MS


def latencies_ms(records):
    sent = {send.id: send.t_ns for send in of_type(records, Send)}
    return [(copy.t_ns - sent[copy.id]) / MS for copy in of_type(records, Deliver)]


@pytest.mark.parametrize(
    ("blocks", "ns3_ms"), [(6, [15, 16, 19, 24, 34]), (25, [15, 15, 16, 17, 19])]
)
def test_a_round_takes_as_long_as_in_ns3(lossless, blocks, ns3_ms):
    """ns-3 3.37's LTE module. The wait for a grant and the uplink's blocks were fitted."""
    fitted = {"grant_slots": 7, "downlink_blocks": blocks, "uplink_blocks": blocks // 3}
    assert [round_ms(links, fitted) for links in (1, 3, 10, 20, 40)] == ns3_ms


def test_a_round_with_the_defaults(lossless):
    assert [round_ms(links, {}) for links in (1, 3, 10, 20, 40)] == [12, 12, 13, 15, 18]


def test_a_strong_link_spreads_a_long_frame_and_a_weak_one_cannot(lossless):
    wide = {"downlink_blocks": 25, "uplink_blocks": 25}
    assert round_ms(1, wide, size=400) == 27
    assert round_ms(1, wide | {"link_blocks": 16, "grant_slots": 7}, size=400) == 15
    weak = [{"gain_db": -80, "bs_distance_m": 1500}]
    assert round_ms(weak, wide | {"link_blocks": 16}, size=400) == round_ms(weak, wide, size=400)


@pytest.mark.parametrize("period", [1, 5, 10, 20])
@pytest.mark.parametrize(("access", "least_ms"), [("request", 12), ("configured", 4)])
def test_latency_is_uniform_over_the_period(lossless, access, least_ms, period):
    channel = {"access": access, "access_slots": period}
    by_phase = records_of(
        "beacons", 1, channel, frames=period, every_ms=5 * period + 21 - 20 % period
    )
    by_link = records_of("beacons", period, channel)
    for records in by_phase, by_link:
        assert sorted(latencies_ms(records)) == [least_ms + k for k in range(period)]
        airs = of_type(records, Air)
        assert all(air.access_ns == air.start_ns - air.ready_ns for air in airs)


@pytest.mark.parametrize("access", ["request", "configured"])
@pytest.mark.parametrize("grant_slots", [4, 7])
def test_the_harq_round_trip_stays_8_ms(monkeypatch, access, grant_slots):
    monkeypatch.setattr(decoding, "block_error_rate", lambda *_: 1.0)
    channel = {"access": access, "access_slots": 20, "grant_slots": grant_slots}
    for records in records_of("beacons", 1, channel), records_of("round", 1, channel):
        starts_ms = [air.start_ns / MS for air in of_type(records, Air) if air.id == 1]
        assert np.diff(starts_ms).tolist() == [8, 8, 8]


def test_a_frame_of_three_slots_under_each_access(lossless):
    found = {
        kind: latencies_ms(records_of("beacons", 1, {"access": kind, "access_slots": 1}, size=70))
        for kind in KINDS
    }
    assert found == {"granted": [10], "request": [14], "configured": [6], "contention": [6]}
    assert latencies_ms(records_of("beacons", 1, {"access": "configured"}, size=70)) == [24]


def test_what_access_costs(lossless):
    def charged(access):
        settings = {
            "protocol.name": "dual_pricing",
            "channel": {"model": "radio", "access": access},
        }
        timeline = {"duration_ms": 1500, "warmup_ms": 500, "sample_ms": 490}
        links = {"link": [{"gain_db": -80, "bs_distance_m": 50}] * 20}
        result, header, records = recorded(links, settings | {"timeline": timeline})
        costs = Counter()
        for cost in of_type(records, Cost):
            costs[cost.purpose] += cost.block_slots * (cost.start_ns >= 500 * MS)
        airs = [air for air in of_type(records, Air) if air.start_ns >= 500 * MS]
        for air in airs:
            costs["up" if air.node else "down"] += air.block_slots
        assert result.timeline.control_khz == pytest.approx(0.18 * costs.total())
        analysis = d2dsim.analyze(d2dsim.record(header.scenario))
        assert analysis.radio.block_slots == pytest.approx(result.messages.block_slots)
        assert analysis.control_energy_j == pytest.approx(result.messages.control_energy_j)
        assert analysis.critical_path.access_ns > 0
        return costs

    requests, owned = charged("request"), charged("configured")
    assert 0.18 * requests["occasions"] == pytest.approx(10)  # In kHz, for 20 links every 10 ms.
    assert requests["grants"] == pytest.approx(requests["up"] * 36 / 168)
    assert owned["up"] + owned["unused blocks"] == 20 * 100


def test_links_that_send_nothing_are_charged_nothing():
    silent = {
        "protocol": {"name": "fixed_price", "options": {"price": 1}},
        "timeline.duration_ms": 99,
    }
    assert run("deployed", silent).timeline.control_khz == 0


def on_air(records, *, uplink):
    """The block-slots and the frames in each slot, of frames that have no gaps."""
    blocks, frames = Counter(), Counter()
    for air in (each for each in of_type(records, Air) if bool(each.node) == uplink):
        for slot in range(air.start_ns // MS, (air.start_ns + air.air_ns) // MS):
            blocks[slot] += air.block_slots * MS / air.air_ns
            frames[slot] += 1
    return blocks, frames


def test_a_slot_has_only_so_many_grants(lossless):
    channel = {"access": "request", "access_slots": 1, "grants_per_slot": 2}
    records = records_of("beacons", 10, channel, size=40)
    assert list(on_air(records, uplink=True)[1].values()) == [2] * 10


@pytest.mark.parametrize("load", [0.25, 0.5, 0.9])
def test_other_traffic_takes_its_share_each_way(lossless, load):
    capacity = Capacity(6, load)
    assert capacity.before(1000) == round(6000 * (1 - load))
    channel = {"background_load": load}
    down = records_of("round", 90, channel)
    up = records_of("beacons", 90, channel)
    for blocks, _ in on_air(down, uplink=False), on_air(up, uplink=True):
        assert all(used <= capacity.in_slot(slot) for slot, used in blocks.items())
        assert max(blocks) + 1 - min(blocks) == pytest.approx(90 / capacity.mean, abs=1.5)


@pytest.mark.parametrize(("links", "window", "blocks"), [(20, 20, 6), (20, 100, 4)])
def test_contention_meets_both_formulas(lossless, links, window, blocks):
    """Its frames are broadcasts of one slot, with no capture."""
    channel = {"access": "contention", "access_slots": window, "uplink_blocks": blocks}
    channel |= {"capture": False, "min_bits_per_symbol": 1.5}
    places = [{"tx_x_m": 9 + k, "tx_y_m": 0, "rx_x_m": 9 + k, "rx_y_m": 9} for k in range(links)]
    records = records_of("beacons", places, channel, frames=150, every_ms=200, to=-1)
    heard = defaultdict(list)
    for copy in (each for each in records if type(each) in (Deliver, Drop)):
        heard[bool(copy.node)].append(type(copy) is Deliver)
    alone = 1 - 1 / (window * blocks)
    for between_links, chance in {
        False: alone ** (links - 1),
        True: (1 - 1 / window) * alone ** (links - 2),
    }.items():
        spread = math.sqrt(2 * chance * (1 - chance) / (150 * links))  # Frames collide in pairs.
        assert mean(heard[between_links]) == pytest.approx(chance, abs=3 * spread)
    assert {drop.reason for drop in of_type(records, Drop)} == {"collision", "half_duplex"}


def test_capture_meets_its_closed_form():
    """Two Rayleigh frames on one block: P(S1 > t (1 + S2)) = exp(-t / m1) / (1 + t m2 / m1).

    The threshold t is random, since a short block's error rate falls smoothly with its SINR.
    """
    channel = {"access": "contention", "access_slots": 1, "uplink_blocks": 1, "harq_attempts": 1}
    links = [{"gain_db": -80, "bs_distance_m": 50}, {"gain_db": -80, "bs_distance_m": 80}]
    scenario = {"link": links, "channel": {"model": "radio"} | channel}
    options = {"frames": 3000, "every_ms": 5}
    _, header, records = recorded(scenario, {"protocol": {"name": "beacons", "options": options}})
    noise_w = 10 ** ((-174 + 6 + 3) / 10) / 1000 * 180e3
    means = [0.2 * 10 ** (link.bs_gain_db / 10) / noise_w for link in header.cell.links]

    def survives(own, other):
        def threshold(quantile):
            return optimize.brentq(
                lambda t: decoding.block_error_rate(208, 144, t) - quantile, 1e-3, 100
            )

        def chance(quantile):
            t = threshold(quantile)
            return math.exp(-t / own) / (1 + t * other / own)

        return integrate.quad(chance, 0, 1)[0]

    sender = {send.id: send.node for send in of_type(records, Send)}
    delivered = Counter(sender[copy.id] for copy in of_type(records, Deliver))
    assert all(air.collided for air in of_type(records, Air))
    for link, (own, other) in enumerate([means, means[::-1]], 1):
        assert stats.binomtest(delivered[link], 3000, survives(own, other)).pvalue > 0.003
    assert delivered[1] > 4 * delivered[2] > 0


def test_repeats_back_off(monkeypatch):
    monkeypatch.setattr(decoding, "block_error_rate", lambda *_: 1.0)
    records = records_of("beacons", 1, {"access": "contention", "access_slots": 4}, frames=300)
    waits = defaultdict(set)
    for air in of_type(records, Air):
        waits[air.harq].add(air.access_ns // MS)
    assert waits == {harq: set(range(4 << harq - 1)) for harq in (1, 2, 3, 4)}


@pytest.mark.parametrize("half_duplex", [None, True])
def test_half_duplex_can_be_had_under_any_access(half_duplex):
    channel = {"model": "radio"} | ({"half_duplex": True} if half_duplex else {})
    settings = {"protocol.name": "wmmse", "protocol.max_rounds": 2, "channel": channel}
    records = recorded({}, settings)[2]
    sending = {(air.node, t) for air in of_type(records, Air) for t in slots_of(air)}
    slots = {air.id: slots_of(air) for air in of_type(records, Air) if air.node}
    copies = [k for k in records if type(k) in (Deliver, Drop) and k.node and k.id in slots]
    deaf = [copy for copy in copies if any((copy.node, t) in sending for t in slots[copy.id])]
    lost = [copy for copy in copies if getattr(copy, "reason", "") == "half_duplex"]
    assert deaf and lost == (deaf if half_duplex else [])


def slots_of(air):
    return range(air.start_ns // MS, (air.start_ns + air.air_ns) // MS)


def test_a_slot_that_other_traffic_fills_is_no_airtime(lossless):
    channel = {"downlink_blocks": 1, "uplink_blocks": 1, "background_load": 0.75}
    down, up = of_type(records_of("round", 1, channel, size=70), Air)
    for air in down, up:
        assert (air.block_slots, air.air_ns) == (3, 3 * MS)
        assert air.receive_energy_j == pytest.approx(0.1 * 3e-3)
    assert down.t_ns == (12 + 3) * MS  # Its blocks are in slots 3, 7 and 11.


def test_a_reply_may_wait_behind_its_links_own_bid(lossless):
    channel = {"model": "radio", "access": "configured", "max_bits_per_symbol": 0.15}
    timeline = {"duration_ms": 3000, "sample_ms": 1000}
    scenario = {"population": {"count": 6}, "channel": channel, "timeline": timeline}
    settings = {"protocol.name": "standing_bids", "protocol.options.threshold": 0}
    records = recorded(scenario, settings)[2]
    assert of_type(records, Close) and not of_type(records, Timeout)


@pytest.mark.parametrize("period", [10, 160])
@pytest.mark.parametrize("access", ["request", "configured", "contention"])
@pytest.mark.parametrize("protocol", ["dual_pricing", "groves"])
def test_a_healthy_link_is_never_asked_again(lossless, protocol, access, period):
    links = [{"gain_db": -80, "bs_distance_m": 50, "join_ms": 700 * (k > 3)} for k in range(6)]
    channel = {"model": "radio", "access": access, "access_slots": period, "background_load": 0.3}
    timeline = {"duration_ms": 150 * period, "sample_ms": 50 * period}
    settings = {"protocol.name": protocol, "channel": channel, "timeline": timeline}
    result, header, records = recorded({"link": links}, settings | {"protocol.tolerance": 0.05})
    assert not of_type(records, Timeout) and not violations(header, records)
    assert {each.change for each in of_type(records, Presence)} == {"join"}
    assert result.timeline.settled_share == 1


@pytest.mark.parametrize("access", KINDS)
def test_a_longer_run_starts_alike(access):
    def start(duration_ms):
        timeline = {"duration_ms": duration_ms, "arrivals_per_s": 4, "mean_stay_s": 1}
        settings = {"channel.access": access, "timeline": timeline, "population.count": 4}
        airs = of_type(recorded("deployed", settings)[2], Air)
        return [air for air in airs if air.t_ns < 900 * MS]

    assert start(1000) == start(3000)


@pytest.mark.parametrize("access", KINDS)
def test_an_assigned_timeline_with_faults_replays(access, monkeypatch):
    settings = {
        "channel.access": access,
        "timeline": {"duration_ms": 1200, "warmup_ms": 300, "arrivals_per_s": 2, "sample_ms": 290},
        "population.count": 5,
        "cell.blocks": 2,
        "assignment.links_per_block": 3,
        "fault": [{"link": 2, "start_ms": 40, "end_ms": 500}, {"kind": "crash", "start_ms": 700}],
    }
    recording = d2dsim.record(d2dsim.load_scenario("deployed", settings))
    monkeypatch.setattr(np.random, "Generator", None)
    assert d2dsim.replay(recording).ok and d2dsim.analyze(recording).damage is None


def test_contention_that_collapses_says_so():
    jam = {"access": "contention", "access_slots": 1, "uplink_blocks": 1, "capture": False}
    result = run(
        "deployed", {f"channel.{k}": v for k, v in jam.items()} | {"population.count": 200}
    )
    assert sum(link.state == "given_up" for link in result.links) > 100
    assert "lost copies collided, so raise channel.access_slots" in result.reason
    assert result.messages.collisions > 1000


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"channel.access": "configured", "channel.access_slots": 3}, "access_slots to 4"),
        ({"channel.access": "configured", "channel.background_load": 0.8}, "access_slots to 17"),
        ({"channel.background_load": 1}, "background_load.*Lower it"),
        ({"channel.access": "aloha"}, "channel.access.*must be one of granted"),
    ],
)
def test_an_uplink_that_cannot_work_is_refused_with_the_remedy(settings, message):
    with pytest.raises(InputError, match=message):
        d2dsim.load_scenario("deployed", settings)


def test_arrivals_that_outnumber_the_owned_blocks_are_refused():
    settings = {"channel.access": "configured", "timeline.arrivals_per_s": 10}
    with pytest.raises(InputError, match="each need a block of their own"):
        run("deployed", settings)


class Turns(Access):
    def __init__(self, air, *, early=0):
        super().__init__(air)
        self.early = early

    def schedule(self, attempt):
        wait = (attempt.link - attempt.ready_slot) % self.settings.access_slots
        self.queue(attempt, attempt.ready_slot + wait - self.early)

    def longest_wait(self, slots, harq):
        return self.settings.access_slots

    def on_air(self, attempt):
        self.charge(attempt, "polls", block_slots=0.25)


def test_a_users_access_gets_the_same_radio(monkeypatch):
    monkeypatch.setitem(ACCESSES, "turns", Turns)
    recording = d2dsim.record(d2dsim.load_scenario("deployed", {"channel.access": "turns"}))
    ups = [air for air in of_type(recording, Air) if air.node]
    assert all(
        (air.ready_ns + air.access_ns) // MS % 10 == air.node % 10 for air in ups if air.harq == 1
    )
    assert recording.result.messages.access_block_slots == 0.25 * len(ups)
    assert d2dsim.replay(recording).ok
    with pytest.raises(InputError, match='the access "turns" chose the slot'):
        run("deployed", {"channel.access": "turns", "channel.options.early": 50})


class Batches(Channel):
    """Decides every 5 ms, and then charges for what it sends."""

    has_spectrum = True

    def carry(self, frame):
        self.charge(frame.node, energy_j=1e-6, purpose="waking")
        self.later(5 * MS - self.now_ns % (5 * MS), self.send, frame)

    def send(self, frame):
        self.charge(frame.node, block_slots=0.5, airtime_ns=MS)
        for receiver in frame.to:
            self.deliver(frame, receiver, 0)

    def on_run_end(self):
        self.charge(0, block_slots=2, purpose="beacons")

    def timeout_ns(self, requests, reply_bytes):
        return 11 * MS


@pytest.mark.parametrize("mode", [{}, {"timeline.duration_ms": 302}])
def test_a_users_channel_reads_the_clock_decides_later_and_charges(monkeypatch, mode):
    monkeypatch.setitem(CHANNELS, "batches", Batches)
    settings = {"channel.model": "batches", "protocol.name": "dual_pricing"}
    recording = d2dsim.record(d2dsim.load_scenario({}, settings | mode))
    messages, sends = recording.result.messages, {k.id for k in of_type(recording, Deliver)}
    assert {copy.t_ns % (5 * MS) for copy in of_type(recording, Deliver)} == {0}
    assert (messages.block_slots, messages.airtime_ms) == (0.5 * len(sends) + 2, len(sends))
    assert messages.control_energy_j == pytest.approx(1e-6 * messages.sent)
    assert (recording.result.timeline.control_khz if mode else recording.result.payback_ms) > 0
    assert d2dsim.replay(recording).ok
    assert d2dsim.analyze(recording).radio.block_slots == messages.block_slots


@pytest.mark.parametrize("links", [3, 5])
def test_owned_blocks_and_repeats_leave_other_traffic_its_share(links):
    channel = {"model": "radio", "access": "configured", "uplink_blocks": 1}
    channel |= {"background_load": 0.5, "block_error_target": 0.3, "harq_attempts": 8}
    settings = {"population.count": links, "protocol.name": "dual_pricing", "channel": channel}
    _, _, records = recorded({}, settings | {"wire.bits": 8, "wire.header_bytes": 2})
    up = [air for air in of_type(records, Air) if air.node and air.block_slots == 1]
    grants = [cost for cost in of_type(records, Cost) if cost.purpose == "grants"]
    assert any(air.harq > 1 for air in up)
    assert max(Counter(air.start_ns // (10 * MS) for air in up).values()) <= 5
    assert bool(grants) == (links < 5)


def test_a_distributed_protocol_whose_broadcasts_are_lost_says_so():
    channel = {"model": "radio", "access": "contention", "access_slots": 1}
    settings = {"population.count": 5, "protocol.name": "interference_pricing", "channel": channel}
    assert "came while their receiver was sending, so raise" in run({}, settings).reason
