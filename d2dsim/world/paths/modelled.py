"""Path gains from the models of path loss, shadowing and fading: drawn together, or by keys."""

from abc import abstractmethod
from collections.abc import Callable, Sequence

import numpy as np

from d2dsim.random_streams import stream
from d2dsim.scenario.schema import MAX_ASSIGNED_LINKS, ListedLink, Scenario
from d2dsim.scenario.visits import known_from_start, peak
from d2dsim.world.blocks import BlockPlan
from d2dsim.world.cell import Cell
from d2dsim.world.fading import rayleigh
from d2dsim.world.geometry import Booleans, Floats, Integers
from d2dsim.world.interferers import Interferers, Neighbors, equal_share_w
from d2dsim.world.nodes import MICRO_BS, PATH_BITS, Nodes, cellular_id, nodes
from d2dsim.world.path_loss import PathLosses
from d2dsim.world.paths.source import (
    LinkArrays,
    LinkChannels,
    MeanGains,
    PathGrid,
    PathSource,
    StartingPaths,
    Uplink,
    beyond_grid_w,
)
from d2dsim.world.placement import Places

MOST_LINKS_IN_A_MATRIX = 5_000

_TYPICAL_LINK_M = 15.0
"""The length of a link that has neither a gain nor a place."""


class ModelledPaths(PathSource):
    """What drawn and keyed paths have in common. `places` is None if the links have none."""

    def __init__(
        self, scenario: Scenario, plans: Sequence[BlockPlan], places: Places | None
    ) -> None:
        self.scenario = scenario
        self.plans = plans
        self.losses = PathLosses(scenario)
        self._places = places
        self._interferers: dict[int, Interferers] = {}

    @abstractmethod
    def _drawn_with_cell(self, plan: BlockPlan) -> Sequence[int]:
        """The links whose paths from outside their block are drawn together with the cell."""

    def interferers(self, block: int) -> Interferers | None:
        if self._places is None:
            return None
        if block not in self._interferers:
            plan = self.plans[block - 1]
            links = self._drawn_with_cell(plan)
            interferers = Interferers(self.scenario, plan, links, self._places, self.losses)
            self._interferers[block] = interferers
        return self._interferers[block]

    def link_channels(self, listed: Sequence[ListedLink], noise_w: float) -> LinkChannels:
        gain_db, fading_db = self._own_gains_db(listed)
        coupled, outside_w, in_block_w = self._interference(listed, noise_w)
        bs_gain_db = self.bs_gains_db(listed)
        return LinkChannels(gain_db, fading_db, bs_gain_db, coupled, outside_w, in_block_w)

    def bs_gains_db(self, listed: Sequence[ListedLink]) -> Floats:
        """Each link's mean gain to the microBS.

        A link at a given distance, or with no place, stands on the x axis and has no shadowing.
        """
        model = self.losses.to_bs
        ids = np.arange(1, len(listed) + 1)
        distance_m = np.array([link.bs_distance_m for link in listed], dtype=float)
        if self._places:
            shadowing = stream(self.scenario.cell_seed, "shadowing to microBS")
            gain_db = model.shadowed_gain_db(Nodes(ids, self._places.tx), MICRO_BS, shadowing)
        else:
            gain_db = np.empty(len(listed))
            distance_m[np.isnan(distance_m)] = self.scenario.cell.radius_m / 2
        on_axis = ~np.isnan(distance_m)
        if on_axis.any():
            senders = nodes(ids[on_axis], distance_m[on_axis])
            gain_db[on_axis] = -model.between(senders, MICRO_BS).loss_db
        return gain_db

    def uplink(self, block: int) -> Uplink:
        scenario = self.scenario
        model = self.losses.to_bs
        interferers = self.interferers(block)
        if interferers is None:
            user = nodes(cellular_id(block), scenario.cell.radius_m / 2)
            return Uplink(-model.between(user, MICRO_BS).loss_db.item(), 0.0)
        shadowing = stream(scenario.cell_seed, "shadowing of cellular user", block)
        gain_db = model.shadowed_gain_db(interferers.cellular_user, MICRO_BS, shadowing)
        by_geometry = scenario.radio.interference == "geometry"
        return Uplink(gain_db.item(), interferers.at_bs_w() if by_geometry else 0.0)

    def at_start(self, grid: PathGrid) -> StartingPaths:
        links = grid.links
        if interferers := self.interferers(grid.block):
            mean_db = np.full(grid.shape, np.nan)
            fade = np.full(grid.shape, np.nan)
            is_given = np.zeros(grid.shape, bool)
            self._enter_drawn_paths(grid, interferers, mean_db, fade)
        else:  # Links that have no places do not hear each other.
            mean_db = np.full(grid.shape, -np.inf)
            fade = np.ones(grid.shape)
            is_given = np.ones(grid.shape, bool)
        is_given[grid.own] |= links.gain_is_given
        mean_db[grid.own] = links.mean_db
        fade[grid.own] = links.fade
        return StartingPaths(
            mean_db,
            fade,
            is_given,
            to_bs_is_given=np.append(links.bs_gain_is_given, False),
            beyond_w=beyond_grid_w(links, mean_db, fade, self.scenario.radio.cellular_power_w),
        )

    def mean_gains(self, grid: PathGrid, t_ms: Floats, modelled: MeanGains) -> MeanGains:
        return modelled

    def neighbors(self, grid: PathGrid) -> Neighbors | None:
        interferers = self.interferers(grid.block)
        if interferers and grid.links.coupled.any():
            return interferers.neighbors_of(grid.links.ids.tolist())
        return None

    def _enter_drawn_paths(
        self, grid: PathGrid, interferers: Interferers, mean_db: Floats, fade: Floats
    ) -> None:
        """Enter the paths that were drawn together with the cell: those from the cellular user."""
        rows, drawn_rows = _shared_rows(grid, interferers)
        if len(rows):
            user_db, user_fade = interferers.paths_from_cellular_user
            mean_db[rows, -1] = user_db[drawn_rows, 0]
            fade[rows, -1] = user_fade[drawn_rows, 0]

    def _own_gains_db(self, listed: Sequence[ListedLink]) -> tuple[Floats, Floats]:
        """Each link's whole gain, and the part of it that is fading."""
        model = self.losses.between_devices
        seed = self.scenario.cell_seed
        count = len(listed)
        ids = np.arange(1, count + 1)
        given_db = np.array([link.gain_db for link in listed], dtype=float)
        modelled = np.isnan(given_db)
        if not modelled.any():
            return given_db, np.zeros(count)
        if self._places:
            tx = Nodes(ids, self._places.tx)
            rx = Nodes(ids, self._places.rx)
            mean_db = model.shadowed_gain_db(tx, rx, stream(seed, "shadowing"))
            fading_db = self.own_fading_db(
                lambda: 10 * np.log10(rayleigh(stream(seed, "fading"), (count,)))
            )
        else:
            mean_db = -model.between(nodes(ids, 0), nodes(ids, _TYPICAL_LINK_M)).loss_db
            fading_db = 0.0
        return np.where(modelled, mean_db + fading_db, given_db), np.where(modelled, fading_db, 0.0)

    def _interference(
        self, listed: Sequence[ListedLink], noise_w: float
    ) -> tuple[Booleans, Floats, Floats]:
        """The last three fields of `LinkChannels`."""
        scenario = self.scenario
        radio = scenario.radio
        # A link with a given gain, or with no place, has nothing random added to it.
        modelled = np.array(
            [link.gain_db is None and link.interference_dbm is None for link in listed]
        )
        modelled &= scenario.placed
        coupled = modelled & (radio.interference == "geometry")
        outside_w = np.zeros(len(listed))
        in_block_w = np.zeros(len(listed))
        if radio.interference == "drawn":
            over_noise_db = stream(scenario.cell_seed, "interference").uniform(
                radio.min_interference_db, radio.max_interference_db, len(listed)
            )
            outside_w = modelled * noise_w * 10 ** (over_noise_db / 10)
        for plan in self.plans:
            interferers = self.interferers(plan.id)
            if not (self._places and interferers and plan.links):
                continue
            members = interferers.links - 1
            if coupled[members].any():
                share_w = equal_share_w(scenario, plan.budget_w, len(members))
                outside_w[members] = coupled[members] * interferers.from_outside_w()
                in_block_w[members] = coupled[members] * interferers.from_own_links_w(share_w)
            for link in set(plan.links).difference(interferers.links.tolist()):
                if coupled[link - 1]:
                    rx = self._places.rx[link - 1]
                    outside_w[link - 1] = interferers.at_latecomer_w(link, rx)
        return coupled, outside_w, in_block_w


class DrawnPaths(ModelledPaths):
    """The paths of links that each keep one block. A block's paths are drawn as one matrix.

    Only a link that joins later has paths by keys, so that it moves no draw of the others.
    """

    most_links = MOST_LINKS_IN_A_MATRIX

    def own_fading_db(self, draw_db: Callable[[], Floats]) -> Floats | float:
        return draw_db() if self.scenario.radio.fading == "rayleigh" else 0.0

    def fade_keys(self, block: int, path_ids: Integers) -> Integers:
        return path_ids

    def interference_at_start_w(
        self, block: int, links: LinkArrays, power_w: Floats, by_matrix: Callable[[Floats], Floats]
    ) -> Floats:
        """The sum is taken a few rows at a time, so a large cell needs no matrix."""
        interferers = self.interferers(block)
        assert interferers
        return links.outside_w + links.coupled * interferers.from_own_links_w(power_w)

    def paths_at_once(self, cell: Cell) -> int:
        paths = 0
        for block in cell.blocks:
            most_present = int(peak(cell.links[link - 1].visits_ms for link in block.links))
            paths += (most_present + 1) ** 2
        return paths

    def _drawn_with_cell(self, plan: BlockPlan) -> Sequence[int]:
        return known_from_start(self.scenario, plan.links)

    def _enter_drawn_paths(
        self, grid: PathGrid, interferers: Interferers, mean_db: Floats, fade: Floats
    ) -> None:
        """Enter the paths between the links too."""
        super()._enter_drawn_paths(grid, interferers, mean_db, fade)
        rows, drawn_rows = _shared_rows(grid, interferers)
        if len(rows) and not grid.alone:
            links_db, links_fade = interferers.paths_between_links
            mean_db[np.ix_(rows, rows)] = links_db[np.ix_(drawn_rows, drawn_rows)]
            fade[np.ix_(rows, rows)] = links_fade[np.ix_(drawn_rows, drawn_rows)]


class KeyedPaths(ModelledPaths):
    """The paths of links whose blocks are assigned during the run.

    Each path between links is drawn from the streams of its own key, and has a fade on each block.
    """

    most_links = MAX_ASSIGNED_LINKS

    def own_fading_db(self, draw_db: Callable[[], Floats]) -> Floats | float:
        """A link that has no block yet has no fade."""
        return 0.0

    def at_start(self, grid: PathGrid) -> StartingPaths:
        """The cell holds neither a link's fade on this block, nor its interference there."""
        start = super().at_start(grid)
        start.fade[grid.own] = np.where(start.is_given[grid.own], grid.links.fade, np.nan)
        start.beyond_w[grid.links.coupled] = np.nan
        return start

    def fade_keys(self, block: int, path_ids: Integers) -> Integers:
        return block << PATH_BITS | path_ids

    def interference_at_start_w(
        self, block: int, links: LinkArrays, power_w: Floats, by_matrix: Callable[[Floats], Floats]
    ) -> Floats:
        return by_matrix(power_w)

    def paths_at_once(self, cell: Cell) -> int:
        """Each block has the paths among its links, and two for every link that measures it."""
        assert self.scenario.assignment
        most_present = int(peak(link.visits_ms for link in cell.links))
        on_a_block = min(most_present, self.scenario.assignment.links_per_block)
        return len(cell.blocks) * ((on_a_block + 1) ** 2 + 2 * most_present)

    def _drawn_with_cell(self, plan: BlockPlan) -> Sequence[int]:
        return range(1, self.scenario.link_count + 1)


def _shared_rows(grid: PathGrid, interferers: Interferers) -> tuple[Integers, Integers]:
    """The rows of the links that were drawn with the cell: in the grid, and in that draw."""
    rows = np.flatnonzero(np.isin(grid.links.ids, interferers.links))
    return rows, np.searchsorted(interferers.links, grid.links.ids[rows])
