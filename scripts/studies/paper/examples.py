"""The runs behind each figure of the paper's simulation section."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from d2dsim import Scenario, mean_interval, share_interval

from .cells import cell, cells, held, on_whole_steps, run, traced
from .sheet import Sheet

ALPHAS = tuple(k / 40 for k in range(2, 21))
SAMPLES, RUNS = 100, 50  # The paper's, for Examples 2 and 3.
LARGER_A = 200.0

Rows = Iterator[dict[str, Any]]


def rates(points: int = 60) -> Sheet:
    """Example 1's links at each power: with power to spare, a rate link takes its limit."""
    scenario, rows = cell("paper-1", 1, {"population.energy_efficiency": 0}), []
    for limit_w in (scenario.radio.max_power_w * np.linspace(0, 1, points + 1)[1:] ** 3).tolist():
        budget_w = 2 * scenario.link_count * limit_w
        result = run(scenario, {"radio.max_power_w": limit_w, "radio.power_budget_w": budget_w})
        for link in result.links:
            drawn_w = scenario.population.circuit_power_w + link.power_w
            row = {"link": link.id, "power_w": link.power_w, "rate_bit_s_hz": link.rate}
            rows.append(row | {"efficiency_bit_hz_j": link.rate / drawn_w})
    return Sheet(rows)


def misreports(points: int = 80) -> Sheet:
    """Example 1: each link in turn reports another epsilon, while the others are truthful."""
    scenario, rows = cell("paper-1", 1), []
    truth = traced(scenario)
    for drawn, honest in zip(truth.header.cell.links, truth.result.links, strict=True):
        # Most of what can be gained lies within a few percent of the truth.
        near = drawn.epsilon * np.exp(np.linspace(-0.2, 0.2, 2 * (points // 4)))
        for epsilon in sorted({drawn.epsilon, *near, *np.geomspace(0.005, 1, points)}):
            lie = {"kind": "epsilon", "epsilon": epsilon}
            result = run(scenario, {f"strategy.{drawn.id}": lie})
            link = result.links[drawn.id - 1]
            rows.append(
                {
                    "link": link.id,
                    "reported_epsilon": float(epsilon),
                    "truthful": int(epsilon == drawn.epsilon),
                    "utility": link.utility,
                    "power_w": link.power_w,
                    "price_per_w": result.price,
                    "utility_over_truthful": link.utility - honest.utility,
                    "power_over_truthful_w": link.power_w - honest.power_w,
                }
            )
    return Sheet(rows)


def subsidy_shares(samples: int = SAMPLES, alphas: tuple[float, ...] = ALPHAS) -> Sheet:
    """Example 2: SEM on the same cells at each alpha."""
    scenarios, rows = cells("paper-2", samples), []
    for alpha in alphas:
        results = [run(scenario, {"protocol.alpha": alpha}) for scenario in scenarios]
        gains = [result.center.gain for result in results if result.trades]
        rows.append(
            {"alpha": alpha, "samples": samples}
            | _columns("trade_chance", share_interval(len(gains), samples))
            | _columns("gain_per_trade", mean_interval(gains))
            | _columns("gain_per_sample", mean_interval(result.center.gain for result in results))
        )
    return Sheet(rows)


def _columns(name: str, estimate: Any) -> dict[str, float | None]:
    return {name: estimate.mean, f"{name}_low": estimate.low, f"{name}_high": estimate.high}


def traces(runs: int = RUNS) -> Sheet:
    """Example 3: one cell, with other draws of the matching in each run."""
    return Sheet(_traces("a = 2", cell("paper-3", 1), runs))


def larger_a(runs: int = RUNS) -> Sheet:
    """Example 3 with a larger a, toward its own target and one that whole steps can reach."""
    rich = held(cell("paper-3", 1, {"center.a": LARGER_A}))
    name = f"a = {LARGER_A:g}"
    return Sheet(
        [
            *_traces(name, rich, runs),
            *_traces(f"{name}, target on whole steps", on_whole_steps(rich), runs),
        ]
    )


def _traces(variant: str, scenario: Scenario, runs: int) -> Rows:
    for seed in range(1, runs + 1):
        for trades, note in enumerate(traced(scenario, {"seed": seed}).notes("valuation")):
            row = {"variant": variant, "seed": seed, "trades": trades}
            yield row | {"nu": note["value"], "squared_distance_w2": note["distance_w"] ** 2}


def link_gains() -> Sheet:
    """Example 3's first run: every link's gain so far, after each trade."""
    first = traced(cell("paper-3", 1))
    gains = {link.id: 0.0 for link in first.result.links}
    rows = [{"link": link, "trades": 0, "gain": 0.0} for link in gains]
    for count, trade in enumerate(first.notes("trade"), 1):
        # The quotes are truthful, so they are the real loss and the real gain.
        surplus = trade["bid"] + trade["subsidy"] - trade["ask"]
        for link in (trade["seller"], trade["buyer"]):
            gains[link] += surplus
        rows += [{"link": link, "trades": count, "gain": gain} for link, gain in gains.items()]
    return Sheet(rows)
