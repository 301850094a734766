"""The centralized protocol (the paper's Section II): links reveal all, and the microBS solves.

It charges the same Clarke tax as Groves pricing, and runs the same searches, but on its own.
"""

from dataclasses import replace

from protocols.center.clarke_taxes import ClarkeAuction, schedule_of
from protocols.center.market import Market
from protocols.center.price_updates import NO_PRICE
from protocols.center.settlement import settle
from protocols.core.actions import Collect, Role
from protocols.core.mechanism import Mechanism, Outcome, Precision
from protocols.core.messages import Message
from protocols.core.rules import Rules
from protocols.core.wire import EXACT, WireFormat
from protocols.dual_pricing import NOBODY_ANSWERED
from protocols.link.objective import Profile
from protocols.link.role import LinkRole
from protocols.link.worth import worth_of

# Rounds cost no messages here, so the search is as exact as floats allow.
SOLVER = Rules(price_update="bracket", tolerance=1e-12)


class Reveal(Message, frozen=True):
    """A request for the link's objective, valuation and channel."""

    code = 21


class ProfileReporter(LinkRole):
    """Sends its whole profile."""

    def answer(self, request: Reveal) -> Profile:
        return self.worth.profile


def run(market: Market) -> Role[Outcome]:
    """The microBS's side."""
    profiles = yield Collect(Reveal())
    if not profiles:
        return NOBODY_ANSWERED
    claimed = [worth_of(profile, market.conventions) for profile in profiles.values()]
    auction = ClarkeAuction(SOLVER, replace(market, wire=WireFormat()), list(profiles))
    for _ in range(SOLVER.max_rounds):
        prices = auction.prices
        auction.observe([schedule_of(worth, prices, EXACT) for worth in claimed])
        if auction.failure:
            break
        if not auction.prices:
            yield from settle(market, auction.orders())
            return auction.whole.outcome
    return Outcome("not_converged", NO_PRICE)


def _precision(rules: Rules) -> Precision:
    return Precision(SOLVER.tolerance, key=None)


MECHANISM = Mechanism(
    run,
    ProfileReporter,
    (Reveal, Profile),
    max_links=1_000,
    reads=(),
    starts_warm=True,
    precision=_precision,
)
