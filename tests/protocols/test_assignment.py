"""The methods of assignment, against brute force on values that `evaluate` gives."""

import itertools
import math

import numpy as np
import pytest

import d2dsim
from d2dsim.extend import Collect, Mechanism, Outcome, register
from d2dsim.trace.records import Send, Survey
from protocols.assignment.best_matching import match
from tests.support import of_type, recorded, run, violations

SMALL = {"population.count": 4, "cell.blocks": 3}


def brute_force(weights, room, apart=(), without=None):
    """The greatest total weight."""
    links, blocks = weights.shape
    options = [[None] if row == without else [None, *range(blocks)] for row in range(links)]
    return max(
        sum(weights[row, column] for row, column in enumerate(choice) if column is not None)
        for choice in itertools.product(*options)
        if all(choice.count(column) <= room[column] for column in range(blocks))
        and not any(choice[a] is not None and choice[a] == choice[b] for a, b in apart)
    )


def lone_terms(scenario):
    """Each link's value on each block and its cost, at the most power that keeps the floor."""
    count, blocks, rules = scenario.link_count, scenario.cell.blocks, scenario.assignment
    values, costs = np.zeros((2, count, blocks))
    idle = d2dsim.evaluate(scenario, 0.0, blocks=[None] * count).cellular_sinr_db
    for row, column in itertools.product(range(count), range(blocks)):
        alone = [column + 1 if each == row else None for each in range(count)]
        full = d2dsim.evaluate(scenario, 0.05, blocks=alone).cellular_sinr_db
        # The reciprocal of the cellular SINR is linear in the link's power.
        at_0, at_full, most = 10 ** -(np.array([idle[column], full[column], 5.0]) / 10)
        if (power_w := 0.05 * min((most - at_0) / (at_full - at_0), 1)) > 0:
            scores = d2dsim.evaluate(scenario, power_w, blocks=alone)
            values[row, column] = scores.welfare * (scores.sinr_db[row] >= rules.min_link_sinr_db)
            sinr = 10 ** (scores.cellular_sinr_db[column] / 10)
            costs[row, column] = rules.cellular_weight * math.log2((1 + 1 / at_0) / (1 + sinr))
    return values, costs


@pytest.mark.parametrize("seed", range(24))
def test_the_matching_and_its_taxes_equal_brute_force_with_any_room_and_neighbors(seed):
    dice = np.random.default_rng(seed)
    weights = dice.normal(0.5, 0.5, (5, 3)).round(1 if seed % 3 else 9)  # With ties, or without.
    room = dice.integers(0, 4, 3).tolist()
    apart = [pair for pair in itertools.combinations(range(5), 2) if dice.random() < seed % 2 / 3]
    best, taxes = match(weights, room, apart)
    total = sum(weights[pair] for pair in best.items())
    assert total == pytest.approx(brute_force(weights, room, apart))
    for row, column in best.items():
        others = total - weights[row, column]
        lost = brute_force(weights, room, apart, without=row) - others
        assert taxes[row] == pytest.approx(lost, abs=1e-9)


@pytest.mark.parametrize(("seed", "weight"), [(1, 0.0), (2, 0.05), (5, 0.1)])
def test_a_run_of_each_method_against_brute_force(seed, weight):
    changes = SMALL | {"seed": seed, "assignment.cellular_weight": weight}
    values, costs = lone_terms(d2dsim.load_scenario("assignment", changes))
    weights, room = values - costs, [1, 1, 1]
    best = brute_force(weights, room)

    def total(result):
        return sum(weights[k.id - 1, k.block - 1] for k in result.links if k.block)

    matched = run("assignment", changes | {"protocol.name": "esem"})
    assert 0 < total(matched) == pytest.approx(best)
    for link in (link for link in matched.links if link.block):
        pair = link.id - 1, link.block - 1
        clarke = brute_force(weights, room, without=pair[0]) - (best - weights[pair])
        assert link.tax == -link.transfer == pytest.approx(clarke + costs[pair], abs=1e-6)
        assert link.coupled_value == pytest.approx(values[pair], rel=1e-5)
    for increment in (0.01, 0.2):
        auction = {"assignment.method": "auction", "assignment.options.increment": increment}
        result = run("assignment", changes | auction)
        assert best - 4 * increment <= total(result) <= best + 1e-9
        assert all(link.utility > -1e-9 for link in result.links)


def test_no_lie_pays_under_the_matching_with_one_link_a_block_though_power_has_a_price():
    links = [{"gain_db": k, "valuation": "linear"} for k in (-110, -115)]
    scenario = {"link": links, "assignment": {}, "protocol": {"name": "dual_pricing"}}
    found = d2dsim.audit(d2dsim.load_scenario(scenario), workers=1)
    assert [link.regret for link in found.links] == [0, 0]
    assert all(min(trial.gain for trial in link.trials) < -0.01 for link in found.links)


def test_a_link_that_saves_energy_values_a_block_at_its_peak():
    links = [{"gain_db": -90, "objective": "energy_efficiency", "valuation": "linear"}] * 2
    result = run({"link": links, "assignment": {}, "protocol": {"name": "centralized"}})
    (winner,) = (link for link in result.links if link.block)
    assert winner.power_w < 0.04 and winner.tax == pytest.approx(winner.value)


def pay_as_bid(market):
    reports = yield Collect(market.offers())
    for link, report in reports.items():
        if blocks := market.open_blocks(link):
            market.grant(link, blocks[0], tax=report.values[blocks[0] - 1])
    return Outcome("settled", "each pays its bid")


def test_a_user_s_method_replays_and_an_audit_finds_its_lie():
    register("assignment", "pay_as_bid", Mechanism(pay_as_bid, stage="assignment"))
    rules = {"assignment": {"method": "pay_as_bid"}, "protocol": {"name": "equal_power"}}
    scenario = d2dsim.load_scenario({"link": [{"gain_db": -110}]} | rules)
    assert d2dsim.replay(d2dsim.record(scenario)).ok
    (link,) = d2dsim.audit(scenario, workers=1).links
    assert link.profitable and link.truthful_utility == pytest.approx(0, abs=1e-9)


def test_a_method_cannot_overfill_a_block():
    def crowd(market):
        yield Collect(market.offers())
        for link in market.links:
            market.grant(link, 1)

    register("assignment", "crowd", Mechanism(crowd, stage="assignment"))
    with pytest.raises(ValueError, match="cannot be granted block 1"):
        run("assignment", {"assignment.method": "crowd"})
    with pytest.raises(d2dsim.InputError, match='cannot have stage="assignment"'):
        register("protocol", "crowd", Mechanism(crowd, stage="assignment"))


@pytest.mark.parametrize("method", ["matching", "auction", "random"])
def test_links_in_one_reuse_area_never_share_a_block(method):
    rules = {"method": method, "links_per_block": 4}
    cell = {"blocks": 2, "reuse_area_m": 500}
    result, header, records = recorded(
        {"cell": cell, "population": {"count": 9}, "assignment": rules}
    )
    on_block = [
        (link.block, round(x_m / 500), round(y_m / 500), link.id)
        for link, drawn in zip(result.links, header.cell.links, strict=True)
        for x_m, y_m in (drawn.tx_m, drawn.rx_m)
        if link.block
    ]
    assert len({each[:3] for each in on_block}) == len(set(on_block))
    assert result.assignment.admitted > 2 and of_type(records, Survey)[0].neighbors
    assert not violations(header, records)


def test_the_auction_reveals_no_value_and_says_when_it_is_cut_short():
    changes = {"assignment.method": "auction", "assignment.options.max_rounds": 2}
    result, _, records = recorded("assignment", changes)
    uplink = {send.type for send in of_type(records, Send) if send.node and not send.block}
    assert uplink == {"ack", "block_bid"}
    assert result.status == "not_converged" and "still bidding" in result.reason


def test_the_lottery_follows_the_run_s_seed_and_is_free():
    changes = {"assignment.method": "random", "cell.seed": 1}
    first, second = (run("assignment", changes | {"seed": seed}) for seed in (1, 2))
    assert [k.block for k in first.links] != [k.block for k in second.links]
    assert first.center.paid == 0
