"""The reference solver: the allocation that maximises the sum of the true valuations.

It is independent of the protocols on purpose. It calls no best response and no price search, and
uses nothing but marginal values. The secant method makes them equal in a few steps where they are
smooth. Bisection is slower, and settles the rest: spare budget, ties, kinks and deep saturation.
"""

import math
from collections.abc import Sequence
from enum import Enum, auto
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
    """
    limit_w = np.array([worth.max_power_w for worth in worths])
    if not 0 < budget_w < limit_w.sum():
        return None
    array = WorthArray(worths)
    noise_w = 1 / array.own_sinr_per_w
    max_nats = np.log1p(limit_w / noise_w)
    nats = np.zeros(len(worths))
    steepness = np.zeros(len(worths))  # How fast each line falls.
    log_marginal = array.log_marginals(np.zeros(len(worths)))
    proportional_w = limit_w * (budget_w / limit_w.sum())
    next_nats = np.log1p(proportional_w / noise_w) / 2
    for _ in range(_MAX_SECANT_STEPS):
        if not math.isfinite(next_nats.sum()):
            return None

        # Move to the next point, and draw each link's line through its last two.
        old_nats = nats
        old_log_marginal = log_marginal
        nats = _clipped(next_nats, max_nats)
        power_w = np.minimum(noise_w * np.expm1(nats), limit_w)
        log_marginal = array.log_marginals(power_w)
        if -math.inf in log_marginal.tolist():  # Past a peak, so go half of the way back.
            next_nats = np.where(log_marginal == -math.inf, (old_nats + nats) / 2, nats)
            nats = old_nats
            log_marginal = old_log_marginal
            continue
        moved = nats - old_nats
        has_moved = np.abs(moved) > 1e-8 * nats
        np.divide(old_log_marginal - log_marginal, moved, out=steepness, where=has_moved)

        # Clear the market that those lines describe.
        response_w = (power_w + noise_w) / steepness
        silent_at = log_marginal + power_w / response_w
        log_price = _clearing_price(silent_at, response_w, limit_w, budget_w)
        error = log_marginal - log_price
        next_nats = nats + error / steepness
        next_w = _clipped(power_w + response_w * error, limit_w)

        # Once the powers stand still, check the conditions for an optimum.
        if np.abs(next_w - power_w).sum() < 100 * _PRECISION * budget_w:
            interior = (next_w > 1e-9 * limit_w) & (next_w < (1 - 1e-9) * limit_w)
            balanced = abs(next_w.sum() - budget_w) < _PRECISION * budget_w
            elastic = steepness.min() > 0 and response_w @ interior > _LEAST_ELASTICITY * budget_w
            if not (balanced and elastic):
                return None
            if np.abs(error[interior]).max() < 100 * _PRECISION:
                return next_w.tolist(), log_price
    return None


def _clipped(values: Floats, most: Floats) -> Floats:
    """The values within 0 and `most`. `np.clip` is slower on short arrays."""
    return np.minimum(np.maximum(values, 0.0), most)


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
    demands = _DemandBrackets(worths, budget_w)
    log_price = -math.inf
    if demands.compare(log_price, exactly=True) is _Total.OVER:
        log_price = _bisected_log_price(worths, demands)
    return demands.shared_out_w(), log_price


def _bisected_log_price(worths: Sequence[Worth], demands: "_DemandBrackets") -> float:
    """The log price at which the demands meet a budget that binds.

    It steps down from the highest price, twice as far each time, until they exceed the budget.
    Then it bisects.
    """
    high = max(worth.log_marginal(0.0) for worth in worths)
    low = -math.inf
    step = 1.0
    for _ in range(_MAX_HALVINGS):
        log_price = high - step if low == -math.inf else (low + high) / 2
        total = demands.compare(log_price)
        if total is _Total.EQUAL or high - low < _PRECISION:
            break
        if total is _Total.OVER:
            low = log_price
        else:
            high = log_price
            step *= 2
    return log_price


class _Total(Enum):
    """How the total demand at a price compares with the budget."""

    UNDER = auto()
    EQUAL = auto()
    OVER = auto()


class _DemandBrackets:
    """A range for each link that holds its optimal power, and narrows with each price tried."""

    def __init__(self, worths: Sequence[Worth], budget_w: float) -> None:
        self._worths = worths
        self._budget_w = budget_w
        self._least_w = [0.0] * len(worths)
        self._most_w = [worth.max_power_w for worth in worths]
        self._precision_w = _PRECISION * min(budget_w, sum(self._most_w))

    def compare(self, log_price: float, *, exactly: bool = False) -> _Total:
        """Bisect each link's demand until the total is clearly on one side of the budget.

        Demand falls with the price, so one end of each link's range holds for all later prices.
        With `exactly`, demands that are under the budget are found to full precision.
        """
        low_w = list(self._least_w)
        high_w = list(self._most_w)
        total = _Total.EQUAL
        for _ in range(_MAX_HALVINGS):
            low_total_w = math.fsum(low_w)
            high_total_w = math.fsum(high_w)
            if low_total_w > self._budget_w:
                total = _Total.OVER
                break
            total = _Total.UNDER if high_total_w < self._budget_w else _Total.EQUAL
            if total is _Total.UNDER and not exactly:
                break
            if high_total_w - low_total_w <= self._precision_w:
                break
            for link, worth in enumerate(self._worths):
                middle_w = (low_w[link] + high_w[link]) / 2
                if worth.log_marginal(middle_w) > log_price:
                    low_w[link] = middle_w
                else:
                    high_w[link] = middle_w
        if total is not _Total.OVER:
            self._least_w = low_w
        if total is not _Total.UNDER or exactly:
            self._most_w = high_w
        return total

    def shared_out_w(self) -> list[float]:
        """Powers within the ranges that use up the budget, if the ranges reach that far.

        What lies between the ends of the ranges is worth the same to every link.
        """
        spare_w = self._budget_w - math.fsum(self._least_w)
        open_w = math.fsum(self._most_w) - math.fsum(self._least_w)
        share = min(max(spare_w / open_w, 0.0), 1.0) if open_w > 0 else 0.0
        ranges = zip(self._least_w, self._most_w, strict=True)
        return [low + share * (high - low) for low, high in ranges]
