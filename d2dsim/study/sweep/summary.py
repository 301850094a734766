"""The statistics of a point: means, and paired differences from its baselines."""

from collections.abc import Iterable
from typing import NamedTuple

from d2dsim.study.intervals import Estimate, Moments, paired_proportions, wilson
from d2dsim.study.sweep.metrics import METRICS, PROPORTIONS, Values


class Summary(NamedTuple):
    """Estimates in the order of METRICS. `differences` has an entry for each axis compared on."""

    means: list[Estimate]
    differences: dict[int, list[Estimate]]


class _Mean(Moments):
    mean = difference = Moments.student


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


def means(runs: Iterable[Values]) -> list[Estimate]:
    """Each metric's mean over the runs that have it."""
    tallies = _tallies()
    for run in runs:
        for tally, value in zip(tallies, run, strict=True):
            if value is not None:
                tally.add(value)
    return [tally.mean() for tally in tallies]


def differences(runs: Iterable[Values], baseline: Iterable[Values]) -> list[Estimate]:
    """Each metric's mean excess over the baseline, in the replications where both have it."""
    tallies = _tallies()
    for run, twin in zip(runs, baseline, strict=True):
        for tally, value, other in zip(tallies, run, twin, strict=True):
            if value is not None and other is not None:
                tally.add(value - other)
    return [tally.difference() for tally in tallies]


def _tallies() -> list[_Mean | _Share]:
    return [_Share() if metric in PROPORTIONS else _Mean() for metric in METRICS]
