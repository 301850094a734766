"""runs.csv and summary.csv, streamed from the store in the order of the grid."""

import csv
import io
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from d2dsim.files import replacing
from d2dsim.study.intervals import Estimate
from d2dsim.study.sweep.axes import as_text
from d2dsim.study.sweep.grid import Grid
from d2dsim.study.sweep.metrics import MEASURED, METRICS, Values
from d2dsim.study.sweep.store import Store
from d2dsim.study.sweep.summary import Summary, differences, means
from d2dsim.views.spreadsheet import inert

RUNS, SUMMARY = "runs.csv", "summary.csv"

_ESTIMATE = ("n", "mean", "ci_low", "ci_high")


def write_runs(path: Path, grid: Grid, store: Store, ids: Sequence[int]) -> None:
    """A row for each run."""
    with _table(path) as write:
        write([*grid.keys, "replication", "seed", "status", *MEASURED, "reason", "d2dsim_version"])
        for point, stored in enumerate(ids):
            settings = _cells(grid, point)
            for row, version in store.rows(stored, grid.replications):
                texts = inert(row.reason), inert(version)
                write(
                    [*settings, row.replication, row.seed, inert(row.status), *row.values, *texts]
                )


def write_summary(
    path: Path,
    grid: Grid,
    store: Store,
    ids: Sequence[int],
    observe: Callable[[int, Summary], None],
) -> None:
    """A row for each metric at each point. `observe` is shown each point's summary."""

    def runs(point: int) -> Iterator[Values]:
        return (row.observations() for row, _ in store.rows(ids[point], grid.replications))

    compared = [axis for axis, steps in enumerate(grid.shape) if steps > 1]
    headings = [f"diff_{grid.axes[axis].keys[0]}_{end}" for axis in compared for end in _ESTIMATE]
    with _table(path) as write:
        write([*grid.keys, "metric", *_ESTIMATE, *headings])
        for point in range(grid.size):
            summary, settings = Summary(means(runs(point)), {}), _cells(grid, point)
            for axis in compared:
                if (baseline := grid.baseline(point, axis)) != point:
                    summary.differences[axis] = differences(runs(point), runs(baseline))
            columns = [summary.means, *(summary.differences.get(axis) for axis in compared)]
            for index, metric in enumerate(METRICS):
                write([*settings, metric, *(c for each in columns for c in _at(each, index))])
            observe(point, summary)


def _at(estimates: list[Estimate] | None, index: int) -> Sequence[object]:
    return estimates[index] if estimates else [None] * len(_ESTIMATE)


def _cells(grid: Grid, point: int) -> list[str]:
    values = grid.settings(point).values()
    return [inert(as_text(each)) if isinstance(each, str) else as_text(each) for each in values]


@contextmanager
def _table(path: Path) -> Iterator[Callable[[Sequence[object]], Any]]:
    with replacing(path) as file, io.TextIOWrapper(file, "utf-8", newline="") as text:
        yield csv.writer(text, lineterminator="\n").writerow
