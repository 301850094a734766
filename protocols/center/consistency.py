"""Flags links whose reports no valuation could give that is concave up to a peak, then falls.

Every report bounds the slope of the valuation somewhere. A demand x at a price says that the
slope is at least the price below x, and at most the price above it. A quote gives the mean slope
over a step. Two reports contradict each other when the slope on the right is positive and higher
than the one on the left. The margins are wider than any rounding, the wire's included, so truth is
never flagged.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

import msgspec
import numpy as np

from protocols.core.wire import WireFormat

_MARGIN = 1e-7
_ROUNDS_HELD = 256
_THINNING = 8


class _Slope(msgspec.Struct, frozen=True, gc=False, order=True):
    """Bounds, `floor` and `ceiling`, on a valuation's mean slope from `left_w` to `right_w`."""

    left_w: float
    right_w: float
    floor: float
    ceiling: float


class ConsistencyMonitor:
    """Holds the reports of one block's links, in memory that does not grow with the rounds."""

    def __init__(
        self, links: Sequence[int], max_power_w: float, wire: WireFormat | None = None
    ) -> None:
        self._links = links
        self._wire = wire or WireFormat()
        self._max_power_w = max_power_w
        self._margin_w = _MARGIN * max_power_w
        self._rounds: list[tuple[float, Sequence[float]]] = []
        self._quotes: dict[int, dict[tuple[float, float], _Slope]] = defaultdict(dict)
        self._flags: dict[int, str] = {}

    def demands(self, price: float, links: Sequence[int], demand_w: Sequence[float]) -> None:
        """Record what `links`, a selection of the block's in their order, demand at a price."""
        if len(links) < len(self._links):
            given = dict(zip(links, demand_w, strict=True))
            demand_w = [given.get(link, math.nan) for link in self._links]
        self._rounds.append((price, tuple(demand_w)))
        if len(self._rounds) == _ROUNDS_HELD:
            self._compare_demands()
            self._rounds = self._rounds[::_THINNING]

    def quote(self, link: int, from_w: float, to_w: float, change: float, size: float = 0) -> None:
        """Record a reported change of value. `size` is that of any values subtracted to get it."""
        left_w, right_w = (from_w, to_w) if from_w < to_w else (to_w, from_w)
        money = self._wire.money
        change_size = abs(change)
        largest = change_size + abs(size)
        if right_w - left_w <= self._margin_w or largest >= money.most:  # It may have been clipped.
            return
        slope = change / (to_w - from_w)
        rounding = 1e-6 * change_size + 1e-12 * abs(size) + 1e-300
        rounding += 2 * (money.error(largest) + money.least)  # A small value may be off by `least`.
        error = rounding / (right_w - left_w)
        known = self._quotes[link].get((left_w, right_w))
        if known is None:
            self._quotes[link][left_w, right_w] = _Slope(
                left_w, right_w, slope - error, slope + error
            )
        elif not known.floor <= slope <= known.ceiling:
            self._flags.setdefault(link, f"quoted two values for {_span(known)}")

    def flags(self) -> dict[int, str]:
        """The links whose reports contradict each other, each with the first contradiction."""
        self._compare_demands()
        for column, link in enumerate(self._links):
            if link in self._quotes and link not in self._flags:
                slopes = [*self._quotes[link].values(), *self._demand_slopes(column)]
                if clash := _first_rise(slopes):
                    left, right = map(_span, clash)
                    self._flags[link] = f"valued a watt more at {right} than at {left}"
        return dict(sorted(self._flags.items()))

    def _compare_demands(self) -> None:
        if not self._rounds:
            return
        self._rounds.sort(key=lambda entry: entry[0])
        prices = np.array([price for price, _ in self._rounds])
        demand_w = np.array([[math.inf] * len(self._links), *(row for _, row in self._rounds)])
        # The least demanded at any price that is really lower than this round's.
        least_w = np.fmin.accumulate(demand_w)[prices.searchsorted(prices * (1 - 1e-12))]
        demand_w = demand_w[1:]
        for wrong, what in (
            (demand_w > least_w + self._margin_w, "demanded more at a higher price"),
            ((demand_w < 0) | (demand_w > self._max_power_w), "demanded a power out of range"),
        ):
            for column in wrong.nonzero()[1].tolist():
                self._flags.setdefault(self._links[column], what)

    def _demand_slopes(self, column: int) -> Iterator[_Slope]:
        for price, row in self._rounds:
            if not math.isnan(row[column]):
                margin_w = self._margin_w + self._wire.power.error(row[column])
                below_w = row[column] - margin_w
                above_w = row[column] + margin_w
                yield _Slope(below_w, below_w, price * (1 - _MARGIN), math.inf)
                yield _Slope(above_w, above_w, -math.inf, price * (1 + _MARGIN))


def _first_rise(slopes: Iterable[_Slope]) -> tuple[_Slope, _Slope] | None:
    """Find a positive slope above one that lies to its left, by one sweep from left to right."""
    behind = _Slope(0, 0, -math.inf, math.inf)  # The lowest of those wholly to the left.
    overlapping: list[_Slope] = []
    for slope in sorted(slopes):
        passed = overlapping
        overlapping = []
        for earlier in passed:
            if earlier.right_w > slope.left_w:
                overlapping.append(earlier)
            elif earlier.ceiling < behind.ceiling:
                behind = earlier
        if slope.floor > 0:
            for earlier in (behind, *overlapping):
                if earlier.right_w <= slope.right_w and slope.floor > earlier.ceiling:
                    return earlier, slope
        overlapping.append(slope)
    return None


def _span(slope: _Slope) -> str:
    if slope.left_w == slope.right_w:
        return f"{slope.left_w:.4g} W"
    return f"{slope.left_w:.4g} to {slope.right_w:.4g} W"
