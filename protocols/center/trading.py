"""What the exchanges share: who sells, who buys, where a step leads, and the terms of a trade."""

from collections.abc import Iterable

import msgspec

from protocols.center.market import Market
from protocols.center.preference import Preference
from protocols.center.settlement import ROUNDING, settle
from protocols.core.actions import Note, Role
from protocols.core.mechanism import Outcome
from protocols.core.messages import Message, Order


class Quote(Message, frozen=True):
    """What a move is worth to a link: a seller's loss (rho) or a buyer's gain (phi)."""

    code = 12
    amount: float


class Offer(msgspec.Struct, frozen=True, gc=False):
    """A link's quote for moving to `power_w`."""

    link: int
    power_w: float
    amount: float


class Exchange:
    """The microBS's view of an exchange: the sellers and the buyers, and the trades between them.

    `side` has -1 for each seller, which is above its target, and +1 for each buyer. A link at its
    target has no entry. `preference` is the microBS's valuation of an allocation.
    """

    def __init__(self, market: Market) -> None:
        if market.preference is None:
            raise TypeError('an Exchange needs a target; give the Mechanism stage="exchange"')
        self._market = market
        self.preference: Preference = market.preference
        self.side = {link: side for link in market.links if (side := self.side_now(link))}

    def side_now(self, link: int) -> int:
        """-1 if a link is above its target now (in S1), +1 if below it (in S2), and 0 at it."""
        market = self._market
        gap_w = market.target_w[link] - market.power_w[link]
        if abs(gap_w) > ROUNDING * market.conventions.max_power_w:
            return 1 if gap_w > 0 else -1
        return 0

    def obstacle(self, among: Iterable[int] | None = None) -> Outcome | None:
        """The outcome if there is no seller or no buyer among these links, by default all."""
        sides = self.side.values() if among is None else [self.side[link] for link in among]
        if 1 not in sides:
            return Outcome("no_trade", "no link's target is above its start (Lemma 4)")
        if -1 not in sides:
            return Outcome("no_trade", "no link's target is below its start, and the total is held")
        return None

    def power_after(self, link: int, move_w: float) -> float | None:
        """A link's power after it moves so far toward its target, or None outside the limits."""
        market = self._market
        return stepped(
            market.power_w[link],
            self.side[link] * move_w,
            market.target_w[link],
            market.conventions.max_power_w,
        )

    def offer(self, link: int, power_w: float, quote: Quote) -> Offer:
        """A link's quote for moving to a power, once it is entered in the consistency monitor."""
        now_w = self._market.power_w[link]
        change = quote.amount if power_w > now_w else -quote.amount
        self._market.monitor.quote(link, now_w, power_w, change)
        return Offer(link, power_w, quote.amount)

    def trade(self, ask: Offer, bid: Offer, subsidy: float) -> Role[bool]:
        """Pay the seller the bid and charge the buyer the ask, each improved by the subsidy.

        Neither link's transfer depends on its own quote, and both gain bid + subsidy - ask.
        Returns whether both orders were acknowledged.
        """
        terms = {"ask": ask.amount, "bid": bid.amount, "subsidy": subsidy}
        moved_w = bid.power_w - self._market.power_w[bid.link]
        yield Note("trade", {"seller": ask.link, "buyer": bid.link, "moved_w": moved_w, **terms})
        orders = {
            ask.link: Order(ask.power_w, bid.amount + subsidy),
            bid.link: Order(bid.power_w, subsidy - ask.amount),
        }
        return (yield from settle(self._market, orders))


def stepped(power_w: float, move_w: float, target_w: float, max_power_w: float) -> float | None:
    """The power after a move, or None if that leaves the limits. Rounding errors are undone."""
    power_w = power_w + move_w
    margin_w = ROUNDING * max_power_w
    for landmark_w in (target_w, 0.0, max_power_w):
        if -margin_w <= power_w - landmark_w <= margin_w:
            return landmark_w
    return power_w if 0 < power_w < max_power_w else None
