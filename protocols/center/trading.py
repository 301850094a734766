"""What the exchanges share: who sells, who buys, where a step leads, and the terms of a trade."""

import math
from collections.abc import Iterable

import msgspec

from protocols.center.market import Market
from protocols.center.preference import Preference
from protocols.center.settlement import ROUNDING, settle
from protocols.core.actions import Note, Role
from protocols.core.mechanism import Outcome
from protocols.core.messages import Message, Money, Order
from protocols.core.number_formats import NumberFormat
from protocols.link.role import LinkRole


class Quote(Message, frozen=True):
    """What a move is worth to a link: a seller's loss (rho) or a buyer's gain (phi)."""

    code = 12
    amount: Money

    @classmethod
    def of_move(cls, link: LinkRole, to_w: float) -> "Quote":
        """A link's quote for moving to a power. A loss is rounded up, and a gain down."""
        if to_w < link.power_w:
            return cls(link.wire.money.up(link.worth.change(to_w, link.power_w)))
        return cls(link.wire.money.down(link.worth.change(link.power_w, to_w)))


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
        self.target_w = {link: self._sendable_target_w(link) for link in self.side}
        """The targets as they are sent. Each is rounded away from its link's power."""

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
        """The power that a link is ordered to if it moves so far toward its target, if any is."""
        market = self._market
        return stepped(
            market.power_w[link],
            self.side[link] * move_w,
            self.target_w[link],
            market.conventions.max_power_w,
            market.wire.power,
        )

    def offer(self, link: int, power_w: float, quote: Quote) -> Offer:
        """A link's quote for moving to a power, once it is entered in the consistency monitor."""
        now_w = self._market.power_w[link]
        change = quote.amount if power_w > now_w else -quote.amount
        self._market.monitor.quote(link, now_w, power_w, change)
        if change <= -self._market.wire.money.most:  # It was clipped, so no payment is safe.
            return Offer(link, power_w, math.copysign(math.inf, quote.amount))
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
            ask.link: Order(ask.power_w, self._transfer(bid.amount + subsidy, least=ask.amount)),
            bid.link: Order(bid.power_w, self._transfer(subsidy - ask.amount, least=-bid.amount)),
        }
        return (yield from settle(self._market, orders))

    def _transfer(self, amount: float, least: float) -> float:
        """An amount rounded down, in the microBS's favour, but not past the link's own quote."""
        rounded = self._market.wire.money.down(amount)
        return least if rounded < min(amount, least) and math.isclose(amount, least) else rounded

    def _sendable_target_w(self, link: int) -> float:
        powers = self._market.wire.power
        target_w = self._market.target_w[link]
        return powers.up(target_w) if self.side[link] > 0 else powers.down(target_w)


def stepped(
    power_w: float, move_w: float, target_w: float, max_power_w: float, powers: NumberFormat
) -> float | None:
    """The power that an order for a move carries, or None if there is no such move.

    It is rounded down, so a buyer never takes more than a seller gives up. There is no move if that
    leaves a buyer where it was, or if the move would leave the limits.
    """
    moved_w = power_w + move_w
    margin_w = ROUNDING * max_power_w
    for landmark_w in (target_w, 0.0, max_power_w):  # The errors of floats are undone near these.
        if -margin_w <= moved_w - landmark_w <= margin_w:
            moved_w = landmark_w
            break
    if not 0 <= moved_w <= max_power_w:
        return None
    ordered_w = powers.down(moved_w)
    return None if ordered_w <= power_w < moved_w else ordered_w
