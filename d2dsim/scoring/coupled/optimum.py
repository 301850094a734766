"""The best powers for one block's links under their true interference with each other.

Like the reference solver, it shares no search with any protocol.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from d2dsim.scoring.coupled.bound import branch_and_bound, can_bound
from d2dsim.scoring.coupled.problem import Problem
from d2dsim.scoring.coupled.search import ROUNDS, climb, search
from protocols.link.worth import Worth

MOST_PROVED_LINKS = 6
_STEPS = 100
"""The total against which progress is reported."""


class CoupledOptimum(NamedTuple):
    """The best powers found, their total value, and what no powers can beat, if that is proved."""

    power_w: list[float]
    welfare: float
    upper_bound: float | None


def solve_coupled(
    worths: Sequence[Worth],
    gain: ArrayLike,
    floor_w: ArrayLike,
    budget_w: float,
    gain_to_bs: ArrayLike,
    max_interference_w: float,
    progress: Callable[[int, int], object] | None = None,
) -> CoupledOptimum:
    """Maximise the sum of the values within the links' limits, the budget and the protection.

    `gain` is linear, with a row for each receiver. `floor_w` is a receiver's noise and outside
    interference. The protection is `gain_to_bs @ power_w <= max_interference_w`. Up to 6 links with
    built-in objectives, and any valuations, get an upper bound within 0.1% of the welfare.
    `progress` is told the steps done and their total.
    """
    if not worths:
        return CoupledOptimum([], 0.0, 0.0)
    report = progress or (lambda done, total: None)
    budget = (np.ones(len(worths)), budget_w)
    protection = (np.asarray(gain_to_bs, float), max_interference_w)
    problem = Problem(
        worths, np.asarray(gain, float), np.asarray(floor_w, float), [budget, protection]
    )
    provable = len(worths) <= MOST_PROVED_LINKS and can_bound(worths)
    search_steps = _STEPS // 5 if provable else _STEPS
    proof_steps = _STEPS - search_steps
    best = search(problem, lambda rounds: report(search_steps * rounds // ROUNDS, _STEPS))
    upper_bound = None
    if provable:
        share, upper_bound = branch_and_bound(
            problem, best.share, lambda part: report(search_steps + int(proof_steps * part), _STEPS)
        )
        best = climb(problem, share, best.prices)
    report(_STEPS, _STEPS)
    return CoupledOptimum((best.share * problem.limit_w).tolist(), best.welfare, upper_bound)
