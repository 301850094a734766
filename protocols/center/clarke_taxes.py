"""The optimum and the Clarke taxes, from N + 1 price searches that share their rounds.

One search clears the whole market, and one clears it without each link. A link's tax is what the
others would gain if it were absent.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from protocols.center.market import Market
from protocols.center.price_search import PriceSearch
from protocols.core.mechanism import Outcome
from protocols.core.messages import Message, Money, Order, Watts
from protocols.core.number_formats import NumberFormat
from protocols.core.rules import Rules
from protocols.link.worth import Worth


class Schedule(Message, frozen=True):
    """A link's demand at each price, and its valuation of that demand.

    The valuation is given as the shortfall from the link's best, which keeps its digits where
    the value itself rounds to 1. The constant cancels in a tax.
    """

    code = 19
    demand_w: tuple[Watts, ...]
    shortfall: tuple[Money, ...]


def schedule_of(worth: Worth, prices: Sequence[float], powers: NumberFormat) -> Schedule:
    """What a link with this valuation reports. It values its demands as they are sent."""
    best_w = worth.best_response(0.0)
    demand_w = tuple(powers.nearest(worth.best_response(price)) for price in prices)
    return Schedule(demand_w, tuple(worth.change(power_w, best_w) for power_w in demand_w))


class _Cleared(NamedTuple):
    """The end of one search, for the links in it."""

    price: float
    demand_w: Sequence[float]
    shortfall: Sequence[float]


class ClarkeAuction:
    """The N + 1 price searches of one set of bidders.

    Ask `bidders` about `prices` and `observe` their schedules, until no price is left.
    """

    def __init__(self, rules: Rules, market: Market, bidders: Sequence[int]) -> None:
        self.bidders = list(bidders)
        self.whole = PriceSearch(rules, market, len(bidders))
        self.failure: Outcome | None = None
        """The outcome of a search that gave up, if one has."""
        self._budget_w = market.budget_w
        # Keyed by the position of the bidder that is left out; None leaves out nobody.
        self._searches: dict[int | None, PriceSearch] = {None: self.whole}
        self._searches |= {i: PriceSearch(rules, market, len(bidders)) for i in range(len(bidders))}
        self._cleared: dict[int | None, _Cleared] = {}

    @property
    def prices(self) -> tuple[float, ...]:
        """The prices that open searches ask about, each once, the whole market's first."""
        return tuple(dict.fromkeys(s.price for s in self._searches.values() if not s.done))

    def observe(self, schedules: Sequence[Schedule]) -> None:
        """Take each bidder's schedule at `prices`, and move every open search on."""
        column = {price: index for index, price in enumerate(self.prices)}
        demands_w = list(zip(*(each.demand_w for each in schedules), strict=True))
        shortfalls = list(zip(*(each.shortfall for each in schedules), strict=True))
        for absent, search in self._searches.items():
            if search.done:
                continue
            price = search.price
            demand_w = _without(demands_w[column[search.price]], absent)
            search.observe(self.bidders, demand_w)
            if search.done:
                shortfall = _without(shortfalls[column[price]], absent)
                self._cleared[absent] = _Cleared(price, demand_w, shortfall)
                if search.allocation_w is None:
                    self.failure = search.outcome

    def orders(self) -> dict[int, Order]:
        """Each bidder's power and its tax."""
        allocation_w = self.whole.allocation_w
        whole = self._cleared[None]
        assert allocation_w is not None
        # A search stops within its tolerance of the budget. At the margin a watt is worth the
        # price to every link, so valuing the difference at the price leaves a second-order error.
        shortfall = [
            reported - whole.price * (given_w - asked_w)
            for reported, given_w, asked_w in zip(
                whole.shortfall, allocation_w, whole.demand_w, strict=True
            )
        ]
        slack = whole.price * (self._budget_w - math.fsum(allocation_w))
        orders = {}
        for index, link in enumerate(self.bidders):
            rest = self._cleared[index]
            unused = rest.price * (self._budget_w - math.fsum(rest.demand_w)) - slack
            tax = math.fsum([*_without(shortfall, index), unused, *(-s for s in rest.shortfall)])
            power_w = allocation_w[index]
            orders[link] = Order(power_w, -tax if tax > 0 and power_w > 0 else 0.0)
        return orders


def _without(values: Sequence[float], index: int | None) -> Sequence[float]:
    return values if index is None else [*values[:index], *values[index + 1 :]]
