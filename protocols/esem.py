"""The extended subsidized exchange mechanism (the paper's Algorithm 2).

In each round every link that has not reached its target quotes for one step toward it, and one
profitable pair, which the matching picks, trades as in SEM. A truthful link's quote changes only
with its power or the step. With standing quotes, the microBS asks again only after such a change.
"""

import math
from bisect import bisect_left

import numpy as np

from protocols.center.market import Market
from protocols.center.matchings import find_match
from protocols.center.preference import Floats
from protocols.center.trading import Exchange, Offer, Quote, stepped
from protocols.core.actions import Announce, Collect, Role
from protocols.core.mechanism import Mechanism, Outcome, Status
from protocols.core.messages import Message, Notice, Pass, Watts
from protocols.core.rules import Rules
from protocols.link.role import LinkRole


class Target(Notice, frozen=True):
    """The power that the microBS prefers for a link, which tells it whether it sells or buys."""

    code = 14
    power_w: Watts


class Step(Message, frozen=True):
    """The power that changes hands in this round's trade (delta)."""

    code = 15
    step_w: Watts


class StepQuoter(LinkRole):
    """Quotes for one step toward its target."""

    target_w: float

    def hear(self, notice: Notice) -> None:
        assert isinstance(notice, Target)
        self.target_w = notice.power_w

    def answer(self, request: Step) -> Quote | Pass:
        move_w = math.copysign(request.step_w, self.target_w - self.power_w)
        limit_w = self.worth.max_power_w
        next_w = stepped(self.power_w, move_w, self.target_w, limit_w, self.wire.power)
        return Pass() if next_w is None else Quote.of_move(self, next_w)


def run(market: Market) -> Role[Outcome]:
    """The microBS's side."""
    rules = market.rules
    exchange = Exchange(market)
    if blocked := exchange.obstacle():
        return blocked
    yield Announce({link: Target(target_w) for link, target_w in exchange.target_w.items()})

    step_w = rules.step_w
    trades = 0
    last_subsidy = math.inf
    never_rose = True
    standing: dict[int, Offer] = {}

    def ended(reason: str, status: Status | None = None) -> Outcome:
        status = status or ("settled" if trades else "no_trade")
        verdict = never_rose if last_subsidy < math.inf else None
        return Outcome(status, reason, trades=trades, subsidy_never_rose=verdict)

    for _ in range(rules.max_rounds):
        if rules.quotes == "every_round":
            standing.clear()
        asks, bids = yield from _gather_offers(market, exchange, step_w, standing)
        subsidies = rules.alpha * _center_gains(market, exchange, asks, bids)
        if rules.subsidy == "capped":
            subsidies = np.minimum(subsidies, last_subsidy)
        surplus = subsidies + _amounts(bids) - _amounts(asks)[:, None]

        if not (surplus > 0).any():
            if rules.step_update == "constant" or step_w <= smallest_step_w(rules):
                return ended("no profitable pair left")
            step_w = max(step_w / 2, smallest_step_w(rules))
            standing.clear()
            continue
        pair, used_randomness = yield from find_match(rules, surplus)
        if pair is None:
            cause = "the draws ran out of candidates" if used_randomness else "the matching stopped"
            return ended(f"{cause} with profitable pairs left")

        subsidy = float(subsidies[pair])
        never_rose &= subsidy <= last_subsidy + 1e-12 * abs(subsidy)
        last_subsidy = subsidy
        ask = asks[pair[0]]
        bid = bids[pair[1]]
        trades += yield from exchange.trade(ask, bid, subsidy)

        for link in ask.link, bid.link:
            del standing[link]
            # A link leaves for good once it has reached or passed its target.
            if exchange.side_now(link) != exchange.side[link]:
                del exchange.side[link]
        if exchange.obstacle():
            return ended("every seller or every buyer has reached its target")
    return ended(f"the exchange was cut off after {rules.max_rounds} rounds", "not_converged")


def smallest_step_w(rules: Rules) -> float:
    """The floor under a step that is halved."""
    return rules.min_step_w or rules.step_w / 16


def _gather_offers(
    market: Market, exchange: Exchange, step_w: float, standing: dict[int, Offer]
) -> Role[tuple[list[Offer], list[Offer]]]:
    """The asks and bids of the links whose next step keeps the limits.

    Those that have no offer in `standing` are asked, and their offers are added to it.
    """
    powers = market.wire.power
    step_w = max(powers.nearest(step_w), powers.least)
    next_w = {
        link: power_w
        for link in exchange.side
        if (power_w := exchange.power_after(link, step_w)) is not None
    }
    if exchange.obstacle(among=next_w):
        return [], []
    quotes = yield Collect(Step(step_w), [link for link in next_w if link not in standing])
    for link, quote in quotes.items():
        standing[link] = exchange.offer(link, next_w[link], quote)
    offers = [standing[k] for k in next_w if k in standing and k not in market.given_up]
    asks = [offer for offer in offers if exchange.side[offer.link] < 0]
    bids = [offer for offer in offers if exchange.side[offer.link] > 0]
    return asks, bids


def _amounts(offers: list[Offer]) -> Floats:
    return np.array([offer.amount for offer in offers])


def _center_gains(
    market: Market, exchange: Exchange, asks: list[Offer], bids: list[Offer]
) -> Floats:
    """The microBS's gain (theta), with a row for each ask and a column for each bid."""
    offers = asks + bids
    places = np.array([bisect_left(market.links, offer.link) for offer in offers], np.intp)
    power_w = market.allocation()
    moved_w = power_w.copy()
    moved_w[places] = [offer.power_w for offer in offers]
    sellers = places[: len(asks)]
    buyers = places[len(asks) :]
    return exchange.preference.trade_gains(power_w, moved_w, sellers, buyers)


MECHANISM = Mechanism(
    run,
    StepQuoter,
    (Target, Step, Quote),
    "exchange",
    max_links=10_000,
    reads=(
        "max_rounds",
        "alpha",
        "step_w",
        "step_update",
        "min_step_w",
        "matching",
        "subsidy",
        "quotes",
    ),
)
