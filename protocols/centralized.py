"""The centralized protocol (the paper's Section II): links reveal all, and the microBS solves.

It charges the same Clarke tax as Groves pricing, and runs the same searches, but on its own.
"""

from protocols.actions import Collect, Role
from protocols.clarke import ClarkeAuction, schedule_of
from protocols.dual_pricing import NO_PRICE, NOBODY_ANSWERED, cleared
from protocols.mechanism import LinkRole, Market, Mechanism, Outcome
from protocols.messages import Message
from protocols.objective import Profile
from protocols.rules import Rules
from protocols.settlement import settle
from protocols.worth import worth_of

# Rounds cost no messages here, so the search is as exact as floats allow.
SOLVER = Rules(price_update="bracket", tolerance=1e-12)


class Reveal(Message, frozen=True):
    """A request for the link's objective, valuation and channel."""

    code = 21


class Revealer(LinkRole):
    """Sends its whole profile."""

    def answer(self, request: Reveal) -> Profile:
        return self.worth.profile


def run(market: Market) -> Role[Outcome]:
    """The microBS's side."""
    profiles = yield Collect(Reveal())
    if not profiles:
        return NOBODY_ANSWERED
    claimed = [worth_of(profile, market.conventions) for profile in profiles.values()]
    auction = ClarkeAuction(SOLVER, market, list(profiles))
    for _ in range(SOLVER.max_rounds):
        prices = auction.prices
        auction.observe([schedule_of(worth, prices) for worth in claimed])
        if auction.failed:
            break
        if not auction.prices:
            yield from settle(market, auction.orders())
            return cleared(auction.whole.price)
    return NO_PRICE


MECHANISM = Mechanism(run, Revealer, (Reveal, Profile), max_links=1_000)
