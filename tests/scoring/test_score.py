import math
from statistics import fmean

import pytest
from scipy.special import j0

from d2dsim.trace.records import Power
from tests.support import CASES, of_type, recorded, run


def test_a_listed_link_s_figures_by_hand():
    link = {"gain_db": -85, "interference_dbm": -110, "epsilon": 0.2}
    radio = {"power_budget_w": 0.04, "log_base": "e"}
    result = run({"link": [link], "radio": radio, "protocol": {"name": "centralized"}})
    rate = math.log(1 + 10**-8.5 * 0.04 / (2.377e-16 + 1e-14))
    (only,) = result.links
    assert (only.rate, only.coupled_rate) == pytest.approx((rate, rate), rel=1e-6)
    assert only.value == only.utility == pytest.approx(1 - math.exp(-0.2 * rate), rel=1e-6)


def test_the_gains_of_an_exchange_add_up_to_the_change_in_everyone_s_value():
    priced, traded = run(None, {"protocol.name": "dual_pricing"}), run()
    assert [k.start_w for k in traded.links] == [k.power_w for k in priced.links]
    for before, after in zip(priced.links, traded.links, strict=True):
        assert after.gain == pytest.approx(after.utility - before.utility, abs=1e-12)
    distance = sum((k.start_w - k.target_w) ** 2 for k in traded.links)
    center_change = traded.center.value - 2 * math.exp(-distance / 0.01)
    assert traded.center.gain + sum(k.gain for k in traded.links) == pytest.approx(
        center_change + traded.welfare - priced.welfare
    )


def test_a_liar_is_scored_with_its_true_valuation():
    lie = {"link.2.strategy": {"kind": "epsilon", "epsilon": 0.3}}
    liar = run(CASES / "pricing-mixed.toml", lie).links[1]
    assert liar.power_w < 0.5 * liar.optimal_w
    assert liar.value == pytest.approx(1 - math.exp(-0.18 * liar.rate))


def test_the_full_formula_agrees_where_every_link_has_the_assumed_share():
    result = run(
        None,
        {
            "population.energy_efficiency": 0,
            "radio.power_budget_w": 2.0,
            "protocol.name": "dual_pricing",
        },
    )
    assert [k.coupled_rate for k in result.links] == pytest.approx([k.rate for k in result.links])
    assert any(abs(k.coupled_rate - k.rate) > 0.01 for k in run().links)


def test_ageing_changes_no_outcome_and_is_taken_at_the_last_order():
    still, moving = run(), run(None, {"radio.speed_kmh": 3})
    assert (still.ageing, moving.links) == (None, still.links)
    assert moving.ageing.lag_ms == max(r.t_ns for r in of_type(recorded()[2], Power)) / 1e6
    doppler_hz = 3 / 3.6 * 2e9 / 299_792_458
    assert moving.ageing.correlation == pytest.approx(
        j0(2 * math.pi * doppler_hz * moving.ageing.lag_ms / 1e3)
    )


def test_the_welfare_lost_to_ageing_is_that_of_a_fresh_run_on_the_aged_gains():
    settings = {"protocol.name": "centralized", "population.count": 5, "radio.speed_kmh": 100}
    result, header, records = recorded(None, settings)
    links = [
        {"objective": k.objective, "epsilon": k.epsilon, "interference_dbm": k.interference_dbm}
        | {"gain_db": gain_db}
        for k, gain_db in zip(header.cell.links, records[-2].aged_gain_db, strict=True)
    ]
    fresh = run({"link": links, "protocol": {"name": "centralized"}})
    starts = [
        link | {"start_w": k.power_w, "target_w": k.power_w}
        for link, k in zip(links, result.links, strict=True)
    ]
    stale = run({"link": starts})
    assert result.ageing.welfare_lost == pytest.approx(fresh.welfare - stale.welfare, rel=1e-6)
    assert result.ageing.welfare_lost > 0


def test_a_slower_negotiation_loses_more_to_ageing():
    def lost(delay_ms):
        settings = {"protocol.name": "dual_pricing", "radio.speed_kmh": 3, "population.count": 8}
        runs = (run(None, settings | {"channel.delay_ms": delay_ms, "seed": s}) for s in range(15))
        return fmean(result.ageing.welfare_lost for result in runs)

    assert abs(lost(0)) < 1e-9 < lost(0.1) < lost(3)
