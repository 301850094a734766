import math
from collections import Counter
from fractions import Fraction
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from d2dsim.trace.records import Note, Power, Send, Stage, Transfer
from d2dsim.world.cell import true_worths
from protocols.center import matchings
from tests.protocols.cells import PREFERENCES, cells
from tests.support import of_type, recorded, run

options = st.fixed_dictionaries(
    {
        "protocol.alpha": st.sampled_from([0.5, 0.2]),
        "protocol.matching": st.sampled_from(["paper", "feasible"]),
        "protocol.subsidy": st.sampled_from(["constant", "capped"]),
        "protocol.step_update": st.sampled_from(["constant", "halve"]),
    }
)


def assert_that_nobody_loses(result, header, records):
    worths = true_worths(header.scenario, header.cell)
    begun = records.index(of_type(records, Stage)[-1])
    power_w = {link.id: link.start_w for link in result.links}
    steps = zip(of_type(records[begun:], Power), of_type(records[begun:], Transfer), strict=True)
    for power, transfer in steps:
        change = worths[power.node - 1].change(power_w[power.node], power.power_w)
        assert change + transfer.amount >= -1e-15
        power_w[power.node] = power.power_w
    assert result.center.gain >= -1e-9
    assert math.fsum(power_w.values()) == pytest.approx(sum(k.start_w for k in result.links))


@given(cells(), options, PREFERENCES)
def test_no_link_s_utility_ever_falls_and_the_center_does_not_lose(cell, options, preference):
    assert_that_nobody_loses(*recorded(cell, options | {"center.valuation": preference}))


@settings(max_examples=12)
@given(st.integers(0, 999), st.integers(50, 200), st.sampled_from([0.03, 0.05, 0.15]), options)
def test_large_cells_really_trade_and_nobody_loses(seed, count, share_w, options):
    cell = {"seed": seed, "population.count": count, "radio.power_budget_w": count * share_w}
    result, header, records = recorded(None, cell | options | {"protocol.step_update": "constant"})
    # With power to spare, most links start at their limit and cannot buy.
    assert result.trades >= (count / 10 if result.price else 1)
    assert_that_nobody_loses(result, header, records)


def chances(match, profitable, draws=(), chance=Fraction(1)):
    """The exact distribution of a matching's outcome, over every sequence of draws."""
    role, outcomes = match(np.array(profitable, bool)), Counter()
    try:
        among = next(role).among
        for draw in draws:
            among = role.send(draw).among
    except StopIteration as stop:
        return Counter({stop.value: chance})
    for draw in range(among):
        outcomes += chances(match, profitable, (*draws, draw), chance / among)
    return outcomes


def test_the_printed_matching_can_give_up_and_the_feasible_one_cannot():
    profitable = [[1, 0], [1, 1]]
    assert chances(matchings.paper, profitable) == {
        (0, 0): 1 / 4,
        (1, 0): 3 / 8,
        (1, 1): 3 / 8,
    }
    assert chances(matchings.paper, [[1, 0]]) == {(0, 0): 1 / 2, None: 1 / 2}
    assert set(chances(matchings.feasible, profitable).values()) == {Fraction(1, 3)}


def test_a_capped_subsidy_never_rises_and_the_result_says_when_a_constant_one_did():
    for subsidy, held in [("capped", True), ("constant", False)]:
        result, _, records = recorded(None, {"protocol.subsidy": subsidy})
        paid = [note.values["subsidy"] for note in of_type(records, Note) if note.name == "trade"]
        assert all(new <= old for old, new in pairwise(paid)) == result.subsidy_never_rose == held


def two_links(seller, buyer, **rules):
    links = [{"start_w": start_w, "target_w": target_w} for start_w, target_w in (seller, buyer)]
    return {"link": links, "center": {"valuation": "l1", "a": 50}, "protocol": rules}


def test_a_link_leaves_at_its_target_despite_rounding():
    result = run(two_links((0.06, 0.03), (0.02, 0.05)))
    assert (result.trades, [k.power_w for k in result.links]) == (3, [0.03, 0.05])


def test_a_profitable_step_may_pass_the_target_and_is_then_the_last():
    result = run(two_links((0.06, 0.043), (0.02, 0.08)))
    assert (result.trades, result.links[0].power_w) == (2, pytest.approx(0.04))


def test_a_link_whose_step_would_leave_the_limits_waits_for_a_halved_one():
    links = (0.007, 0.002), (0.05, 0.055)
    assert run(two_links(*links)).status == "no_trade"
    result, _, records = recorded(two_links(*links, step_update="halve"))
    assert [s.payload.step_w for s in of_type(records, Send) if s.type == "step"] == [0.005]
    assert [link.power_w for link in result.links] == [0.002, 0.055]


def test_sitting_out_one_round_delays_a_link_and_no_more():
    result, _, records = recorded(
        None, {"strategy.9": {"kind": "sit_out", "rounds": [1, 2], "stage": "exchange"}}
    )
    replies = [
        s.type for s in of_type(records, Send) if s.node == 9 and s.type in ("pass", "quote")
    ]
    assert replies[:3] == ["pass", "pass", "quote"]
    assert result.links[8].state == "active"


def trades_by_quotes(cell, overrides):
    """The trades and the links' powers and transfers, with quotes in every round and standing."""
    for quotes in ("every_round", "standing"):
        result, _, records = recorded(cell, overrides | {"protocol.quotes": quotes})
        trades = [note.values for note in of_type(records, Note) if note.name == "trade"]
        yield trades, result.reason, [(k.power_w, k.transfer, k.flag) for k in result.links]


@pytest.mark.parametrize("matching", ["paper", "feasible"])
@pytest.mark.parametrize("subsidy", ["constant", "capped"])
@pytest.mark.parametrize("step_update", ["constant", "halve"])
def test_standing_quotes_give_the_same_trades(matching, subsidy, step_update):
    rules = {"matching": matching, "subsidy": subsidy, "step_update": step_update}
    for seed in (1, 2, 3):
        every_round, standing = trades_by_quotes({"seed": seed, "protocol": rules}, {})
        assert every_round == standing
        assert standing[0]


def test_standing_quotes_give_the_same_trades_when_links_are_given_up_on():
    cell = {"protocol": {"matching": "feasible"}, "retry": {"max_attempts": 2}}
    records = recorded(cell)[2]
    trade = [note for note in of_type(records, Note) if note.name == "trade"][2]
    first_step = next(send for send in of_type(records, Send) if send.type == "step")
    seller, buyer = trade.values["seller"], trade.values["buyer"]
    for link, t_ns in (
        (seller, 0),
        (buyer, first_step.t_ns),
        (seller, trade.t_ns),
        (buyer, trade.t_ns),
    ):
        crash = {"fault": [{"kind": "crash", "link": link, "start_ms": t_ns / 1e6}]}
        every_round, standing = trades_by_quotes(cell, crash)
        assert every_round == standing
        assert len(standing[0]) > 3


def test_the_standing_quote_of_a_link_that_has_left_is_dropped():
    seller = {"start_w": 0.08, "target_w": 0.02}
    buyer = {"start_w": 0.01, "target_w": 0.07}
    cell = two_links((0, 0), (0, 0), quotes="standing", matching="feasible")
    cell |= {"link": [seller, seller, buyer, buyer], "timeline": {"duration_ms": 100}}
    first = next(note for note in of_type(recorded(cell)[2], Note) if note.name == "trade")
    idle = 3 - first.values["seller"]
    records = recorded(cell, {f"link.{idle}.leave_ms": first.t_ns / 1e6 + 0.5})[2]
    sellers = [note.values["seller"] for note in of_type(records, Note) if note.name == "trade"]
    assert len(sellers) > 1
    assert idle not in sellers


def test_standing_quotes_take_at_most_42_percent_of_the_bytes_at_80_links():
    cells = [{"seed": seed, "population.count": 80} for seed in range(1, 5)]
    every_round, standing = (
        sum(run(None, cell | {"protocol.quotes": quotes}).messages.bytes for cell in cells)
        for quotes in ("every_round", "standing")
    )
    assert standing <= 0.42 * every_round


def test_a_lie_stands_until_the_link_trades_and_a_pass_does_not():
    def replies(strategy):
        overrides = {"strategy.9": strategy | {"stage": "exchange"}, "protocol.quotes": "standing"}
        sends = of_type(recorded(None, overrides)[2], Send)
        return [s.type for s in sends if s.node == 9 and s.type in ("pass", "quote")]

    assert replies({"kind": "sit_out", "rounds": [1, 2]})[:3] == ["pass", "pass", "quote"]
    never_trading = [replies({"kind": "shift", "per_w": x, "rounds": [1]}) for x in (-1e6, 1e6)]
    assert ["quote"] in never_trading


def test_with_no_trade_nothing_is_said_of_the_subsidy():
    result = run(None, {"center.a": 1e-6})
    assert (result.status, result.subsidy_never_rose) == ("no_trade", None)
