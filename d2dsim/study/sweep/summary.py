"""The statistics of a point: means, percentiles, and paired differences from its baselines."""

import math
from collections import Counter
from collections.abc import Iterable
from contextlib import closing
from typing import NamedTuple

from d2dsim.study.intervals import Bounds, Estimate, Moments, paired_proportions, wilson
from d2dsim.study.sweep.metrics import METRICS, Values
from d2dsim.study.sweep.percentiles import Percentiles, SortedValues, percentiles_of

_INVERSE_TO_GAIN = ("payback_ms", "timeline_break_even_khz")
"""A gain near 0 makes these as large as one likes, so any runs are too few for their means."""


class Estimates(NamedTuple):
    """An estimate of each metric, in the order of METRICS."""

    of: dict[str, Estimate]
    too_few: frozenset[str]
    """The metrics that are too skewed for the number of runs, so that intervals may fall short."""


class Summary(NamedTuple):
    """A point's estimates. `differences` has an entry for each axis that it is compared on."""

    means: Estimates
    differences: dict[int, Estimates]
    percentiles: dict[str, Percentiles]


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


def summarized(runs: Iterable[Values]) -> Summary:
    """A point's summary, with no differences yet.

    A mean is over the runs in which the metric is finite. Percentiles count the infinite ones too.
    """
    tallies = _tallies()
    never: Counter[str] = Counter()
    with closing(SortedValues()) as values:
        for run in runs:
            for (metric, tally), value in zip(tallies.items(), run, strict=True):
                if value is None:
                    continue
                values.add(metric, value)
                if value == math.inf:
                    never[metric] += 1
                else:
                    tally.add(value)
        percentiles = {metric: percentiles_of(values, metric, never[metric]) for metric in METRICS}
    means = {metric: tally.mean() for metric, tally in tallies.items()}
    return Summary(Estimates(means, _too_few(tallies)), {}, percentiles)


def differences(runs: Iterable[Values], baseline: Iterable[Values]) -> Estimates:
    """Each metric's mean excess over the baseline, in the replications where both have it."""
    tallies = _tallies()
    for run, twin in zip(runs, baseline, strict=True):
        for tally, value, other in zip(tallies.values(), run, twin, strict=True):
            if value is not None and other is not None and math.isfinite(value - other):
                tally.add(value - other)
    return Estimates({name: each.difference() for name, each in tallies.items()}, _too_few(tallies))


def _tallies() -> _Tallies:
    return {
        name: _Share() if each.is_share else _Mean((each.quantity.low, each.quantity.high))
        for name, each in METRICS.items()
    }


def _too_few(tallies: _Tallies) -> frozenset[str]:
    skewed = {name for name, tally in tallies.items() if tally.are_too_few()}
    unbounded = {name for name in _INVERSE_TO_GAIN if tallies[name].mean().n > 1}
    return frozenset(skewed | unbounded)
