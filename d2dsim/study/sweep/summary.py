"""The statistics of a point: means, and paired differences from its baselines."""

from collections.abc import Iterable
from typing import NamedTuple

from d2dsim.study.intervals import Bounds, Estimate, Moments, paired_proportions, wilson
from d2dsim.study.sweep.metrics import METRICS, Values


class Estimates(NamedTuple):
    """An estimate of each metric, in the order of METRICS."""

    of: dict[str, Estimate]
    too_few: frozenset[str]
    """The metrics that are too skewed for the number of runs, so that intervals may fall short."""


class Summary(NamedTuple):
    """A point's estimates. `differences` has an entry for each axis that it is compared on."""

    means: Estimates
    differences: dict[int, Estimates]


class _Mean(Moments):
    """Takes in a metric that can be any number within its bounds."""

    def __init__(self, bounds: Bounds) -> None:
        super().__init__()
        self._bounds = bounds

    def mean(self) -> Estimate:
        return self.allowing_for_skew(self._bounds)

    def difference(self) -> Estimate:
        low, high = self._bounds
        return self.allowing_for_skew((low - high, high - low))


class _Share:
    """Counts observations of 0 or 1, or differences between two of them."""

    def __init__(self) -> None:
        self._counts: dict[float, int] = {-1: 0, 0: 0, 1: 0}

    def add(self, value: float) -> None:
        self._counts[value] += 1

    def mean(self) -> Estimate:
        return wilson(self._counts[1], sum(self._counts.values()))

    def difference(self) -> Estimate:
        return paired_proportions(self._counts[1], self._counts[-1], sum(self._counts.values()))

    def are_too_few(self) -> bool:
        return False


_Tallies = dict[str, _Mean | _Share]


def means(runs: Iterable[Values]) -> Estimates:
    """Each metric's mean over the runs that have it."""
    tallies = _tallies()
    for run in runs:
        for tally, value in zip(tallies.values(), run, strict=True):
            if value is not None:
                tally.add(value)
    return Estimates({name: each.mean() for name, each in tallies.items()}, _too_few(tallies))


def differences(runs: Iterable[Values], baseline: Iterable[Values]) -> Estimates:
    """Each metric's mean excess over the baseline, in the replications where both have it."""
    tallies = _tallies()
    for run, twin in zip(runs, baseline, strict=True):
        for tally, value, other in zip(tallies.values(), run, twin, strict=True):
            if value is not None and other is not None:
                tally.add(value - other)
    return Estimates({name: each.difference() for name, each in tallies.items()}, _too_few(tallies))


def _tallies() -> _Tallies:
    return {
        name: _Share() if each.is_share else _Mean((each.quantity.low, each.quantity.high))
        for name, each in METRICS.items()
    }


def _too_few(tallies: _Tallies) -> frozenset[str]:
    return frozenset(name for name, tally in tallies.items() if tally.are_too_few())
