"""What the paths of all blocks share: their source, the movement and the random processes."""

from functools import cached_property

import numpy as np

from d2dsim.scenario.schema import ListedLink, Scenario
from d2dsim.world.blocks import plan_block
from d2dsim.world.cell import Cell
from d2dsim.world.fading_processes import GaussianProcess, clarke_fading, gudmundson_shadowing
from d2dsim.world.movement import Movement, movement_of
from d2dsim.world.paths.catalog import path_source
from d2dsim.world.paths.source import LinkArrays, PathSource
from d2dsim.world.placement import Places
from d2dsim.world.units import dbm_to_w, from_db

_MOST_PATHS_KEPT = 1_000_000


class CellPaths:
    """The parts that all of a drawn cell's paths use.

    Each part is made when it is first needed, and most snapshots need few.
    """

    def __init__(self, scenario: Scenario, cell: Cell) -> None:
        self.scenario = scenario
        self.cell = cell
        self.blocks = {block.id: block for block in cell.blocks}

    @cached_property
    def source(self) -> PathSource:
        """Where the gains come from."""
        plans = [plan_block(self.scenario, block.id, block.links) for block in self.cell.blocks]
        return path_source(self.scenario, plans, self._places)

    @cached_property
    def links(self) -> LinkArrays:
        """All links of the cell at time 0."""
        links = self.cell.links
        unlisted = len(links) - len(self.scenario.link)
        listed = [*self.scenario.link, *[ListedLink()] * unlisted]
        return LinkArrays(
            ids=np.arange(1, len(links) + 1),
            mean_db=np.array([link.gain_db - link.fading_db for link in links]),
            fade=np.array([from_db(link.fading_db) for link in links]),
            bs_gain_db=np.array([link.bs_gain_db for link in links]),
            outside_w=np.array([dbm_to_w(link.outside_dbm) for link in links]),
            coupled=np.array([link.coupled for link in links]),
            gain_is_given=np.array([link.gain_db is not None for link in listed]),
            bs_gain_is_given=np.array([link.bs_distance_m is not None for link in listed]),
        )

    @cached_property
    def movement(self) -> Movement:
        """Where the nodes are at any time."""
        arrivals_ms = [link.join_ms for link in self.cell.links[self.scenario.link_count :]]
        return movement_of(self.scenario, self._places, arrivals_ms)

    @cached_property
    def fading(self) -> GaussianProcess:
        """Every path's fade, as a function of the distance that the path has moved."""
        return clarke_fading(self.scenario.cell_seed, self._paths_at_once)

    @cached_property
    def shadowing(self) -> GaussianProcess:
        """Every path's shadowing in standard deviations, as a function of that distance too."""
        return gudmundson_shadowing(self.scenario.cell_seed, self._paths_at_once)

    def forget(self) -> None:
        """Drop the large parts. They are made again if they are needed."""
        for part in ("fading", "shadowing", "source"):
            vars(self).pop(part, None)

    @cached_property
    def _paths_at_once(self) -> int:
        return min(self.source.paths_at_once(self.cell), _MOST_PATHS_KEPT)

    @cached_property
    def _places(self) -> Places | None:
        if not self.scenario.placed:
            return None
        tx = [complex(*link.tx_m) for link in self.cell.links if link.tx_m]
        rx = [complex(*link.rx_m) for link in self.cell.links if link.rx_m]
        return Places(np.array(tx), np.array(rx))
