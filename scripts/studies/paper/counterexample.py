"""The counterexample to Theorem 2: exact means by enumeration, and simulated ones.

The enumeration follows the paper's Algorithm 2 in fractions, and shares no code with ESEM.
"""

from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import product
from typing import Any

import d2dsim
from d2dsim import Result

from .cells import run
from .wording import Lines, count, mean, table

# The bundled scenario profitable-lie. Links 1 and 2 sell, and link 1 is the one that may lie.
LOSS, SUBSIDY = Fraction(10, 100), Fraction(10, 100)
BIDS = {3: Fraction(9, 100), 4: Fraction(1, 100)}
LIE: dict[str, Any] = {"kind": "scale", "factor": 1.2}
_HIGH = LOSS * Fraction(str(LIE["factor"]))
# Each strategy, with link 1's asks in the two rounds.
STRATEGIES: dict[str, tuple[dict[str, Any], tuple[Fraction, Fraction]]] = {
    "truthful": ({"kind": "truthful"}, (LOSS, LOSS)),
    "asks 0.12 in every round": (LIE, (_HIGH, _HIGH)),
    "asks 0.12 in the first round only": (LIE | {"rounds": [1]}, (_HIGH, LOSS)),
}

Pair = tuple[int, int]


def exact_gain(
    asks: Sequence[Fraction],
    matching: str,
    sellers: frozenset[int] = frozenset({1, 2}),
    buyers: frozenset[int] = frozenset(BIDS),
) -> Fraction:
    """Link 1's expected gain when it makes these asks, one a round."""
    quotes = {seller: asks[0] if seller == 1 else LOSS for seller in sellers}
    pairs = {(i, j) for i, j in product(sellers, buyers) if BIDS[j] + SUBSIDY > quotes[i]}
    draws = (
        _printed_draws(pairs, {i for i, _ in pairs}, buyers, buyers)
        if matching == "paper"
        else ((pair, Fraction(1, len(pairs))) for pair in pairs)
    )
    total = Fraction(0)
    for (i, j), chance in draws:
        if i == 1:
            total += chance * (BIDS[j] + SUBSIDY - LOSS)
        else:
            total += chance * exact_gain(asks[1:], matching, sellers - {i}, buyers - {j})
    return total


def _printed_draws(
    pairs: set[Pair], rows: set[int], columns: frozenset[int], buyers: frozenset[int]
) -> Iterator[tuple[Pair, Fraction]]:
    """Each way in which the inner loop can end in a trade, with its chance."""
    for i, j in product(rows, buyers) if columns else ():
        chance = Fraction(1, len(rows) * len(buyers))
        if (i, j) in pairs:
            yield (i, j), chance
        else:
            later = _printed_draws(pairs, rows - {i}, columns - {j}, buyers)
            yield from ((pair, chance * rest) for pair, rest in later)


def simulated(strategy: dict[str, Any], matching: str, runs: int) -> list[Result]:
    """The bundled scenario, with seeds 1 to `runs`."""
    overrides = {"link.1.strategy": strategy, "protocol.matching": matching}
    scenario = d2dsim.load_scenario("profitable-lie", overrides)
    return [run(scenario, {"seed": seed}) for seed in range(1, runs + 1)]


def claims(samples: int) -> Lines:
    """`samples` runs of each strategy under each matching, and then the audit."""
    rows, held = [], []
    for matching, (name, (strategy, asks)) in product(("paper", "feasible"), STRATEGIES.items()):
        results, exact = simulated(strategy, matching, samples), exact_gain(asks, matching)
        gains = mean((each.links[0].gain for each in results), ".4f")
        flagged = count(each.links[0].flag for each in results)
        rows.append([matching, name, f"{exact} = {float(exact):.5f}", gains, flagged])
        held += [each.subsidy_never_rose for each in results]
    yield from table(["matching", "link 1", "exact", "simulated", "flagged"], rows)
    yield f"Runs in which the subsidy never rose: {count(held)}"

    scenario = d2dsim.load_scenario("profitable-lie")
    replications = max(samples // 2, 2)
    (found,) = d2dsim.audit(scenario, links=[1], replications=replications, workers=1).links
    low, high = found.gain_ci
    yield f"The audit finds {found.best_strategy}: {found.gain:.4f} ({low:.4f} to {high:.4f})"
