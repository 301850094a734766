"""What a price search knows when its prices or its demands are rounded.

Demand then falls in steps, so no price may ever meet the budget within the tolerance. The search
ends instead when it has a price on each side of the budget, and asking between them would tell it
nothing more. The powers are a mix of the demands at those two prices.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from protocols.core.number_formats import NumberFormat
from protocols.core.wire import WireFormat

NO_NEARER_PRICE = "no price that can be sent is nearer to clearing the market"
ONLY_ROUNDING = "the demands at any nearer price would differ only by their rounding"
ABOVE_THE_RANGE = "demand exceeds the budget at the highest price that can be sent, so it is cut"

_WIDEST_BRACKET = 0.02
"""However coarse the demands are, a search goes on until its prices are within this share."""


class Round(NamedTuple):
    """A price, and the demand at it."""

    price: float
    total_w: float
    demand_w: Sequence[float]


class Ending(NamedTuple):
    """The price that a search ends with, the powers before they are rounded, and the reason."""

    price: float
    power_w: Sequence[float]
    reason: str


class PriceBracket:
    """The highest price known at which demand is `over` the budget, and the lowest `under` it."""

    def __init__(self, wire: WireFormat, budget_w: float) -> None:
        self.over: Round | None = None
        self.under: Round | None = None
        self._prices = wire.price
        self._least_width = min(wire.power.step, _WIDEST_BRACKET)
        self._budget_w = budget_w

    def add(self, new: Round) -> None:
        """Take in a round. What it contradicts is forgotten, since reports can change."""
        if new.total_w > self._budget_w:
            if self.under and self.under.price <= new.price:
                self.under = None
            if not self.over or self.over.price <= new.price:
                self.over = new
        else:
            if self.over and self.over.price >= new.price:
                self.over = None
            if not self.under or self.under.price >= new.price:
                self.under = new

    def known(self, price: float) -> Round | None:
        """The round at this price, if it is one of the two."""
        return next((end for end in (self.over, self.under) if end and end.price == price), None)

    def next_inside(self, end: Round) -> float:
        """The price next to one of the two, toward the budget."""
        if end is self.over:
            return self._prices.up(math.nextafter(end.price, math.inf))
        return self._prices.down(math.nextafter(end.price, 0.0))

    def ending(self) -> Ending | None:
        """How the search ends, if no further round could do better.

        It takes the lower price, at which no link gets more than it wants.
        """
        over = self.over
        under = self.under
        if over and over.price == self._prices.most:
            share = self._budget_w / over.total_w
            return Ending(over.price, [share * each for each in over.demand_w], ABOVE_THE_RANGE)
        if under and under.price == 0:
            return Ending(0.0, under.demand_w, "power is oversupplied")
        if not (over and under):
            return None
        if self.next_inside(over) >= under.price:
            reason = NO_NEARER_PRICE
        elif under.price <= over.price * (1 + self._least_width):
            reason = ONLY_ROUNDING
        else:
            return None
        share = (self._budget_w - under.total_w) / (over.total_w - under.total_w)
        mixed_w = [
            min(less_w + share * (more_w - less_w), max(less_w, more_w))
            for less_w, more_w in zip(under.demand_w, over.demand_w, strict=True)
        ]
        return Ending(over.price, mixed_w, reason)


def on_grid(power_w: Sequence[float], powers: NumberFormat, budget_w: float) -> list[float]:
    """Powers that can be ordered, within the budget.

    All are rounded down. Then as many as fit are rounded up instead, first those that are nearest
    to the value above them.
    """
    rounded_w = [powers.down(each) for each in power_w]
    rise_w = {
        link: powers.up(wanted_w) - rounded_w[link]
        for link, wanted_w in enumerate(power_w)
        if wanted_w > rounded_w[link]
    }
    spare_w = budget_w - math.fsum(rounded_w)
    for link in sorted(rise_w, key=lambda k: (rounded_w[k] - power_w[k]) / rise_w[k]):
        if rise_w[link] < spare_w:
            spare_w -= rise_w[link]
            rounded_w[link] = powers.up(power_w[link])
    return rounded_w
