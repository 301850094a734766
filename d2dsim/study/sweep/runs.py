"""A sweep's finished runs in the order of its grid, and the two tables that are made of them."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

from d2dsim.study.intervals import Estimate
from d2dsim.study.sweep.grid import Grid
from d2dsim.study.sweep.metrics import LATER, MEASURED, METRICS, Row, Values
from d2dsim.study.sweep.summary import Summary, differences, means

ESTIMATE = ("n", "mean", "ci_low", "ci_high")


class Runs:
    """`at` gives a point's runs by replication. `lacking` are the points that have older runs."""

    def __init__(self, grid: Grid, at: Callable[[int], Iterable[Row]], lacking: set[int]) -> None:
        self.grid, self.at, self.lacking = grid, at, lacking
        self._compared = [axis for axis, steps in enumerate(grid.shape) if steps > 1]

    def run_headings(self) -> list[str]:
        """Of the columns that follow the varied keys in runs.csv."""
        return ["replication", "seed", "status", *MEASURED, "reason", "d2dsim_version"]

    def run_rows(self, point: int) -> Iterator[list[Any]]:
        """A row for each of a point's runs."""
        for row in self.at(point):
            yield [row.replication, row.seed, row.status, *row.values, row.reason, row.version]

    def summary_headings(self) -> list[str]:
        """Of the columns that follow the varied keys in summary.csv."""
        keys = [self.grid.axes[axis].keys[0] for axis in self._compared]
        return ["metric", *ESTIMATE, *(f"diff_{key}_{end}" for key in keys for end in ESTIMATE)]

    def summary_rows(self, summary: Summary) -> Iterator[list[Any]]:
        """A row for each metric."""
        columns = [summary.means, *(summary.differences.get(axis) for axis in self._compared)]
        for index, metric in enumerate(METRICS):
            yield [metric, *(cell for each in columns for cell in _at(each, index))]

    def summary(self, point: int) -> Summary:
        """A point's means, and its paired differences on each axis where it is not the first."""
        summary = Summary(means(self._observations(point)), {})
        for axis in self._compared:
            if (baseline := self.grid.baseline(point, axis)) != point:
                pair = self._observations(point), self._observations(baseline)
                summary.differences[axis] = differences(*pair)
        return summary

    def _observations(self, point: int) -> Iterator[Values]:
        observations = (row.observations() for row in self.at(point))
        if point not in self.lacking:
            return observations
        # A mean of only the newer runs would pass for one of all the replications.
        known = [metric not in LATER for metric in METRICS]
        return (
            tuple(value if ok else None for value, ok in zip(each, known, strict=True))
            for each in observations
        )


def _at(estimates: list[Estimate] | None, index: int) -> Iterable[object]:
    return estimates[index] if estimates else [None] * len(ESTIMATE)
