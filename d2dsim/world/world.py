"""The physical layer as the rest of d2dsim sees it: gains, interference and places, at any time.

The answers depend on the cell's seed and the time alone, and never on what was asked before.
"""

from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache, partial
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace
from numpy.typing import ArrayLike

from d2dsim.errors import InputError
from d2dsim.random_streams import stream
from d2dsim.scenario.schema import Scenario
from d2dsim.scenario.stacks import is_series
from d2dsim.world.block_paths import BlockPaths
from d2dsim.world.cell import Block, Cell, Link
from d2dsim.world.cell_paths import CellPaths
from d2dsim.world.fading import aged, clarke_correlation
from d2dsim.world.geometry import Area, Floats, Points
from d2dsim.world.interferers import equal_share_w
from d2dsim.world.placement import Places
from d2dsim.world.units import to_db, w_to_dbm


class BlockGains(NamedTuple):
    """Linear power gains among some links of a block. For many times, time is the first axis."""

    own: Floats
    cross: Floats
    """Row i is what receiver i takes in from the other links. The diagonal is 0."""
    outside_w: Floats
    """The interference at each receiver from all but these links."""
    to_bs: Floats
    """Each link's gain to the microBS, as a mean over the fading."""
    cellular_to_bs: Floats
    """The same for the block's cellular user."""

    def interference_w(self, power_w: Floats) -> Floats:
        """The interference at each receiver, with the links at these powers."""
        return self.outside_w + (self.cross @ power_w[..., None])[..., 0]


class LoneGains(NamedTuple):
    """What some links would measure on each block, with no other link of the cell on it."""

    own: Floats
    """Each link's own gain, with a row for each link and a column for each block."""
    outside_w: Floats
    """The interference at its receiver, in the same shape."""
    to_bs: Floats
    """Each link's mean gain to the microBS."""
    cellular_to_bs: Floats
    """The mean gain to the microBS from each block's cellular user."""


class World:
    """The physical layer of a drawn cell.

    `links` are ids in rising order. They are on the block in question, unless the scenario has an
    `[assignment]`: then any links may be asked about on any block.
    """

    def __init__(self, scenario: Scenario, cell: Cell) -> None:
        self._scenario = scenario
        self._cell = cell
        self._shared = CellPaths(scenario, cell)
        self._keeps_gains = False

    @property
    def changes(self) -> bool:
        """Whether anything moves or fades."""
        scenario = self._scenario
        return bool(scenario.radio.speed_kmh or scenario.tracks or is_series(scenario))

    def gains(
        self, block: int, links: tuple[int, ...], t_ms: Floats, *, mean: bool = False
    ) -> BlockGains:
        """The gains at these times; with `mean`, their means over the fading."""
        gains_over = self._gains_over if self._keeps_gains else self._new_gains_over
        return gains_over(block, links, np.asarray(t_ms, float).tobytes(), mean)

    def keep_gains(self) -> None:
        """Cache the latest answers of `gains`, for a run in which several callers ask alike."""
        self._keeps_gains = True

    def gains_at(
        self, block: int, links: tuple[int, ...], t_ms: float, *, mean: bool = False
    ) -> BlockGains:
        """The gains at one time. Many links may ask at once, so the last answers are kept."""
        return self._gains_at(block, links, t_ms if self.changes else 0.0, mean)

    def lone_gains(self, links: tuple[int, ...], t_ms: float, *, mean: bool = False) -> LoneGains:
        """The links' gains on every block at one time, where blocks are assigned.

        No path between links is drawn for them.
        """
        on_blocks = [
            self._gains(BlockPaths(self._shared, block, links, alone=True), np.array([t_ms]), mean)
            for block in self._cell.blocks
        ]
        return LoneGains(
            own=np.column_stack([gains.own[0] for gains in on_blocks]),
            outside_w=np.column_stack([gains.outside_w[0] for gains in on_blocks]),
            to_bs=on_blocks[0].to_bs[0],
            cellular_to_bs=np.array([gains.cellular_to_bs[0] for gains in on_blocks]),
        )

    def assigned(self, blocks: Sequence[int | None]) -> Cell:
        """The cell with each link on its block, or on none, where blocks are assigned.

        The links have their gains and interference on those blocks at time 0. A `World` of that
        cell gives the same answers as this one.
        """
        links = [replace(link, block=None) for link in self._cell.links]
        members: dict[int, list[int]] = {block.id: [] for block in self._cell.blocks}
        for link, block_id in zip(links, blocks, strict=True):
            if block_id is not None:
                members[block_id].append(link.id)
        filled = [replace(block, links=tuple(members[block.id])) for block in self._cell.blocks]
        for block in filled:
            if not block.links:
                continue
            gains = self.gains_at(block.id, block.links, 0.0)
            count = len(block.links)
            equal_w = np.full(count, equal_share_w(self._scenario, block.budget_w, count))
            interference_w = gains.interference_w(equal_w)
            for row, number in enumerate(block.links):
                links[number - 1] = _on_block(
                    links[number - 1],
                    block.id,
                    gains.own[row],
                    gains.outside_w[row],
                    interference_w[row],
                )
        return replace(self._cell, links=tuple(links), blocks=tuple(filled))

    def device_gains(self, block: int, links: tuple[int, ...], t_ms: float) -> Floats:
        """The mean gain to each receiver (row) from each transmitter, coupled or not."""
        return self._paths(block, links).mean_gains(np.array([t_ms])).to_links[0, :, :-1]

    def interference_at_start_w(self, power_w: ArrayLike) -> Floats:
        """The interference at every link's receiver at time 0, for these powers."""
        power_w = np.asarray(power_w)
        total_w = self._shared.links.outside_w.copy()
        for block in self._cell.blocks:
            links = self._shared.links.select(block.links)
            if links.coupled.any():
                members = links.ids - 1
                by_matrix = partial(self._interference_by_matrix_w, block)
                total_w[members] = self._shared.source.interference_at_start_w(
                    block.id, links, power_w[members], by_matrix
                )
        return total_w

    def aged_gains_db(self, lag_s: Sequence[float], seed: int) -> Floats:
        """Every link's own gain, each after its lag, when nothing changes but that fade.

        The new fades are drawn from `seed`, which is the run's and not the cell's.
        """
        radio = self._scenario.radio
        links = self._cell.links
        correlation = [clarke_correlation(radio.speed_kmh, radio.carrier_ghz, s) for s in lag_s]
        gain_db, fading_db = np.array([(link.gain_db, link.fading_db) for link in links]).T
        later = aged(10 ** (fading_db / 10), correlation, stream(seed, "ageing"))
        aged_db: Floats = gain_db - fading_db + 10 * np.log10(later)
        return aged_db

    def places(self, links: Sequence[int], t_ms: Floats) -> Places:
        """The places of any links, if they have places, with a row for each time."""
        return self._shared.movement.links(links, t_ms)

    def cellular_user(self, block: int, t_ms: Floats) -> Points:
        """Where a block's cellular user is at these times, if `Scenario.placed`."""
        return self._shared.movement.cellular_user(self._shared.blocks[block], t_ms)

    def reuse_areas(self, links: Sequence[int], t_ms: float) -> list[set[Area]]:
        """The squares that hold each link's ends at one time; none without `cell.reuse_area_m`."""
        if (side_m := self._scenario.cell.reuse_area_m) is None:
            return [set() for _ in links]
        return self._shared.movement.reuse_areas(links, t_ms, side_m)

    def forget(self) -> None:
        """Free the memory of what has been drawn, without waiting for the garbage collector."""
        for cache in ("_paths", "_gains_at", "_gains_over"):
            vars(self).pop(cache, None)
        self._shared.forget()

    # The caches are made when they are first used, which in most snapshots is never.

    @cached_property
    def _paths(self) -> Callable[[int, tuple[int, ...]], BlockPaths]:
        return lru_cache(4 * len(self._cell.blocks))(self._new_paths)

    @cached_property
    def _gains_at(self) -> Callable[[int, tuple[int, ...], float, bool], BlockGains]:
        return lru_cache(2 * len(self._cell.blocks))(self._new_gains_at)

    @cached_property
    def _gains_over(self) -> Callable[[int, tuple[int, ...], bytes, bool], BlockGains]:
        return lru_cache(4 * len(self._cell.blocks))(self._new_gains_over)

    def _interference_by_matrix_w(self, block: Block, power_w: Floats) -> Floats:
        return self.gains_at(block.id, block.links, 0.0).interference_w(power_w)

    def _gains(self, paths: BlockPaths, t_ms: Floats, mean: bool) -> BlockGains:
        means = paths.mean_gains(t_ms)
        gains = means.to_links if mean else means.to_links * paths.fades(t_ms)
        heard = gains * paths.grid.interferes
        return BlockGains(
            own=gains[:, *paths.grid.own],
            cross=heard[:, :, :-1],
            outside_w=means.beyond_w + self._scenario.radio.cellular_power_w * heard[:, :, -1],
            to_bs=means.to_bs[:, :-1],
            cellular_to_bs=means.to_bs[:, -1],
        )

    def _new_gains_over(
        self, block: int, links: tuple[int, ...], t_ms: bytes, mean: bool
    ) -> BlockGains:
        return self._gains(self._paths(block, links), np.frombuffer(t_ms), mean)

    def _new_gains_at(
        self, block: int, links: tuple[int, ...], t_ms: float, mean: bool
    ) -> BlockGains:
        gains = self._gains(self._paths(block, links), np.array([t_ms], float), mean)
        return BlockGains(*(each[0] for each in gains))

    def _new_paths(self, block: int, links: tuple[int, ...]) -> BlockPaths:
        most = self._shared.source.most_links
        if len(links) > most:
            limit = f"the gains between links are limited to {most:,} links a block"
            raise InputError(f"{limit}, and block {block} has {len(links):,}")
        return BlockPaths(self._shared, self._shared.blocks[block], links)


def _on_block(link: Link, block: int, gain: float, outside_w: float, interference_w: float) -> Link:
    """A link with the block that it was assigned, and its gain and interference there."""
    mean_db = link.gain_db - link.fading_db
    link = replace(link, block=block, gain_db=to_db(gain), fading_db=to_db(gain) - mean_db)
    if not link.coupled:
        return link
    return replace(link, interference_dbm=w_to_dbm(interference_w), outside_dbm=w_to_dbm(outside_w))
