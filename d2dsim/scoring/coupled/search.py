"""Local search from many starts. It finds good powers for any number of links, and proves nothing.

Both kinds of step maximise an augmented Lagrangian. `_jump` moves one link at a time to the best of
a few levels, which crosses the valleys between optima. `climb` follows the gradient to the top.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from d2dsim.scoring.coupled.problem import Problem
from protocols.link.worth import ShannonWorth
from protocols.link.worth_array import Floats

ROUNDS = 4
_MOST_STARTS = 48
_PAIRS_PER_ROUND = 100_000
"""A start costs as much as there are pairs of links, so large blocks get fewer."""
_CLIMBS_PER_ROUND = 3
_LEVELS = np.linspace(0, 1, 12)
_SWEEPS = 4
_MAX_PRICE_UPDATES = 15


class LocalOptimum(NamedTuple):
    """A feasible local optimum, with the multipliers of its limits."""

    share: Floats
    welfare: float
    prices: Floats


def search(problem: Problem, round_done: Callable[[int], object]) -> LocalOptimum:
    """The best optimum found from equal shares, from random ones, and by perturbing the best."""
    random = np.random.default_rng(0)
    count = problem.count
    built_in = all(isinstance(worth, ShannonWorth) for worth in problem.worths)
    pairs = _PAIRS_PER_ROUND if built_in else _PAIRS_PER_ROUND // 100
    start_count = min(max(pairs // count**2, 1), _MOST_STARTS)
    shape = (start_count, count)
    best = climb(problem, problem.feasible(np.ones(count)), np.zeros(len(problem.loads)))
    if not best.welfare > 0:
        return best
    for done in range(ROUNDS):
        # A start has about 60% of its links on, and later rounds keep more of the best shares.
        drawn = problem.share_at(random.random(shape)) * (random.random(shape) < 0.6)
        redrawn = random.random(shape) < 1 / (1 + done)
        starts = _jump(problem, problem.feasible(np.where(redrawn, drawn, best.share)), best)
        for start in _most_promising(problem, starts, best):
            found = climb(problem, start, best.prices)
            if found.welfare > best.welfare:
                best = found
        round_done(done + 1)
    return best


def climb(problem: Problem, share: Floats, prices: Floats) -> LocalOptimum:
    """The optimum uphill from these shares, by L-BFGS-B and the method of multipliers."""
    from scipy.optimize import Bounds, minimize  # It is slow to import.

    start = problem.feasible(share)
    best = LocalOptimum(start, float(problem.welfare(start)), prices)
    if best.welfare <= 0:
        return best
    penalty = best.welfare
    scale = problem.count / best.welfare

    def loss(nats: Floats) -> tuple[float, Floats]:
        """The negative Lagrangian and its gradient, in the logarithms that the search works in."""
        share = np.expm1(nats) / problem.reach
        charge, marginal = _charge(problem.loads @ share, prices, penalty)
        by_share = marginal @ problem.loads - problem.gradient(share)
        gradient = by_share * (share + 1 / problem.reach)
        return float(charge - problem.welfare(share)) * scale, gradient * scale

    nats = np.log1p(share * problem.reach)
    bounds = Bounds(0, np.log1p(problem.reach))
    for _ in range(_MAX_PRICE_UPDATES):
        options: Any = {"ftol": 1e-12, "gtol": 1e-7, "maxiter": 300}
        nats = minimize(loss, nats, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x
        share = np.minimum(np.expm1(nats) / problem.reach, 1.0)
        old_prices = prices
        prices = _charge(problem.loads @ share, prices, penalty)[1]
        if np.all(np.abs(prices - old_prices) < 1e-7 * penalty):
            break
        penalty *= 3
    share = problem.feasible(share)
    found = LocalOptimum(share, float(problem.welfare(share)), prices)
    return best if best.welfare > found.welfare else found


def _charge(load: Floats, prices: Floats, penalty: float) -> tuple[Floats, Floats]:
    """What the augmented Lagrangian takes off the welfare, and its derivatives by the loads."""
    marginal = np.maximum(prices + penalty * (load - 1), 0.0)
    return (marginal**2 - prices**2).sum(axis=-1) / (2 * penalty), marginal


def _jump(problem: Problem, starts: Floats, best: LocalOptimum) -> Floats:
    """Improve each row of `starts` in place, a link at a time."""
    levels = problem.share_at(_LEVELS[:, None])
    rows = np.arange(len(starts))
    for _ in range(_SWEEPS):
        for link in range(problem.count):
            others = problem.interference(starts) - starts[:, link, None] * problem.cross[:, link]
            trials = np.repeat(starts[None], len(levels) + 1, axis=0)
            trials[1:, :, link] = levels[:, link, None]
            interference = np.maximum(others, 1.0) + trials[..., [link]] * problem.cross[:, link]
            merit = _merit(problem, trials, interference, best)
            starts[:, link] = trials[merit.argmax(axis=0), rows, link]
    return starts


def _merit(problem: Problem, share: Floats, interference: Floats, best: LocalOptimum) -> Floats:
    """The augmented Lagrangian of each row of shares, at the best optimum's multipliers."""
    charge = _charge(share @ problem.loads.T, best.prices, best.welfare)[0]
    return np.asarray(problem.values(share, interference).sum(axis=-1) - charge)


def _most_promising(problem: Problem, starts: Floats, best: LocalOptimum) -> list[Floats]:
    """The best few starts that differ, from each other and from `best`, in which links are on."""
    chosen = {(best.share > 0).tobytes(): best.share}
    merit = _merit(problem, starts, problem.interference(starts), best)
    for start in starts[np.argsort(-merit, kind="stable")]:
        chosen.setdefault((start > 0).tobytes(), start)
    return list(chosen.values())[1 : 1 + _CLIMBS_PER_ROUND]
