"""Path gains that the user gives in `[gains]`: one matrix, or a series of them."""

from abc import abstractmethod
from collections.abc import Callable, Sequence

import numpy as np

from d2dsim.errors import InputError
from d2dsim.scenario.schema import Gains, ListedLink, Scenario
from d2dsim.scenario.stacks import (
    BLOCKED_BELOW_DB,
    as_power_gains,
    chosen_draw,
    matrices_of,
    other_paths,
)
from d2dsim.time_grid import TimeGrid
from d2dsim.world.cell import Cell
from d2dsim.world.geometry import Floats, Integers
from d2dsim.world.interferers import Interferers, Neighbors, equal_share_w
from d2dsim.world.paths.modelled import ModelledPaths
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
from d2dsim.world.units import dbm_to_w, gains_to_db

_LEAST_TO_BS = 1e-30
"""Stands for no path to the microBS, since a cell holds that gain in dB."""
_HALF_A_NANOSECOND_MS = 5e-7


class GivenPaths(PathSource):
    """The user's gains. Fading in time, and any path that they leave out, come from `model`."""

    def __init__(self, gains: Gains, model: ModelledPaths) -> None:
        self.losses = model.losses
        self.most_links = model.most_links
        self._gains = gains
        self._model = model
        self._scenario = model.scenario
        self._matrices = matrices_of(gains)
        if gains.rows == "transmitters":
            self._matrices = self._matrices.swapaxes(1, 2)

    @abstractmethod
    def _matrix_indexes(self, t_ms: Floats) -> Integers:
        """The index of the matrix that is in force at each time."""

    def link_channels(self, listed: Sequence[ListedLink], noise_w: float) -> LinkChannels:
        scenario = self._scenario
        count = len(listed)
        paths = self._paths_at_start(np.arange(1, count + 1))
        between_links = paths[:-1, :-1]
        cross = between_links - np.diag(between_links.diagonal())
        in_block_w = np.zeros(count)
        for plan in self._model.plans:
            members = np.array(plan.links, int) - 1
            share_w = equal_share_w(scenario, plan.budget_w, len(members))
            in_block_w[members] = cross[np.ix_(members, members)].sum(axis=1) * share_w
        outside_w = np.array([dbm_to_w(link.interference_dbm) for link in listed])
        outside_w += scenario.radio.cellular_power_w * paths[:-1, -1]
        bs_gain_db = 10 * np.log10(paths[-1, :-1])
        if np.isnan(bs_gain_db).any():
            bs_gain_db = self._model.bs_gains_db(listed)
        return LinkChannels(
            gain_db=gains_to_db(between_links.diagonal()),
            fading_db=np.zeros(count),
            bs_gain_db=bs_gain_db,
            coupled=np.ones(count, bool),
            outside_w=outside_w,
            in_block_w=in_block_w,
        )

    def uplink(self, block: int) -> Uplink:
        """Where the cellular user's gain is given, there are no other cells."""
        if self._gains.cellular_to_bs is None:
            return self._model.uplink(block)
        gain = self._paths_at_start(np.zeros(0, int))
        return Uplink((10 * np.log10(gain)).item(), 0.0)

    def at_start(self, grid: PathGrid) -> StartingPaths:
        links = grid.links
        with np.errstate(divide="ignore"):
            mean_db = 10 * np.log10(grid.pick(self._paths_at_start(links.ids)))
        fade = np.ones(grid.shape)
        mean_db[grid.own] = links.mean_db
        fade[grid.own] = links.fade
        links_to_bs = links.bs_gain_is_given | (self._gains.to_bs is not None)
        user_to_bs = self._gains.cellular_to_bs is not None
        return StartingPaths(
            mean_db,
            fade,
            is_given=np.ones(grid.shape, bool),
            to_bs_is_given=np.append(links_to_bs, user_to_bs),
            beyond_w=beyond_grid_w(links, mean_db, fade, self._scenario.radio.cellular_power_w),
        )

    def neighbors(self, grid: PathGrid) -> Neighbors | None:
        return None

    def interference_at_start_w(
        self, block: int, links: LinkArrays, power_w: Floats, by_matrix: Callable[[Floats], Floats]
    ) -> Floats:
        return by_matrix(power_w)

    def interferers(self, block: int) -> Interferers | None:
        return self._model.interferers(block)

    def own_fading_db(self, draw_db: Callable[[], Floats]) -> Floats | float:
        return self._model.own_fading_db(draw_db)

    def fade_keys(self, block: int, path_ids: Integers) -> Integers:
        return self._model.fade_keys(block, path_ids)

    def paths_at_once(self, cell: Cell) -> int:
        return self._model.paths_at_once(cell)

    def _paths(self, links: Integers, t_ms: Floats) -> Floats:
        """Linear gains at each time, with NaN for a path to the microBS that is not given.

        The rows are these links' receivers and then the microBS. The columns are their transmitters
        and then the cellular user, who reaches no receiver unless the user says so.
        """
        unit = self._gains.unit
        indexes = self._matrix_indexes(t_ms)
        members = links - 1
        paths = np.zeros((len(indexes), len(links) + 1, len(links) + 1))
        paths[:, -1] = np.nan
        paths[:, :-1, :-1] = as_power_gains(self._matrices[np.ix_(indexes, members, members)], unit)
        own = np.arange(len(links))
        paths[:, own, own] *= paths[:, own, own] >= 10 ** (BLOCKED_BELOW_DB / 10)
        for key, view, columns in [
            ("from_cellular", paths[:, :-1, -1], members),
            ("to_bs", paths[:, -1, :-1], members),
            ("cellular_to_bs", paths[:, -1, -1:], np.zeros(1, int)),
        ]:
            given = other_paths(self._gains, key)
            if given is not None:
                rows = np.minimum(indexes, len(given) - 1)  # One row may serve every matrix.
                view[:] = as_power_gains(given[np.ix_(rows, columns)], unit)
        paths[:, -1] = np.maximum(paths[:, -1], _LEAST_TO_BS)
        return paths

    def _paths_at_start(self, links: Integers) -> Floats:
        paths: Floats = self._paths(links, np.zeros(1))[0]
        return paths


class GivenMatrix(GivenPaths):
    """One matrix for the whole run, which may be one draw of a stack."""

    def mean_gains(self, grid: PathGrid, t_ms: Floats, modelled: MeanGains) -> MeanGains:
        return modelled

    def _matrix_indexes(self, t_ms: Floats) -> Integers:
        return np.full(len(t_ms), chosen_draw(self._gains) - 1)


class GivenSeries(GivenPaths):
    """A time series of matrices, each of which is held for `gains.step_ms`."""

    def mean_gains(self, grid: PathGrid, t_ms: Floats, modelled: MeanGains) -> MeanGains:
        paths = self._paths(grid.links.ids, t_ms)
        given_to_bs = paths[:, -1]
        to_bs = np.where(np.isnan(given_to_bs), modelled.to_bs, given_to_bs)
        return MeanGains(grid.pick(paths), to_bs, modelled.beyond_w)

    def _matrix_indexes(self, t_ms: Floats) -> Integers:
        """The last matrix also holds at the instant of the series' end."""
        assert self._gains.step_ms
        steps = TimeGrid(self._gains.step_ms).last_by_each(np.rint(t_ms * 1e6))
        return np.asarray(np.minimum(steps, len(self._matrices) - 1))


def check_time(scenario: Scenario, t_ms: float) -> None:
    """Raise InputError if the scenario's gains are a series that has ended by this time."""
    gains = scenario.gains
    if gains is None or gains.step_ms is None:
        return
    end_ms = len(matrices_of(gains)) * gains.step_ms
    if t_ms > end_ms + _HALF_A_NANOSECOND_MS:
        raise InputError(f"t_ms = {t_ms:g}: is after the series of gains ends, at {end_ms:g} ms")
