"""Two-sided 95% confidence intervals, for means, medians and proportions.

Student's interval for a mean is too short on the side of a long tail. Hall's cubic transformation
of the t statistic ("On the removal of skewness by transformation", 1992) allows for that with the
third moment alone. Unlike a bootstrap it draws nothing, and needs no list of the values.
"""

import math
from bisect import bisect_right
from collections.abc import Iterable
from functools import lru_cache
from numbers import Integral, Real
from typing import NamedTuple

from d2dsim.errors import InputError, shown

_UPPER = 0.975
_Z = 1.959963984540054
"""The normal distribution's quantile at _UPPER."""
_VALUES_A_SKEW = 10
"""Values needed, over their skewness squared. Cochran's rule asks 25 for Student's interval."""

Bounds = tuple[float, float]
UNBOUNDED = (-math.inf, math.inf)


@lru_cache(maxsize=64)
def t_quantile(degrees: int) -> float:
    """The half-width of Student's 95% interval, in standard errors."""
    from scipy.special import stdtrit  # Slow to load, so a sweep starts its workers first.

    return float(stdtrit(degrees, _UPPER))


class Estimate(NamedTuple):
    """What `n` observations say. The mean needs one of them, and Student's interval two."""

    n: int
    mean: float | None
    low: float | None
    high: float | None


class Moments:
    """A running mean, variance and skewness by Welford's method, in constant memory.

    The last digits depend on the order of the values, so add them in a fixed one.
    """

    __slots__ = ("_cubes", "_least", "_mean", "_most", "_squares", "_total", "n")

    def __init__(self, values: Iterable[float] = ()) -> None:
        self.n = 0
        self._mean = 0.0
        self._squares = 0.0
        self._cubes = 0.0
        self._total: float = 0
        self._least = math.inf
        self._most = -math.inf
        for value in values:
            self.add(value)

    def add(self, value: float) -> None:
        """Count one more observation."""
        self.n += 1
        self._total += value
        step = value - self._mean
        shift = step / self.n
        self._mean += shift
        square = step * (value - self._mean)
        self._cubes += shift * (square * (self.n - 2) - 3 * self._squares)
        self._squares += square
        if value < self._least:
            self._least = value
        if value > self._most:
            self._most = value

    def student(self, bounds: Bounds = UNBOUNDED) -> Estimate:
        """The mean so far, with Student's t interval."""
        return self._estimate(0.0, bounds)

    def allowing_for_skew(self, bounds: Bounds = UNBOUNDED) -> Estimate:
        """The mean so far, with Student's interval stretched toward the long tail as Hall's is.

        Hall's is shorter on the other side, but then misses too often on counts with few values.
        """
        return self._estimate(self._skewness(), bounds)

    def are_too_few(self) -> bool:
        """Whether the values are clearly skewed, and too few for the interval to be trusted."""
        if (n := self.n) < 3:
            return False
        skewness = self._skewness() * n * n / ((n - 1) * (n - 2))  # Adjusted for the sample's size.
        variance_if_normal = 6 * n * (n - 1) / ((n - 2) * (n + 1) * (n + 3))
        return skewness**2 > max(_Z**2 * variance_if_normal, n / _VALUES_A_SKEW)

    def _skewness(self) -> float:
        """0 where the values differ only by rounding, or their cubes are out of a float's range."""
        if self.n < 3 or self._most - self._least <= 1e-12 * abs(self._mean):
            return 0.0
        variance = self._squares / (self.n - 1)
        cube = variance * math.sqrt(variance)
        return self._cubes / self.n / cube if cube and math.isfinite(self._cubes) else 0.0

    def _estimate(self, skewness: float, bounds: Bounds) -> Estimate:
        if self.n < 2:
            return Estimate(self.n, self._mean if self.n else None, None, None)
        # Counts add up exactly, so their mean can be 7.6 and not 7.6000000000000005.
        mean = self._total / self.n if isinstance(self._total, int) else self._mean
        error = math.sqrt(self._squares / (self.n - 1) / self.n)
        half = t_quantile(self.n - 1) * error
        bend = skewness / (6 * math.sqrt(self.n))
        low = mean - half * _stretch(-bend)
        high = mean + half * _stretch(bend)
        # A bound gives way to a value beyond it, as after rounding or under a user's protocol.
        floor = min(bounds[0], self._least)
        ceiling = max(bounds[1], self._most)
        return Estimate(self.n, mean, float(max(low, floor)), float(min(high, ceiling)))


def _stretch(bend: float) -> float:
    """How much further than a normal interval Hall's reaches upward, if it does.

    Its end is the t at which t + 2 bend t^2 + (4/3) bend^2 t^3 + bend is the lower normal quantile.
    """
    if bend <= 0:
        return 1.0
    root = math.cbrt(1 - 6 * bend * (_Z + bend))
    return max(3 * (_Z + bend) / (root * root + root + 1) / _Z, 1.0)


@lru_cache(maxsize=64)
def median_interval_ranks(n: int) -> tuple[int, int] | None:
    """The ranks, from 1, of the two of `n` values that bound a 95% interval for their median.

    The number of values below the true median is binomial, so this holds for any distribution,
    even one with infinite values. Under six values give no such interval.
    """
    from scipy.special import bdtr

    low = bisect_right(range(n), 1 - _UPPER, key=lambda below: float(bdtr(below, n, 0.5)))
    return (low, n + 1 - low) if low else None


def wilson(successes: int, n: int) -> Estimate:
    """The share of successes in `n` independent trials, with Wilson's score interval."""
    if n == 0:
        return Estimate(0, None, None, None)
    z = _Z
    middle = (successes + z * z / 2) / (n + z * z)
    half = z * math.sqrt(successes * (n - successes) / n + z * z / 4) / (n + z * z)
    # The ends are exactly 0 and 1 there, which rounding would miss.
    low = middle - half if successes else 0.0
    high = middle + half if successes < n else 1.0
    return Estimate(n, successes / n, low, high)


def paired_proportions(gained: int, lost: int, n: int) -> Estimate:
    """The difference of two shares over `n` pairs, with Bonett and Price's adjusted interval.

    `gained` pairs succeeded only in the first trial, and `lost` only in the second. Student's
    interval would have no width whenever no pair differs.
    """
    if n == 0:
        return Estimate(0, None, None, None)
    up = (gained + 1) / (n + 2)
    down = (lost + 1) / (n + 2)
    half = _Z * math.sqrt((up + down - (up - down) ** 2) / (n + 2))
    return Estimate(n, (gained - lost) / n, max(up - down - half, -1.0), min(up - down + half, 1.0))


def mean_interval(
    values: Iterable[float], *, allow_for_skew: bool = False, bounds: Bounds = UNBOUNDED
) -> Estimate:
    """The mean of independent values, with a 95% interval. One value gives no interval.

    The interval is Student's, or with `allow_for_skew` the one that sweeps give. It keeps within
    `bounds`, the least and the most that a value can be.

    >>> estimate = d2dsim.mean_interval([4, 5, 6])
    >>> estimate.mean, round(estimate.low, 2), round(estimate.high, 2)
    (5.0, 2.52, 7.48)
    """
    listed = list(values) if isinstance(values, Iterable) else None
    if listed is None or not all(isinstance(k, Real) and math.isfinite(k) for k in listed):
        raise InputError(f"values = {shown(listed or values)}: must be a list of finite numbers")
    ends = tuple(bounds) if isinstance(bounds, Iterable) else ()
    if len(ends) != 2 or not all(isinstance(end, Real) for end in ends):
        raise InputError(f"bounds = {shown(bounds)}: must be two numbers, such as (0, math.inf)")
    low, high = map(float, ends)
    if not all(low <= value <= high for value in listed):
        raise InputError(f"bounds = {shown(bounds)}: must have all the values between them")
    moments = Moments(map(float, listed))
    within = (low, high)
    return moments.allowing_for_skew(within) if allow_for_skew else moments.student(within)


def share_interval(successes: int, n: int) -> Estimate:
    """The share of successes in `n` independent trials, with Wilson's 95% interval.

    >>> estimate = d2dsim.share_interval(9, 10)
    >>> estimate.mean, round(estimate.low, 2), round(estimate.high, 2)
    (0.9, 0.6, 0.98)
    """
    if not (isinstance(successes, Integral) and isinstance(n, Integral) and 0 <= successes <= n):
        given = f"{shown(successes)} successes in {shown(n)} trials"
        raise InputError(f"{given}: must be whole numbers, with 0 <= successes <= trials")
    return wilson(int(successes), int(n))
