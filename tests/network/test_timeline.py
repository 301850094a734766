"""Renegotiation, joins, departures and leases."""

import numpy as np
import pytest

import d2dsim
from d2dsim import simulation
from d2dsim.extend import register
from d2dsim.trace.records import (
    Negotiation,
    NegotiationEnd,
    Power,
    Presence,
    Reclaim,
    Reconcile,
    Send,
)
from scripts.kelly.kelly import KELLY
from tests.support import POLLED, of_type, recorded, run, violations

PRICING = {"protocol.name": "dual_pricing", "population.count": 4, "timeline.duration_ms": 1000}


def powers_at(records, count, t_ms):
    power_w = np.zeros(count)
    for each in of_type(records, Power):
        if each.t_ns <= round(t_ms * 1e6):
            power_w[each.node - 1] = each.power_w
    return power_w


def listed(*times, **tables):
    links = [{"gain_db": -100 - 5 * index, **each} for index, each in enumerate(times)]
    base = {"link": links, "protocol": {"name": "dual_pricing"}, "radio": {"power_budget_w": 0.1}}
    return base | {"timeline": {"duration_ms": 1000}} | tables


@pytest.mark.parametrize("name", POLLED)
@pytest.mark.parametrize("warm", [False, True])
def test_a_still_world_gives_the_snapshots_allocation_in_every_negotiation(name, warm):
    base = {"protocol.name": name, "population.count": 2 if name == "sem" else 4}
    timeline = {"duration_ms": 30_000, "period_ms": 10_000, "sample_ms": 5000, "warm_start": warm}
    snapshot, (result, header, records) = (
        run(None, base),
        recorded(None, base | {"timeline": timeline}),
    )
    expected_w = [link.power_w for link in snapshot.links]
    for t_ms in (9999, 19_999, 29_999):
        assert powers_at(records, len(expected_w), t_ms) == pytest.approx(expected_w, abs=1e-6)
    assert violations(header, records) == {} and result.timeline.negotiations == 3
    assert result.coupled_welfare == pytest.approx(snapshot.coupled_welfare)
    for ours, theirs in zip(result.links, snapshot.links, strict=True):
        assert ours.utility == pytest.approx(theirs.utility, abs=1e-4)


def test_the_tutorials_auction_renegotiates_unchanged():
    register("protocol", "kelly in time", KELLY)
    scenario = d2dsim.load_scenario(None, PRICING | {"protocol.name": "kelly in time"})
    trace = d2dsim.record(scenario)
    assert d2dsim.replay(trace).ok and trace.result.timeline.settled_share == 1


@pytest.mark.parametrize("period_ms", [50, 250, 1000])
def test_payments_are_rents(period_ms):
    instant = {"channel.delay_ms": 0, "protocol.name": "dual_pricing", "population.count": 4}
    snapshot = run(None, instant)
    result = run(None, PRICING | instant | {"timeline.period_ms": period_ms})
    expected = [link.coupled_value + link.transfer for link in snapshot.links]
    assert [link.mean_utility for link in result.links] == pytest.approx(expected)
    assert result.timeline.revenue == pytest.approx(-snapshot.center.paid)
    assert result.timeline.mean_age_ms == pytest.approx((period_ms - 10) / 2)


def test_the_mean_welfare_follows_from_the_power_records_and_the_gains():
    gain = np.random.default_rng(1).standard_exponential((3, 3)) + 5 * np.eye(3)
    data = {
        "gains": {"matrix": gain, "unit": "linear", "rows": "receivers"},
        "radio": {"noise_w": 1, "max_power_w": 1, "speed_kmh": 5},
        "link": [{}, {"join_ms": 305}, {"leave_ms": 1500}],
        "timeline": {"duration_ms": 2005, "period_ms": 100, "sample_ms": 7},
        "protocol": {"name": "dual_pricing"},
        "channel": {"loss": 0.1},
    }
    result, _, records = recorded(data)
    scenario, rates, equal = d2dsim.load_scenario(data), [], []
    for t_ms in range(0, 2005, 7):
        now = d2dsim.gain_matrix(scenario, t_ms)
        present = np.array([1, t_ms >= 305, t_ms < 1500])
        equal_w = present * min(1.5 / present.sum(), 1)
        for power_w, found in [(powers_at(records, 3, t_ms), rates), (equal_w, equal)]:
            signal_w = now.diagonal() * power_w
            found.append(np.log2(1 + signal_w / (1 + now @ power_w - signal_w)))
    for found, mean in [(rates, "welfare"), (equal, "equal_power_welfare")]:
        expected = (1 - np.exp(-0.2 * np.array(found))).sum(axis=1).mean()
        assert getattr(result.timeline, mean) == pytest.approx(expected)
    assert result.links[1].mean_rate == pytest.approx(np.array(rates)[44:, 1].mean())
    assert [link.present_ms for link in result.links] == [2005, 1700, 1500]
    assert result.timeline.mean_links == pytest.approx(5205 / 2005)


def test_a_warm_up_keeps_the_first_negotiation_out_of_the_means():
    snapshot = run(None, {"protocol.name": "dual_pricing", "population.count": 4})
    whole, warmed = (run(None, PRICING | {"timeline.warmup_ms": ms}).timeline for ms in (0, 95))
    assert whole.welfare < warmed.welfare == pytest.approx(snapshot.coupled_welfare)


def test_the_world_is_the_same_under_every_protocol_period_and_step():
    def equal_power_every_20_ms(**settings):
        changes = {key.replace("__", "."): value for key, value in settings.items()}
        base = PRICING | {"radio.speed_kmh": 30, "timeline.arrivals_per_s": 2}
        records = recorded(None, base | changes)[2]
        found = [x for each in records if each.event == "samples" for x in each.equal_power_welfare]
        return found[:: len(found) // 50]

    expected = equal_power_every_20_ms()
    assert equal_power_every_20_ms(protocol__name="wmmse") == pytest.approx(expected)
    assert equal_power_every_20_ms(timeline__period_ms=33) == pytest.approx(expected)
    assert equal_power_every_20_ms(timeline__sample_ms=4) == pytest.approx(expected)


def test_warm_pricing_on_mean_gains_takes_at_most_three_rounds():
    settings = {"timeline.knowledge": "mean", "radio.speed_kmh": 3, "protocol.tolerance": 0.01}
    settings |= {"protocol.name": "dual_pricing", "timeline.duration_ms": 5000}
    warm, cold = (run(None, settings | {"timeline.warm_start": x}).timeline for x in (True, False))
    assert warm.mean_rounds <= 3 < cold.mean_rounds
    assert warm.welfare == pytest.approx(cold.welfare, rel=0.01)


def test_a_warm_start_finds_that_power_has_become_plentiful():
    result = run(listed({}, {"leave_ms": 400}, radio={"power_budget_w": 0.15}))
    assert result.price == 0 and result.links[0].power_w == 0.1 and result.rounds == 1


def test_a_slow_negotiation_is_followed_at_once_and_the_old_powers_stay():
    slow = {"channel.delay_ms": 10, "timeline.period_ms": 100, "timeline.warm_start": False}
    result, _, records = recorded(None, PRICING | slow)
    starts, ends = (
        [r.t_ns for r in of_type(records, kind)] for kind in (Negotiation, NegotiationEnd)
    )
    assert starts[1:] == ends[: len(starts) - 1] and result.timeline.negotiating_share == 1
    assert powers_at(records, 4, starts[1] / 1e6 + 50).sum() == pytest.approx(0.2)


def test_a_link_joins_through_an_outage_and_its_departure_frees_its_power():
    outage = [{"link": 2, "start_ms": 0, "end_ms": 300}]
    _, header, records = recorded(listed({}, {"join_ms": 100, "leave_ms": 700}, fault=outage))
    joins = [send.t_ns / 1e6 for send in of_type(records, Send) if send.type == "join_request"]
    assert len(joins) == 3 and joins[-1] > 300 and violations(header, records) == {}
    assert [powers_at(records, 2, t_ms)[1] > 0 for t_ms in (490, 690, 700)] == [False, True, False]
    assert powers_at(records, 2, 990) == pytest.approx([0.1, 0])


def test_a_link_that_vanishes_keeps_its_power_reserved_until_its_lease_has_run_out():
    timeline = {"duration_ms": 2000, "lease_ms": 600}
    data = listed({}, {}, timeline=timeline, fault=[{"link": 2, "start_ms": 100, "end_ms": 1300}])
    _, header, records = recorded(data)
    before_w = powers_at(records, 2, 99)
    (expiry,), (reclaim,) = of_type(records, Presence), of_type(records, Reclaim)
    assert expiry.change == "expire" and 600e6 < expiry.t_ns < 700e6 < reclaim.t_ns
    assert powers_at(records, 2, 900) == pytest.approx([before_w[0], 0])
    assert powers_at(records, 2, 1200) == pytest.approx([0.1, 0])
    assert powers_at(records, 2, 1999) == pytest.approx(before_w, abs=1e-6)
    assert violations(header, records) == {}


@pytest.mark.parametrize(("start_ms", "applied"), [(2.5, False), (3.5, True)])
def test_an_unacknowledged_order_is_reconciled_when_its_link_is_next_heard(start_ms, applied):
    # The order arrives at 3 ms, and its acknowledgement at 4.
    outage = [{"link": 0 if applied else 1, "start_ms": start_ms, "end_ms": 200}]
    data = listed({}, {}, protocol={"name": "centralized"}, fault=outage)
    result, header, records = recorded(data)
    entry = of_type(records, Reconcile)[0]
    assert (entry.link, entry.applied) == (1, applied) and entry.amount < 0
    assert result.unsettled == () and violations(header, records) == {}
    booked = sum(each.amount for each in records if each.event == "transfer")
    assert result.timeline.paid == pytest.approx(booked)


def test_a_protocol_waits_while_too_few_links_are_there():
    result, _, records = recorded(listed({}, {"join_ms": 600}, protocol={"name": "sem"}))
    assert [end.status for end in of_type(records, NegotiationEnd)][:3] == ["not_converged"] * 3
    assert sum(link.power_w for link in result.links) == pytest.approx(0.1)


def test_a_timeline_in_which_no_negotiation_ends_has_a_result():
    result = run(None, PRICING | {"timeline.duration_ms": 5, "timeline.sample_ms": 1})
    assert result.status == "not_converged" and "no negotiation ended" in result.reason
    assert result.timeline.welfare == 0 and result.timeline.mean_age_ms is None


@pytest.mark.filterwarnings("ignore:the fastest node")
def test_the_control_channel_follows_a_link_out_of_range():
    tracks = {
        "near": [[0, 20, 0]],
        "away": [[0, 20, 20], [1000, 20, 20], [1500, 20_000, 0], [4000, 20_000, 0]],
    }
    data = {"mobility": {"tracks": tracks}, "timeline": {"duration_ms": 3000}}
    result = run(data | {"channel": {"model": "radio"}, "protocol": {"name": "dual_pricing"}})
    assert [link.state for link in result.links] == ["active", "given_up"]


def test_a_faulty_timeline_replays_and_its_time_adds_up():
    faults = [
        {"link": 3, "start_ms": 260, "end_ms": 900},
        {"link": 1, "start_ms": 700, "kind": "crash"},
    ]
    settings = {"timeline.duration_ms": 2000, "population.count": 5, "fault": faults}
    trace = d2dsim.record(d2dsim.load_scenario("walking", settings | {"timeline.mean_stay_s": 3}))
    analysis, timeline = d2dsim.analyze(trace), trace.result.timeline
    assert d2dsim.replay(trace).ok and analysis.damage is None
    assert analysis.coupled_welfare == pytest.approx(timeline.welfare)
    assert 1 - analysis.critical_path.idle_ns / 2e9 == pytest.approx(timeline.negotiating_share)


@pytest.mark.parametrize(
    ("overrides", "cause"),
    [
        ({"timeline.period_ms": 0}, "timeline.period_ms = 0"),
        ({"link": [{"join_ms": 50, "leave_ms": 20}, {}]}, "after the link joins"),
        ({"timeline.duration_ms": 1e9}, "too long to finish.*negotiations"),
        ({"timeline.duration_ms": 1e6, "timeline.sample_ms": 0.01}, "too long to finish.*samples"),
        ({"timeline.warmup_ms": 9995}, "leaves no sample"),
        ({"population.count": 500}, "500 links on a block"),
        ({"timeline.arrivals_per_s": 100, "timeline.duration_ms": 1e4}, "links on a block"),
        ({"link": [{}, {}], "timeline.arrivals_per_s": 1}, "no positions"),
    ],
)
def test_bad_timelines_are_refused_with_their_cause(overrides, cause):
    with pytest.raises(d2dsim.InputError, match=cause):
        d2dsim.load_scenario({"timeline": {}}, overrides)


@pytest.mark.parametrize("gone", [{"leave_ms": 104.5}, {}])
def test_an_exchange_goes_on_after_a_handover_that_its_seller_did_not_acknowledge(gone):
    # The second negotiation's first trade is its handover. Its orders go out at 104 ms.
    moves_w = [(0.05, 0.04), (0.05, 0.04), (0.05, 0.06), (0.05, 0.06)]
    links = [{"gain_db": -90, "start_w": start, "target_w": target} for start, target in moves_w]
    rules = {"name": "esem", "matching": "feasible"}
    data = {"link": links, "protocol": rules, "retry": {"max_attempts": 1}}
    data["timeline"] = {"duration_ms": 199, "period_ms": 100}
    seller = next(r for r in recorded(data)[2] if r.event == "note" and r.name == "trade").values[
        "seller"
    ]
    links[seller - 1] |= gone
    outage = [] if gone else [{"link": seller, "start_ms": 104.5}]
    result, header, records = recorded(data | {"fault": outage})
    assert result.trades == 1 and violations(header, records) == {}


def test_a_lease_runs_from_the_sending_of_a_frame_and_not_from_its_arrival():
    timeline = {"duration_ms": 900, "period_ms": 1000, "lease_ms": 600}
    data = listed({}, timeline=timeline, protocol={"name": "equal_power"})
    _, _, records = recorded(data, {"channel.delay_ms": 90, "fault": [{"start_ms": 300}]})
    # The last frame that it hears is the renewal that is sent at 200 ms.
    assert [(each.change, each.t_ns) for each in of_type(records, Presence)] == [("expire", 800e6)]


def test_the_cellular_users_cap_counts_what_a_silent_link_still_puts_into_the_microbs():
    links = [{"gain_db": -80, "bs_distance_m": 100}, {"gain_db": -80, "bs_distance_m": 100}]
    data = {"link": links, "protocol": {"name": "equal_power"}, "timeline": {"duration_ms": 900}}
    keys = {"center.keep_cellular_rate": 0.9, "fault": [{"link": 2, "start_ms": 100}]}
    _, _, records = recorded(data, keys)
    capped_w = powers_at(records, 2, 99)
    assert 0 < capped_w[0] < 0.01 and powers_at(records, 2, 899) == pytest.approx(capped_w)


def test_a_run_that_is_advanced_in_steps_writes_the_same_records():
    result, header, records = recorded("walking", {"timeline.duration_ms": 800})
    stepped = []
    started = simulation.start(header, stepped.append)
    for t_ms in (0, 7.5, 250, 251, 799):
        started.network.advance(round(t_ms * 1e6))
        assert stepped == [each for each in records if each.t_ns < t_ms * 1e6] or not t_ms
    assert started.finish() == result and stepped == records


@pytest.mark.parametrize("channel", [{}, {"loss": 0.3, "jitter_ms": 40, "duplicate": 0.3}])
@pytest.mark.parametrize("away_ms", [[300, 700], [300, 301]])
def test_a_link_that_leaves_and_returns_gets_its_power_again(channel, away_ms):
    tracks = {"stays": [[0, 20, 0]], "returns": [[0, 50, 50], [3000, 60, 50]]}
    mobility = {"tracks": tracks, "away": {"returns": [away_ms]}}
    data = {"mobility": mobility, "timeline": {"duration_ms": 2500}, "channel": channel}
    trace = d2dsim.record(d2dsim.load_scenario(data, {"protocol.name": "equal_power"}))
    link = next(each for each in trace.result.links if "returns" in each.name)
    assert link.present_ms == 2500 - (away_ms[1] - away_ms[0]) and link.power_w == 0.05
    assert powers_at(list(trace), 2, 300.5)[link.id - 1] == 0 and d2dsim.replay(trace).ok
