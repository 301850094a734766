"""The one face of the physical layer: gains, interference and places, at any time.

The answers depend on the cell's seed and the time alone, and never on what was asked before.
"""

from collections.abc import Sequence
from functools import cache, cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from d2dsim.errors import InputError
from d2dsim.random_streams import stream
from d2dsim.scenario.schema import Scenario
from d2dsim.world.block_paths import BlockPaths
from d2dsim.world.blocks import BlockPlan
from d2dsim.world.cell import Block, Cell
from d2dsim.world.geometry import Floats, Points
from d2dsim.world.interferers import Interferers
from d2dsim.world.movement import Movement
from d2dsim.world.placement import Places
from d2dsim.world.propagation import aged, clarke_correlation
from d2dsim.world.random_cell import given_gains
from d2dsim.world.units import dbm_to_w

MOST_LINKS_IN_A_MATRIX = 5_000


class BlockGains(NamedTuple):
    """Linear power gains among some links of a block. For many times, time is the first axis."""

    own: Floats
    cross: Floats
    """Row i is what receiver i takes in from the other links. The diagonal is 0."""
    outside_w: Floats
    """The interference at each receiver from all but these links."""
    to_bs: Floats
    cellular_to_bs: Floats
    """These two are means over the fading."""

    def interference_w(self, power_w: Floats) -> Floats:
        """At each receiver, with the links at these powers."""
        return self.outside_w + (self.cross @ power_w[..., None])[..., 0]


class World:
    """The physical layer of a drawn cell. `links` are always ids on one block, in rising order."""

    def __init__(self, scenario: Scenario, cell: Cell) -> None:
        self._scenario, self._cell = scenario, cell
        self._blocks = {block.id: block for block in cell.blocks}
        self._paths = cache(self._new_paths)
        self._gains_at = lru_cache(2 * len(cell.blocks))(self._new_gains_at)

    @property
    def changes(self) -> bool:
        """Whether anything moves or fades."""
        return bool(self._scenario.radio.speed_kmh or self._scenario.tracks)

    def gains(
        self, block: int, links: tuple[int, ...], t_ms: Floats, *, mean: bool = False
    ) -> BlockGains:
        """The gains at these times; with `mean`, their means over the fading."""
        paths = self._paths_of(block, links)
        gains = means = paths.mean_gains(links, t_ms)
        if not mean:
            gains = means * paths.fades(links, t_ms)
        coupled = np.array([self._cell.links[link - 1].coupled for link in links], bool)
        heard = gains[:, :-1] * (coupled[:, None] & ~np.eye(len(links), len(links) + 1, dtype=bool))
        cellular_w = self._scenario.radio.cellular_power_w * heard[:, :, -1]
        return BlockGains(
            own=gains.diagonal(axis1=1, axis2=2)[:, :-1],
            cross=heard[:, :, :-1],
            outside_w=paths.start(links).constant_w + cellular_w,
            to_bs=means[:, -1, :-1],
            cellular_to_bs=means[:, -1, -1],
        )

    def gains_at(
        self, block: int, links: tuple[int, ...], t_ms: float, *, mean: bool = False
    ) -> BlockGains:
        """The gains at one time. Many links may ask at once, so the last answers are kept."""
        return self._gains_at(block, links, t_ms if self.changes else 0.0, mean)

    def device_gains(self, block: int, links: tuple[int, ...], t_ms: float) -> Floats:
        """The mean gain to each receiver (row) from each transmitter, coupled or not."""
        return self._paths_of(block, links).mean_gains(links, np.array([t_ms]))[0, :-1, :-1]

    def interference_at_start_w(self, power_w: ArrayLike) -> Floats:
        """At every link's receiver, for these powers. It needs no matrix, so any cell will do."""
        links, power_w = self._cell.links, np.asarray(power_w)
        total_w = np.array([dbm_to_w(link.outside_dbm) for link in links])
        coupled = np.array([link.coupled for link in links])
        for block in self._cell.blocks:
            members = np.array(block.links) - 1
            if self._scenario.gains:
                gains = self.gains_at(block.id, block.links, 0.0)
                total_w[members] = gains.interference_w(power_w[members])
            elif coupled[members].any() and (interferers := self._interferers(block)):
                own_w = interferers.from_own_links_w(power_w[members])
                total_w[members] += coupled[members] * own_w
        return total_w

    def aged_gains_db(self, lag_s: Sequence[float]) -> Floats:
        """Every link's own gain, each after its lag, when nothing changes but that fade."""
        radio, links = self._scenario.radio, self._cell.links
        correlation = [clarke_correlation(radio.speed_kmh, radio.carrier_ghz, s) for s in lag_s]
        gain_db, fading_db = np.array([(link.gain_db, link.fading_db) for link in links]).T
        later = aged(10 ** (fading_db / 10), correlation, stream(self._scenario.seed, "ageing"))
        aged_db: Floats = gain_db - fading_db + 10 * np.log10(later)
        return aged_db

    def places(self, links: Sequence[int], t_ms: Floats) -> Places:
        """Any links' ends, if `Scenario.placed`: a row for each time, a column for each link."""
        return self._movement.links(links, t_ms)

    def cellular_user(self, block: int, t_ms: Floats) -> Points:
        """Where a block's cellular user is at these times, if `Scenario.placed`."""
        return self._movement.cellular_user(self._blocks[block], t_ms)

    def _new_gains_at(
        self, block: int, links: tuple[int, ...], t_ms: float, mean: bool
    ) -> BlockGains:
        gains = self.gains(block, links, np.array([t_ms], float), mean=mean)
        return BlockGains(*(each[0] for each in gains))

    def _paths_of(self, block: int, links: Sequence[int]) -> BlockPaths:
        if len(links) > MOST_LINKS_IN_A_MATRIX:
            limit = (
                f"the gains between links are limited to {MOST_LINKS_IN_A_MATRIX:,} links a block"
            )
            raise InputError(f"{limit}, and block {block} has {len(links):,}")
        return self._paths(block)

    def _new_paths(self, number: int) -> BlockPaths:
        block = self._blocks[number]
        interferers = self._interferers(block)
        return BlockPaths(
            self._scenario, self._cell, block, self._movement, interferers, self._matrix
        )

    def _interferers(self, block: Block) -> Interferers | None:
        links = tuple(link for link in block.links if link <= self._scenario.link_count)
        plan = BlockPlan(block.id, links, block.budget_w)
        return Interferers(self._scenario, plan, self._places) if self._places else None

    @cached_property
    def _places(self) -> Places | None:
        if not self._scenario.placed:
            return None
        links = self._cell.links[: self._scenario.link_count]
        ends = [complex(*end) for link in links for end in (link.tx_m, link.rx_m) if end]
        return Places(np.array(ends[::2]), np.array(ends[1::2]))

    @cached_property
    def _matrix(self) -> Floats | None:
        return given_gains(self._scenario)

    @cached_property
    def _movement(self) -> Movement:
        return Movement(self._scenario, self._cell)
