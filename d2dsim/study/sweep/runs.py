"""A sweep's finished runs in the order of its grid, and the two tables that are made of them."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

from d2dsim.result import RATE, Quantity
from d2dsim.study.sweep.axes import described
from d2dsim.study.sweep.grid import Grid
from d2dsim.study.sweep.metrics import MEASURED, METRICS, Values
from d2dsim.study.sweep.one_run import Row
from d2dsim.study.sweep.percentiles import Percentiles
from d2dsim.study.sweep.summary import Summary, differences, summarized
from d2dsim.views.wording import rate_unit

ESTIMATE = ("n", "mean", "ci_low", "ci_high")


class Runs:
    """`at` gives a point's runs by replication. `lacking` has the metrics that older runs lack."""

    def __init__(
        self, grid: Grid, at: Callable[[int], Iterable[Row]], lacking: dict[int, set[str]]
    ) -> None:
        self.grid = grid
        self.at = at
        self.lacking = lacking
        self._compared = {
            axis: f"diff_{each.keys[0]}"
            for axis, each in enumerate(grid.axes)
            if len(each.steps) > 1
        }

    def quantity(self, metric: str) -> Quantity:
        """A metric's label, with the unit that it has in this sweep."""
        quantity = METRICS[metric].quantity
        if quantity.unit != RATE:
            return quantity
        is_varied = {"radio", "radio.log_base"} & set(self.grid.keys)
        return quantity._replace(unit="" if is_varied else rate_unit(self.grid.scenario(0)))

    def point_names(self) -> dict[int, str]:
        """What a legend calls each point: its settings, or its protocol if nothing else varies."""
        grid = self.grid
        if grid.keys == ["protocol.name"]:
            return {point: grid.settings(point)["protocol.name"] for point in range(grid.size)}
        if not grid.keys:
            return {0: grid.scenario(0).protocol.name}
        return {point: described(grid.labels(point)) for point in range(grid.size)}

    def run_headings(self) -> list[str]:
        """Of the columns that follow the varied keys in runs.csv."""
        return ["replication", "seed", "status", *MEASURED, "reason", "d2dsim_version"]

    def run_rows(self, point: int) -> Iterator[list[Any]]:
        """A row for each of a point's runs."""
        for row in self.at(point):
            yield [row.replication, row.seed, row.status, *row.values, row.reason, row.version]

    def summary_headings(self) -> list[str]:
        """Of the columns that follow the varied keys in summary.csv."""
        paired = (f"{name}_{end}" for name in self._compared.values() for end in ESTIMATE)
        return ["metric", *ESTIMATE, *paired, "too_few_runs", *Percentiles._fields]

    def summary_rows(self, summary: Summary) -> Iterator[list[Any]]:
        """A row for each metric."""
        paired = {name: summary.differences.get(axis) for axis, name in self._compared.items()}
        columns = {"mean": summary.means, **paired}
        for metric in METRICS:
            row: list[Any] = [metric]
            for each in columns.values():
                row += each.of[metric] if each else [None] * len(ESTIMATE)
            too_few = [name for name, each in columns.items() if each and metric in each.too_few]
            *percentiles, unsupported = summary.percentiles[metric]
            yield [*row, " ".join(too_few) or None, *percentiles, " ".join(unsupported) or None]

    def summary(self, point: int) -> Summary:
        """A point's means, and its paired differences on each axis where it is not the first."""
        summary = summarized(self._observations(point))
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
        known = [metric not in self.lacking[point] for metric in METRICS]
        return (
            tuple(value if ok else None for value, ok in zip(each, known, strict=True))
            for each in observations
        )
