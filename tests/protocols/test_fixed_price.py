"""The baseline with no messages."""

import math

import pytest

import d2dsim
from d2dsim.trace.records import Send
from tests.support import of_type, recorded, run, violations

CELL = {"population.count": 5, "radio.interference": "drawn"}
MOVING = {"timeline": {"duration_ms": 2000, "period_ms": 200}, "radio.speed_kmh": 30}


def fixed(**options):
    return {"protocol": {"name": "fixed_price", "options": options}}


def test_links_that_value_their_rate_fill_water_up_to_the_cap():
    cell = {
        "link": [{"gain_db": db, "valuation": "linear"} for db in (0, -10, -20)],
        "radio": {"noise_w": 1e-3, "interference": "none"},
    }
    result = run(cell, fixed(price=30, cap_w=0.045))
    level_w = 1 / (30 * math.log(2))
    assert [link.power_w for link in result.links] == pytest.approx([0.045, level_w - 0.01, 0])


def test_at_the_clearing_price_it_reaches_the_optimum():
    price = run(None, CELL | {"protocol.name": "dual_pricing"}).optimum.price
    assert run(None, CELL | fixed(price=price)).optimum.distance_w < 1e-9


@pytest.mark.parametrize(
    "mode",
    [
        {},
        MOVING,
        MOVING
        | {"timeline.arrivals_per_s": 4, "timeline.mean_stay_s": 1, "channel.model": "radio"},
        MOVING | {"fault": [{"link": 1, "kind": "crash", "start_ms": 300}]},
    ],
)
def test_nothing_is_sent_and_nobody_pays(mode):
    settings = CELL | fixed(price=1) | mode
    result, header, records = recorded(None, settings)
    assert not of_type(records, Send)
    assert not any(link.transfer for link in result.links)
    assert any(link.power_w for link in result.links)
    assert violations(header, records) == {}
    assert d2dsim.replay(d2dsim.record(d2dsim.load_scenario(None, settings))).ok


def test_on_a_timeline_a_link_follows_its_channel():
    _, _, records = recorded(None, CELL | MOVING | fixed(price=1))
    powers_w = {each.power_w for each in records if each.event == "power" and each.node == 1}
    assert len(powers_w) >= 5


def test_a_cap_at_the_equal_share_keeps_the_budget():
    assert run(None, CELL | MOVING | fixed(price=0.01)).timeline.over_budget_share > 0.9
    assert run(None, CELL | MOVING | fixed(price=0.01, cap_w=0.05)).timeline.over_budget_share == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "price: is missing"),
        ({"price": -1}, "price.*must be"),
        ({"price": math.nan}, "price.*must be"),
        ({"price": 1, "cap_w": "half"}, "cap_w.*must be"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(d2dsim.InputError, match=message):
        run(None, fixed(**options))


def test_it_is_compared_and_audited():
    scenario = d2dsim.load_scenario(None, CELL | fixed(price=2, cap_w=0.05))
    comparison = d2dsim.compare(scenario, ["fixed_price", "esem"], replications=2, workers=1)
    assert "fixed_price" in repr(comparison)
    # Nobody pays, so a link that overstates its valuation gets more power for nothing.
    greedy = d2dsim.load_scenario(None, CELL | fixed(price=5))
    assert d2dsim.audit(greedy, links=[1]).links[0].gain > 0
