"""The paths of some links on one block, followed through time.

The paths start from what their source gives for time 0. From there, path loss follows the nodes'
places, and shadowing and fading follow the distance that each path has moved.

The paths to the links' receivers form a `PathGrid`, and each of its senders also has a path to the
microBS. A *flat* array lists them all: the grid row by row, and then the paths to the microBS.
"""

from functools import cached_property

import numpy as np

from d2dsim.scenario.stacks import has_fading
from d2dsim.world.cell import Block
from d2dsim.world.cell_paths import CellPaths
from d2dsim.world.fading import wavelength_m
from d2dsim.world.geometry import Booleans, Floats, Integers
from d2dsim.world.interferers import Neighbors
from d2dsim.world.movement import Odometer
from d2dsim.world.nodes import MICRO_BS, Nodes, cellular_id, path_ids
from d2dsim.world.path_loss import Loss, linear
from d2dsim.world.paths.source import MeanGains, PathGrid, StartingPaths
from d2dsim.world.placement import Places


class BlockPaths:
    """The mean gains and the fades of some links' paths on one block, at any times.

    With `alone`, each link hears only its own transmitter and the cellular user.
    """

    def __init__(
        self, cell: CellPaths, block: Block, links: tuple[int, ...], *, alone: bool = False
    ) -> None:
        self.grid = PathGrid(block.id, cell.links.select(links), alone=alone)
        self._cell = cell
        self._scenario = cell.scenario
        self._source = cell.source
        self._block = block
        self._links = links
        self._sender_ids = np.append(self.grid.links.ids, cellular_id(block.id))

    def mean_gains(self, t_ms: Floats) -> MeanGains:
        """Path loss and shadowing at these times."""
        if self._cell.movement.moves and t_ms.any() and not self._is_given.all():
            modelled = self._means_after_moving(t_ms)
        else:
            modelled = MeanGains._make(_repeated(each, len(t_ms)) for each in self._means_at_start)
        return self._source.mean_gains(self.grid, t_ms, modelled)

    def fades(self, t_ms: Floats) -> Floats:
        """|h|^2 of the grid's paths at these times."""
        shape = (len(t_ms), *self.grid.shape)
        if not (has_fading(self._scenario) and self._links):
            return np.ones(shape)
        if not (t_ms.any() and self._cell.movement.has_doppler):
            return _repeated(self._fades_at_start, len(t_ms))
        wavelengths = self._fade_odometer(t_ms) / wavelength_m(self._scenario.radio.carrier_ghz)
        h = self._cell.fading.at(self._fade_keys, self._amplitudes_at_start, wavelengths)
        fades: Floats = (h.real**2 + h.imag**2).reshape(shape)
        return fades

    # Time 0.

    @cached_property
    def _start(self) -> StartingPaths:
        return self._source.at_start(self.grid)

    @cached_property
    def _start_db(self) -> Floats:
        """The flat mean gains that the source gives, with NaN for those that are left to keys."""
        to_bs_db = np.append(self.grid.links.bs_gain_db, self._block.cellular_gain_db)
        return np.append(self._start.mean_db, to_bs_db)

    @cached_property
    def _is_given(self) -> Booleans:
        """Whether the user gave each flat mean gain, which then stays as it is."""
        return np.append(self._start.is_given, self._start.to_bs_is_given)

    @cached_property
    def _means_at_start(self) -> MeanGains:
        """With no axis of time."""
        mean_db = self._start_db.copy()
        keyed = np.isnan(mean_db)
        if keyed.any():
            loss_db, shadowing_db = (each[keyed] for each in self._loss_at_start)
            if np.any(shadowing_db):
                loss_db += shadowing_db * self._cell.shadowing.at_start(self._path_ids[keyed])
            mean_db[keyed] = -loss_db
        beyond_w = self._start.beyond_w
        if np.isnan(beyond_w).any():
            beyond_w = self._beyond_w(self._places_at_start)[0]
        to_links, to_bs = self._split(linear(mean_db))
        return MeanGains(to_links, to_bs, beyond_w)

    @cached_property
    def _fades_at_start(self) -> Floats:
        fades = self._start.fade.flatten()
        keyed = np.isnan(fades)
        if keyed.any():
            fades[keyed] = np.abs(self._cell.fading.at_start(self._fade_keys[keyed])) ** 2
        return fades.reshape(self.grid.shape)

    @cached_property
    def _amplitudes_at_start(self) -> Floats:
        return np.sqrt(self._start.fade.ravel())

    @cached_property
    def _places_at_start(self) -> Places:
        return self._cell.movement.links(self._links, np.zeros(1))

    @cached_property
    def _loss_at_start(self) -> tuple[Floats, Floats]:
        """The flat losses, and the standard deviations of their shadowing."""
        loss_db, shadowing_db = np.broadcast_arrays(*self._loss(self._places_at_start, np.zeros(1)))
        return loss_db[0], shadowing_db[0]

    @cached_property
    def _shadow_at_start(self) -> Floats:
        """The flat shadowing in standard deviations, with NaN where it was not drawn."""
        loss_db, shadowing_db = self._loss_at_start
        shadow = np.full(len(loss_db), np.nan)
        known = ~self._is_given & (shadowing_db > 0)
        shadow[known] = (-self._start_db - loss_db)[known] / shadowing_db[known]
        return shadow

    # Later times.

    def _means_after_moving(self, t_ms: Floats) -> MeanGains:
        """The mean gains at the nodes' places. A gain that the user gave stays as it began."""
        places = self._cell.movement.links(self._links, t_ms)
        loss_db, shadowing_db = self._loss(places, t_ms)
        if np.any(shadowing_db):
            distance = self._shadow_odometer(t_ms) / self._scenario.mobility.decorrelation_m
            shadow = self._cell.shadowing.at(self._path_ids, self._shadow_at_start, distance)
            loss_db += shadowing_db * shadow
        mean_db = np.where(self._is_given, self._start_db, -loss_db)
        to_links, to_bs = self._split(linear(mean_db))
        return MeanGains(to_links, to_bs, self._beyond_w(places))

    def _loss(self, places: Places, t_ms: Floats) -> Loss:
        """The flat losses, with a row for each time."""
        losses = self._source.losses
        user = self._cell.movement.cellular_user(self._block, t_ms)
        senders = Nodes(self._sender_ids, np.column_stack([places.tx, user]))
        by_column = Nodes(senders.ids[self.grid.senders], senders.places[:, self.grid.senders])
        by_row = Nodes(self.grid.links.ids, places.rx).as_rows()
        to_links = losses.between_devices.between(by_column, by_row)
        to_bs = losses.to_bs.between(senders, MICRO_BS)
        return Loss(
            self._flat(to_links.loss_db, to_bs.loss_db, len(t_ms)),
            self._flat(to_links.shadowing_db, to_bs.shadowing_db, len(t_ms)),
        )

    def _beyond_w(self, places: Places) -> Floats:
        """The interference that none of these paths carries, with the receivers at these places."""
        if self._neighbors is None:
            return _repeated(self._start.beyond_w, len(places.rx))
        links = self.grid.links
        return np.where(links.coupled, self._neighbors.received_w(places.rx), links.outside_w)

    @cached_property
    def _neighbors(self) -> Neighbors | None:
        return self._source.neighbors(self.grid)

    # Flat arrays.

    @cached_property
    def _ends(self) -> tuple[Integers, Integers]:
        """The ids of each path's sender, and of its receiver."""
        senders, receivers = np.broadcast_arrays(
            self._sender_ids[self.grid.senders], self.grid.links.ids[:, None]
        )
        micro_bs = np.zeros_like(self._sender_ids)
        return np.append(senders, self._sender_ids), np.append(receivers, micro_bs)

    @cached_property
    def _path_ids(self) -> Integers:
        return path_ids(*self._ends)

    @cached_property
    def _fade_keys(self) -> Integers:
        """Only the grid's paths fade. Those to the microBS are means."""
        return self._source.fade_keys(self._block.id, self._path_ids[: self.grid.size])

    @cached_property
    def _shadow_odometer(self) -> Odometer:
        return self._cell.movement.odometer(self._block, *self._ends, fading=False)

    @cached_property
    def _fade_odometer(self) -> Odometer:
        senders, receivers = (ids[: self.grid.size] for ids in self._ends)
        return self._cell.movement.odometer(self._block, senders, receivers, fading=True)

    def _flat(self, to_links: Floats | float, to_bs: Floats | float, times: int) -> Floats:
        """A flat row for each time, from the values of the grid and of the paths to the microBS."""
        flat = np.empty((times, len(self._path_ids)))
        grid_view, bs_view = self._split(flat)
        grid_view[...] = to_links
        bs_view[...] = to_bs
        return flat

    def _split(self, flat: Floats) -> tuple[Floats, Floats]:
        """Views of a flat array: the grid in its shape, and the paths to the microBS."""
        to_links = flat[..., : self.grid.size].reshape(*flat.shape[:-1], *self.grid.shape)
        return to_links, flat[..., self.grid.size :]


def _repeated(values: Floats, times: int) -> Floats:
    return np.broadcast_to(values, (times, *values.shape))
