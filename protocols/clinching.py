"""Clinching (Ausubel, 2004): Clarke taxes from demands alone, in bytes that grow as N.

After dual pricing's search, the microBS asks for everyone's demand at a few lower prices. A link
pays for each watt the price at which the others stopped wanting it.

The microBS first broadcasts four `lower_prices`, and every link answers with its `demands`. The
taxes come from monotone cubic interpolation in ln(price). More prices are added where leaving out
every other one would move a tax by more than `tax_tolerance` allows.
"""

import math
from typing import Annotated, cast

import numpy as np
from msgspec import Meta

from protocols.center.demand_curves import DemandCurves
from protocols.center.market import Market
from protocols.center.price_search import SEARCH_KEYS, PriceSearch
from protocols.center.settlement import settle
from protocols.core.actions import Collect, Role
from protocols.core.mechanism import Mechanism, Outcome, Precision
from protocols.core.messages import Message, Order, PricePerWatt, Watts
from protocols.core.rules import Rules
from protocols.dual_pricing import (
    NOBODY_ANSWERED,
    Demand,
    Price,
    note_price,
    out_of_rounds,
)
from protocols.link.role import LinkRole

TAX_TOLERANCE = 1e-4


class LowerPrices(Message, frozen=True):
    """Prices below the one that clears the market."""

    code = 40
    prices: tuple[PricePerWatt, ...]


class Demands(Message, frozen=True):
    """The power that a link wants at each of those prices."""

    code = 41
    demand_w: tuple[Watts, ...]


class DemandReporter(LinkRole):
    """Answers each price with its best response."""

    def answer(self, request: Price | LowerPrices) -> Demand | Demands:
        if isinstance(request, Price):
            return Demand(self.worth.best_response(request.price))
        return Demands(tuple(map(self.worth.best_response, request.prices)))


def run(
    market: Market, *, tax_tolerance: Annotated[float, Meta(ge=1e-8, le=0.5)] = TAX_TOLERANCE
) -> Role[Outcome]:
    """The microBS's side. `tax_tolerance` is a share of the largest bill, price x p^max."""
    search = PriceSearch(market.rules, market, len(market.links))
    curves = None
    bidders: list[int] = []
    heard: dict[float, list[float]] = {}
    for _ in range(market.rules.max_rounds):
        if curves is None:
            price = search.price
            reports = yield Collect(Price(price))
            demand_w = [report.power_w for report in reports.values()]
            yield note_price(market, price, math.fsum(demand_w))
            if not reports:
                return NOBODY_ANSWERED
            if list(reports) != bidders:
                bidders = list(reports)
                heard = {}
            market.monitor.demands(price, bidders, demand_w)
            heard[price] = demand_w
            search.observe(bidders, demand_w)
            if not search.done:
                continue
            if search.allocation_w is None:
                return search.outcome
            price = search.price
            curves = DemandCurves(market, price, heard, tax_tolerance)
        else:
            reports = yield Collect(LowerPrices(curves.prices), bidders)
            if list(reports) != bidders:  # The price counted on a link that has fallen silent.
                search = PriceSearch(market.rules, market, len(market.links))
                curves = None
                continue
            demands_w = np.array([report.demand_w for report in reports.values()]).T
            for lower, row_w in zip(curves.prices, demands_w.tolist(), strict=True):
                market.monitor.demands(lower, bidders, row_w)
            curves.observe(demands_w)

        if not curves.prices:
            assert search.allocation_w is not None
            bills = zip(bidders, search.allocation_w, curves.rebates, strict=True)
            orders = {
                link: Order(power_w, min(rebate - price * power_w, 0.0))
                for link, power_w, rebate in bills
            }
            yield from settle(market, orders)
            return search.outcome
    if curves is None:
        return out_of_rounds(market, price)
    reason = f"the taxes did not converge in {market.rules.max_rounds} rounds"
    return Outcome("not_converged", reason, price)


def _precision(rules: Rules) -> Precision:
    tax_tolerance = cast(float, rules.options.get("tax_tolerance", TAX_TOLERANCE))
    return Precision(rules.tolerance, tax_tolerance, "options.tax_tolerance")


MECHANISM = Mechanism(
    run,
    DemandReporter,
    (Price, Demand, LowerPrices, Demands),
    reads=SEARCH_KEYS,
    starts_warm=True,
    searches_price=True,
    precision=_precision,
)
