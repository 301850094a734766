"""One step of projected gradient ascent, in which each link has a step size of its own."""

import numpy as np

from protocols.link.worth import Worth
from protocols.link.worth_array import Floats

_NUDGE = 1e-6
_LONGEST_PULL = 1e6
"""The bound on step x marginal value, in units of p^max. A linear valuation needs one."""


def own_step(worth: Worth, share_w: float, price: float | None) -> float:
    """The inverse of the valuation's curvature, from this share to the link's best at this price.

    Curvatures differ by orders of magnitude between links, and along one link's range. With no
    price yet, or none that moves the link, it is the curvature at the share itself.
    """
    to_w = share_w if price is None else worth.best_response(price)
    nudge_w = _NUDGE * max(share_w, _NUDGE * worth.max_power_w)
    if abs(to_w - share_w) < nudge_w:
        to_w = share_w - nudge_w if share_w > nudge_w else share_w + nudge_w
    here = worth.marginal(share_w)
    curvature = abs((worth.marginal(to_w) - here) / (to_w - share_w))
    return 1 / max(curvature, abs(here) / (_LONGEST_PULL * worth.max_power_w), 1e-290)


def ascend(
    share_w: Floats, marginal: Floats, step: Floats, limit_w: Floats, budget_w: float
) -> tuple[Floats, Floats]:
    """Project share + step x marginal onto the limits and the budget, in the metric of the steps.

    The arrays have a row for each link and a column for each problem. Returns the new shares,
    clip(share + step x (marginal - price)), and each problem's price: the least that fits.
    """

    def shares_at(price: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.clip(share_w + step * (marginal - price), 0.0, limit_w)

    # The total is piecewise linear in the price, with a corner wherever a link meets a limit.
    at_zero = marginal + share_w / step
    at_limit = marginal - (limit_w - share_w) / step
    corners = np.vstack([np.zeros_like(at_zero[0]), at_zero, at_limit, 2 * at_zero.max(axis=0)])
    corners = np.sort(np.maximum(corners, 0.0), axis=0)
    problems = np.arange(corners.shape[1])
    low = np.zeros_like(problems)
    high = np.full_like(problems, len(corners) - 1)
    while (high - low > 1).any():
        middle = (low + high) // 2
        over = shares_at(corners[middle, problems]).sum(axis=0) > budget_w
        low = np.where(over, middle, low)
        high = np.where(over, high, middle)

    # Mixing the shares at two corners meets the budget even where the price has lost its digits.
    cheap = corners[low, problems]
    dear = corners[high, problems]
    more_w = shares_at(cheap)
    less_w = shares_at(dear)
    excess_w = more_w.sum(axis=0) - budget_w
    span_w = (more_w - less_w).sum(axis=0)
    mix = np.divide(excess_w, span_w, out=np.zeros_like(span_w), where=excess_w > 0)
    return np.clip(more_w + mix * (less_w - more_w), 0.0, limit_w), cheap + mix * (dear - cheap)
