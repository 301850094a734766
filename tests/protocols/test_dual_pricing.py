import math
from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import d2dsim
from d2dsim.trace.records import Close, Late, Note, Open
from d2dsim.world.cell import true_worths
from tests.protocols.cells import cells
from tests.support import CASES, of_type, recorded, run, violations

PRICING = {"protocol.name": "dual_pricing"}
FIXED = PRICING | {"protocol.price_update": "fixed"}


@settings(max_examples=120)
@given(cells(st.integers(1, 12) | st.integers(1, 200) | st.just(200)))
def test_pricing_lands_on_the_reference_optimum_and_never_over_the_budget(cell):
    result, budget_w = run(cell, PRICING), cell["radio"]["power_budget_w"]
    assert result.status == "settled"
    assert max(abs(link.power_w - link.optimal_w) for link in result.links) <= 1e-5 * budget_w
    assert math.fsum(link.power_w for link in result.links) <= budget_w
    assert all(link.utility >= 0 for link in result.links)


def test_the_fixed_update_is_the_projected_subgradient_step():
    settings = FIXED | {"protocol.price_step": 0.3, "protocol.initial_price": 0.1}
    result, _, records = recorded(None, settings)
    rounds = [note.values for note in of_type(records, Note)]
    assert rounds[0]["price"] == 0.1
    for old, new in pairwise(rounds):
        assert new["price"] == pytest.approx(max(0, old["price"] + 0.3 * old["excess_w"]))
    assert result.price == pytest.approx(result.optimum.price, rel=1e-4)


def test_oversupply_brings_a_fixed_step_down_to_price_zero():
    result = run(CASES / "pricing-oversupplied.toml", FIXED | {"protocol.initial_price": 0.5})
    assert (result.status, result.price) == ("settled", 0.0)


@pytest.mark.parametrize(
    "settings",
    [
        FIXED | {"protocol.price_step": 30},
        PRICING | {"protocol.tolerance": 0},
        {"protocol.tolerance": 0},
    ],
)
def test_without_convergence_nobody_gets_power_or_pays(settings):
    result = run(None, settings | {"protocol.max_rounds": 80})
    assert (result.status, result.rounds) == ("not_converged", 80)
    assert {(link.power_w, link.transfer) for link in result.links} == {(0, 0)}


def test_a_link_that_sits_out_gets_nothing_and_the_rest_share_the_budget():
    result = run(CASES / "pricing-mixed.toml", {"link.4.strategy": {"kind": "sit_out"}})
    assert (result.links[3].power_w, result.links[3].state) == (0, "active")
    assert sum(link.power_w for link in result.links) == pytest.approx(0.15, rel=1e-6)


def test_asynchronous_pricing_uses_old_reports_but_confirms_before_it_settles():
    lossy = FIXED | {"channel.loss": 0.2, "channel.jitter_ms": 1, "retry.max_attempts": 50}
    asynchronous = {"protocol.asynchronous": True, "protocol.deadline_ms": 3.5}
    result, header, records = recorded(None, lossy | asynchronous)
    assert result.status == "settled"
    assert result.optimum.distance_w < 1e-5
    assert result.duration_ms < run(None, lossy).duration_ms / 2
    assert any(late.kept for late in of_type(records, Late))
    assert [poll.kind for poll in of_type(records, Open)[-2:]] == ["collect", "order"]
    assert len(of_type(records, Close)[-2].counted) == 20
    assert violations(header, records) == {}


def test_with_reports_three_rounds_old_the_price_follows_the_delayed_recurrence():
    hasty = {"protocol.asynchronous": True, "protocol.deadline_ms": 0.5}
    result, header, records = recorded(None, FIXED | hasty)
    worths, prices = true_worths(header.scenario, header.cell), [0.0]
    for turn in range(30):
        heard = prices[max(turn - 3, 0)]
        prices.append(prices[-1] + 0.3 * (sum(w.best_response(heard) for w in worths) - 1))
    assert [note.values["price"] for note in of_type(records, Note)[:31]] == pytest.approx(prices)
    assert result.status == "settled"


def test_asynchronous_pricing_diverges_when_reports_are_many_rounds_old():
    stale = {"protocol.asynchronous": True, "protocol.deadline_ms": 0.1, "protocol.max_rounds": 400}
    assert run(None, FIXED).status == "settled"
    assert run(None, FIXED | stale).status == "not_converged"


def test_a_step_that_the_bracket_search_would_ignore_gets_a_warning():
    with pytest.warns(d2dsim.InputWarning, match="price_step has no effect"):
        run(None, {"protocol.price_step": 0.3})


@pytest.mark.parametrize("seed", range(20))
def test_a_link_that_demands_its_limit_gets_all_of_it(seed):
    result = run(None, PRICING | {"seed": seed})
    assert all(
        k.power_w == 0.1 for k in result.links if k.optimal_w == pytest.approx(0.1, abs=1e-9)
    )


@pytest.mark.parametrize("protocol", ["dual_pricing", "groves"])
def test_a_search_that_is_cut_off_gives_the_last_price_announced(protocol):
    result, _, records = recorded(None, {"protocol.name": protocol, "protocol.max_rounds": 3})
    assert result.price == of_type(records, Note)[-1].values["price"]
