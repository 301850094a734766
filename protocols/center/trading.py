"""What the exchanges share: who sells, who buys, where a step leads, and the terms of a trade."""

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


def preference_of(market: Market) -> Preference:
    """The microBS's preference, which exists from the start of an exchange."""
    assert market.preference is not None
    return market.preference


def side_of(market: Market, link: int) -> int:
    """-1 for a link above its target (in S1, the sellers), +1 below it (in S2), and 0 at it."""
    gap_w = market.target_w[link] - market.power_w[link]
    if abs(gap_w) > ROUNDING * market.conventions.max_power_w:
        return 1 if gap_w > 0 else -1
    return 0


def sides(market: Market) -> dict[int, int]:
    """The side of each link that is not at its target."""
    return {link: way for link in market.links if (way := side_of(market, link))}


def obstacle(side: dict[int, int]) -> Outcome | None:
    """Why no exchange can begin, if one side is empty."""
    if 1 not in side.values():
        return Outcome("no_trade", "no link's target is above its start (Lemma 4)")
    if -1 not in side.values():
        return Outcome("no_trade", "no link's target is below its start, and the total is held")
    return None


def stepped(power_w: float, move_w: float, target_w: float, max_power_w: float) -> float | None:
    """The power after a move, or None if that leaves the limits. Rounding errors are undone."""
    power_w = power_w + move_w
    margin_w = ROUNDING * max_power_w
    for landmark_w in (target_w, 0.0, max_power_w):
        if -margin_w <= power_w - landmark_w <= margin_w:
            return landmark_w
    return power_w if 0 < power_w < max_power_w else None


def record_quote(market: Market, offer: Offer) -> None:
    """Show an offer to the monitor, as a change of value."""
    now_w = market.power_w[offer.link]
    change = offer.amount if offer.power_w > now_w else -offer.amount
    market.monitor.quote(offer.link, now_w, offer.power_w, change)


def trade(market: Market, ask: Offer, bid: Offer, subsidy: float) -> Role[bool]:
    """Pay the seller the bid and charge the buyer the ask, each improved by the subsidy.

    Neither link's transfer depends on its own quote, and both gain bid + subsidy - ask. Returns
    whether both orders were acknowledged.
    """
    terms = {"ask": ask.amount, "bid": bid.amount, "subsidy": subsidy}
    moved_w = bid.power_w - market.power_w[bid.link]
    yield Note("trade", {"seller": ask.link, "buyer": bid.link, "moved_w": moved_w, **terms})
    orders = {
        ask.link: Order(ask.power_w, bid.amount + subsidy),
        bid.link: Order(bid.power_w, subsidy - ask.amount),
    }
    return (yield from settle(market, orders))
