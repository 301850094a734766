"""Many links' water-filling demand curves at once."""

import math
from collections.abc import Iterable

import numpy as np

from protocols.center.preference import Floats
from protocols.center.price_search import clearing_price
from protocols.link.water_filling import DemandCurve


class Curves:
    """The demand of some links. A price is one for all, or an array with one for each."""

    def __init__(self, reports: Iterable[DemandCurve], limit_w: float) -> None:
        terms = np.array([(each.level, each.cost, each.floor_w) for each in reports])
        self._level, self._cost, self.floor_w = terms.reshape(-1, 3).T
        self._limit_w = limit_w
        self._least = self._level / (2 * (limit_w + self.floor_w))

    def demand_w(self, price: Floats | float) -> Floats:
        """What each link wants."""
        depth_w = self._level / np.maximum(price + self._cost, self._least)
        power_w: Floats = np.minimum(np.maximum(depth_w - self.floor_w, 0.0), self._limit_w)
        return power_w

    def clearing_price(self, supply_w: float, guess: float) -> float:
        """The price at which they want so much together, or 0 if they never do."""
        return clearing_price(lambda price: float(self.demand_w(price).sum()), supply_w, guess)

    def gains(self, from_w: Floats, to_w: Floats, price: float) -> Floats:
        """What each link gains by moving, after paying for the difference."""
        nats = np.log1p((to_w - from_w) / (from_w + self.floor_w))
        gains: Floats = self._level * nats - (self._cost + price) * (to_w - from_w)
        return gains

    def promised_share(self, from_w: Floats, to_w: Floats, price: Floats) -> float:
        """The most that these moves can gain, after all prices, as a share of the links' values."""
        surplus_per_w = self._level / (from_w + self.floor_w) - self._cost - price
        value = self._level @ np.log1p(from_w / self.floor_w)
        return float(surplus_per_w @ (to_w - from_w) / value) if value > 0 else math.inf
