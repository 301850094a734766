"""Links report every block's value, and the microBS takes the best matching, with Clarke taxes.

A winner pays what the other links lose by it, and the cost of the cellular rate that it takes.
"""

import numpy as np

from protocols.assignment.best_matching import match
from protocols.assignment.block_market import BlockMarket
from protocols.core.actions import Collect, Role
from protocols.core.mechanism import Mechanism, Outcome


def run(market: BlockMarket) -> Role[Outcome]:
    """The microBS's side."""
    reports = yield Collect(market.offers())
    if not reports:
        return Outcome("no_trade", "no link answered")
    links, rows = list(reports), {link: row for row, link in enumerate(reports)}
    weights = np.array([reports[link].values - market.costs[link] for link in links])
    apart = [(rows[a], rows[b]) for a in links for b in market.neighbors[a] if a < b and b in rows]
    best, taxes = match(weights, list(market.room.values()), sorted(apart))
    for row, column in best.items():
        market.grant(links[row], column + 1, taxes[row] + market.costs[links[row]][column])
    return Outcome("settled", "it is the best matching of the reported values")


MECHANISM = Mechanism(run, stage="assignment")
