"""The posted price and standing bids."""

from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pytest

import d2dsim
from d2dsim.trace.records import Charge, Send
from protocols.core.actions import Sleep, Transmit
from protocols.dual_pricing import Price
from protocols.negotiation import MECHANISMS
from tests.support import of_type, recorded, run, violations

BOTH = ["posted_price", "standing_bids"]
SHORTFALL = {"posted_price": 0.003, "standing_bids": 0.02}  # The latter is its threshold.
STILL = {"radio.interference": "drawn", "timeline": {"period_ms": 1000, "sample_ms": 200}}


def powers(result):
    return np.array([link.power_w for link in result.links])


@pytest.mark.parametrize("name", BOTH)
@pytest.mark.parametrize(("count", "share_w"), [(2, 0.02), (12, 0.05), (12, 0.002), (5, 0.2)])
def test_in_a_still_cell_it_finds_the_optimum_with_no_tuning(name, count, share_w):
    cell = {"population.count": count, "radio.power_budget_w": count * share_w}
    timeline = {"timeline.duration_ms": 30_000, "protocol.options.measure_ms": 500}
    result = run({}, STILL | cell | timeline | {"protocol.name": name})
    optimal_w = sum(link.optimal_w for link in result.links)
    assert powers(result).sum() == pytest.approx(optimal_w, rel=0.02)
    assert result.welfare == pytest.approx(result.optimum.welfare, rel=SHORTFALL[name])
    assert result.price == pytest.approx(result.optimum.price, rel=0.05, abs=1e-9)


def test_a_posted_price_keeps_the_budget_on_average_among_moving_links():
    keys = {"protocol.name": "posted_price", "population.count": 6, "radio.speed_kmh": 30}
    keys |= {"timeline": {"duration_ms": 90_000, "period_ms": 2000, "sample_ms": 500}}
    keys |= {"timeline.knowledge": "mean", "protocol.options.measure_ms": 500, "channel.loss": 0.1}
    timeline = run({}, keys).timeline
    assert timeline.mean_power_w == pytest.approx(0.3, rel=0.03)
    assert 0.2 < timeline.over_budget_share < 0.8


def test_links_pay_the_posted_price_for_the_power_that_they_report():
    keys = {"protocol.name": "posted_price", "population.count": 4, "timeline.duration_ms": 30_000}
    result, _, records = recorded({}, STILL | keys | {"protocol.options.measure_ms": 500})
    rents = {charge.link: charge.amount for charge in of_type(records, Charge)}
    assert [rents[link.id] for link in result.links] == [link.transfer for link in result.links]
    assert list(-result.price * powers(result)) == pytest.approx(
        [*map(rents.get, range(1, 5))], 0.02
    )


@pytest.mark.parametrize("name", BOTH)
def test_its_own_broadcasts_renew_the_leases(name):
    _, _, records = recorded({}, STILL | {"protocol.name": name, "population.count": 3})
    assert "lease_renewal" not in {send.type for send in of_type(records, Send)}
    assert not [each for each in records if each.event == "presence"]


@pytest.mark.parametrize("name", BOTH)
def test_the_power_of_links_that_crash_or_leave_goes_to_those_that_come(name):
    times = [{}, {}, {"leave_ms": 3000}, {"join_ms": 2000}]
    data = {
        "link": [{"gain_db": -100, **each} for each in times],
        "radio": {"power_budget_w": 0.1},
        "timeline": {"duration_ms": 40_000, "sample_ms": 1000},
        "protocol": {"name": name, "options": {"measure_ms": 500}},
        "channel": {"loss": 0.2},
        "fault": [{"link": 1, "kind": "crash", "start_ms": 1000}],
    }
    result, header, records = recorded(data)
    assert powers(result)[[1, 3]].sum() == pytest.approx(0.1, rel=0.05)
    assert result.welfare == pytest.approx(result.optimum.welfare, rel=SHORTFALL[name])
    assert violations(header, records) == {}
    assert name == "posted_price" or result.timeline.over_budget_share == 0


@pytest.mark.parametrize("name", BOTH)
def test_a_continuous_protocol_needs_a_timeline(name):
    with pytest.raises(d2dsim.InputError, match=r"needs a \[timeline\]"):
        d2dsim.load_scenario({"protocol": {"name": name}})


def test_a_moving_link_is_billed_for_its_metered_power_and_not_its_predicted_demand():
    keys = {"protocol.name": "posted_price", "population.count": 3, "radio.speed_kmh": 30}
    keys |= {"timeline.duration_ms": 4000, "protocol.options.report_ms": 800}
    _, _, records = recorded({}, STILL | keys)
    metered_w = {}
    bills = []
    for record in records:
        if type(record) is Send and record.type == "usage_report":
            metered_w[record.node] = record.payload.mean_power_w
        elif type(record) is Send and record.type == "price":
            price = record.payload.price
        elif type(record) is Charge and record.t_ns > 1e9:
            bills.append((record.amount, -price * metered_w[record.link]))
    assert len(bills) >= 9
    assert [charged for charged, _ in bills] == pytest.approx([due for _, due in bills])


def test_a_link_that_no_order_moves_bids_ever_more_rarely():
    def unmoved(market):
        while True:
            yield Transmit(Price(1e-3))
            yield Sleep(300)

    stubborn = replace(MECHANISMS["standing_bids"], center=unmoved)
    keys = {"protocol.name": "standing_bids", "population.count": 1, "timeline.duration_ms": 14_000}
    with patch.dict(MECHANISMS, standing_bids=stubborn):
        _, _, records = recorded({}, STILL | keys)
    bids_ms = [send.t_ns / 1e6 for send in of_type(records, Send) if send.type == "standing_bid"]
    assert list(np.diff(bids_ms)) == [250, 1000, 4000, 4000, 4000]
