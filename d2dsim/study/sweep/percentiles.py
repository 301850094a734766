"""Exact percentiles of any number of runs, by nearest rank, in bounded memory."""

import sqlite3
from array import array
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from d2dsim.study.intervals import median_interval_ranks

PERCENTS = {"median": 50, "p90": 90, "p99": 99}
_MOST_IN_MEMORY = 20_000
"""Beyond so many values, SQLite sorts them in a temporary file."""


class Percentiles(NamedTuple):
    """A metric's percentiles, and the median's 95% interval, which needs six runs.

    `never` counts the runs in which the metric is infinite, such as those that never pay back.
    `too_few_runs_for` names the percentiles that no run lies beyond, and that are just the maximum.
    """

    median: float | None = None
    median_ci_low: float | None = None
    median_ci_high: float | None = None
    p90: float | None = None
    p99: float | None = None
    never: int = 0
    too_few_runs_for: tuple[str, ...] = ()


class SortedValues:
    """Series of numbers that are added in any order, and read by rank. Close it after use."""

    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        """How many values each series has."""
        self._pending: dict[str, array[float]] = defaultdict(lambda: array("d"))
        self._room = _MOST_IN_MEMORY
        self._file: sqlite3.Connection | None = None

    def add(self, series: str, value: float) -> None:
        """Add a value to a series."""
        self.counts[series] += 1
        self._pending[series].append(value)
        self._room -= 1
        if not self._room:
            self._spill()

    def at_ranks(self, series: str, ranks: Iterable[int]) -> dict[int, float]:
        """The values that have these ranks in a series. The smallest has rank 1."""
        wanted = set(ranks)
        ranked = enumerate(self._ascending(series), 1)
        return {rank: value for rank, value in ranked if rank in wanted}

    def close(self) -> None:
        """Delete the temporary file, if there is one."""
        if self._file:
            self._file.close()

    def _ascending(self, series: str) -> Iterator[float]:
        if self._file is None:
            return iter(sorted(self._pending[series]))
        self._spill()
        query = "SELECT value FROM numbers WHERE series = ? ORDER BY value"
        return (value for (value,) in self._file.execute(query, [series]))

    def _spill(self) -> None:
        if self._file is None:
            self._file = sqlite3.connect("")  # An empty name gives a temporary file.
            self._file.execute("CREATE TABLE numbers (series TEXT, value REAL)")
            self._file.execute("CREATE INDEX by_series ON numbers (series)")
        for series, values in self._pending.items():
            rows = ((series, value) for value in values)
            self._file.executemany("INSERT INTO numbers VALUES (?, ?)", rows)
        self._pending.clear()
        self._room = _MOST_IN_MEMORY


def nearest_rank(percent: int, n: int) -> int:
    """The lowest rank among `n` values with at least this percentage of them at or below it."""
    return (percent * n + 99) // 100


def percentiles_of(values: SortedValues, series: str, never: int) -> Percentiles:
    """The percentiles of a series, of whose values `never` are infinite."""
    n = values.counts[series]
    if not n:
        return Percentiles()
    ranks = {name: nearest_rank(percent, n) for name, percent in PERCENTS.items()}
    interval = median_interval_ranks(n)
    at = values.at_ranks(series, [*ranks.values(), *(interval or ())])
    return Percentiles(
        median=at[ranks["median"]],
        median_ci_low=at[interval[0]] if interval else None,
        median_ci_high=at[interval[1]] if interval else None,
        p90=at[ranks["p90"]],
        p99=at[ranks["p99"]],
        never=never,
        too_few_runs_for=tuple(name for name, rank in ranks.items() if rank == n),
    )
