"""Price updates, matchings and the pricing before an exchange, as a user writes them."""

import math
import random
import re
import sqlite3
import sys
import types
from contextlib import closing
from itertools import pairwise

import numpy as np
import pytest
from msgspec.structs import replace

import d2dsim
from d2dsim import registries, simulation
from d2dsim.extend import Choose, LinkRole, Mechanism, Order, Outcome, register, settle
from d2dsim.trace.records import Note
from protocols import dual_pricing
from scripts.kelly.kelly import KELLY
from tests.support import ROOT, of_type, recorded, run, violations

CELL = {"population.count": 6, "radio.interference": "drawn", "radio.efficiency_scale": 0.01}
MOVING = {"timeline": {"duration_ms": 1500, "period_ms": 500}, "radio.speed_kmh": 3}
FAULTS = {"channel.loss": 0.2, "fault": [{"link": 2, "kind": "crash", "start_ms": 9}]}
ASSIGNED = {"cell.blocks": 2, "assignment": {"method": "random", "links_per_block": 3}}
MODES = {"snapshot": {}, "timeline": MOVING, "faults": FAULTS, "assigned": ASSIGNED}
SEARCHING = ["dual_pricing", "groves", "clinching", "esem"]


def subgradient(budget_w, price, *, step):
    while True:
        price = max(0, price + step * ((yield price) - budget_w))


def momentum(budget_w, price, *, step=1.0, beta=0.3):
    velocity = 0.0
    while True:
        total_w = yield price
        velocity = beta * velocity + step * (total_w - budget_w)
        price = max(0.0, price + velocity)


def as_printed(surplus):
    sellers = [row for row in range(len(surplus)) if surplus[row].max() > 0]
    missed = set()
    while sellers and len(missed) < surplus.shape[1]:
        row = sellers.pop((yield Choose(len(sellers))))
        column = yield Choose(surplus.shape[1])
        if surplus[row, column] > 0:
            return row, column
        missed.add(column)


def best_pair(surplus, *, least=0.0):
    if surplus.max() > least:
        return np.unravel_index(surplus.argmax(), surplus.shape)
    return None


@pytest.fixture(autouse=True)
def parts():
    before = {(kind, name) for kind, name, _ in registries.registered()}
    register("price_update", "subgradient", subgradient)
    register("price_update", "momentum", momentum)
    register("matching", "as_printed", as_printed)
    register("matching", "best_pair", best_pair)
    register("protocol", "auctioneer", KELLY)
    yield
    for kind, name, _ in registries.registered():
        if (kind, name) not in before:
            del registries._REGISTRIES[kind][name]


def prices(records):
    return [note.values for note in of_type(records, Note) if note.name == "price"]


def replays(settings):
    trace = d2dsim.record(d2dsim.load_scenario(None, settings))
    assert d2dsim.replay(trace).ok
    return trace.result


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize(
    "rules", [*({"name": name} for name in SEARCHING), {"name": "esem", "asynchronous": True}]
)
def test_the_papers_update_and_matching_by_a_user_give_the_same_records(mode, rules):
    rules = rules | {"tolerance": 0.01, "max_rounds": 40, "initial_price": 0.5}
    built_in = rules | {"price_update": "fixed", "price_step": 0.8}
    own = rules | {"price_update": "subgradient", "options": {"step": 0.8}}
    if rules["name"] == "esem":
        own["matching"] = "as_printed"
    _, _, expected = recorded(None, CELL | MODES[mode] | {"protocol": built_in})
    _, _, records = recorded(None, CELL | MODES[mode] | {"protocol": own})
    assert len(prices(records)) > 2
    assert records[:-1] == expected[:-1]


VARIANT = CELL | {"protocol.price_update": "momentum", "protocol.matching": "best_pair"}


@pytest.mark.parametrize("mode", MODES)
def test_momentum_and_the_best_pair_replay(mode):
    result = replays(VARIANT | MODES[mode] | {"protocol.tolerance": 1e-3})
    assert result.status in ("settled", "no_trade")


def test_momentum_finds_the_optimum_and_the_best_pair_trades_until_none_gains():
    result = run(None, VARIANT)
    assert [link.start_w for link in result.links] == pytest.approx(
        [link.optimal_w for link in result.links], abs=1e-6
    )
    assert result.trades > 0
    assert "profitable pairs left" not in result.reason
    choosy = run(None, VARIANT | {"protocol.options.least": 1e9})
    assert choosy.reason == "the matching stopped with profitable pairs left"


def test_they_are_audited():
    settings = VARIANT | {"population.count": 3, "protocol.tolerance": 1e-3}
    audit = d2dsim.audit(d2dsim.load_scenario(None, settings), links=[1])
    assert [each.id for each in audit.links] == [1]


def test_they_run_on_two_workers_and_the_store_has_their_fingerprints(tmp_path):
    study = {"replications": 2, "vary": {"protocol.options.beta": [0.1, 0.3]}}
    scenario = d2dsim.load_scenario(None, VARIANT | {"sweep": study})
    runs = d2dsim.sweep(scenario, out=tmp_path, workers=2).to_pandas()
    assert list(runs.welfare) == list(d2dsim.sweep(scenario, workers=1).to_pandas().welfare)
    with closing(sqlite3.connect(next(tmp_path.glob("*.sqlite*")))) as store:
        stored = "\n".join(store.iterdump())
    assert re.search(r'the price_update \\?"momentum', stored)
    assert re.search(r'the matching \\?"best_pair', stored)
    register(
        "price_update", "momentum", lambda budget_w, price, *, beta=0: momentum(budget_w, price)
    )
    with pytest.raises(d2dsim.InputError, match='an earlier form of the price_update "momentum"'):
        d2dsim.sweep(scenario, out=tmp_path, workers=1)


def test_installed_steps_are_found(tmp_path, monkeypatch):
    package = tmp_path / "steps-1.dist-info"
    package.mkdir()
    (package / "METADATA").write_text("Name: steps\nVersion: 1\n")
    (package / "entry_points.txt").write_text(
        f"[d2dsim.price_update]\nheavy = {__name__}:momentum\n"
        f"[d2dsim.matching]\ngreedy = {__name__}:best_pair\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    installed = run(None, CELL | {"protocol": {"price_update": "heavy", "matching": "greedy"}})
    assert installed.links == run(None, VARIANT).links


def test_a_diminishing_step_falls_as_the_root_of_the_round():
    rules = {"name": "dual_pricing", "price_update": "diminishing", "price_step": 3}
    result, _, records = recorded(None, CELL | {"protocol": rules})
    assert result.price == pytest.approx(result.optimum.price, rel=1e-4)
    for k, (now, then) in enumerate(pairwise(prices(records)), 1):
        step = 3 / math.sqrt(k)
        assert then["price"] == pytest.approx(max(0, now["price"] + step * now["excess_w"]))


def test_a_warm_start_gives_a_rule_the_last_price_and_the_slope_of_demand():
    starts = []

    def watched(budget_w, price, warm_slope):
        starts.append((price, warm_slope))
        yield from momentum(budget_w, price)

    register("price_update", "watched", watched)
    rules = {"name": "dual_pricing", "price_update": "watched"}
    result = run(None, CELL | {"protocol": rules, "timeline": MOVING["timeline"]})
    assert starts[0] == (0, None)
    assert starts[1][0] == pytest.approx(result.optimum.price, rel=1e-4)
    assert starts[1][1] < 0


def yielding(*values, then=None):
    def rule(budget_w, price):
        for value in values:  # noqa: UP028 (a tuple's iterator cannot be sent a demand)
            yield value
        return then

    return rule


@pytest.mark.parametrize("name", SEARCHING[:3])
@pytest.mark.parametrize(
    ("rule", "cause"),
    [
        (yielding(0, math.nan), "yielded nan"),
        (yielding(-0.5), "yielded -0.5"),
        (yielding(np.float64("inf")), "yielded inf"),
        (yielding(None), "yielded None"),
        (yielding("1"), "yielded '1'"),
        (yielding(), "stopped before it yielded a price"),
        (yielding(0, 1e-9), "stopped before demand met the budget"),
        (yielding(0, 1e-9, then="jump"), 'returned "jump", but'),
        (lambda budget_w, price: 1.0, "is not a generator"),
    ],
)
def test_a_bad_rule_is_named_with_the_cause(name, rule, cause):
    register("price_update", "bad", rule)
    with pytest.raises(d2dsim.InputError, match=f'the price_update "bad" {cause}'):
        run(None, CELL | {"protocol": {"name": name, "price_update": "bad"}})


def test_a_rule_may_give_up_with_a_reason():
    register("price_update", "weary", yielding(0, then="one try is enough"))
    result = run(None, CELL | {"protocol.price_update": "weary"})
    assert (result.status, result.reason) == ("not_converged", "one try is enough")


def worst_pair(surplus):
    pair = np.unravel_index(surplus.argmin(), surplus.shape)
    surplus[pair] = 1.0
    return pair


@pytest.mark.parametrize(
    ("matching", "cause"),
    [
        (worst_pair, "returned row .* a pair that does not gain"),
        (lambda surplus: (0, 99), "returned row 0 and column 99, but the surplus has the shape"),
        (lambda surplus: (-1, 0), "returned row -1"),
        (lambda surplus: surplus.argmax(), "returned .* it must return a row and a column"),
        (lambda surplus: (0.0, 1.0), "returned .* as whole numbers"),
        (lambda surplus: (yield 0, 0), "yielded .* it may yield only Choose"),
    ],
)
def test_a_bad_matching_is_named_with_the_cause(matching, cause):
    register("matching", "bad", matching)
    with pytest.raises(d2dsim.InputError, match=f'the matching "bad" {cause}'):
        run(None, {"protocol.matching": "bad"})


@pytest.mark.parametrize(
    ("kind", "part"),
    [
        ("price_update", lambda price: 0),
        ("price_update", lambda budget_w, price, beta: 0),
        ("matching", lambda asks, bids: 0),
    ],
)
def test_a_step_with_other_parameters_is_refused(kind, part):
    with pytest.raises(d2dsim.InputError, match=f'the {kind} "bad" must take'):
        register(kind, "bad", part)


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        ({"price_update": "momentun"}, "Did you mean momentum"),
        ({"matching": "best"}, "must be one of paper, feasible"),
        ({"price_update": "subgradient"}, "protocol.options.step.* is missing"),
        ({"price_update": "momentum", "options": {"betta": 1}}, "Did you mean beta"),
        ({"pricing": "grooves"}, "protocol.pricing.*Did you mean groves"),
        ({"pricing": "sem"}, "protocol.pricing.*cannot give esem its start: it is an exchange"),
        ({"pricing": "posted_price"}, "cannot give esem its start: it is continuous"),
        ({"pricing": "alone"}, "cannot give esem its start: it has no microBS"),
        ({"pricing": "busy"}, "cannot give esem its start: its links act on their own"),
        ({"pricing": "pair"}, "protocol.pricing.*needs 1 to 2 links"),
        ({"pricing": "clinching", "options": {"tax_tolerance": 7}}, "tax_tolerance.*must be"),
        ({"pricing": "groves", "price_update": "fixed", "asynchronous": True}, "not groves"),
    ],
)
def test_a_bad_choice_is_refused_before_the_run(rules, message):
    class Runner(LinkRole):
        def run(self):
            yield Choose(1)

    register("protocol", "alone", Mechanism(None, Runner))
    register("protocol", "busy", Mechanism(dual_pricing.run, lambda: Runner()))
    register("protocol", "pair", Mechanism(KELLY.center, KELLY.link, KELLY.messages, max_links=2))
    with pytest.raises(d2dsim.InputError, match=message):
        run(None, {"protocol": rules})


@pytest.mark.parametrize(
    "rules",
    [{"price_update": "momentum", "price_step": 0.1}, {"name": "groves", "pricing": "clinching"}],
)
def test_a_key_that_is_not_read_gets_a_warning(rules):
    with pytest.warns(d2dsim.InputWarning, match="(price_step|pricing) has no effect"):
        run(None, CELL | {"protocol": rules})


@pytest.mark.filterwarnings("ignore:.*max_rounds has no effect")
@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize(
    "pricing",
    [
        "auctioneer",
        "groves",
        "clinching",
        "centralized",
        "projected_gradient",
        "joint_groves",
        "equal_power",
        "wmmse",
        "interference_pricing",
    ],
)
def test_any_pricing_gives_an_exchange_its_start(pricing, mode):
    cell = CELL | MODES[mode] | {"protocol.max_rounds": 60}
    result = replays(cell | {"protocol.pricing": pricing})
    if mode == "snapshot":
        alone = run(None, cell | {"protocol.name": pricing})
        assert [link.start_w for link in result.links] == [link.power_w for link in alone.links]


def test_the_pricing_gets_its_own_options():
    def flat(market, *, power_w):
        yield from settle(market, {link: Order(power_w, 0.0) for link in market.links})
        return Outcome("settled", "all have the same")

    register("protocol", "flat", Mechanism(flat))
    rules = {"pricing": "flat", "matching": "best_pair", "options": {"power_w": 0.03, "least": 0}}
    result = run(None, CELL | {"protocol": rules})
    assert {link.start_w for link in result.links} == {0.03}
    assert result.trades > 0


def test_a_copy_of_sem_runs_on_public_names_alone(monkeypatch):
    source = (ROOT / "protocols" / "sem.py").read_text()
    source = re.sub(r"from protocols\.\S+ import", "from d2dsim.extend import", source)
    imported = set(", ".join(re.findall(r"from d2dsim.extend import (.*)", source)).split(", "))
    assert imported <= set(d2dsim.extend.__all__)
    copy = types.ModuleType("my_sem")
    monkeypatch.setitem(sys.modules, "my_sem", copy)
    exec(source, vars(copy))
    register("protocol", "my_sem", copy.MECHANISM)
    cell = {"population.count": 2, "seed": 1}
    built_in, _, expected = recorded(None, cell | {"protocol.name": "sem"})
    result, header, records = recorded(None, cell | {"protocol.name": "my_sem"})
    assert result.trades == 1
    assert result.links == built_in.links
    assert repr(records[:-1]) == repr(expected[:-1])
    assert violations(header, records) == {}


def noisy(truth, turn):
    error_db = random.Random(f"{truth.sinr_per_w} {turn}").gauss(0, 2)
    return replace(truth, sinr_per_w=truth.sinr_per_w * 10 ** (error_db / 10))


@pytest.mark.parametrize("name", SEARCHING[:3])
def test_a_search_on_noisy_reports_does_not_claim_to_meet_the_budget(name):
    register("strategy", "noisy", noisy)
    rules = {"name": name, "options": {"tax_tolerance": 0.5} if name == "clinching" else {}}
    result, _, records = recorded(None, CELL | {"protocol": rules, "strategy.all.kind": "noisy"})
    assert abs(prices(records)[-1]["excess_w"]) > 1e-4
    assert result.reason.startswith("the reports fit no one demand curve")


# So weak a link has a rate that is linear in its power, and wants either all or nothing.
JUMPING = {
    "link": [{"gain_db": -250, "valuation": "linear", "weight": 1e12}] * 2,
    "radio": {"power_budget_w": 0.13},
}


@pytest.mark.parametrize("name", [*SEARCHING[:3], "centralized"])
def test_a_search_that_ends_on_a_jump_says_so_except_in_a_released_trace(name):
    scenario = d2dsim.load_scenario(JUMPING, {"protocol.name": name})
    result = d2dsim.simulate(scenario)
    assert result.reason.startswith("demand jumps across the budget")
    assert sum(link.power_w for link in result.links) == pytest.approx(0.13)
    released = simulation.run(replace(simulation.prepare(scenario), version=3), None)
    assert released.reason == "demand meets the budget"
    assert released.links == result.links
