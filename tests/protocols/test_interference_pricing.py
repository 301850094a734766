import numpy as np
import pytest

import d2dsim
from d2dsim.trace.records import Deliver, Drop, Send
from tests.support import of_type, recorded, run, violations

NAME = {"protocol.name": "interference_pricing"}


def powers(result):
    return np.array([link.power_w for link in result.links])


@pytest.mark.parametrize("seed", range(1, 7))
def test_where_it_stops_a_numerical_gradient_finds_the_optimality_conditions(seed):
    scenario = d2dsim.load_scenario(None, NAME | {"seed": seed, "radio.power_budget_w": 0.2 * seed})
    result = d2dsim.simulate(scenario)
    assert result.status == "settled"
    power_w = powers(result)
    for link, unit in enumerate(np.eye(20)):
        step_w = 1e-5 * power_w[link] or 1e-12
        low_w = np.maximum(power_w - step_w * unit, 0)
        more, less = (d2dsim.evaluate(scenario, p).value for p in (power_w + step_w * unit, low_w))
        slopes = (more - less) / (power_w[link] + step_w - low_w[link])
        excess, margin = slopes.sum() - result.price, 1e-3 * (abs(slopes).sum() + result.price)
        assert power_w[link] > 0.1 - 1e-9 or excess <= margin
        assert power_w[link] < 1e-9 or excess >= -margin
    assert result.price == 0 or power_w.sum() == pytest.approx(0.2 * seed)


def test_without_cross_gains_it_gives_dual_pricings_powers():
    apart = {"radio.interference": "drawn", "protocol.tolerance": 1e-9}
    ours, theirs = run(None, apart | NAME), run(None, apart | {"protocol.name": "dual_pricing"})
    assert powers(ours) == pytest.approx(powers(theirs), abs=1e-8)
    assert ours.price == pytest.approx(theirs.price)


def test_it_gets_there_although_links_miss_each_others_prices():
    small = NAME | {"population.count": 8}
    lossy = {"channel.loss": 0.2, "channel.jitter_ms": 2, "channel.duplicate": 0.2}
    result, header, records = recorded(None, small | lossy | {"retry.max_attempts": 50})
    prices = {send.id for send in of_type(records, Send) if send.type == "interference_price"}
    assert any(drop.node and drop.id in prices for drop in of_type(records, Drop))
    assert result.status == "settled" and violations(header, records) == {}
    assert result.coupled_welfare == pytest.approx(run(None, small).coupled_welfare, rel=1e-6)


def test_on_the_radio_a_broadcast_reaches_the_near_links_and_not_the_far():
    places = [(0, 50), (30, 50), (0, -450)]
    links = [{"tx_x_m": x, "tx_y_m": y, "rx_x_m": x + 10, "rx_y_m": y} for x, y in places]
    radio = {"shadowing_db": 0, "path_loss_exponent": 4.5}
    rules = {"name": "interference_pricing", "tolerance": 0, "max_rounds": 60}
    data = {"link": links, "radio": radio, "protocol": rules, "channel": {"model": "radio"}}
    _, _, records = recorded(data, {"link.3.bs_distance_m": 50})
    from_one = {send.id for send in of_type(records, Send) if send.node == 1 and len(send.to) > 1}
    heard = [copy.node for copy in of_type(records, Deliver) if copy.id in from_one]
    assert heard.count(2) >= 0.95 * len(from_one) and heard.count(3) <= 0.2 * len(from_one)


def test_a_link_gains_by_overstating_its_price():
    lie = {"strategy.7": {"kind": "interference_price", "factor": 10}}
    assert run(None, NAME | lie).links[6].coupled_value > run(None, NAME).links[6].coupled_value
    with pytest.raises(d2dsim.InputError, match="no prices of interference"):
        d2dsim.load_scenario(None, lie)


@pytest.mark.parametrize("name", ["equal_power", "wmmse", "interference_pricing"])
def test_a_faulty_run_replays_and_its_broadcasts_are_analysed(name):
    faults = [{"link": 2, "start_ms": 60, "kind": "crash"}] * (name != "equal_power")
    settings = {"protocol.name": name, "population.count": 5, "fault": faults}
    trace = d2dsim.record(d2dsim.load_scenario("lte", settings))
    analysis = d2dsim.analyze(trace)
    assert d2dsim.replay(trace).ok and analysis.damage is None
    assert ("sidelink" in analysis.by_direction) == (name != "equal_power")
    assert analysis.control_energy_j == pytest.approx(trace.result.messages.control_energy_j)


@pytest.mark.parametrize("gains_db", [[[-60, -100], [-105, -65]], [[-55, -90], [-95, -58]]])
def test_strong_links_settle_where_the_welfare_has_stopped_rising(gains_db):
    data = {
        "gains": {"matrix": gains_db, "unit": "db", "rows": "receivers"},
        "population": {"valuation": "linear", "energy_efficiency": 0},
    }
    result = run(data, NAME)
    assert result.status == "settled" and "stopped rising" in result.reason
    further = run(data, NAME | {"protocol.tolerance": 0, "protocol.max_rounds": result.rounds + 20})
    assert 0 <= further.coupled_welfare / result.coupled_welfare - 1 < 10 * 1e-6


def test_a_warm_start_goes_on_as_if_the_negotiation_had_not_been_cut():
    def orders(**rules):
        still = {"population.count": 8, "seed": 3, "cell.radius_m": 60, "channel.delay_ms": 0}
        keys = {"timeline": {"duration_ms": 60, "period_ms": 10}, "protocol.tolerance": 0}
        _, _, records = recorded(
            None, NAME | still | keys | {"protocol.max_rounds": rules["rounds"]}
        )
        ends = [index for index, each in enumerate(records) if each.event == "negotiation_end"]
        applied = records[: ends[rules["negotiations"] - 1]]
        return {each.node: each.power_w for each in applied if each.event == "power"}

    whole, cut = orders(rounds=24, negotiations=1), orders(rounds=4, negotiations=6)
    assert cut == pytest.approx(whole, rel=1e-6, abs=1e-12)


def test_the_age_of_powers_counts_from_the_measurements_behind_them():
    keys = {"population.count": 3, "protocol.tolerance": 0, "radio.speed_kmh": 3}
    keys["timeline"] = {"duration_ms": 1000, "period_ms": 500, "sample_ms": 7, "warmup_ms": 50}
    assert run(None, NAME | keys).timeline.mean_age_ms < 12  # An iteration takes 8 ms.


@pytest.mark.parametrize("name", ["wmmse", "interference_pricing"])
def test_no_tolerance_runs_to_the_last_round(name):
    keys = {"protocol.name": name, "protocol.tolerance": 0, "protocol.max_rounds": 40}
    result = run({"link": [{"gain_db": -80}], "radio": {"power_budget_w": 1}}, keys)
    assert (result.status, result.rounds) == ("not_converged", 40)
