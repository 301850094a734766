"""Scenarios whose answers come from an independent solver. Each file states its own."""

import json
import re
from statistics import fmean, stdev

import pytest
from msgspec.structs import replace

import d2dsim
from d2dsim import simulation
from tests.support import CASES, run

PRICING = ["pricing-mixed", "pricing-oversupplied", "pricing-saturated"]


def expected(name):
    text = (CASES / f"{name}.toml").read_text()
    return {key: json.loads(value) for key, value in re.findall(r"# expected (\w+): (.*)", text)}


@pytest.mark.parametrize("protocol", ["dual_pricing", "groves", "centralized"])
@pytest.mark.parametrize("name", PRICING)
def test_pricing_finds_the_stated_optimum(name, protocol):
    answer = expected(name)
    result = run(CASES / f"{name}.toml", {"protocol.name": protocol, "protocol.tolerance": 1e-9})
    assert result.status == "settled"
    assert result.price == pytest.approx(answer["price"], rel=1e-6, abs=0)
    assert result.optimum.price == pytest.approx(answer["price"], rel=1e-6, abs=0)
    for field, key in [("power_w", "power_w"), ("optimal_w", "power_w"), ("value", "value")]:
        assert [getattr(k, field) for k in result.links] == pytest.approx(answer[key], rel=1e-6)


@pytest.mark.parametrize("name", PRICING)
def test_the_default_tolerance_is_close_and_each_link_pays_the_price(name):
    result = run(CASES / f"{name}.toml")
    powers = [link.power_w for link in result.links]
    assert powers == pytest.approx(expected(name)["power_w"], rel=1e-5)
    for link in result.links:
        assert link.transfer == pytest.approx(-result.price * link.power_w, rel=1e-12, abs=0)


@pytest.mark.parametrize("protocol", ["groves", "centralized"])
def test_clarke_taxes(protocol):
    result = run(CASES / "pricing-mixed.toml", {"protocol.name": protocol})
    taxes = expected("pricing-mixed")["transfer_under_groves"]
    assert [link.transfer for link in result.links] == pytest.approx(taxes, abs=2e-8)


@pytest.mark.parametrize(("name", "status"), [("sem-trade", "settled"), ("sem-abort", "no_trade")])
def test_sem(name, status):
    result = run(CASES / f"{name}.toml")
    assert (result.status, result.price) == (status, None)
    assert [k.transfer for k in result.links] == pytest.approx(expected(name)["transfer"], rel=1e-6)


@pytest.mark.parametrize(
    ("key", "factor", "matching"),
    [
        ("mean_gain_truthful", 1.0, "paper"),
        ("mean_gain_lying", 1.2, "paper"),
        ("mean_gain_lying_under_feasible_matching", 1.2, "feasible"),
    ],
)
def test_a_choosy_seller_gains_under_esem(key, factor, matching):
    lie = {"link.1.strategy": {"kind": "scale", "factor": factor}, "protocol.matching": matching}
    header = simulation.prepare(d2dsim.load_scenario(CASES / "esem-profitable-lie.toml", lie))
    gains = []
    for seed in range(2500):
        reseeded = replace(header, scenario=replace(header.scenario, seed=seed))
        network = simulation.negotiate(reseeded, None)
        truth, books = network.links[0].knowledge.truth, network.links[0].transmitter.books
        gains.append(sum(truth.change(e.from_w, e.to_w) + e.amount for e in books))
    error = stdev(gains) / len(gains) ** 0.5
    assert 4 * error < 0.00375  # Fine enough to tell the three means apart.
    assert fmean(gains) == pytest.approx(expected("esem-profitable-lie")[key], abs=4 * error)
