"""Branch and bound over boxes of shares, for a few links.

On a box, each link's value lies under a plane, for three reasons. Its valuation is concave and
rising. Its objective is concave in its own power up to a peak, and falls after it. And its
objective is convex and falling in the interference. The planes' error shrinks with the square of
the box's width, and the most that their sum reaches within the limits is a small linear program.
"""

from collections.abc import Callable, Sequence
from itertools import combinations

import numpy as np
from msgspec.structs import replace

from d2dsim.scoring.coupled.problem import Problem
from protocols.link.objective import EnergyEfficiency, Rate
from protocols.link.valuation import Exponential, Linear
from protocols.link.worth import Worth, worth_of
from protocols.link.worth_array import Floats, WorthArray

_GAP = 0.99e-3
"""A box is closed once its bound is within this share of the best welfare found."""
_ROUNDING = 1e-9
_BOXES_AT_ONCE = 2048
_MOST_BOXES = 20_000_000
"""Minutes of work. Six links of an ordinary cell take a few thousand."""


def can_bound(worths: Sequence[Worth]) -> bool:
    """Whether the planes are known to hold. A user's objective need not be convex."""
    return all(
        type(worth.objective) in (Rate, EnergyEfficiency)
        and not (worth.conventions.mean_over_fading or worth.profile.bonus_per_w)
        for worth in worths
    )


def branch_and_bound(
    problem: Problem, share: Floats, progress: Callable[[float], object]
) -> tuple[Floats, float | None]:
    """Shares at least as good as these, and a bound on the welfare that is within 0.1% of theirs.

    The bound is None if the boxes run out. `progress` is told how much is done, from 0 to 1.
    """
    relaxation = _Relaxation(problem)
    welfare = float(problem.welfare(share))
    upper_bound = welfare
    # Each entry is a batch of boxes: their two corners, and each one's part of the whole search.
    stack = [(np.zeros((1, problem.count)), np.ones((1, problem.count)), np.ones(1))]
    done = 0.0
    boxes = 0
    while stack:
        low, high, part = stack.pop()
        boxes += len(low)
        if boxes > _MOST_BOXES:
            return share, None
        high = _within_limits(problem, low, high)
        middle = problem.feasible((low + high) / 2)
        found = problem.welfare(middle)
        if found.max() > welfare:
            share = middle[found.argmax()]
            welfare = float(found.max())
        bound, blame = relaxation.bound(low, high)
        finished = bound <= welfare * (1 + _GAP)
        upper_bound = max(upper_bound, float(bound[finished].max(initial=0.0)))
        done += float(part[finished].sum())
        progress(done)
        low, high = _halves(problem, low[~finished], high[~finished], blame[~finished])
        part = np.tile(part[~finished] / 2, 2)
        for first in range(0, len(low), _BOXES_AT_ONCE):
            some = slice(first, first + _BOXES_AT_ONCE)
            stack.append((low[some], high[some], part[some]))
    return share, max(upper_bound, welfare) * (1 + _ROUNDING)


def _within_limits(problem: Problem, low: Floats, high: Floats) -> Floats:
    """Cut each box down to what a link could have with all the others at their lowest."""
    for load in problem.loads:
        spare = np.maximum(1 - low @ load, 0.0)[:, None]
        high = np.minimum(high, low + spare / np.maximum(load, 1e-300))
    return high


def _halves(problem: Problem, low: Floats, high: Floats, blame: Floats) -> tuple[Floats, Floats]:
    """Split each box across the link most to blame, about midway in decibels."""
    rows = np.arange(len(low))
    link = blame.argmax(axis=1)
    least = low[rows, link]
    most = high[rows, link]
    faint = np.clip(1 / problem.reach[link], most / 100, most)
    cut = np.sqrt((least + faint) * (most + faint)) - faint
    upper_low = low.copy()
    upper_low[rows, link] = cut
    lower_high = high.copy()
    lower_high[rows, link] = cut
    return np.concatenate((low, upper_low)), np.concatenate((lower_high, high))


def _objective_alone(worth: Worth) -> Worth:
    """The worth whose value is just this one's objective."""
    return worth_of(replace(worth.profile, valuation="linear", weight=1.0), worth.conventions)


class _Relaxation:
    """The linear relaxation of a problem, which bounds its welfare on any box."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._objectives = WorthArray([_objective_alone(worth) for worth in problem.worths])
        # At a corner of the dual program, as many links or prices break even as there are limits.
        limits, count = problem.loads.shape
        lines = np.concatenate((problem.loads.T, np.eye(limits)))
        slopes = np.eye(count + limits, count)
        corners = [list(each) for each in combinations(range(count + limits), limits)]
        self._prices_per_slope = np.array(
            [np.linalg.pinv(lines[corner]) @ slopes[corner] for corner in corners]
        )

    def bound(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """The most that each box's welfare can be, and each link's part in the bound's slack."""
        problem = self._problem
        width = high - low
        middle = (low + high) / 2
        quiet = problem.interference(low)
        loud = problem.interference(high)
        spread = width @ problem.cross.T
        usual = (quiet + loud) / 2

        # A plane over the objective: a line over it at either end of the interference.
        quiet_height, quiet_slope = self._line(low, middle, quiet)
        loud_height, loud_slope = self._line(low, middle, loud)
        height = (quiet_height + loud_height) / 2 + np.abs(quiet_slope - loud_slope) * width / 4
        own = (quiet_slope + loud_slope) / 2
        harm = (quiet_height - loud_height) / np.maximum(spread, 1e-300) * (spread > 0)

        # The valuation's tangent makes it a plane over the value, unless a flat one is lower.
        height, scale = self._valuations(height)
        ceiling = self._valuations(quiet_height + quiet_slope * width / 2)[0]
        scale = scale * (height < ceiling)
        height = np.minimum(height, ceiling)
        slope = scale * own - (scale * harm) @ problem.cross
        at_low = height.sum(axis=1) - (slope * width).sum(axis=1) / 2
        bound = np.minimum(at_low + self._most_rise(slope, low, width), ceiling.sum(axis=1))

        # Each link's slack is put down to the powers that move its SINR most within the box.
        at_worst = height - scale * (own * width + harm * spread) / 2
        slack = height - problem.values(middle, usual) + at_worst - problem.values(low, loud)
        best_sinr = np.maximum(problem.snr_per_w * problem.limit_w / quiet, 1)
        own_range = width / (high + 1 / best_sinr)
        slack /= own_range + spread / loud + 1e-300
        blame = slack * own_range + (slack / loud) @ problem.cross * width
        return bound, blame

    def _line(self, low: Floats, middle: Floats, interference: Floats) -> tuple[Floats, Floats]:
        """The height at `middle` and the slope of a line over the objective from `low` upward."""
        limit_w = self._problem.limit_w
        sinr_per_w = self._problem.snr_per_w / interference
        rising = self._objectives.slopes(sinr_per_w, middle * limit_w)[0] >= 0
        touch = np.where(rising, middle, low)
        slope = np.maximum(self._objectives.slopes(sinr_per_w, touch * limit_w)[0], 0.0) * limit_w
        at_touch = self._objectives.values(sinr_per_w, touch * limit_w)
        return at_touch + slope * (middle - touch), slope

    def _valuations(self, achieved: Floats) -> tuple[Floats, Floats]:
        """What these amounts of the objectives are worth, and the derivatives."""
        values = achieved.copy()
        slopes = np.ones_like(achieved)
        for link, worth in enumerate(self._problem.worths):
            valuation = worth.valuation
            epsilon = worth.profile.epsilon
            column = achieved[:, link]
            if type(valuation) is Exponential:
                values[:, link] = -np.expm1(-epsilon * column)
                slopes[:, link] = epsilon * np.exp(-epsilon * column)
            elif type(valuation) is not Linear:
                values[:, link] = [valuation.value(each) for each in column.tolist()]
                slopes[:, link] = np.exp([valuation.log_slope(each) for each in column.tolist()])
        weights = np.array([worth.profile.weight for worth in self._problem.worths])
        return weights * values, weights * slopes

    def _most_rise(self, slope: Floats, low: Floats, width: Floats) -> Floats:
        """The most that a plane rises from `low` within the limits. Any prices give a bound."""
        loads = self._problem.loads
        prices = np.maximum(slope @ self._prices_per_slope.transpose(0, 2, 1), 0.0)
        profit = np.einsum("cbn,bn->cb", np.maximum(slope - prices @ loads, 0.0), width)
        spare = np.maximum(1 - low @ loads.T, 0.0)
        return np.asarray((profit + np.einsum("cbk,bk->cb", prices, spare)).min(axis=0))
