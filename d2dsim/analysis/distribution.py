"""Percentiles of any number of durations, in bounded memory."""

from array import array
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from d2dsim.analysis.analysis_result import Spread

MOST_EXACT = 20_000
"""With more different values than this, each is rounded to four significant digits."""
_BATCH = 8192
_DECADES = 10 ** np.arange(4, 19)

Integers = NDArray[np.int64]


class Distribution:
    """A histogram of durations in nanoseconds. Its count, mean and extremes always stay exact."""

    def __init__(self) -> None:
        self._pending = array("q")
        self._values_ns: Integers = np.zeros(0, np.int64)
        self._counts: Integers = np.zeros(0, np.int64)
        self._total_ns = 0
        self._extremes_ns: list[int] = []
        self._exact = True

    def extend(self, durations_ns: Iterable[int]) -> None:
        """Add durations."""
        self._pending.extend(durations_ns)
        if len(self._pending) >= _BATCH:
            self._merge()

    def steps(self) -> tuple[Integers, Integers]:
        """Each different value in order, and how many durations are no longer than it."""
        self._merge()
        return self._values_ns, np.cumsum(self._counts)

    def spread(self) -> Spread | None:
        """The summary, with nearest-rank percentiles. None if there are no durations."""
        values_ns, ranks = self.steps()
        if not len(values_ns):
            return None
        count = int(ranks[-1])
        low_ns, high_ns = self._extremes_ns

        def percentile_ms(percent: int) -> float:
            nearest_rank = (count * percent + 99) // 100
            value_ns = int(values_ns[np.searchsorted(ranks, nearest_rank)])
            return min(max(value_ns, low_ns), high_ns) / 1e6

        return Spread(
            count=count,
            mean_ms=self._total_ns / (count * 10**6),
            min_ms=low_ns / 1e6,
            p50_ms=percentile_ms(50),
            p90_ms=percentile_ms(90),
            p99_ms=percentile_ms(99),
            max_ms=high_ns / 1e6,
            exact=self._exact,
        )

    def _merge(self) -> None:
        if not self._pending:
            return
        fresh_ns: Integers = np.array(self._pending, np.int64)
        self._total_ns += sum(self._pending)
        self._pending = array("q")
        ends_ns = [*self._extremes_ns, int(fresh_ns.min()), int(fresh_ns.max())]
        self._extremes_ns = [min(ends_ns), max(ends_ns)]

        values_ns = np.concatenate([self._values_ns, fresh_ns])
        counts = np.concatenate([self._counts, np.ones(len(fresh_ns), np.int64)])
        self._exact = self._exact and len(np.unique(values_ns)) <= MOST_EXACT
        if not self._exact:
            values_ns = _to_four_digits(values_ns)
        self._values_ns, places = np.unique(values_ns, return_inverse=True)
        self._counts = np.bincount(places, counts).astype(np.int64)


def _to_four_digits(values: Integers) -> Integers:
    """Whole numbers rounded to four significant digits, with halves rounded up."""
    unit = 10 ** np.searchsorted(_DECADES, values, side="right")
    units, remainder = np.divmod(values, unit)
    rounds_up = 2 * remainder >= unit
    rounded: Integers = (units + rounds_up) * unit
    return rounded


def spreads(distributions: dict[str, Distribution]) -> dict[str, Spread]:
    """The summary of each distribution that is not empty."""
    return {name: spread for name, each in distributions.items() if (spread := each.spread())}
