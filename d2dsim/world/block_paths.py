"""Every path within one block, from its draw at the start through time.

Rows are the links' receivers and then the microBS. Columns are the links' transmitters and then
the cellular user.
"""

from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from d2dsim.scenario.schema import ListedLink, Scenario
from d2dsim.world.cell import Block, Cell
from d2dsim.world.fading_processes import (
    GaussianProcess,
    Integers,
    clarke_fading,
    gudmundson_shadowing,
)
from d2dsim.world.geometry import Floats
from d2dsim.world.interferers import Interferers, intra_cell
from d2dsim.world.movement import Movement
from d2dsim.world.propagation import linear, wavelength_m
from d2dsim.world.units import dbm_to_w, from_db

_NODE_BITS = 24


class Start(NamedTuple):
    """The paths at time 0. NaN marks those of a random arrival that the cell has not drawn."""

    ids: Integers
    mean_db: Floats
    fade: Floats
    given: NDArray[np.bool_]
    """Whether the user gave the mean gain, which then stays as it is."""
    constant_w: Floats
    """The interference at each link's receiver that none of these paths carries."""


class BlockPaths:
    """`matrix` is the user's for the whole cell. `interferers` is None if nothing has a place."""

    def __init__(
        self,
        scenario: Scenario,
        cell: Cell,
        block: Block,
        movement: Movement,
        interferers: Interferers | None,
        matrix: Floats | None,
    ) -> None:
        self._scenario, self._cell, self._block = scenario, cell, block
        self._movement, self._interferers, self._matrix = movement, interferers, matrix
        self.start = lru_cache(4)(self._start)
        self._start_shadow = lru_cache(4)(self._shadow_at_start)

    def mean_gains(self, links: tuple[int, ...], t_ms: Floats) -> Floats:
        """Path loss and shadowing, as a matrix of linear gains for each time."""
        start, radio = self.start(links), self._scenario.radio
        moved_m = self._movement.moved_m(self._block, links, t_ms, fading=False)
        if start.given.all() or not (moved_m.any() or np.isnan(start.mean_db).any()):
            return np.broadcast_to(linear(start.mean_db), (len(t_ms), *start.mean_db.shape))
        loss_db = self._path_loss_db(links, t_ms)
        if radio.shadowing_db:
            distance = moved_m / self._scenario.mobility.decorrelation_m
            shadow = self._shadowing.at(start.ids, self._start_shadow(links), distance)
            loss_db += radio.shadowing_db * shadow.reshape(loss_db.shape)
        return linear(np.where(start.given, start.mean_db, -loss_db))

    def fades(self, links: tuple[int, ...], t_ms: Floats) -> Floats:
        """|h|^2, as a matrix for each time."""
        start, radio = self.start(links), self._scenario.radio
        shape = (len(t_ms), *start.fade.shape)
        if radio.fading == "none":
            return np.ones(shape)
        moved_m = self._movement.moved_m(self._block, links, t_ms, fading=True)
        if not (moved_m.any() or np.isnan(start.fade).any()):
            return np.broadcast_to(start.fade, shape)
        wavelengths = moved_m / wavelength_m(radio.carrier_ghz)
        h = self._fading.at(start.ids, np.sqrt(start.fade.ravel()), wavelengths).reshape(shape)
        fades: Floats = h.real**2 + h.imag**2
        return fades

    @cached_property
    def _fading(self) -> GaussianProcess:
        return clarke_fading(self._scenario.cell_seed)

    @cached_property
    def _shadowing(self) -> GaussianProcess:
        return gudmundson_shadowing(self._scenario.cell_seed)

    def _path_loss_db(self, links: Sequence[int], t_ms: Floats) -> Floats:
        tx, rx = self._movement.links(links, t_ms)
        senders = np.column_stack([tx, self._movement.cellular_user(self._block, t_ms)])
        receivers = np.column_stack([rx, np.zeros(len(t_ms))])
        distance_m = np.abs(receivers[:, :, None] - senders[:, None, :])
        return intra_cell(self._scenario.radio).loss_db(distance_m)

    def _shadow_at_start(self, links: tuple[int, ...]) -> Floats:
        start = self.start(links)
        shadow_db = -start.mean_db - self._path_loss_db(links, np.zeros(1))[0]
        return np.where(start.given, 0.0, shadow_db).ravel() / self._scenario.radio.shadowing_db

    def _start(self, links: tuple[int, ...]) -> Start:
        scenario, size, ids = self._scenario, len(links), np.array(links, np.int64)
        mean_db, fade = np.full((size + 1, size + 1), -np.inf), np.ones((size + 1, size + 1))
        given = np.ones(mean_db.shape, bool)
        if self._matrix is not None:
            with np.errstate(divide="ignore"):
                mean_db[:size, :size] = 10 * np.log10(self._matrix[np.ix_(ids - 1, ids - 1)])
        elif self._interferers:
            mean_db[:size], fade[:size], given[:size] = np.nan, np.nan, False
            drawn = np.flatnonzero(ids <= scenario.link_count)
            rows = np.searchsorted(self._block.links, ids[drawn])
            to, of = np.ix_(drawn, np.append(drawn, -1)), np.ix_(rows, np.append(rows, -1))
            for ours, theirs in zip((mean_db, fade), self._drawn_paths, strict=True):
                ours[to] = theirs[of]

        cellular_w = np.nan_to_num(linear(mean_db[:size, -1]) * fade[:size, -1])
        cellular_w *= scenario.radio.cellular_power_w
        constant_w = np.empty(size)
        for i, link in enumerate(self._cell.links[number - 1] for number in links):
            listed = scenario.link[link.id - 1] if link.id <= len(scenario.link) else ListedLink()
            mean_db[i, i], fade[i, i] = link.gain_db - link.fading_db, from_db(link.fading_db)
            given[i, i] |= listed.gain_db is not None
            mean_db[-1, i] = link.bs_gain_db
            given[-1, i] = listed.bs_distance_m is not None or not self._interferers
            constant_w[i] = max(dbm_to_w(link.outside_dbm) - link.coupled * cellular_w[i], 0.0)
        mean_db[-1, -1], given[-1, -1] = self._block.cellular_gain_db, not self._interferers
        user = (1 << _NODE_BITS) - self._block.id
        path_ids = np.append(ids, 0)[:, None] << _NODE_BITS | np.append(ids, user)
        return Start(path_ids.ravel(), mean_db, fade, given, constant_w)

    @cached_property
    def _drawn_paths(self) -> list[Floats]:
        """The mean gains in dB and the fades at the receivers of the scenario's own links."""
        assert self._interferers
        parts = (
            self._interferers.paths_between_links(),
            self._interferers.paths_from_cellular_user(),
        )
        return [np.hstack(each) for each in zip(*parts, strict=True)]
