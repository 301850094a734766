"""The paths of some links on one block, from their draw at the start through time.

The paths to the links' receivers have a row for each link. Their columns are the links'
transmitters and then the cellular user. Those same senders each have a path to the microBS.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from d2dsim.scenario.stacks import has_fading
from d2dsim.world.cell import Block
from d2dsim.world.cell_paths import CellPaths, LinkFigures
from d2dsim.world.fading import wavelength_m
from d2dsim.world.geometry import Floats, Integers
from d2dsim.world.interferers import Interferers, Neighbors
from d2dsim.world.movement import Odometer
from d2dsim.world.nodes import MICRO_BS, PATH_BITS, Nodes, cellular_id, path_ids
from d2dsim.world.path_loss import Loss, linear
from d2dsim.world.placement import Places


class MeanGains(NamedTuple):
    """Path loss and shadowing as linear gains, with time on the first axis."""

    to_links: Floats
    to_bs: Floats
    beyond_w: Floats
    """The interference at each link's receiver that none of these paths carries."""


class _Start(NamedTuple):
    """The paths to the links at time 0. NaN marks those that are drawn by their keys."""

    mean_db: Floats
    fade: Floats
    given: NDArray[np.bool_]
    """Whether the user gave the mean gain, which then stays as it is."""


class BlockPaths:
    """With `alone`, a link's row has only its own transmitter and the cellular user."""

    def __init__(
        self, cell: CellPaths, block: Block, links: tuple[int, ...], *, alone: bool = False
    ) -> None:
        self._cell = cell
        self._scenario = cell.scenario
        self._block = block
        self._links = links
        self._ids = np.array(links, np.int64)
        self._alone = alone
        self._figures = LinkFigures._make(each[self._ids - 1] for each in cell.links)
        self._interferers = cell.interferers(block.id)
        self._senders = np.append(self._ids, cellular_id(block.id))
        rows = np.arange(len(links))
        self._columns = np.arange(len(links) + 1)[None]
        if alone:
            self._columns = np.column_stack([rows, np.full_like(rows, len(links))])
        self.own = rows, np.zeros_like(rows) if alone else rows
        """The row and the column of each link's own path."""
        self.heard = self._figures.coupled[:, None] & (self._columns != rows[:, None])
        """Whether each path counts as interference."""

    def mean_gains(self, t_ms: Floats) -> MeanGains:
        """At these times."""
        means = self._modelled_means(t_ms)
        if not (self._cell.given and self._cell.given.is_series):
            return means
        paths = self._cell.given.paths(self._links, t_ms)
        to_bs = np.where(np.isnan(paths[:, -1]), means.to_bs, paths[:, -1])
        return MeanGains(paths[:, self.own[0][:, None], self._columns], to_bs, means.beyond_w)

    def _modelled_means(self, t_ms: Floats) -> MeanGains:
        """With each given gain as it is at the start."""
        if not (self._cell.movement.moves and t_ms.any()) or self._stays_as_given:
            return MeanGains(*(_repeated(each, len(t_ms)) for each in self._means_at_start))
        places = self._cell.movement.links(self._links, t_ms)
        start_db, given = self._flat_start
        loss_db, shadowing_db = self._loss(places, t_ms)
        if np.any(shadowing_db):
            distance = self._shadow_odometer(t_ms) / self._scenario.mobility.decorrelation_m
            shadow = self._cell.shadowing.at(self._flat_ids, self._shadow_at_start, distance)
            loss_db += shadowing_db * shadow
        to_links, to_bs = self._split(linear(np.where(given, start_db, -loss_db)))
        return MeanGains(to_links, to_bs, self._beyond_w(places))

    def fades(self, t_ms: Floats) -> Floats:
        """|h|^2 of the paths to the links, at these times."""
        radio = self._scenario.radio
        shape = (len(t_ms), *self.heard.shape)
        if not (has_fading(self._scenario) and self._links):
            return np.ones(shape)
        if not (t_ms.any() and (radio.speed_kmh or self._scenario.tracks)):
            return _repeated(self._fades_at_start, len(t_ms))
        wavelengths = self._fade_odometer(t_ms) / wavelength_m(radio.carrier_ghz)
        h = self._cell.fading.at(self._fade_keys, self._start_amplitude, wavelengths)
        fades: Floats = (h.real**2 + h.imag**2).reshape(shape)
        return fades

    # Time 0.

    @cached_property
    def _start(self) -> _Start:
        shape = self.heard.shape
        figures = self._figures
        assigned = bool(self._scenario.assignment)
        mean_db = np.full(shape, -np.inf)
        fade = np.ones(shape)
        given = np.ones(shape, bool)
        if self._cell.given:
            paths = self._cell.given.at_start(self._links)
            with np.errstate(divide="ignore"):
                mean_db[:] = 10 * np.log10(paths[self.own[0][:, None], self._columns])
        elif interferers := self._interferers:
            mean_db[:] = np.nan
            fade[:] = np.nan
            given[:] = False
            self._fill_in(interferers, mean_db, fade)
        given[self.own] |= figures.gain_is_given
        mean_db[self.own] = figures.mean_db
        fade[self.own] = np.where(assigned & ~given[self.own], np.nan, figures.fade)
        return _Start(mean_db, fade, given)

    def _fill_in(self, interferers: Interferers, mean_db: Floats, fade: Floats) -> None:
        """Enter the paths that were drawn together with the cell."""
        if not len(drawn := np.flatnonzero(np.isin(self._ids, interferers.links))):
            return
        rows = np.searchsorted(interferers.links, self._ids[drawn])
        user_db, user_fade = interferers.paths_from_cellular_user
        mean_db[drawn, -1] = user_db[rows, 0]
        fade[drawn, -1] = user_fade[rows, 0]
        if not (self._scenario.assignment or self._alone):
            ours = np.ix_(drawn, drawn)
            theirs = np.ix_(rows, rows)
            links_db, links_fade = interferers.paths_between_links
            mean_db[ours] = links_db[theirs]
            fade[ours] = links_fade[theirs]

    @cached_property
    def _flat_start(self) -> tuple[Floats, NDArray[np.bool_]]:
        """The mean gains in dB, and whether they are given, in the order of `_flat_ids`."""
        start = self._start
        figures = self._figures
        to_bs_db = np.append(figures.bs_gain_db, self._block.cellular_gain_db)
        gains = self._scenario.gains
        user_is_given = not self._interferers or bool(gains and gains.cellular_to_bs is not None)
        to_bs_given = np.append(figures.bs_gain_is_given, user_is_given)
        return np.append(start.mean_db, to_bs_db), np.append(start.given, to_bs_given)

    @cached_property
    def _stays_as_given(self) -> bool:
        return bool(self._cell.given and self._flat_start[1].all())

    @cached_property
    def _means_at_start(self) -> MeanGains:
        mean_db = self._flat_start[0].copy()
        if (keyed := np.isnan(mean_db)).any():
            loss_db, shadowing_db = (each[keyed] for each in self._loss_at_start)
            if np.any(shadowing_db):
                loss_db += shadowing_db * self._cell.shadowing.at_start(self._flat_ids[keyed])
            mean_db[keyed] = -loss_db
        beyond_w = self._constant_w
        if self._scenario.assignment and self._neighbors:
            beyond_w = self._beyond_w(self._cell.movement.links(self._links, np.zeros(1)))[0]
        return MeanGains(*self._split(linear(mean_db)), beyond_w)

    @cached_property
    def _fades_at_start(self) -> Floats:
        fades = self._start.fade.flatten()
        if (keyed := np.isnan(fades)).any():
            fades[keyed] = np.abs(self._cell.fading.at_start(self._fade_keys[keyed])) ** 2
        return fades.reshape(self.heard.shape)

    @cached_property
    def _loss_at_start(self) -> tuple[Floats, Floats]:
        t_ms = np.zeros(1)
        loss = self._loss(self._cell.movement.links(self._links, t_ms), t_ms)
        loss_db, shadowing_db = np.broadcast_arrays(*loss)
        return loss_db[0], shadowing_db[0]

    @cached_property
    def _shadow_at_start(self) -> Floats:
        mean_db, given = self._flat_start
        loss_db, shadowing_db = self._loss_at_start
        shadow = np.full(len(mean_db), np.nan)
        known = ~given & (shadowing_db > 0)
        shadow[known] = (-mean_db - loss_db)[known] / shadowing_db[known]
        return shadow

    @cached_property
    def _start_amplitude(self) -> Floats:
        return np.sqrt(self._start.fade.ravel())

    # Loss, and the neighbouring cells.

    def _loss(self, places: Places, t_ms: Floats) -> Loss:
        """With a row for each time, in the order of `_flat_ids`."""
        losses = self._cell.losses
        user = self._cell.movement.cellular_user(self._block, t_ms)
        senders = Nodes(self._senders, np.column_stack([places.tx, user]))
        by_column = Nodes(senders.ids[self._columns], senders.places[:, self._columns])
        to_links = losses.between_devices.between(by_column, Nodes(self._ids, places.rx).as_rows())
        to_bs = losses.to_bs.between(senders, MICRO_BS)
        loss_db, shadowing_db = np.empty((2, len(t_ms), len(self._flat_ids)))
        for view, part in zip(self._split(loss_db), (to_links, to_bs), strict=True):
            view[...] = part.loss_db
        for view, part in zip(self._split(shadowing_db), (to_links, to_bs), strict=True):
            view[...] = part.shadowing_db
        return Loss(loss_db, shadowing_db)

    def _beyond_w(self, places: Places) -> Floats:
        if not self._neighbors:
            return _repeated(self._constant_w, len(places.rx))
        received_w = self._neighbors.received_w(places.rx)
        return np.where(self._figures.coupled, received_w, self._figures.outside_w)

    @cached_property
    def _neighbors(self) -> Neighbors | None:
        """None unless geometry decides some link's interference."""
        if self._interferers and not self._cell.given and self._figures.coupled.any():
            return self._interferers.neighbors_of(self._links)
        return None

    @cached_property
    def _constant_w(self) -> Floats:
        """Each link's interference from outside at the start, less that of the cellular user."""
        start = self._start
        figures = self._figures
        gain = np.nan_to_num(linear(start.mean_db[:, -1]) * start.fade[:, -1])
        cellular_w = figures.coupled * (gain * self._scenario.radio.cellular_power_w)
        constant_w: Floats = np.maximum(figures.outside_w - cellular_w, 0.0)
        return constant_w

    # The paths in one row: those to the links, and then those to the microBS.

    @cached_property
    def _ends(self) -> tuple[Integers, Integers]:
        """The ids of each path's sender, and of its receiver."""
        senders, receivers = np.broadcast_arrays(self._senders[self._columns], self._ids[:, None])
        return np.append(senders, self._senders), np.append(receivers, 0 * self._senders)

    @cached_property
    def _flat_ids(self) -> Integers:
        return path_ids(*self._ends)

    @cached_property
    def _fade_keys(self) -> Integers:
        """Where blocks are assigned, a path has a fade on each."""
        block = self._block.id if self._scenario.assignment else 0
        return block << PATH_BITS | self._flat_ids[: self.heard.size]

    @cached_property
    def _shadow_odometer(self) -> Odometer:
        return self._cell.movement.odometer(self._block, *self._ends, fading=False)

    @cached_property
    def _fade_odometer(self) -> Odometer:
        senders, receivers = (each[: self.heard.size] for each in self._ends)
        return self._cell.movement.odometer(self._block, senders, receivers, fading=True)

    def _split(self, flat: Floats) -> tuple[Floats, Floats]:
        """Views of the paths to the links, as rows and columns, and of those to the microBS."""
        to_links = flat[..., : self.heard.size].reshape(*flat.shape[:-1], *self.heard.shape)
        return to_links, flat[..., self.heard.size :]


def _repeated(values: Floats, times: int) -> Floats:
    return np.broadcast_to(values, (times, *values.shape))
