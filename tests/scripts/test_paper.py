"""A slice of the paper's experiments, against formulas and searches of their own."""

import csv
import itertools
import math
import subprocess
import sys
from fractions import Fraction

import numpy as np
import pytest
from scipy import optimize, stats

import d2dsim
from scripts.studies.paper import comparison, counterexample, examples, lying, many_links, pricing
from scripts.studies.paper.cells import cell, held, on_whole_steps, powers_w, run, traced
from tests.support import CASES, ROOT

NOISE_W = 10 ** ((-174 + 6 - 30) / 10) * 15e3


def script(name, *arguments):
    command = [sys.executable, ROOT / "scripts" / "studies" / name, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=300)


def drawn_links(example, seed):
    return traced(cell(example, seed)).header.cell.links


def rate(link, power_w):
    floor_w = NOISE_W + 10 ** ((link.interference_dbm - 30) / 10)
    return math.log2(1 + 10 ** (link.gain_db / 10) * power_w / floor_w)


def value(link, power_w, epsilon=None):
    measure = rate(link, power_w)
    if link.objective == "energy_efficiency":
        measure *= 0.1 / (0.1 + power_w)
    return 1 - math.exp(-(epsilon or link.epsilon) * measure)


def test_the_script_writes_a_figure_and_the_numbers_of_shannons_formula(tmp_path):
    done = script("reproduce_paper.py", "--out", tmp_path, "--only", "rate-and-efficiency")
    assert done.returncode == 0, done.stderr
    assert (tmp_path / "rate-and-efficiency.png").read_bytes().startswith(b"\x89PNG")
    rows = list(csv.DictReader((tmp_path / "rate-and-efficiency.csv").read_text().splitlines()))
    links = drawn_links("paper-1", 1)
    assert len(rows) == 8 * 60
    assert max(float(row["power_w"]) for row in rows) == 0.1
    for row in rows:
        power_w = float(row["power_w"])
        expected = rate(links[int(row["link"]) - 1], power_w)
        assert float(row["rate_bit_s_hz"]) == pytest.approx(expected)
        assert float(row["efficiency_bit_hz_j"]) == pytest.approx(expected / (0.1 + power_w))


def test_a_liar_demands_by_its_false_epsilon_and_is_scored_by_its_true_one():
    links, rows = drawn_links("paper-1", 1), examples.misreports(points=4).rows
    assert [row["reported_epsilon"] for row in rows if row["truthful"]] == [
        link.epsilon for link in links
    ]
    for row in rows:
        link, power_w, price = links[row["link"] - 1], row["power_w"], row["price_per_w"]
        assert row["utility"] == pytest.approx(value(link, power_w) - price * power_w)
        best = optimize.minimize_scalar(
            lambda x, k, epsilon, price: price * x - value(k, x, epsilon),
            args=(link, row["reported_epsilon"], price),
            bounds=(0, 0.1),
            options={"xatol": 1e-10},
        )
        assert power_w == pytest.approx(best.x, abs=1e-6)


def test_example_2_follows_the_papers_formulas():
    terms = []
    for seed in range(1, 13):
        result, header, _ = traced(cell("paper-2", seed))
        pairs = list(zip(header.cell.links, result.links, strict=True))
        loss = sum(value(link, k.start_w) - value(link, k.target_w) for link, k in pairs)
        squared_w2 = sum((k.target_w - k.start_w) ** 2 for _, k in pairs)
        terms.append((loss, 2 - 2 * math.exp(-squared_w2 / 0.01)))
    for row in examples.subsidy_shares(12, (0.2, 0.5)).rows:
        alpha = row["alpha"]
        gains = [(1 - 2 * alpha) * worth + loss for loss, worth in terms if alpha * worth >= loss]
        assert 0 < len(gains) < 12
        assert row["trade_chance"] == len(gains) / 12
        assert row["gain_per_trade"] == pytest.approx(np.mean(gains))
        assert row["gain_per_sample"] == pytest.approx(sum(gains) / 12)


def test_example_3s_traces_and_gains_end_at_the_results():
    sheet = examples.traces(runs=3)
    assert sheet["nu"] == pytest.approx(2 * np.exp(-sheet["squared_distance_w2"] / 0.01))
    finals = [rows["nu"][-1] for rows in sheet.by("seed").values()]
    assert len(set(finals)) == 3
    assert len({rows["nu"][0] for rows in sheet.by("seed").values()}) == 1
    expected = np.mean(finals), np.ptp(finals) / np.mean(finals)
    assert many_links.batch(cell("paper-3", 1), runs=3) == pytest.approx(expected)
    gains = [rows["gain"][-1] for rows in examples.link_gains().by("link").values()]
    assert gains == pytest.approx([link.gain for link in run(cell("paper-3", 1)).links])


def test_a_larger_a_reaches_only_a_target_on_whole_steps():
    drawn, whole = examples.larger_a(runs=1).by("variant").values()
    assert drawn["squared_distance_w2"][-1] > 1e-4
    assert (whole["nu"][-1], whole["squared_distance_w2"][-1]) == pytest.approx((200, 0))


def test_a_held_cell_makes_the_same_trades():
    scenario = cell("paper-3", 2)
    whole, alone = run(scenario), run(held(scenario))
    assert (alone.pricing_rounds, alone.trades) == (0, whole.trades)
    assert [k.gain for k in alone.links] == pytest.approx([k.gain for k in whole.links])


@pytest.mark.parametrize("seed", range(1, 6))
def test_no_whole_steps_come_nearer_than_the_ceiling(seed):
    few = {"population.count": 4, "population.energy_efficiency": 1, "radio.power_budget_w": 0.2}
    scenario = held(cell("paper-3", seed, few))
    start_w, target_w = powers_w(scenario, "start_w"), powers_w(scenario, "target_w")
    steps = np.array([(*k, -sum(k)) for k in itertools.product(range(-10, 11), repeat=3)])
    reached_w = start_w + 0.01 * steps
    reached_w = reached_w[((reached_w >= 0) & (reached_w <= 0.1)).all(axis=1)]
    squared_w2 = ((reached_w - target_w) ** 2).sum(axis=1)
    nearest_w = powers_w(on_whole_steps(scenario), "target_w")
    assert nearest_w == pytest.approx(reached_w[squared_w2.argmin()])
    assert many_links.ceiling(scenario) == pytest.approx(2 * math.exp(-squared_w2.min() / 0.01))


@pytest.mark.parametrize(
    ("matching", "hundredths"),
    [("paper", [5, Fraction(45, 8), 6]), ("feasible", [5, 6, Fraction(19, 3)])],
)
def test_the_enumeration_gives_the_means_worked_out_on_paper(matching, hundredths):
    asks = [each for _, each in counterexample.STRATEGIES.values()]
    assert [100 * counterexample.exact_gain(each, matching) for each in asks] == hundredths


@pytest.mark.parametrize("name", counterexample.STRATEGIES)
def test_the_bundled_counterexample_is_the_reference_case_seed_for_seed(name):
    strategy, _ = counterexample.STRATEGIES[name]
    case = d2dsim.load_scenario(CASES / "esem-profitable-lie.toml", {"link.1.strategy": strategy})
    for seed, result in enumerate(counterexample.simulated(strategy, "paper", 20), 1):
        expected = [link.gain for link in run(case, {"seed": seed}).links]
        assert [link.gain for link in result.links] == pytest.approx(expected, abs=1e-12)
        assert result.subsidy_never_rose
        assert [k.start_w for k in result.links] == pytest.approx(
            [k.optimal_w for k in result.links], abs=1e-12
        )


def test_links_are_placed_by_their_truthful_power_whatever_the_search_leaves_over():
    few = {"population.count": 3, "population.energy_efficiency": 1, "radio.power_budget_w": 0.18}
    scenario = cell("paper-1", 1, few)
    optimal_w = [link.optimal_w for link in run(scenario).links]
    assert [link.place for link in pricing.audit_cell(scenario)] == [
        pricing.AT_LIMIT if each == 0.1 else pricing.INSIDE for each in optimal_w
    ]
    assert 0.1 in optimal_w


@pytest.mark.parametrize("errors", [2.0, 3.0, 3.1, 5.0])
def test_bonferroni_agrees_with_a_one_sided_t_test(errors):
    low = errors - stats.t.ppf(0.975, 99)
    finding = lying.Finding(1, 0.0, gain=errors, low=low)
    assert lying.beyond_chance(finding, 20) == (stats.t.sf(errors, 99) < 0.025 / 20)


def test_the_short_search_finds_the_counterexamples_lie_and_its_exact_gain():
    scenario = d2dsim.load_scenario("profitable-lie")
    (found,) = lying.best_lies(scenario, [1], range(8), range(8, 208))
    asked = counterexample.LOSS + Fraction(found.lie["per_w"] * scenario.protocol.step_w)
    exact = counterexample.exact_gain([asked, asked], "paper") - Fraction(1, 20)
    assert exact > 0
    assert abs(found.gain - exact) < found.gain - found.low


def test_the_comparison_counts_the_pricing_stage_of_an_exchange():
    priced, exchanged = (comparison.row("paper-2", name, 1) for name in ("dual_pricing", "sem"))
    results = [run(cell("paper-2", seed)) for seed in range(1, 6)]
    revenue = np.mean([0.1 * result.price for result in results])
    assert (priced[1], exchanged[1]) == ("1 of 1", "0 of 1")
    assert priced[4] == exchanged[4] == f"{revenue:.4f}"
    assert float(exchanged[7]) == pytest.approx(float(priced[7]) + 1)


def test_the_claims_script_prints_the_sections_asked_for():
    done = script("check_claims.py", "sem", "conditions", "--samples", 3)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("as the condition foretold: 6 of 6") == 2
    assert "| feasible, constant | 0 of 3," in done.stdout
    assert "Lemma 1" not in done.stdout
