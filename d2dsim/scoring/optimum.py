"""The reference solver: the allocation that maximises the sum of the true valuations.

It is independent of the protocols on purpose. It calls no best response and no price search, and
uses nothing but marginal values. The secant method makes them equal in a few steps where they are
smooth. Bisection is slower, and settles the rest: spare budget, ties, kinks and deep saturation.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from protocols.link.worth import Worth
from protocols.link.worth_array import Floats, WorthArray

_PRECISION = 1e-12
_MAX_HALVINGS = 200
_MAX_SECANT_STEPS = 30
_LEAST_ELASTICITY = 0.003
"""Demand that moves less than this with the price leaves the price in doubt."""


class Optimum(NamedTuple):
    """The best powers, their total value, and the budget's Lagrange multiplier."""

    power_w: list[float]
    welfare: float
    price: float


def solve(worths: Sequence[Worth], budget_w: float) -> Optimum:
    """Maximise the sum of the values, with the powers within their limits and the budget."""
    power_w, log_price = _by_secants(worths, budget_w) or _by_bisection(worths, budget_w)
    welfare = math.fsum(worth.value(x) for worth, x in zip(worths, power_w, strict=True))
    return Optimum(power_w, welfare, math.exp(log_price))


def welfare_gap(worths: Sequence[Worth], power_w: Sequence[float], optimum: Optimum) -> float:
    """How much more the optimum is worth than these powers, accurate even in saturation."""
    pairs = zip(worths, power_w, optimum.power_w, strict=True)
    return math.fsum(worth.change(now_w, best_w) for worth, now_w, best_w in pairs)


@np.errstate(all="ignore")
def _by_secants(worths: Sequence[Worth], budget_w: float) -> tuple[list[float], float] | None:
    """The powers and the log price, or None unless they meet the conditions for an optimum.

    A link's log marginal value is nearly a line in its nats, ln(1 + SINR). Each step finds the
    price at which those lines use up the budget, and moves every link along its line to that price.
    `marginal` holds the logarithms, and `fall` is how steeply each line falls.
    """
    limit_w = np.array([worth.max_power_w for worth in worths])
    if not 0 < budget_w < limit_w.sum():
        return None
    array = WorthArray(worths)
    noise_w = 1 / array.own_sinr_per_w
    max_nats = np.log1p(limit_w / noise_w)
    nats = np.zeros(len(worths))
    fall = np.zeros(len(worths))
    marginal = array.log_marginals(np.zeros(len(worths)))
    wanted = np.log1p(limit_w * (budget_w / limit_w.sum()) / noise_w) / 2
    for _ in range(_MAX_SECANT_STEPS):
        if not math.isfinite(wanted.sum()):
            return None
        old_nats = nats
        old_marginal = marginal
        nats = np.minimum(np.maximum(wanted, 0.0), max_nats)
        power_w = np.minimum(noise_w * np.expm1(nats), limit_w)
        marginal = array.log_marginals(power_w)
        if -math.inf in marginal.tolist():  # Past a peak, so go half of the way back.
            wanted = np.where(marginal == -math.inf, (old_nats + nats) / 2, nats)
            nats = old_nats
            marginal = old_marginal
            continue
        moved = nats - old_nats
        np.divide(old_marginal - marginal, moved, out=fall, where=np.abs(moved) > 1e-8 * nats)

        response_w = (power_w + noise_w) / fall
        silent_at = marginal + power_w / response_w
        log_price = _clearing_price(silent_at, response_w, limit_w, budget_w)
        error = marginal - log_price
        wanted = nats + error / fall
        next_w = np.minimum(np.maximum(power_w + response_w * error, 0.0), limit_w)
        if np.abs(next_w - power_w).sum() < 100 * _PRECISION * budget_w:
            free = (next_w > 1e-9 * limit_w) & (next_w < (1 - 1e-9) * limit_w)
            balanced = abs(next_w.sum() - budget_w) < _PRECISION * budget_w
            elastic = fall.min() > 0 and response_w @ free > _LEAST_ELASTICITY * budget_w
            if not (balanced and elastic):
                return None
            if np.abs(error[free]).max() < 100 * _PRECISION:
                return next_w.tolist(), log_price
    return None


def _clearing_price(
    silent_at: Floats, response_w: Floats, limit_w: Floats, budget_w: float
) -> float:
    """The log price at which demands use up the budget.

    Each demand rises by `response_w` for each unit below `silent_at`, until it is at its limit.
    """
    knees = np.concatenate((silent_at, silent_at - limit_w / response_w))
    order = knees.argsort()[::-1]
    knees = knees[order]
    bends = np.concatenate((response_w, -response_w))[order]
    demand_w = (bends * knees).cumsum() - bends.cumsum() * knees
    return float(np.interp(budget_w, demand_w, knees))


def _by_bisection(worths: Sequence[Worth], budget_w: float) -> tuple[list[float], float]:
    """The powers and the log price, for any concave values."""
    least_w = [0.0] * len(worths)
    most_w = [worth.max_power_w for worth in worths]
    precision_w = _PRECISION * min(budget_w, sum(most_w))

    def exceeds_budget(log_price: float, *, exactly: bool = False) -> bool | None:
        """Narrow each link's demand only until the total is clearly on one side of the budget.

        Demand falls with the price, so one end of each link's range holds for all later prices.
        """
        low_w = list(least_w)
        high_w = list(most_w)
        verdict = None
        for _ in range(_MAX_HALVINGS):
            low_total_w = math.fsum(low_w)
            high_total_w = math.fsum(high_w)
            verdict = True if low_total_w > budget_w else False if high_total_w < budget_w else None
            if verdict or (verdict is False and not exactly):
                break
            if high_total_w - low_total_w <= precision_w:
                break
            for link, worth in enumerate(worths):
                middle_w = (low_w[link] + high_w[link]) / 2
                if worth.log_marginal(middle_w) > log_price:
                    low_w[link] = middle_w
                else:
                    high_w[link] = middle_w
        if verdict is not True:
            least_w[:] = low_w
        if verdict is not False or exactly:
            most_w[:] = high_w
        return verdict

    log_price = -math.inf
    if exceeds_budget(log_price, exactly=True):
        high = max(worth.log_marginal(0.0) for worth in worths)
        low = -math.inf
        step = 1.0
        for _ in range(_MAX_HALVINGS):
            log_price = high - step if low == -math.inf else (low + high) / 2
            verdict = exceeds_budget(log_price)
            if verdict is None or high - low < _PRECISION:
                break
            low, high, step = (log_price, high, step) if verdict else (low, log_price, 2 * step)

    # What is left between the two ends is worth the same to everyone, so share it out.
    spare_w = budget_w - math.fsum(least_w)
    open_w = math.fsum(most_w) - math.fsum(least_w)
    share = min(max(spare_w / open_w, 0.0), 1.0) if open_w > 0 else 0.0
    power_w = [low + share * (high - low) for low, high in zip(least_w, most_w, strict=True)]
    return power_w, log_price
