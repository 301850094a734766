"""The subsidized exchange mechanism (the paper's Algorithm 1): one trade between two links.

To start a protocol of your own from a copy, import these same names from `d2dsim.extend`.
"""

import numpy as np

from protocols.center.market import Market
from protocols.center.trading import Exchange, Quote
from protocols.core.actions import Collect, Role
from protocols.core.mechanism import Mechanism, Outcome
from protocols.core.messages import Message, Watts
from protocols.link.role import LinkRole


class Proposal(Message, frozen=True):
    """The power that the microBS would like a link to move to."""

    code = 13
    power_w: Watts


class Trader(LinkRole):
    """Quotes its loss from a cut, or its gain from a raise."""

    def answer(self, request: Proposal) -> Quote:
        return Quote.of_move(self, request.power_w)


def run(market: Market) -> Role[Outcome]:
    """The microBS's side."""
    exchange = Exchange(market)
    if blocked := exchange.obstacle():
        return blocked
    seller, buyer = sorted(market.links, key=lambda link: exchange.side[link])

    # The total is held, so the link that is nearer to its target sets how much power moves.
    move_w = min(abs(market.target_w[link] - market.power_w[link]) for link in market.links)
    after_w = {}
    for link in market.links:
        power_w = exchange.power_after(link, move_w)
        if power_w is None:
            return Outcome("no_trade", "the move is too small for an order to carry")
        after_w[link] = power_w
    value_before = exchange.preference.value(market.allocation())
    value_after = exchange.preference.value(np.array(list(after_w.values())))
    subsidy = market.rules.alpha * float(value_after - value_before)

    quotes = yield Collect({link: Proposal(power_w) for link, power_w in after_w.items()})
    if len(quotes) < 2:
        return Outcome("no_trade", "a link did not quote")
    ask = exchange.offer(seller, after_w[seller], quotes[seller])
    bid = exchange.offer(buyer, after_w[buyer], quotes[buyer])
    if bid.amount + subsidy < ask.amount:
        return Outcome("no_trade", "the bid and the subsidy do not cover the asking price")
    done = yield from exchange.trade(ask, bid, subsidy)
    return Outcome("settled", "the bid and the subsidy cover the asking price", trades=int(done))


MECHANISM = Mechanism(
    run, Trader, (Proposal, Quote), "exchange", min_links=2, max_links=2, reads=("alpha",)
)
