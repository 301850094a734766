"""runs.csv and summary.csv, streamed from the store in the order of the grid."""

import csv
import io
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from d2dsim.files import replacing
from d2dsim.study.sweep.axes import as_text
from d2dsim.study.sweep.grid import Grid
from d2dsim.study.sweep.runs import Runs
from d2dsim.study.sweep.summary import Summary
from d2dsim.views.spreadsheet import inert

RUNS = "runs.csv"
SUMMARY = "summary.csv"


def write_runs(path: Path, runs: Runs) -> None:
    """A row for each run."""
    with _table(path) as write:
        write([*runs.grid.keys, *runs.run_headings()])
        for point in range(runs.grid.size):
            settings = _cells(runs.grid, point)
            for row in runs.run_rows(point):
                write([*settings, *(inert(each) if type(each) is str else each for each in row)])


def write_summary(path: Path, runs: Runs, observe: Callable[[int, Summary], None] | None) -> None:
    """A row for each metric at each point. `observe` is shown each point's summary."""
    with _table(path) as write:
        write([*runs.grid.keys, *runs.summary_headings()])
        for point in range(runs.grid.size):
            summary = runs.summary(point)
            settings = _cells(runs.grid, point)
            for row in runs.summary_rows(summary):
                write([*settings, *row])
            if observe:
                observe(point, summary)


def _cells(grid: Grid, point: int) -> list[str]:
    values = grid.labels(point).values()
    return [inert(as_text(each)) if isinstance(each, str) else as_text(each) for each in values]


@contextmanager
def _table(path: Path) -> Iterator[Callable[[Sequence[object]], Any]]:
    with replacing(path) as file, io.TextIOWrapper(file, "utf-8", newline="") as text:
        yield csv.writer(text, lineterminator="\n").writerow
