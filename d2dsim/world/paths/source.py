"""The interface through which the rest of `world/` gets the gains of a cell's paths.

A path leads from one transmitter to one receiver. Its gain comes from one of three sources.

- *Drawn.* Each link keeps one block, and the paths of a block are drawn together with the cell, as
  the rows of a matrix.
- *Keyed.* Blocks are assigned during the run, so any links may come to share one. Each path is
  drawn when it is first needed, from the random stream of its own key.
- *Given.* The user supplies the gains. What they leave out is drawn or keyed.

The first two take their numbers from different streams, and released scenarios depend on both, so
they cannot be merged. `catalog.py` chooses a scenario's source.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from d2dsim.scenario.schema import ListedLink
from d2dsim.world.cell import Cell
from d2dsim.world.geometry import Booleans, Floats, Integers
from d2dsim.world.interferers import Interferers, Neighbors
from d2dsim.world.path_loss import PathLosses, linear


class LinkChannels(NamedTuple):
    """Each link's gains and interference at time 0, from which a cell is made."""

    gain_db: Floats
    fading_db: Floats
    """The part of `gain_db` that is fading."""
    bs_gain_db: Floats
    coupled: Booleans
    """Whether the interference depends on the other links' powers."""
    outside_w: Floats
    """The interference from outside the link's block. A link that joins later along a track has
    only that of the neighbouring cells here."""
    in_block_w: Floats
    """The interference from the other links of its block, at equal shares of the budget."""


class Uplink(NamedTuple):
    """A cellular user's mean gain to the microBS, and the interference there from other cells."""

    gain_db: float
    interference_w: float


class LinkArrays(NamedTuple):
    """What a drawn cell says of some links at time 0, with an entry for each link."""

    ids: Integers
    mean_db: Floats
    fade: Floats
    bs_gain_db: Floats
    outside_w: Floats
    coupled: Booleans
    gain_is_given: Booleans
    bs_gain_is_given: Booleans

    def select(self, links: Sequence[int]) -> "LinkArrays":
        """The entries of the links with these ids, out of those of the whole cell."""
        indexes = np.array(links, int) - 1
        return LinkArrays._make(array[indexes] for array in self)


class PathGrid:
    """The layout of the paths to some links' receivers on one block.

    There is a row for each receiver. The columns are the links' transmitters, and then the cellular
    user. With `alone`, a row has only the link's own transmitter and the cellular user.
    """

    def __init__(self, block: int, links: LinkArrays, *, alone: bool) -> None:
        self.block = block
        self.links = links
        self.alone = alone
        count = len(links.ids)
        rows = np.arange(count)
        if alone:
            senders = np.column_stack([rows, np.full_like(rows, count)])
            own_columns = np.zeros_like(rows)
        else:
            senders = np.arange(count + 1)[None]
            own_columns = rows
        self.senders: Integers = senders
        """Each path's sender, as an index into the links followed by the cellular user."""
        self.own = rows, own_columns
        """The row and the column of each link's own path."""
        self.interferes: Booleans = links.coupled[:, None] & (senders != rows[:, None])
        """Whether each path counts as interference."""
        self.shape = self.interferes.shape
        self.size = self.interferes.size

    def pick(self, matrices: Floats) -> Floats:
        """The grid's paths out of matrices that have every sender's path to every receiver."""
        rows, _ = self.own
        return matrices[..., rows[:, None], self.senders]


class StartingPaths(NamedTuple):
    """A grid's paths at time 0. NaN marks a value that is left to the paths' keys."""

    mean_db: Floats
    fade: Floats
    is_given: Booleans
    """Whether the user gave the mean gain, which then does not follow the nodes' movement."""
    to_bs_is_given: Booleans
    """The same for each sender's path to the microBS."""
    beyond_w: Floats
    """The interference at each receiver that none of the grid's paths carries."""


class MeanGains(NamedTuple):
    """A grid's path loss and shadowing as linear gains, with time on the first axis."""

    to_links: Floats
    to_bs: Floats
    beyond_w: Floats
    """The interference at each receiver that none of the grid's paths carries."""


class PathSource(ABC):
    """The source of one cell's path gains."""

    losses: PathLosses
    """The models of path loss."""
    most_links: int
    """The most links of one block whose paths can be held as a matrix."""

    @abstractmethod
    def interferers(self, block: int) -> Interferers | None:
        """The transmitters in and around the cell on a block, or None if nothing has a place."""

    # For drawing the cell.

    @abstractmethod
    def link_channels(self, listed: Sequence[ListedLink], noise_w: float) -> LinkChannels:
        """The channels of the links that the scenario lists or draws."""

    @abstractmethod
    def own_fading_db(self, draw_db: Callable[[], Floats]) -> Floats | float:
        """The fading that a cell holds in its links' gains. `draw_db` draws it, if there is any."""

    @abstractmethod
    def uplink(self, block: int) -> Uplink:
        """The channel of a block's cellular user."""

    # For following the cell through time.

    @abstractmethod
    def at_start(self, grid: PathGrid) -> StartingPaths:
        """A grid's paths at time 0."""

    @abstractmethod
    def mean_gains(self, grid: PathGrid, t_ms: Floats, modelled: MeanGains) -> MeanGains:
        """The mean gains at these times, given those that follow from the nodes' movement."""

    @abstractmethod
    def fade_keys(self, block: int, path_ids: Integers) -> Integers:
        """The keys of these paths' fading processes on a block."""

    @abstractmethod
    def neighbors(self, grid: PathGrid) -> Neighbors | None:
        """The neighbouring cells, or None if their interference does not follow the receivers."""

    @abstractmethod
    def interference_at_start_w(
        self, block: int, links: LinkArrays, power_w: Floats, by_matrix: Callable[[Floats], Floats]
    ) -> Floats:
        """The interference at all of a block's links, at time 0 and for these powers.

        `by_matrix` computes it from the block's gain matrix, for a source that has no cheaper way.
        """

    @abstractmethod
    def paths_at_once(self, cell: Cell) -> int:
        """About how many paths a run follows at one time."""


def beyond_grid_w(
    links: LinkArrays, mean_db: Floats, fade: Floats, cellular_power_w: float
) -> Floats:
    """The links' outside interference less the cellular user's, which a grid's last column has."""
    gain = np.nan_to_num(linear(mean_db[:, -1]) * fade[:, -1])
    cellular_w = links.coupled * (gain * cellular_power_w)
    beyond_w: Floats = np.maximum(links.outside_w - cellular_w, 0.0)
    return beyond_w
