"""Dual pricing (the paper's Section III): the microBS moves a price until demand meets supply.

Each link then gets its demand and pays the price for it. Without convergence nobody gets power
and nobody pays.
"""

import math

from protocols.center.market import Market
from protocols.center.price_search import SEARCH_KEYS, PriceSearch
from protocols.center.settlement import settle
from protocols.core.actions import Collect, Note, Role, Sample
from protocols.core.mechanism import Mechanism, Outcome
from protocols.core.messages import Message, Order, PricePerWatt, Watts
from protocols.link.role import LinkRole

NOBODY_ANSWERED = Outcome("not_converged", "no link reported")


class Price(Message, frozen=True):
    """The price of a watt (lambda)."""

    code = 10
    price: PricePerWatt


class Demand(Message, frozen=True):
    """The power that a link wants at that price."""

    code = 11
    power_w: Watts


class PriceTaker(LinkRole):
    """Answers a price with its best response."""

    def answer(self, request: Price) -> Demand:
        return Demand(self.worth.best_response(request.price))


def run(market: Market) -> Role[Outcome]:
    """The microBS's side."""
    rules = market.rules
    search = PriceSearch(rules, market, len(market.links))
    sampling = False  # The first round waits for all, so that every link has a latest report.
    for _ in range(rules.max_rounds):
        price = search.price
        ask = Sample if sampling else Collect
        reports = yield ask(Price(price))
        bidders = list(reports)
        demand_w = [report.power_w for report in reports.values()]
        total_w = math.fsum(demand_w)
        yield note_price(market, price, total_w)

        if not sampling:
            if not bidders:
                return NOBODY_ANSWERED
            market.monitor.demands(price, bidders, demand_w)
        elif search.clears(total_w):
            sampling = False  # Some reports may be old: confirm this price with every link.
            continue

        search.observe(bidders, demand_w, fresh=not sampling)
        sampling = rules.asynchronous and not search.needs_fresh_reports
        if search.done:
            if search.allocation_w is not None:
                shares = zip(bidders, search.allocation_w, strict=True)
                orders = {link: Order(to_w, 0.0 - search.price * to_w) for link, to_w in shares}
                yield from settle(market, orders)
            return search.outcome
    return out_of_rounds(market, price)


def note_price(market: Market, price: float, total_w: float) -> Note:
    """The trace's note of a round of pricing. The market keeps the round for a warm start."""
    market.prices_tried.append((price, total_w))
    return Note("price", {"price": price, "excess_w": total_w - market.budget_w})


def out_of_rounds(market: Market, price: float) -> Outcome:
    """The outcome of a price search that used up `protocol.max_rounds`."""
    reason = f"the price did not converge in {market.rules.max_rounds} rounds"
    return Outcome("not_converged", reason, price)


MECHANISM = Mechanism(
    run,
    PriceTaker,
    (Price, Demand),
    reads=(*SEARCH_KEYS, "asynchronous", "deadline_ms"),
    starts_warm=True,
    searches_price=True,
)
