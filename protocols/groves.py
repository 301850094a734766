"""Groves pricing (the end of the paper's Section IV): dual decomposition with Clarke taxes.

There is a price search with all links, and one without each. They share their rounds: a
`price_list` has a price for each open search, and a link's `schedule` its demand and value at each.
A link reports each value as the shortfall from its highest possible value. That constant cancels in
the tax, and keeps precision where valuations saturate.
"""

import math

from protocols.center.clarke_taxes import ClarkeAuction, Schedule, schedule_of
from protocols.center.market import Market
from protocols.center.price_search import SEARCH_KEYS
from protocols.center.settlement import settle
from protocols.core.actions import Collect, Role
from protocols.core.mechanism import Mechanism, Outcome
from protocols.core.messages import Message, PricePerWatt
from protocols.dual_pricing import NOBODY_ANSWERED, note_price, out_of_rounds
from protocols.link.role import LinkRole


class PriceList(Message, frozen=True):
    """The present price of every search that is still open."""

    code = 18
    prices: tuple[PricePerWatt, ...]


class ScheduleReporter(LinkRole):
    """Reports its demand, and what that is worth, at each price."""

    def answer(self, request: PriceList) -> Schedule:
        return schedule_of(self.worth, request.prices, self.wire.power)


def run(market: Market) -> Role[Outcome]:
    """The microBS's side."""
    auction = ClarkeAuction(market.rules, market, market.links)
    earlier: dict[int, Schedule] = {}
    for _ in range(market.rules.max_rounds):
        prices = auction.prices
        reports = yield Collect(PriceList(prices))
        if not reports:
            return NOBODY_ANSWERED
        demand_w = [report.demand_w[0] for report in reports.values()]
        if not auction.whole.done:
            price = prices[0]
            yield note_price(market, price, math.fsum(demand_w))
        market.monitor.demands(prices[0], list(reports), demand_w)
        _record_values(market, earlier, reports)
        earlier = reports

        if list(reports) != auction.bidders:
            # Every search so far counted on other bidders, and so would every tax.
            auction = ClarkeAuction(market.rules, market, list(reports))
            continue
        auction.observe(list(reports.values()))
        if auction.failure:
            return auction.failure
        if not auction.prices:
            yield from settle(market, auction.orders())
            return auction.whole.outcome
    return out_of_rounds(market, price)


def _record_values(market: Market, earlier: dict[int, Schedule], now: dict[int, Schedule]) -> None:
    """Show the monitor how each link's reported value moved between two rounds' first prices."""
    for link in earlier.keys() & now.keys():
        old = earlier[link]
        new = now[link]
        change = old.shortfall[0] - new.shortfall[0]
        market.monitor.quote(link, old.demand_w[0], new.demand_w[0], change, size=new.shortfall[0])


MECHANISM = Mechanism(
    run,
    ScheduleReporter,
    (PriceList, Schedule),
    max_links=1_000,
    reads=SEARCH_KEYS,
    starts_warm=True,
    searches_price=True,
)
