"""The reference solver: the allocation that maximises the sum of the true valuations.

It is independent of the protocols on purpose. It calls no best response and no price search, and
uses nothing but bisection on marginal values.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from protocols.link.worth import Worth

_PRECISION = 1e-12
_MAX_HALVINGS = 200


class Optimum(NamedTuple):
    """The best powers, their total value, and the budget's Lagrange multiplier."""

    power_w: list[float]
    welfare: float
    price: float


def solve(worths: Sequence[Worth], budget_w: float) -> Optimum:
    """Maximise the sum of the values, with the powers within their limits and the budget."""
    least_w, most_w = [0.0] * len(worths), [worth.max_power_w for worth in worths]
    precision_w = _PRECISION * min(budget_w, sum(most_w))

    def exceeds_budget(log_price: float, *, exactly: bool = False) -> bool | None:
        """Narrow each link's demand only until the total is clearly on one side of the budget.

        Demand falls with the price, so one end of each link's range holds for all later prices.
        """
        low_w, high_w = list(least_w), list(most_w)
        verdict = None
        for _ in range(_MAX_HALVINGS):
            low_total_w, high_total_w = math.fsum(low_w), math.fsum(high_w)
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
        high, low, step = max(worth.log_marginal(0.0) for worth in worths), -math.inf, 1.0
        for _ in range(_MAX_HALVINGS):
            log_price = high - step if low == -math.inf else (low + high) / 2
            verdict = exceeds_budget(log_price)
            if verdict is None or high - low < _PRECISION:
                break
            low, high, step = (log_price, high, step) if verdict else (low, log_price, 2 * step)

    # What is left between the two ends is worth the same to everyone, so share it out.
    spare_w, open_w = budget_w - math.fsum(least_w), math.fsum(most_w) - math.fsum(least_w)
    share = min(max(spare_w / open_w, 0.0), 1.0) if open_w > 0 else 0.0
    power_w = [low + share * (high - low) for low, high in zip(least_w, most_w, strict=True)]
    welfare = math.fsum(worth.value(x) for worth, x in zip(worths, power_w, strict=True))
    return Optimum(power_w, welfare, math.exp(log_price))


def welfare_gap(worths: Sequence[Worth], power_w: Sequence[float], optimum: Optimum) -> float:
    """How much more the optimum is worth than these powers, accurate even in saturation."""
    pairs = zip(worths, power_w, optimum.power_w, strict=True)
    return math.fsum(worth.change(now_w, best_w) for worth, now_w, best_w in pairs)
