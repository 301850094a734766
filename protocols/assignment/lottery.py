"""The method `random`: in a random order, each link gets any open block that it wants, free."""

from protocols.assignment.block_market import BlockMarket
from protocols.core.actions import Choose, Collect, Role
from protocols.core.mechanism import Mechanism, Outcome


def run(market: BlockMarket) -> Role[Outcome]:
    """The microBS's side."""
    reports = yield Collect(market.offers())
    waiting = list(reports)
    while waiting:
        link = waiting.pop((yield Choose(len(waiting))))
        if blocks := [b for b in market.open_blocks(link) if reports[link].values[b - 1] > 0]:
            market.grant(link, blocks[(yield Choose(len(blocks)))])
    return Outcome("settled", "the blocks were drawn by lot")


MECHANISM = Mechanism(run, stage="assignment", reads=())
