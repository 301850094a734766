"""Kelly's proportional-share auction as a d2dsim protocol. docs/guide/changing.md explains it.

Each link bids money, and the budget is shared in proportion to the bids. The price of a watt is
then the sum of the bids over the budget. Links bid again at that price until it stands still.
"""

import math

from d2dsim.extend import (
    Collect,
    LinkRole,
    Market,
    Mechanism,
    Message,
    Note,
    Order,
    Outcome,
    Role,
    settle,
)


class Call(Message, frozen=True):
    """The price of a watt that the last bids came to."""

    price: float


class Bid(Message, frozen=True):
    """The money that a link is willing to spend."""

    amount: float


class Bidder(LinkRole):
    """Takes the price as given, and bids for the power that it wants at that price."""

    def answer(self, request: Call) -> Bid:
        return Bid(request.price * self.worth.best_response(request.price))


def auctioneer(market: Market, *, reserve_price: float = 1e-9) -> Role[Outcome]:
    """The microBS's side. Where power is plentiful, the price stops at `reserve_price`."""
    price, limit_w = 1.0, market.conventions.max_power_w
    for _ in range(market.rules.max_rounds):
        bids: dict[int, Bid] = yield Collect(Call(price))
        if not bids:
            return Outcome("not_converged", "no link bid")
        spent = math.fsum(bid.amount for bid in bids.values())
        yield Note("price", {"price": price, "excess_w": spent / price - market.budget_w})
        called, price = price, max(spent / market.budget_w, reserve_price)
        if abs(price - called) <= market.rules.tolerance * price:
            orders = {k: Order(min(b.amount / price, limit_w), -b.amount) for k, b in bids.items()}
            yield from settle(market, orders)
            return Outcome("settled", "the bids stand still", price)
    return Outcome("not_converged", "the bids kept moving", price)


KELLY = Mechanism(auctioneer, Bidder, messages=(Call, Bid))
