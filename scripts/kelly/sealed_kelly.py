"""Kelly's auction with one sealed bid from each link: the game that Johari studies.

A link bids what an equal share of the budget is worth to it. By scaling its valuation it can bid
any amount, so `d2dsim equilibrium` finds the bids of links that foresee their effect on the price.
"""

import math

from d2dsim.extend import (
    Collect,
    LinkRole,
    Market,
    Mechanism,
    Message,
    Order,
    Outcome,
    Role,
    settle,
)


class Tender(Message, frozen=True):
    """A call for bids, with the size of an equal share."""

    share_w: float


class SealedBid(Message, frozen=True):
    """The money that a link spends."""

    amount: float


class SealedBidder(LinkRole):
    """Bids its value of an equal share."""

    def answer(self, request: Tender) -> SealedBid:
        return SealedBid(max(self.worth.value(request.share_w), 0.0))


def auctioneer(market: Market) -> Role[Outcome]:
    """The microBS's side."""
    limit_w = market.conventions.max_power_w
    bids = yield Collect(Tender(min(market.budget_w / len(market.links), limit_w)))
    price = math.fsum(bid.amount for bid in bids.values()) / market.budget_w
    if not price:
        return Outcome("not_converged", "no link bid")
    orders = {k: Order(min(bid.amount / price, limit_w), -bid.amount) for k, bid in bids.items()}
    yield from settle(market, orders)
    return Outcome("settled", "the budget is shared in proportion to the bids", price)


SEALED_KELLY = Mechanism(auctioneer, SealedBidder, messages=(Tender, SealedBid))
