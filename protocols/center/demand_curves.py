"""What each link has clinched below the clearing price, from everyone's demand at a few prices.

At a price, a link has clinched the part of the budget that the others do not want. The integral of
that from 0 to the clearing price is its rebate on dual pricing's bill, and leaves the Clarke tax.
Prices are held as levels, ln(price / clearing price), in which demand is nearly straight.
"""

import math
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from protocols.center.market import Market
from protocols.center.preference import Floats

_FIRST_PRICES = 4
_SLICES = 64
_AT_ONCE = 10_000
"""The most intervals times links that are integrated at once, which bounds the memory."""


class DemandCurves:
    """The links' demand below the clearing price, sampled until the rebates are exact enough.

    Ask about `prices` and `observe` the demands, until no price is left. Then read `rebates`.
    `heard` has the bidders' demands at each price of the search, the clearing `price` included.
    """

    def __init__(
        self, market: Market, price: float, heard: Mapping[float, Sequence[float]], tolerance: float
    ) -> None:
        self._price = price
        self._budget_w = market.budget_w
        self._sendable = market.wire.price
        # No tax is more exact than the demands and the prices behind it.
        rounding_w = max(market.wire.power.step, market.wire.price.step) * market.budget_w
        self._allowed_w = max(tolerance * market.conventions.max_power_w, rounding_w)
        self._levels = np.zeros(1)
        self._left_w = self._left_over(np.array([heard[price]]))
        self.rebates: Floats = np.zeros(len(heard[price]))
        self.prices: tuple[float, ...] = ()
        """The prices to ask about next."""
        self._asked = np.zeros(0)
        self._tried = {price}
        if price > 0:
            lowest = self._first_depth(heard, floor=math.log(tolerance / 4))
            self._ask(np.linspace(lowest, 0.0, _FIRST_PRICES, endpoint=False))

    def observe(self, demands_w: Floats) -> None:
        """Take the demands at `prices`, a row for each price, and choose the next prices."""
        self._levels, order = np.unique(np.append(self._levels, self._asked), return_index=True)
        self._left_w = np.vstack([self._left_w, self._left_over(demands_w)])[order]
        clinched_w, errors_w = self._integrate()
        # Below the lowest price a link has clinched at most what it has there.
        tail_w = math.exp(self._levels[0]) * np.maximum(self._left_w[0], 0.0)
        self.rebates = self._price * (clinched_w + tail_w)

        asked = []
        if tail_w.max() > self._allowed_w / 2:
            asked += [1.5 * self._levels[0], 2 * self._levels[0]]
        if errors_w.sum(axis=0).max() > self._allowed_w:
            middles = (self._levels[:-1] + self._levels[1:]) / 2
            asked += middles[errors_w.max(axis=1) > self._allowed_w / len(middles)].tolist()
        self._ask(np.array(asked))

    def _ask(self, levels: Floats) -> None:
        """Ask next about the prices that can be sent for these levels, if they are new."""
        prices = (self._price * np.exp(levels)).tolist()
        if not self._sendable.is_exact:
            rounded = {max(self._sendable.nearest(each), self._sendable.least) for each in prices}
            prices = sorted(rounded - self._tried)
            levels = np.log(np.array(prices) / self._price)
            self._tried |= rounded
        self._asked = levels
        self.prices = tuple(prices)

    def _left_over(self, demands_w: Floats) -> Floats:
        """The budget less the others' demand, for each link at each price."""
        left_w: Floats = self._budget_w - demands_w.sum(axis=1, keepdims=True) + demands_w
        return left_w

    def _first_depth(self, heard: Mapping[float, Sequence[float]], floor: float) -> float:
        """A level a little below that at which, by the search's rounds, nobody clinches a watt."""
        prices = sorted((price for price in heard if price > 0), reverse=True)
        levels = np.log(prices) - math.log(self._price)
        most_w = self._left_over(np.array([heard[price] for price in prices])).max(axis=1)
        for upper, lower in pairwise(range(len(prices))):
            falls = most_w[lower] < most_w[upper]
            if falls and (most_w[lower] <= 0 or lower == len(prices) - 1):
                share = most_w[upper] / (most_w[upper] - most_w[lower])
                root = levels[upper] + share * (levels[lower] - levels[upper])
                return min(max(1.2 * float(root), floor), -1e-6)
        return -1.0

    def _integrate(self) -> tuple[Floats, Floats]:
        """Each link's integral in shares of the price, and its error between each two levels.

        The error is estimated by how far the integrand moves if every other level is left out.
        """
        inner = np.arange(1, len(self._levels) - 1)
        last = len(self._levels) - 1
        curve, *coarser = (
            self._curve([0, *kept, last]) for kept in (inner, inner[::2], inner[1::2])
        )
        edges = np.linspace(self._levels[:-1], self._levels[1:], _SLICES + 1, axis=1)
        middles = (edges[:, :-1] + edges[:, 1:]) / 2
        widths = np.diff(np.exp(edges))[:, None]
        clinched_w = []
        errors_w = []
        for part in np.array_split(np.arange(last), min(last, 1 + self._left_w.size // _AT_ONCE)):
            fine_w, *rough_w = (np.maximum(each(middles[part]), 0.0) for each in (curve, *coarser))
            clinched_w.append(widths[part] @ fine_w)
            errors_w.append(np.max([widths[part] @ abs(each - fine_w) for each in rough_w], axis=0))
        return np.vstack(clinched_w).sum(axis=(0, 1)), np.vstack(errors_w)[:, 0]

    def _curve(self, kept: Sequence[int]) -> Any:
        from scipy.interpolate import PchipInterpolator  # It takes longer to load than a run takes.

        return PchipInterpolator(self._levels[kept], self._left_w[kept])
