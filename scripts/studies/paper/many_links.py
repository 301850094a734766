"""Example 3 over many cells, and how often ESEM stops early or breaks Theorem 2's condition."""

from statistics import fmean
from typing import NamedTuple

import numpy as np

from d2dsim import Result, Scenario

from .cells import Overrides, cells, held, on_whole_steps, powers_w, run
from .examples import LARGER_A, RUNS
from .wording import Lines, count, mean, share, spread, table

PAPER_NU, PAPER_RANGE = 1.9695, 0.031
_VARIANTS: dict[str, Overrides] = {
    "feasible matching": {"protocol.matching": "feasible"},
    "capped subsidy": {"protocol.subsidy": "capped"},
    "norm not squared": {"center.valuation": "exponential"},
    "interference from geometry": {"radio.interference": "geometry"},
    "target 10 mW from the start": {"center.spread_w": 0.01},
}


class Batch(NamedTuple):
    """What the paper reports of its runs on one cell."""

    nu: float
    """The mean final valuation."""
    range: float
    """The greatest less the least, as a share of that mean."""


def batch(scenario: Scenario, runs: int = RUNS) -> Batch:
    """Example 3 on one cell."""
    finals = [run(scenario, {"seed": seed}).center.value or 0.0 for seed in range(1, runs + 1)]
    return Batch(fmean(finals), (max(finals) - min(finals)) / fmean(finals))


def ceiling(scenario: Scenario) -> float:
    """The highest Gaussian valuation that any whole steps from a held cell's start can reach."""
    nearest = powers_w(on_whole_steps(scenario), "target_w")
    squared_w2 = np.sum((nearest - powers_w(scenario, "target_w")) ** 2)
    assert scenario.center.a and scenario.center.sigma
    return float(scenario.center.a * np.exp(-squared_w2 / scenario.center.sigma))


def example(samples: int) -> Lines:
    """The paper's 50 runs on each of `samples` cells, and on a third as many for most variants."""
    few = -(-samples // 3)
    groups = {"paper-3": cells("paper-3", samples)}
    fixed = [held(each) for each in groups["paper-3"]]
    whole = [on_whole_steps(each) for each in fixed]
    groups["target on whole steps"] = whole
    groups |= {name: cells("paper-3", few, overrides) for name, overrides in _VARIANTS.items()}
    yield from table(
        ["scenario", "mean final nu", "range", f"nu >= {PAPER_NU}", f"range <= {PAPER_RANGE:.1%}"],
        (_row(name, [batch(each) for each in group]) for name, group in groups.items()),
    )
    ceilings = [ceiling(each) for each in fixed]
    yield f"The most that whole steps can reach: {spread(ceilings, '.4f')}"
    yield f"  at least {PAPER_NU} on: {count(each >= PAPER_NU for each in ceilings)}"
    for name, scenarios in {"drawn": fixed, "on whole steps": whole}.items():
        for a in (2.0, LARGER_A):
            gaps_w = [run(each, {"center.a": a}).center.distance_w or 0.0 for each in scenarios]
            distance = f"final distance {spread((1e3 * gap for gap in gaps_w), '.1f')} mW"
            yield f"Target {name}, a = {a:g}: {distance}, reached {count(k < 1e-9 for k in gaps_w)}"


def _row(name: str, batches: list[Batch]) -> list[str]:
    return [
        name,
        spread((each.nu for each in batches), ".3f"),
        spread((each.range for each in batches), ".1%"),
        count(each.nu >= PAPER_NU for each in batches),
        count(each.range <= PAPER_RANGE for each in batches),
    ]


def stopped_early(result: Result) -> bool:
    """Whether the matching gave up while a profitable pair was left."""
    return "profitable pairs left" in result.reason


def conditions(samples: int) -> Lines:
    """One run on each of `samples` cells, for each matching and subsidy."""
    rows = []
    for matching, subsidy in [("paper", "constant"), ("paper", "capped"), ("feasible", "constant")]:
        rules = {"protocol.matching": matching, "protocol.subsidy": subsidy}
        results = [run(each) for each in cells("paper-3", samples, rules)]
        rows.append(
            [
                f"{matching}, {subsidy}",
                share(map(stopped_early, results)),
                share(each.subsidy_never_rose is False for each in results),
                count(min(link.gain for link in each.links) < 0 for each in results),
                count(each.center.gain < 0 for each in results),
                mean((each.center.value or 0.0 for each in results), ".3f"),
            ]
        )
    heads = ["stopped early", "the subsidy rose", "a link lost", "the microBS lost", "final nu"]
    yield from table(["matching, subsidy", *heads], rows)
