"""Who is on which block, and at what power."""

from collections.abc import Callable, Collection, Hashable

from d2dsim.network.outcomes import LinkStatus
from d2dsim.world.cell import Cell
from protocols.core.membership import CELL_WIDE


class Presence:
    """The links as they truly are now. The microBS's own view of them is its roster.

    Its lists have an entry for each node's id, so the first stands for the microBS.
    """

    def __init__(self, cell: Cell, unmanaged: Collection[int]) -> None:
        self.on_block = {
            block.id: tuple(link for link in block.links if cell.links[link - 1].is_present(0.0))
            for block in cell.blocks
        }
        """The links that are on each block, in the order of their ids."""
        self.block_of = [CELL_WIDE, *(link.block or CELL_WIDE for link in cell.links)]
        """Each link's block. One that is assigned a block has no other afterwards."""
        self.power_w = [0.0] * (len(cell.links) + 1)
        """What each link has on air."""
        self.crashed: set[int] = set()
        self.unmanaged = frozenset(unmanaged)
        """The links that are on the air but take no part in the protocol."""
        self.on_arrival: list[Callable[[int, int], None]] = []
        """Each is called with the block and the id of a link that has just come."""
        self.on_status: list[Callable[[LinkStatus], None]] = []
        """Each is called whenever the status of a timeline's link changes."""
        self.history: list[LinkStatus] = []
        """Those changes, until the scorer takes them."""
        self._came = {block: set(links) for block, links in self.on_block.items()}

    def taking_part(self, block: int) -> list[int]:
        """The links on a block that follow the protocol."""
        return [link for link in self.on_block[block] if link not in self.unmanaged]

    def has_come(self, block: int, link: object) -> bool:
        """Whether this is the id of a link that is on the block, or has been."""
        return isinstance(link, Hashable) and link in self._came[block]

    def place(self, link: int, *, on_block: bool) -> None:
        """Put a link among those that are on its block, or take it out."""
        block = self.block_of[link]
        if block != CELL_WIDE and (link in self.on_block[block]) != on_block:
            self.on_block[block] = tuple(sorted({*self.on_block[block]} ^ {link}))
            self._came[block].add(link)

    def announce_arrival(self, link: int) -> None:
        """Tell those who listen that a link has come to its block."""
        for welcome in self.on_arrival:
            welcome(self.block_of[link], link)

    def log(self, status: LinkStatus) -> None:
        """Keep a link's new status for the scorer, and tell those who listen."""
        self.history.append(status)
        for follow in self.on_status:
            follow(status)
