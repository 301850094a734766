"""Two-sided 95% confidence intervals: Student's t for a mean, Wilson's for a proportion."""

import math
from collections.abc import Iterable
from functools import lru_cache
from numbers import Integral, Real
from typing import NamedTuple

from d2dsim.errors import InputError, shown

_UPPER = 0.975
_Z = 1.959963984540054
"""The normal distribution's quantile at _UPPER."""


@lru_cache(maxsize=64)
def _t_quantile(degrees: int) -> float:
    from scipy.special import stdtrit  # Slow to load, so a sweep starts its workers first.

    return float(stdtrit(degrees, _UPPER))


class Estimate(NamedTuple):
    """What `n` observations say. The mean needs one of them, and Student's interval two."""

    n: int
    mean: float | None
    low: float | None
    high: float | None


class Moments:
    """A running mean and variance by Welford's method, in constant memory.

    The last digits depend on the order of the values, so add them in a fixed one.
    """

    __slots__ = ("_mean", "_squares", "_total", "n")

    def __init__(self) -> None:
        self.n, self._mean, self._squares = 0, 0.0, 0.0
        self._total: float = 0

    def add(self, value: float) -> None:
        """Count one more observation."""
        self.n += 1
        self._total += value
        step = value - self._mean
        self._mean += step / self.n
        self._squares += step * (value - self._mean)

    def student(self) -> Estimate:
        """The mean so far, with Student's t interval."""
        if self.n < 2:
            return Estimate(self.n, self._mean if self.n else None, None, None)
        error = math.sqrt(self._squares / (self.n - 1) / self.n)
        half = _t_quantile(self.n - 1) * error
        # Counts add up exactly, so their mean can be 7.6 and not 7.6000000000000005.
        mean = self._total / self.n if isinstance(self._total, int) else self._mean
        return Estimate(self.n, mean, mean - half, mean + half)


def student(values: Iterable[float]) -> Estimate:
    """The mean of independent values, with Student's t interval."""
    moments = Moments()
    for value in values:
        moments.add(value)
    return moments.student()


def wilson(successes: int, n: int) -> Estimate:
    """The share of successes in `n` independent trials, with Wilson's score interval."""
    if n == 0:
        return Estimate(0, None, None, None)
    z = _Z
    middle = (successes + z * z / 2) / (n + z * z)
    half = z * math.sqrt(successes * (n - successes) / n + z * z / 4) / (n + z * z)
    # The ends are exactly 0 and 1 there, which rounding would miss.
    low, high = (middle - half if successes else 0.0), (middle + half if successes < n else 1.0)
    return Estimate(n, successes / n, low, high)


def paired_proportions(gained: int, lost: int, n: int) -> Estimate:
    """The difference of two shares over `n` pairs, with Bonett and Price's adjusted interval.

    `gained` pairs succeeded only in the first trial, and `lost` only in the second. Student's
    interval would have no width whenever no pair differs.
    """
    if n == 0:
        return Estimate(0, None, None, None)
    up, down = (gained + 1) / (n + 2), (lost + 1) / (n + 2)
    half = _Z * math.sqrt((up + down - (up - down) ** 2) / (n + 2))
    return Estimate(n, (gained - lost) / n, max(up - down - half, -1.0), min(up - down + half, 1.0))


def mean_interval(values: Iterable[float]) -> Estimate:
    """The mean of independent values, with Student's 95% interval. One value gives no interval."""
    listed = list(values) if isinstance(values, Iterable) else None
    if listed is None or not all(isinstance(k, Real) and math.isfinite(k) for k in listed):
        raise InputError(f"values = {shown(listed or values)}: must be a list of finite numbers")
    return student(map(float, listed))


def share_interval(successes: int, n: int) -> Estimate:
    """The share of successes in `n` independent trials, with Wilson's 95% interval."""
    if not (isinstance(successes, Integral) and isinstance(n, Integral) and 0 <= successes <= n):
        given = f"{shown(successes)} successes in {shown(n)} trials"
        raise InputError(f"{given}: must be whole numbers, with 0 <= successes <= trials")
    return wilson(int(successes), int(n))
