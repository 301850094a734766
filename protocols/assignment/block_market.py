"""What the microBS knows of the blocks as it gives them out, and the rules that bind it."""

import math
from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

import numpy as np

from protocols.assignment.offers import BlockOffer
from protocols.center.preference import Floats
from protocols.core.messages import Grant
from protocols.core.wire import WireFormat


@dataclass
class BlockMarket:
    """The microBS's books for one assignment. Nothing in them is private to a link.

    In its arrays, and in the messages, block b has the index b - 1.
    """

    links: tuple[int, ...]
    """The links that ask for a block."""
    room: dict[int, int]
    """The places that each block had free at the start."""
    limits_w: Mapping[int, Floats]
    """For each link, its equal share of each block's budget and of what the cellular user can bear.
    It is 0 where the link may not go."""
    costs: Mapping[int, Floats]
    """For each link, the cellular rate that it would take on each block, times its weight."""
    neighbors: Mapping[int, Collection[int]]
    """For each link, the others that share a reuse area with it, and so may not share its block."""
    grants: dict[int, Grant] = field(default_factory=dict)
    """What `grant` has entered. It is sent when the role has returned."""
    given_up: Collection[int] = ()
    earlier_taxes: Mapping[tuple[int, int], float] = field(default_factory=dict)
    """By link and block, the tax of an earlier grant, whether or not that was taken. The link owes
    at least as much for that block now, or else it could shed its tax by falling silent."""
    wire: WireFormat = field(default_factory=WireFormat)
    """The format of the run's messages. An offer is rounded down, and a tax to the nearest."""
    _taken: Counter[int] = field(default_factory=Counter)

    def offers(self) -> dict[int, BlockOffer]:
        """A request to each link for its values."""
        down = self.wire.power.down
        return {k: BlockOffer(tuple(map(down, self.limits_w[k].tolist()))) for k in self.links}

    def open_blocks(self, link: int) -> list[int]:
        """The blocks that a link could be granted, after the grants so far."""
        barred = {self.grants[k].block for k in self.neighbors[link] if k in self.grants}
        allowed = (np.flatnonzero(self.limits_w[link]) + 1).tolist()
        return [b for b in allowed if self._taken[b] < self.room[b] and b not in barred]

    def grant(self, link: int, block: int, tax: float = 0.0) -> None:
        """Give a link a block. Raises ValueError unless that is one of its `open_blocks`."""
        if link not in self.limits_w or link in self.grants:
            raise ValueError(f"link {link} cannot be granted a block: it is not waiting for one")
        if block not in self.open_blocks(link):
            raise ValueError(f"link {link} cannot be granted block {block}; see open_blocks")
        if not math.isfinite(tax):
            raise ValueError(f"link {link} cannot be charged a tax of {tax}")
        tax = max(tax, self.earlier_taxes.get((link, block), -math.inf))
        self.grants[int(link)] = Grant(int(block), self.wire.money.nearest(0.0 - float(tax)))
        self._taken[block] += 1
