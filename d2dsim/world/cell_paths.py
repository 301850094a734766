"""What the paths of all blocks share: the cell's figures, its models and its random processes."""

from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from d2dsim.scenario.schema import ListedLink, Scenario
from d2dsim.scenario.visits import peak
from d2dsim.world.blocks import plan_block
from d2dsim.world.cell import Cell
from d2dsim.world.fading_processes import GaussianProcess, clarke_fading, gudmundson_shadowing
from d2dsim.world.geometry import Floats
from d2dsim.world.given_channel import GivenChannel, given_channel
from d2dsim.world.interferers import Interferers
from d2dsim.world.movement import Movement
from d2dsim.world.path_loss import PathLosses
from d2dsim.world.placement import Places
from d2dsim.world.units import dbm_to_w, from_db

_MOST_PATHS_KEPT = 1_000_000


class LinkFigures(NamedTuple):
    """The links at time 0, as arrays. A gain that the user gave stays as it is."""

    mean_db: Floats
    fade: Floats
    bs_gain_db: Floats
    outside_w: Floats
    coupled: NDArray[np.bool_]
    gain_is_given: NDArray[np.bool_]
    bs_gain_is_given: NDArray[np.bool_]


class CellPaths:
    """Each part is made when it is first needed, and most snapshots need few."""

    def __init__(self, scenario: Scenario, cell: Cell) -> None:
        self.scenario = scenario
        self.cell = cell
        self.blocks = {block.id: block for block in cell.blocks}
        self.interferers = cache(self._new_interferers)

    @cached_property
    def links(self) -> LinkFigures:
        """With an entry for each link of the cell."""
        scenario = self.scenario
        links = self.cell.links
        listed = [*scenario.link, *[ListedLink()] * (len(links) - len(scenario.link))]
        all_given = not scenario.placed or bool(scenario.gains and scenario.gains.to_bs)
        return LinkFigures(
            mean_db=np.array([link.gain_db - link.fading_db for link in links]),
            fade=np.array([from_db(link.fading_db) for link in links]),
            bs_gain_db=np.array([link.bs_gain_db for link in links]),
            outside_w=np.array([dbm_to_w(link.outside_dbm) for link in links]),
            coupled=np.array([link.coupled for link in links]),
            gain_is_given=np.array([link.gain_db is not None for link in listed]),
            bs_gain_is_given=np.array([all_given or k.bs_distance_m is not None for k in listed]),
        )

    @cached_property
    def given(self) -> GivenChannel | None:
        """The user's gains, if there are any."""
        return given_channel(self.scenario)

    @cached_property
    def losses(self) -> PathLosses:
        """The models of path loss."""
        return PathLosses(self.scenario)

    @cached_property
    def movement(self) -> Movement:
        """Where the nodes are."""
        arrivals_ms = [link.join_ms for link in self.cell.links[self.scenario.link_count :]]
        return Movement(self.scenario, self._places, arrivals_ms)

    @cached_property
    def fading(self) -> GaussianProcess:
        """Every path's fade along its way."""
        return clarke_fading(self.scenario.cell_seed, self._paths_at_once)

    @cached_property
    def shadowing(self) -> GaussianProcess:
        """Every path's shadowing along its way, in standard deviations."""
        return gudmundson_shadowing(self.scenario.cell_seed, self._paths_at_once)

    def forget(self) -> None:
        """Drop the large parts. They are made again if they are needed."""
        for part in ("fading", "shadowing", "given"):
            vars(self).pop(part, None)

    @cached_property
    def _paths_at_once(self) -> int:
        """About how many paths a run follows at one time."""
        links = self.cell.links
        blocks = self.cell.blocks
        if assignment := self.scenario.assignment:
            most = int(peak(link.visits_ms for link in links))
            paths = len(blocks) * ((min(most, assignment.links_per_block) + 1) ** 2 + 2 * most)
        else:
            crowds = (peak(links[k - 1].visits_ms for k in block.links) for block in blocks)
            paths = sum((int(crowd) + 1) ** 2 for crowd in crowds)
        return min(paths, _MOST_PATHS_KEPT)

    @cached_property
    def _places(self) -> Places | None:
        if not self.scenario.placed:
            return None
        ends = [complex(*end) for link in self.cell.links for end in (link.tx_m, link.rx_m) if end]
        return Places(np.array(ends[::2]), np.array(ends[1::2]))

    def _new_interferers(self, block: int) -> Interferers | None:
        """None if nothing has a place."""
        plan = plan_block(self.scenario, block, self.blocks[block].links)
        return Interferers(self.scenario, plan, self._places, self.losses) if self._places else None
