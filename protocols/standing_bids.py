"""Standing bids: a link speaks only when its power has become a poor one, and the budget holds.

The microBS keeps each link's last demand curve. A link sends a new one when its power is worth less
than its best response to the last price, by more than a threshold. The microBS then clears the
market among that link and those that would gain by moving, and orders only them.
"""

import math
from collections.abc import Collection
from typing import Annotated

import numpy as np
from msgspec import Meta

from protocols.center.market import Market
from protocols.center.price_bracket import on_grid
from protocols.center.settlement import ROUNDING, settle
from protocols.center.water_filling import Curves
from protocols.core.actions import Collect, Receive, Role, Transmit
from protocols.core.mechanism import Mechanism, Outcome
from protocols.core.messages import Message, Money, Order
from protocols.dual_pricing import Price, note_price
from protocols.link.price_listener import Interval, PriceListener
from protocols.link.water_filling import DemandCurve, curve_through
from protocols.link.worth import Worth

_PRICE_MOVE = 0.1
"""The share by which the price must move before the microBS broadcasts it."""
_GATHER_MS = 15.0
"""The window in which bids are cleared together, so that they can match each other."""
_QUIET_MS = 4_000.0
"""The silence after which the microBS polls a link, to find one that is gone."""


class StandingBid(DemandCurve, frozen=True):
    """A link's demand curve, and the least gain for which it cares to be moved."""

    code = 52
    threshold: Money


class BidNow(Message, frozen=True):
    """A request for the bid of a link that has been quiet."""

    code = 53


class Bidder(PriceListener):
    """A link that bids anew when its power falls too far short of its best response."""

    _threshold: float

    def run(
        self,
        *,
        measure_ms: Interval = 250.0,
        threshold: Annotated[float, Meta(ge=0, le=1)] = 0.02,
    ) -> Role[None]:
        """Measure every `measure_ms`. `threshold` is a share of the value of the best response."""
        self._threshold = threshold
        yield Transmit(self._bid(*self.worth_and_price()), to=0)
        bid_w = self.power_w
        bid_ms = self.now_ms
        patience_ms = measure_ms
        while True:
            yield from self.listen(measure_ms)
            # While no order moves it, a link asks ever more rarely, lest it swamp the channel.
            if self.power_w != bid_w:
                patience_ms = measure_ms / 2
            if self.price is None or self.now_ms - bid_ms < patience_ms:
                continue
            worth, price = self.worth_and_price()
            best_w = worth.best_response(price)
            loss = worth.change(self.power_w, best_w) - price * (best_w - self.power_w)
            if loss > threshold * worth.value(best_w):
                yield Transmit(self._bid(worth, price), to=0)
                bid_w = self.power_w
                bid_ms = self.now_ms
                patience_ms = min(4 * patience_ms, _QUIET_MS)

    def answer(self, request: BidNow) -> StandingBid:
        return self._bid(*self.worth_and_price())

    def _bid(self, worth: Worth, price: float) -> StandingBid:
        curve = curve_through(worth, price, self.wire)
        value = worth.value(worth.best_response(price))
        return StandingBid(curve.level, curve.cost, curve.floor_w, self._threshold * value)


def run(market: Market) -> Role[Outcome]:
    """The microBS's side."""
    bids: dict[int, StandingBid] = {}
    heard_ms: dict[int, float] = {}
    price = 0.0
    broadcast_price = math.inf
    broadcast_ms = 0.0
    interval_ms = 0.95 * market.renewal_ms
    while True:
        fresh = yield from _new_bids(market, broadcast_ms + interval_ms, from_all=not bids)
        heard_ms |= dict.fromkeys(fresh, market.now_ms)
        is_due = market.now_ms >= broadcast_ms + interval_ms - 1e-6
        if is_due:
            quiet = [
                k for k in market.links if heard_ms.get(k, -math.inf) < broadcast_ms - _QUIET_MS
            ]
            polled = yield Collect(BidNow(), quiet)
            bids |= polled
            heard_ms |= dict.fromkeys(polled, market.now_ms)
        bids |= fresh
        bids = {k: bids[k] for k in market.links if k in bids and k not in market.given_up}
        heard_ms = {link: heard_ms[link] for link in bids}

        spare_w = market.budget_w - math.fsum(market.power_w.values())
        supply_w = spare_w + sum(market.power_w[link] for link in bids)
        if bids and supply_w > 0:
            curves = Curves(bids.values(), market.conventions.max_power_w)
            price = curves.clearing_price(supply_w, price)
            yield from settle(market, _orders(market, bids, fresh, price, spare_w))
        if is_due or (bids and abs(price - broadcast_price) > _PRICE_MOVE * price):
            broadcast_ms = market.now_ms
            if bids:
                broadcast_price = price
                sent = market.wire.price.nearest(price)
                yield Transmit(Price(sent))
                yield note_price(market, sent, math.fsum(market.power_w.values()))


def _new_bids(market: Market, until_ms: float, *, from_all: bool) -> Role[dict[int, StandingBid]]:
    """Wait for a bid, or for one from every link, and take those that follow close behind."""
    fresh: dict[int, StandingBid] = {}
    while heard := (yield Receive(max(until_ms - market.now_ms, 0.0))):
        fresh[heard.sender] = heard.message
        if market.now_ms > until_ms:
            break
        if not from_all or fresh.keys() >= set(market.links):
            until_ms = min(until_ms, market.now_ms + _GATHER_MS)
    return fresh


def _orders(
    market: Market,
    bids: dict[int, StandingBid],
    bidders: Collection[int],
    price: float,
    spare_w: float,
) -> dict[int, Order]:
    """Orders for the new bidders, those that gain enough, and as few others as can match them."""
    links = np.array(list(bids))
    limit_w = market.conventions.max_power_w
    curves = Curves(bids.values(), limit_w)
    now_w = np.array([market.power_w[k] for k in bids])
    wanted_w = curves.demand_w(price)
    thresholds = np.array([b.threshold for b in bids.values()])
    gains = curves.gains(now_w, wanted_w, price)
    has_bid = np.isin(links, list(bidders))
    moves = has_bid | (gains > thresholds)
    # Far from where it was drawn, a curve can understate a loss. So a bidder gets half its gain.
    thresholds[has_bid] = np.minimum(thresholds, gains / 2)[has_bid]
    while moves.any():
        supply_w = max(spare_w + now_w[moves].sum(), 0.0) * (1 - ROUNDING)
        movers = Curves((bids[link] for link in links[moves]), limit_w)
        power_w = wanted_w.copy()
        power_w[moves] = movers.demand_w(movers.clearing_price(supply_w, price)) if supply_w else 0
        total_w = power_w[moves].sum()
        if total_w > supply_w:
            power_w[moves] *= supply_w / total_w
        # What the others would give up, if the movers lack power, or take, if they have too much.
        help_w = ~moves * (now_w - wanted_w) * np.sign((wanted_w - power_w).sum())
        all_content = (curves.gains(power_w, wanted_w, price) <= thresholds).all()
        if all_content or help_w.max() <= 0:
            ordered_w = on_grid(power_w[moves].tolist(), market.wire.power, supply_w)
            moved = zip(links[moves].tolist(), ordered_w, strict=True)
            return {link: Order(to_w, 0.0 - price * to_w) for link, to_w in moved}
        moves[help_w.argmax()] = True
    return {}


MECHANISM = Mechanism(
    run, Bidder, (Price, StandingBid, BidNow), continuous=True, sets_own_power=False, reads=()
)
