"""The baseline that asks nothing: every link is ordered to the same power, free of charge."""

from protocols.center.market import Market
from protocols.center.supply import Supply
from protocols.core.actions import Role
from protocols.core.mechanism import Mechanism, Outcome


def run(market: Market) -> Role[Outcome]:
    """The microBS's side."""
    supply = Supply(market, market.links)
    yield from supply.hand_out(supply.equal_shares())
    return Outcome("settled", "every link has the same power")


MECHANISM = Mechanism(run, interference_aware=True, keeps_cellular_rate=True, reads=())
