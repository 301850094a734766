"""The subsidized exchange mechanism (the paper's Algorithm 1): one trade between two links."""

import numpy as np

from protocols.center.market import Market
from protocols.center.trading import (
    Offer,
    Quote,
    obstacle,
    preference_of,
    record_quote,
    sides,
    stepped,
    trade,
)
from protocols.core.actions import Collect, Role
from protocols.core.mechanism import Mechanism, Outcome
from protocols.core.messages import Message
from protocols.link.role import LinkRole


class Proposal(Message, frozen=True):
    """The power that the microBS would like a link to move to."""

    code = 13
    power_w: float


class Trader(LinkRole):
    """Quotes its loss from a cut, or its gain from a raise."""

    def answer(self, request: Proposal) -> Quote:
        low_w, high_w = sorted((self.power_w, request.power_w))
        return Quote(self.worth.change(low_w, high_w))


def run(market: Market) -> Role[Outcome]:
    """The microBS's side."""
    side = sides(market)
    if blocked := obstacle(side):
        return blocked

    # The total is held, so the link that is nearer to its target sets how much power moves.
    now_w = market.power_w
    target_w = market.target_w
    limit_w = market.conventions.max_power_w
    move_w = min(abs(target_w[link] - now_w[link]) for link in side)
    after_w = {
        link: stepped(now_w[link], side[link] * move_w, target_w[link], limit_w) or 0.0
        for link in market.links
    }
    preference = preference_of(market)
    center_gain = preference.value(np.array([*after_w.values()])) - preference.value(
        market.allocation()
    )
    subsidy = market.rules.alpha * float(center_gain)

    quotes = yield Collect({link: Proposal(power_w) for link, power_w in after_w.items()})
    if len(quotes) < 2:
        return Outcome("no_trade", "a link did not quote")
    ask, bid = (
        Offer(link, after_w[link], quotes[link].amount)
        for link in sorted(side, key=side.__getitem__)
    )
    record_quote(market, ask)
    record_quote(market, bid)
    if bid.amount + subsidy < ask.amount:
        return Outcome("no_trade", "the bid and the subsidy do not cover the asking price")
    done = yield from trade(market, ask, bid, subsidy)
    return Outcome("settled", "the bid and the subsidy cover the asking price", trades=int(done))


MECHANISM = Mechanism(
    run, Trader, (Proposal, Quote), "exchange", min_links=2, max_links=2, reads=("alpha",)
)
