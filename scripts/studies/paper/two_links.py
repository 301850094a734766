"""Lemmas 4 and 5, Remarks 2 and 3, and Example 2."""

import math
from itertools import product
from typing import Any, NamedTuple

from d2dsim import Result, Scenario

from . import examples
from .cells import EXCHANGES, cell, cells, held, powers_w, run, traced, with_powers
from .wording import Lines, count, spread, table

_ALPHAS = (0.05, 0.5)
_OWN_FACTORS, _OTHER_FACTORS = (0.1, 0.8, 1.25, 10.0), (0.3, 1.0, 3.0)


class Terms(NamedTuple):
    """A truthful SEM run, with what the paper's formulas expect of it."""

    result: Result
    surplus: float
    """phi + alpha s_c - rho."""


def terms(scenario: Scenario) -> Terms:
    """Run a held cell. The surplus is worked out from its channels, and not from any quote."""
    result, header, _ = traced(scenario)
    surplus, squared_w2 = 0.0, 0.0
    for link in header.cell.links:
        surplus += _value(header, link, link.target_w) - _value(header, link, link.start_w)
        squared_w2 += (link.target_w - link.start_w) ** 2
    center = header.scenario.center
    center_gain = -center.a * math.expm1(-squared_w2 / center.sigma)
    return Terms(result, surplus + scenario.protocol.alpha * center_gain)


def _value(header: Any, link: Any, power_w: float) -> float:
    floor_w = header.cell.noise_w + 10 ** (link.interference_dbm / 10 - 3)
    measure = math.log2(1 + 10 ** (link.gain_db / 10) * power_w / floor_w)
    if link.objective == "energy_efficiency":
        measure *= header.scenario.radio.efficiency_scale / (link.circuit_power_w + power_w)
    return -math.expm1(-link.epsilon * measure)


def gains_from_lying(scenario: Scenario) -> list[float]:
    """What each link adds to its gain by scaling its quote, whatever the other does with its."""
    gains = []
    for (own, other), theirs in product([(1, 2), (2, 1)], _OTHER_FACTORS):
        told = {f"strategy.{other}": {"kind": "scale", "factor": theirs}}
        truthful, *lying = (
            run(scenario, told | {f"strategy.{own}": {"kind": "scale", "factor": factor}})
            for factor in (1.0, *_OWN_FACTORS)
        )
        gains += [each.links[own - 1].gain - truthful.links[own - 1].gain for each in lying]
    return gains


def claims(samples: int) -> Lines:
    """On `samples` cells of Example 2, each at two alphas. Lies are tried on a quarter of them."""
    optimal = [
        held(cell("paper-2", seed, {"protocol.alpha": alpha}))
        for seed, alpha in product(range(1, samples + 1), _ALPHAS)
    ]
    lowered = [with_powers(k, "target_w", 0.9 * powers_w(k, "start_w")) for k in optimal[1::2]]
    traded = (run(k, {"protocol.name": name}).trades for k in lowered for name in EXCHANGES)
    yield f"Lemma 4: exchanges that traded with every target 10% below its start: {count(traded)}"
    yield "Lemma 5 and Remark 2, from the optimum:"
    yield from _sem(optimal)
    yield "Remark 3, from an equal split toward the same targets:"
    yield from _sem(
        [with_powers(k, "start_w", [powers_w(k, "start_w").mean()] * 2) for k in optimal]
    )


def _sem(scenarios: list[Scenario]) -> Lines:
    runs = [terms(scenario) for scenario in scenarios]
    trades = [each for each in runs if each.result.trades]
    foretold = (bool(each.result.trades) == (each.surplus >= 0) for each in runs)
    yield f"  runs that traded: {len(trades)}; as the condition foretold: {count(foretold)}"
    lost = (link.gain < 0 for each in runs for link in each.result.links)
    yield f"  links that lost: {count(lost)}"
    errors = (abs(link.gain - each.surplus) for each in trades for link in each.result.links)
    yield f"  a trader's gain, off phi + alpha s_c - rho by: {spread(errors)}"
    yield f"  trades on which the microBS lost: {count(k.result.center.gain < 0 for k in trades)}"
    gains = [gain for k in scenarios[: -(-len(scenarios) // 4)] for gain in gains_from_lying(k)]
    yield f"  the most that any of {len(gains)} lies gained: {max(gains):.2g}"


def example(samples: int) -> Lines:
    """Example 2 on more samples than the figure has."""
    columns = {"trade_chance": ".1%", "gain_per_trade": ".4f", "gain_per_sample": ".4f"}
    sheet = examples.subsidy_shares(samples, (0.05, 0.1, 0.2, 0.3, 0.5))
    yield from table(
        ["alpha", *columns],
        (
            [f"{alpha:g}", *(f"{row[name][0]:{form}}" for name, form in columns.items())]
            for alpha, row in sheet.by("alpha").items()
        ),
    )
    silenced = (run(each).links[0].target_w == 0 for each in cells("paper-2", samples))
    yield f"Cells whose target takes all of link 1's power: {count(silenced)}"
