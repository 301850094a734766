import json

import numpy as np
import pytest
from msgspec.structs import replace

import d2dsim
from d2dsim import registries
from d2dsim.extend import Choose, Collect, Mechanism, Objective, Order, Outcome, register, settle
from d2dsim.world.cell import true_worths
from protocols import dual_pricing
from protocols.link.worth import worth_of
from scripts.kelly.sealed_kelly import SEALED_KELLY, SealedBid, SealedBidder, Tender
from tests.study.incentives.direct import direct_regret
from tests.support import CASES, cli, recorded, run

pytestmark = pytest.mark.filterwarnings("ignore:radio.efficiency_scale has no effect")  # In CASES.

PAIR = {"population.count": 2, "protocol.name": "dual_pricing"}


class Power(Objective):
    def value(self, power_w):
        return power_w

    def slope(self, power_w):
        return 1.0


@pytest.fixture(autouse=True)
def own_parts(monkeypatch):
    monkeypatch.setitem(registries._REGISTRIES["objective"], "power", Power)
    for kind, name in (("protocol", "game"), ("strategy", "shade")):
        monkeypatch.setitem(registries._REGISTRIES[kind], name, None)
    register("protocol", "game", SEALED_KELLY)
    register("strategy", "shade", shade)


def shade(truth, turn, *, share, unused=0):
    return replace(truth, weight=truth.weight * (1 - share))


def search(scenario, overrides=None, **options):
    loaded = d2dsim.load_scenario(scenario, overrides)
    return d2dsim.equilibrium(loaded, **{"workers": 1, "starts": 1} | options)


def linear_links(slopes):
    link = {"objective": "power", "valuation": "linear", "gain_db": -80}
    return {
        "link": [link | {"weight": slope} for slope in slopes],
        "radio": {"power_budget_w": 0.1},
        "protocol": {"name": "game"},
    }


def play(payoffs, *, luck=0, **options):
    """Search a game of two links, each of which bids its factor and is paid `payoffs`."""

    def referee(market):
        bids = yield Collect(Tender(1.0))
        bonus = luck * (yield Choose(2 if luck else 1))
        paid = payoffs(bids[1].amount, bids[2].amount)
        yield from settle(market, {k: Order(0.0, paid[k - 1] * (1 + bonus)) for k in bids})
        return Outcome("settled", "paid")

    register("protocol", "game", Mechanism(referee, SealedBidder, (Tender, SealedBid)))
    return search(linear_links([1, 1]), bounds=(0.5, 2), **options)


@pytest.mark.parametrize(
    ("scenario", "overrides"),
    [("listed", {}), (None, PAIR | {"population.valuation": "linear"}), (None, PAIR | {"seed": 2})],
)
def test_no_link_gains_by_a_direct_calculation(scenario, overrides):
    found, header = search(scenario, overrides), recorded(scenario, overrides)[1]
    truths = true_worths(header.scenario, header.cell)
    claims = [
        worth_of(replace(truth.profile, weight=link.choice or 1.0), truth.conventions)
        for truth, link in zip(truths, found.links, strict=True)
    ]
    assert found.converged
    for liar in range(len(truths)):
        assert direct_regret(truths, claims, liar, header.cell.blocks[0].budget_w) < 1e-7
    pasted = run(scenario, overrides | {f"strategy.{k.id}": k.strategy for k in found.links})
    assert (pasted.welfare, -pasted.center.paid) == (found.welfare, found.revenue)
    assert found.revenue < found.truthful_revenue == -run(scenario, overrides).center.paid


@pytest.mark.parametrize(
    "protocol",
    ["groves", "centralized", "clinching", "projected_gradient", "joint_groves", "ladder"],
)
def test_the_search_stays_at_the_truth_under_a_truthful_protocol(protocol):
    found = search(None, PAIR | {"protocol.name": protocol}, bounds=(0.5, 2))
    assert found.converged
    assert [link.strategy for link in found.links] == [{"kind": "truthful"}] * 2


@pytest.mark.parametrize("count", [2, 5])
def test_kellys_auction_meets_joharis_condition(count):
    slopes = [1] + [0.5] * (count - 1)
    found = search(linear_links(slopes))
    marginals = [v * (1 - k.power_w / 0.1) for v, k in zip(slopes, found.links, strict=True)]
    assert marginals == pytest.approx([found.revenue / 0.1] * count, rel=1e-3)
    assert found.efficiency == pytest.approx((3 * count - 1) / (4 * count - 2), abs=1e-4)


def test_a_strategy_of_ones_own_and_a_link_with_nothing_to_gain():
    scaled = search(linear_links([1, 0.5]))
    template = {"strategy.all": {"kind": "shade", "options": {"share": 0, "unused": 1}}}
    own = search(
        linear_links([1, 0.5, 0.01]), template, option="share", bounds=np.array([-1, 0.999])
    )
    assert own.links[0].strategy["options"] == {"share": own.links[0].choice, "unused": 1}
    assert own.links[0].power_w == pytest.approx(scaled.links[0].power_w, rel=1e-3)
    priced_out = search("listed", {"link.3.gain_db": -160}).links[2]
    assert (priced_out.power_w, priced_out.choice) == (0, None)


def test_a_chase_is_reported_as_a_cycle():
    found = play(lambda a, b: (1 - abs(a - b), abs(a - b)))
    assert (found.converged, found.ending) == (False, "cycle")
    assert found.regret == pytest.approx(1.5)


def test_starts_that_end_apart_are_reported():
    found = play(lambda a, b: [a + b - 9 * (a - b) ** 2 * (a != b) - 9 * abs(a - b)] * 2, starts=3)
    assert (found.converged, found.starts_agree) == (True, False)
    assert [start.apart for start in found.starts] == [False, True, True]


def test_random_runs_get_intervals():
    found = play(lambda a, b: (1 - (a - 1.5) ** 2, 1 - (b - 1) ** 2), luck=1, replications=40)
    low, high = found.revenue_ci
    assert [link.choice for link in found.links] == [pytest.approx(1.5, abs=0.15), None]
    assert (found.replications, found.revenue) == (40, pytest.approx(-3, abs=high - low))
    assert high - low == pytest.approx(2 * 2.02 / 40**0.5, rel=0.15)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"strategy": "scael"}, "Did you mean scale"),
        ({"strategy": "sit_out"}, "nothing to choose"),
        ({"strategy": "shade"}, "one of share, unused"),
        ({"strategy": "shift"}, "--bounds"),
        ({"bounds": (2, 1)}, "the lower first"),
        ({"bounds": (0, 1)}, "factor"),
        ({"starts": 0}, "whole number"),
        ({"plot": "figure.bmp"}, "format"),
    ],
)
def test_bad_arguments_are_refused(options, words):
    with pytest.raises(d2dsim.InputError, match=words):
        search("listed", **options)


def test_the_command_on_two_workers(tmp_path):
    case, figure, name = CASES / "sem-trade.toml", tmp_path / "all.svg", "$x$ <b>"
    flags = "--set", f"link.1.name={name}", "--starts", 1, "--workers", 2, "--plot", figure
    done, found = cli("equilibrium", case, *flags, "--json"), search(case, {"link.1.name": name})
    assert json.loads(done.stdout) == found.to_dict()
    assert "$x$ &lt;b&gt;" in figure.read_text()
    assert "$x$ &lt;b&gt;" in found._repr_html_()
    assert "0 of 2 links lie" in repr(found)
    assert list(found.to_pandas().utility) == [link.utility for link in found.links]


def test_dual_pricing_has_the_same_equilibrium_under_another_name():
    register("protocol", "game", dual_pricing.MECHANISM)
    own, twin = (search(None, PAIR | {"protocol.name": k}) for k in ("dual_pricing", "game"))
    assert twin.to_dict() == own.to_dict() | {"protocol": "game"}


def test_a_coupled_equilibrium_is_judged_under_true_interference():
    cell = {
        "gains": {"matrix": [[1, 0.3], [0.2, 0.7]], "unit": "linear", "rows": "receivers"},
        "radio": {"noise_w": 0.01},
        "protocol": {"name": "groves"},
    }
    found = search(cell, coupled=True, bounds=(0.5, 2), max_passes=2)
    pasted = run(cell, {f"strategy.{k.id}": k.strategy for k in found.links})
    assert any(link.choice for link in found.links)
    assert found.welfare == pasted.coupled_welfare != pasted.welfare
    assert [k.utility for k in found.links] == [k.coupled_value + k.transfer for k in pasted.links]
    assert found.judged == "under true interference"
    assert "the kind of lie, scale with factor from 0.5 to 2" in found.held


def test_a_timeline_is_judged_by_its_means_over_time():
    brief = PAIR | {"timeline": {"duration_ms": 60, "period_ms": 60, "sample_ms": 30}}
    found = search(None, brief, bounds=(0.5, 1), max_passes=1)
    pasted = run(None, brief | {f"strategy.{k.id}": k.strategy for k in found.links})
    assert (found.welfare, found.revenue) == (pasted.timeline.welfare, pasted.timeline.revenue)
    assert [k.utility for k in found.links] == [k.mean_utility for k in pasted.links]
    assert found.revenue < found.truthful_revenue


def test_links_that_interfere_overstate_their_prices():
    pair = {
        "gains": {"matrix": [[1, 0.3], [0.3, 1]], "unit": "linear", "rows": "receivers"},
        "radio": {"noise_w": 0.05, "power_budget_w": 0.2},
        "protocol": {"name": "interference_pricing", "max_rounds": 10, "tolerance": 1e-3},
    }
    found = search(pair, strategy="interference_price", bounds=(0.5, 4), max_passes=2)
    true = d2dsim.evaluate(d2dsim.load_scenario(pair), [link.power_w for link in found.links])
    assert [link.utility for link in found.links] == pytest.approx(true.value)
    assert found.welfare == pytest.approx(true.welfare)
    assert max(link.choice or 1 for link in found.links) > 1


def test_turns_that_go_whole_to_workers_end_as_they_do_here():
    scenario = d2dsim.load_scenario({}, {"protocol.name": "dual_pricing", "population.count": 2})
    here, there = (d2dsim.equilibrium(scenario, starts=2, workers=count) for count in (1, 2))
    assert here.converged
    assert here == there


@pytest.mark.parametrize(
    "keys",
    [
        {"assignment.method": "random", "cell.blocks": 3},
        {"timeline": {"duration_ms": 100, "period_ms": 100}, "channel.loss": 0.5},
    ],
)
def test_with_no_liar_and_no_one_optimum_the_efficiency_is_one(keys):
    scenario = d2dsim.load_scenario(
        {}, {"protocol.name": "equal_power", "population.count": 2} | keys
    )
    found = d2dsim.equilibrium(scenario, starts=1, replications=4, workers=1)
    assert all(link.choice is None for link in found.links)
    assert found.efficiency == 1


def test_the_stage_and_the_reports_that_lies_were_kept_to_are_stated():
    keys = {"protocol.name": "ladder", "population.count": 2, "assignment.links_per_block": 2}
    lie = {"kind": "scale", "factor": 1, "rounds": [1]}
    scenario = d2dsim.load_scenario({}, keys | {"strategy.all": lie})
    held = d2dsim.equilibrium(scenario, starts=1, workers=1).held
    assert "the truth in every stage but the exchange" in held
    assert "the truth in every report but these: 1" in held
    assert "the exchange's start and target" in held
