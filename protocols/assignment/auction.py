"""An ascending auction of the blocks' places, after Demange, Gale and Sotomayor.

In each round, every link that holds no place names its best block at the asking prices, or drops
out. A free place costs nothing, and a held one an increment more than its holder bid. So no link
reveals a value, and N links end within N increments of the best matching's welfare.
"""

from collections.abc import Mapping
from typing import Annotated

import numpy as np
from msgspec import Meta

from protocols.assignment.block_market import BlockMarket
from protocols.assignment.offers import BlockBidder
from protocols.center.preference import Floats
from protocols.core.actions import Announce, Collect, Role
from protocols.core.mechanism import Mechanism, Outcome
from protocols.core.messages import Message, Money, Notice, Watts
from protocols.core.rules import MAX_ROUNDS
from protocols.link.worth import Worth

_DROPS_OUT = 0


class Lots(Notice, frozen=True):
    """The most power that a link could count on, on each block."""

    code = 62
    limits_w: tuple[Watts, ...]


class AskingPrices(Message, frozen=True):
    """What a place on each block would cost the link."""

    code = 63
    prices: tuple[Money, ...]


class BlockBid(Message, frozen=True):
    """The block that a link takes at its asking price, or 0 if it drops out."""

    code = 64
    block: int


class Bidder(BlockBidder):
    """Bids for the block that leaves it the most."""

    _valued_by: Worth | None = None

    def hear(self, notice: Lots) -> None:  # type: ignore[override]
        self._limits_w = notice.limits_w

    def answer(self, request: AskingPrices) -> BlockBid:  # type: ignore[override]
        if self.worth is not self._valued_by:
            self._valued_by, self._values = self.worth, np.array(self.values(self._limits_w))
        surplus = self._values - request.prices
        return BlockBid(int(surplus.argmax()) + 1 if surplus.max() > 0 else _DROPS_OUT)


class _Places:
    """The standing bids on each block. A link outbids its neighbours there, or else the lowest."""

    def __init__(self, market: BlockMarket, increment: float) -> None:
        self.bids: dict[int, dict[int, float]] = {block: {} for block in market.room}
        self._market, self._increment = market, increment
        self._held: dict[int, int] = {}
        self._lowest_asks = np.zeros(len(market.room))

    def asks(self, link: int) -> Floats:
        asks = self._lowest_asks.copy()
        for block in {self._held[k] for k in self._market.neighbors[link] if k in self._held}:
            asks[block - 1] = self._ask(block, self._outbid(link, block))
        return asks

    def take(self, link: int, block: int, bid: float) -> list[int]:
        """Enter a bid. Results in the links that it leaves with no place: its own if it is late."""
        outbid = self._outbid(link, block)
        if bid < self._ask(block, outbid):
            return [link]
        for loser in outbid:
            del self.bids[block][loser], self._held[loser]
        self.bids[block][link], self._held[link] = bid, block
        self._lowest_asks[block - 1] = self._ask(block, self._lowest(block))
        return outbid

    def _ask(self, block: int, outbid: list[int]) -> float:
        return sum(self.bids[block][link] for link in outbid) + self._increment if outbid else 0.0

    def _outbid(self, link: int, block: int) -> list[int]:
        return [k for k in self.bids[block] if k in self._market.neighbors[link]] or self._lowest(
            block
        )

    def _lowest(self, block: int) -> list[int]:
        bids = self.bids[block]
        return [min(bids, key=bids.__getitem__)] if len(bids) == self._market.room[block] else []


def run(
    market: BlockMarket,
    *,
    increment: Annotated[float, Meta(ge=1e-12, le=1e12)] = 0.01,
    max_rounds: Annotated[int, Meta(ge=1, le=MAX_ROUNDS)] = 10_000,
) -> Role[Outcome]:
    """The microBS's side."""
    places = _Places(market, increment)
    waiting = yield Announce({k: Lots(offer.limits_w) for k, offer in market.offers().items()})
    for _ in range(max_rounds):
        asks = {link: places.asks(link) for link in sorted(waiting)}
        bids = yield _ask_for_bids({link: asks[link] + market.costs[link] for link in asks})
        waiting = []
        for link, bid in bids.items():
            if bid.block != _DROPS_OUT:
                waiting += places.take(link, bid.block, float(asks[link][bid.block - 1]))
        if not waiting:
            break
    for block, standing in places.bids.items():
        for link, price in standing.items():
            market.grant(link, block, price + market.costs[link][block - 1])
    if waiting:
        return Outcome("not_converged", f"links were still bidding after {max_rounds} rounds")
    return Outcome("settled", "every link holds a place or has dropped out")


def _ask_for_bids(prices: Mapping[int, Floats]) -> Collect:
    """One frame serves all the links if their prices are the same."""
    requests = {link: AskingPrices(tuple(each.tolist())) for link, each in prices.items()}
    if len(different := set(requests.values())) == 1:
        return Collect(different.pop(), list(requests))
    return Collect(requests)


MECHANISM = Mechanism(run, Bidder, (Lots, AskingPrices, BlockBid), stage="assignment")
