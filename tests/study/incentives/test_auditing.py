import json

import numpy as np
import pytest

import d2dsim
from d2dsim.world.cell import true_worths
from protocols.negotiation import MECHANISMS
from tests.study.incentives.direct import direct_regret
from tests.support import CASES, cli, recorded, run

pytestmark = pytest.mark.filterwarnings("ignore:radio.efficiency_scale has no effect")  # In CASES.

MIXED = CASES / "pricing-mixed.toml"
AT_THE_LIMIT = {
    "seed": 76,
    "population": {"count": 4, "energy_efficiency": 0},
    "radio": {"power_budget_w": 0.36, "interference": "drawn"},
    "protocol.name": "groves",
}


def audit(scenario, overrides=None, **options):
    return d2dsim.audit(d2dsim.load_scenario(scenario, overrides), **{"workers": 1} | options)


@pytest.mark.parametrize(
    ("scenario", "overrides"),
    [
        (MIXED, {}),
        ("listed", {}),
        *((None, {"seed": seed, "population.count": 5}) for seed in (1, 2, 3)),
    ],
)
def test_regret_under_dual_pricing_equals_a_direct_calculation(scenario, overrides):
    settings = overrides | {"protocol.name": "dual_pricing"}
    header = recorded(scenario, settings)[1]
    worths, budget_w = true_worths(header.scenario, header.cell), header.cell.blocks[0].budget_w
    findings = audit(scenario, settings)
    assert any(link.profitable for link in findings.links)
    for index, link in enumerate(findings.links):
        direct = direct_regret(worths, worths, index, budget_w)
        assert link.regret == pytest.approx(direct, rel=0.05, abs=link.resolution)
        for trial in link.trials:
            if trial.gain > link.resolution:
                assert trial.price < link.truthful_price
                assert trial.power_w <= link.truthful_power_w


def test_a_small_regret_in_a_large_cell_is_not_lost_in_the_tolerance():
    settings = {"protocol.name": "dual_pricing", "population.count": 60, "protocol.tolerance": 1e-4}
    result, header, _ = recorded(None, settings)
    worths = true_worths(header.scenario, header.cell)
    middling = min(result.links, key=lambda link: abs(link.power_w - 0.05)).id
    (link,) = audit(None, settings, links=[middling]).links
    assert link.regret == pytest.approx(direct_regret(worths, worths, middling - 1, 3.0), rel=0.05)
    assert 0 < link.regret < 1e-4 * 3.0 * result.price


def test_the_best_strategy_can_be_pasted_into_the_scenario():
    (link,) = audit(MIXED, links=[4]).links
    lying = run(MIXED, {"link.4.strategy": link.best_strategy})
    assert lying.links[3].utility == pytest.approx(link.best_utility, abs=1e-6 * 0.15)
    assert run(MIXED).links[3].utility == link.truthful_utility < link.best_utility


def test_there_is_no_regret_in_oversupply_or_for_a_link_that_is_priced_out():
    assert {k.regret for k in audit(CASES / "pricing-oversupplied.toml").links} == {0}
    (link,) = audit(MIXED, {"link.1.gain_db": -160}, links=[1]).links
    assert (link.truthful_power_w, link.regret, link.best_strategy) == (0, 0, {"kind": "truthful"})


def test_a_link_held_at_the_limit_may_have_no_regret():
    keen = {"link.4.valuation": "linear", "link.4.weight": 10}
    (link,) = audit(MIXED, keen, links=[4]).links
    assert link.truthful_price > 0
    assert (link.truthful_power_w, link.regret) == (pytest.approx(0.1), 0)


@pytest.mark.parametrize(
    ("scenario", "protocol"),
    [
        (CASES / "sem-trade.toml", "sem"),
        (MIXED, "ladder"),
        (MIXED, "groves"),
        (MIXED, "centralized"),
    ],
)
def test_no_lie_is_found_under_the_truthful_mechanisms(scenario, protocol):
    for link in audit(scenario, {"protocol.name": protocol}).links:
        assert max(trial.gain for trial in link.trials) <= max(1e-12, link.resolution)
        assert (link.regret, link.profitable, link.replications) == (0, False, 1)


@pytest.mark.parametrize(
    ("scenario", "overrides", "link"),
    [
        ("paper-1", {}, 7),
        (None, AT_THE_LIMIT, 1),
        ("paper-3", {"seed": 11, "protocol.name": "centralized"}, 11),
    ],
)
def test_where_a_price_search_happens_to_stop_is_no_profitable_lie(scenario, overrides, link):
    (finding,) = audit(scenario, overrides, links=[link]).links
    assert finding.gain <= finding.resolution < 1e-6
    assert not finding.profitable


def test_the_lie_under_esem_is_found_unaided_and_estimated_on_fresh_seeds():
    case = CASES / "esem-profitable-lie.toml"
    (seller,) = audit(case, links=[1], replications=300).links
    (buyer,) = audit(case, links=[3], replications=40).links
    low, high = seller.regret_ci
    # Being choosy in every round gains 0.00625, and in the first alone 0.01.
    exact = 0.01 if seller.best_strategy.get("rounds") == [1] else 0.00625
    assert low > 0
    assert seller.regret == pytest.approx(exact, abs=high - low)
    assert (seller.replications, buyer.profitable) == (300, False)


def test_a_buyer_and_a_seller_who_collude_gain_what_the_center_loses():
    pair = audit(CASES / "sem-trade.toml").collusion
    assert (pair.links, pair.profitable) == ((1, 2), True)
    assert pair.center_gain < 0 < pair.truthful_center_gain
    assert pair.regret == pytest.approx(pair.truthful_center_gain - pair.center_gain)


@pytest.mark.parametrize(
    "options",
    [
        {"links": [5]},
        {"colluders": [1, 1]},
        {"replications": 1},
        {"plot": "figure.bmp"},
        {"links": "12"},
        {"whole": "no"},
        {"coupled": "yes"},
    ],
)
def test_bad_arguments_are_refused(options):
    with pytest.raises(d2dsim.InputError):
        audit(MIXED, **options)


def test_a_lie_in_pricing_pays_under_the_ladder_but_not_under_the_joint_mechanism():
    cell = {"population.count": 3, "center.target": "equal", "protocol.name": "ladder"}
    held, whole = (audit(None, cell, links=[1], whole=whole) for whole in (False, True))
    assert (held.start_held, held.links[0].regret, whole.start_held) == (True, 0, False)
    (link,) = whole.links
    lying = run(None, cell | {"strategy.1": link.best_strategy}).links[0]
    assert lying.start_w != run(None, cell).links[0].start_w
    assert lying.utility - link.truthful_utility == pytest.approx(link.regret, rel=1e-3)
    assert link.regret > 1e-3
    (link,) = audit(None, cell | {"protocol.name": "joint_groves"}, links=[1], whole=True).links
    assert max(trial.gain for trial in link.trials) < 1e-14


def test_a_false_interference_price_is_judged_under_true_interference():
    pair = {
        "gains": {"matrix": [[1, 0.3], [0.3, 1]], "unit": "linear", "rows": "receivers"},
        "radio": {"noise_w": 0.05, "power_budget_w": 0.2},
        "protocol": {"name": "interference_pricing", "max_rounds": 10},
    }
    (link,) = audit(pair, links=[1]).links
    told = [trial for trial in link.trials if trial.strategy["kind"] == "interference_price"]
    best = max(told, key=lambda trial: trial.gain)
    powers = [
        [k.power_w for k in run(pair, lie).links] for lie in ({}, {"strategy.1": best.strategy})
    ]
    before, after = (d2dsim.evaluate(d2dsim.load_scenario(pair), x).value[0] for x in powers)
    assert best.strategy["factor"] > 1
    assert (link.truthful_utility, best.gain) == pytest.approx((before, after - before))
    assert best.gain > 0.01


def test_under_true_interference_a_lie_pays_under_clinching():
    cell = {"seed": 5002, "protocol.name": "clinching"}

    def coupled_utility(strategy):
        link = run(None, cell | {"strategy.8": strategy}).links[7]
        return link.coupled_value + link.transfer

    truthful = coupled_utility({"kind": "truthful"})
    found = audit(None, cell, links=[8], coupled=True)
    (link,) = found.links
    assert (found.judged, link.truthful_utility) == ("under true interference", truthful)
    assert link.regret == pytest.approx(coupled_utility(link.best_strategy) - truthful, rel=1e-3)
    known_gain = coupled_utility({"kind": "scale", "factor": 1.07}) - truthful
    assert link.regret >= 0.9999 * known_gain > 0.008


def test_every_output_says_how_it_judged_and_what_it_held(tmp_path):
    cell = "--set", "protocol.name=ladder", "--set", "population.count=2", "--link", 1
    paper = cli("audit", "default", *cell, "--plot", tmp_path / "lies.svg").stdout
    for words in ("in the paper's model", "the other links", "start and target"):
        assert words in paper
        assert words in (tmp_path / "lies.svg").read_text()
    assert "--coupled judges" in paper
    coupled = json.loads(cli("audit", "default", *cell, "--coupled", "--json").stdout)
    assert (coupled["coupled"], coupled["judged"]) == (True, "under true interference")
    assert "the exchange's start and target" in coupled["held"]


def test_where_links_do_not_interfere_both_models_agree_and_the_audit_says_why():
    paper, coupled = (audit(MIXED, links=[4], coupled=flag) for flag in (False, True))
    assert coupled.links[0].regret == pytest.approx(paper.links[0].regret, rel=1e-6)
    assert "do not interfere" in coupled.judged
    assert "protocol.tolerance, at 1e-11 during the search" in coupled.held


@pytest.mark.parametrize("name", ["dual_pricing", "clinching", "centralized"])
def test_a_mechanism_is_audited_the_same_under_another_name(name, monkeypatch):
    monkeypatch.setitem(MECHANISMS, "twin", MECHANISMS[name])
    own, twin = (audit("listed", {"protocol.name": k}, links=[3]) for k in (name, "twin"))
    assert twin.to_dict() == own.to_dict() | {"protocol": "twin"}


def test_on_a_timeline_utility_is_the_mean_over_time():
    brief = {
        "population": {"count": 2, "valuation": "linear"},
        "timeline": {"duration_ms": 100, "period_ms": 50, "sample_ms": 25},
        "radio.speed_kmh": 3,
        "protocol.name": "dual_pricing",
    }
    (link,) = audit(None, brief, links=[1]).links
    before, after = (
        run(None, brief | lie).links[0] for lie in ({}, {"strategy.1": link.best_strategy})
    )
    assert link.truthful_utility == before.mean_utility
    assert link.regret == pytest.approx(after.mean_utility - before.mean_utility)
    assert link.profitable


def test_progress_has_a_fair_forecast_from_the_first_run_and_numpy_is_accepted():
    calls = []
    options = {"links": np.array([2, 3]), "replications": np.int64(9), "whole": np.False_}
    found = audit(
        MIXED, {"link.2.name": "<b>"}, progress=lambda *call: calls.append(call), **options
    )
    done, totals = zip(*calls, strict=True)
    assert set(np.diff(done)) == {0, 1}
    assert done[-1] == totals[-1] == pytest.approx(totals[0], rel=0.5)
    assert repr(found).startswith("<Audit of dual_pricing: a profitable lie found for 2 of 2 links")
    assert "&lt;b&gt;" in found._repr_html_()
    assert found.to_pandas().set_index("id").regret.to_dict() == {
        k.id: k.regret for k in found.links
    }


def test_the_command_on_two_workers(tmp_path):
    figure = tmp_path / "regret.svg"
    name = "link.1.name=$x$ <b>"
    done = cli(
        "audit", MIXED, "--link", 1, "--set", name, "--workers", 2, "--json", "--plot", figure
    )
    assert json.loads(done.stdout) == audit(MIXED, {"link.1.name": "$x$ <b>"}, links=[1]).to_dict()
    assert "$x$ &lt;b&gt;: regret" in figure.read_text()
    words = cli("audit", CASES / "sem-trade.toml", "--workers", 1).stdout
    assert "no profitable lie found" in words
    assert "prove" not in words
