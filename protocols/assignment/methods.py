"""The built-in methods, and one whole assignment: a method's decision, and then the grants."""

from collections.abc import Generator
from dataclasses import replace
from functools import cache

from protocols.assignment import auction, lottery, matching
from protocols.assignment.block_market import BlockMarket
from protocols.assignment.offers import BlockBidder, BlockOffer, BlockValues
from protocols.core.actions import Begin, Command, Role
from protocols.core.mechanism import Mechanism, Outcome
from protocols.core.messages import Message
from protocols.core.registry import Options, Registry

METHODS: Registry[Mechanism] = Registry(
    {"matching": matching.MECHANISM, "auction": auction.MECHANISM, "random": lottery.MECHANISM}
)


@cache
def completed(method: Mechanism) -> Mechanism:
    """A method with what every one has: offers and values, and a link's role that answers them."""
    messages: tuple[type[Message], ...] = (BlockOffer, BlockValues, *method.messages)
    return replace(method, link=method.link or BlockBidder, messages=messages)


def assign(
    market: BlockMarket, method: Mechanism, options: Options
) -> Role[tuple[Outcome, set[int]]]:
    """The microBS's role. Results in how it ended, and the links that acknowledged their grants."""
    assert method.center
    yield Begin("assignment")
    role = method.center(market, **options)
    if not isinstance(role, Generator):
        raise TypeError("a microBS role is a generator: it must yield an action, such as Collect")
    outcome = yield from role
    if not isinstance(outcome, Outcome):
        raise TypeError(f"a microBS role must return an Outcome, not {outcome!r}")
    market.grants = {
        k: each for k, each in sorted(market.grants.items()) if k not in market.given_up
    }
    acknowledged = yield Command(market.grants)
    return outcome, acknowledged
