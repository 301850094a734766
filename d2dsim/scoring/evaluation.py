"""A scenario's physical layer for users' own algorithms: its gains, and any powers' true worth."""

import math
import warnings
from collections.abc import Callable, Iterator
from functools import lru_cache
from numbers import Real
from typing import Any

import msgspec
import numpy as np
from numpy.typing import ArrayLike

from d2dsim.errors import InputError, InputWarning, shown
from d2dsim.loading import check_progress, checked, require_scenario
from d2dsim.scenario.as_data import as_data
from d2dsim.scenario.checks.timeline import MAX_TURNS
from d2dsim.scenario.schema import POWER_HINT, Scenario
from d2dsim.scoring.coupled.optimum import solve_coupled
from d2dsim.scoring.coupled_scores import CoupledScorer
from d2dsim.world.cell import Block, Cell
from d2dsim.world.geometry import Floats
from d2dsim.world.random_cell import draw_cell
from d2dsim.world.units import from_db
from d2dsim.world.world import MOST_LINKS_IN_A_MATRIX, BlockGains, World


class Evaluation(msgspec.Struct, frozen=True, kw_only=True):
    """Powers under true interference. The arrays have an entry for each link.

    `sinr_db` is -inf at no power. `cellular_rate` is the mean over the blocks' cellular users.
    """

    welfare: float
    value: Floats
    rate: Floats
    sinr_db: Floats
    cellular_rate: float


class CoupledOptimum(msgspec.Struct, frozen=True, kw_only=True):
    """The best powers that were found. No powers can beat `upper_bound`, if there is one."""

    power_w: Floats
    welfare: float
    upper_bound: float | None

    def __repr__(self) -> str:
        bound = self.upper_bound
        proof = (
            "the best of several starts" if bound is None else f"proved to be at most {bound:.7g}"
        )
        return f"<CoupledOptimum: {len(self.power_w)} links, welfare {self.welfare:.7g}, {proof}>"


def gain_matrix(scenario: Scenario, t_ms: float = 0) -> Floats:
    """The N x N linear power gains at a time. Entry [i, j] is from link j + 1 to link i + 1.

    It is 0 between links that do not interfere, such as those on different blocks, and for a random
    arrival while it is not there.
    """
    view = _View(scenario, t_ms, "gain_matrix")
    if (count := len(view.cell.links)) > MOST_LINKS_IN_A_MATRIX:
        raise InputError(
            f"a gain matrix is limited to {MOST_LINKS_IN_A_MATRIX:,} links, not {count:,}"
        )
    own = [0.0 if link.block else from_db(link.gain_db) for link in view.cell.links]
    matrix: Floats = np.diag(np.array(own))
    for _, links, gains in view.blocks():
        members = np.array(links, int) - 1
        matrix[np.ix_(members, members)] = gains.cross + np.diag(gains.own)
    return matrix


def evaluate(scenario: Scenario, power_w: ArrayLike, t_ms: float = 0) -> Evaluation:
    """Score a power for each link, in watts, under true interference. No limit is enforced."""
    view = _View(scenario, t_ms, "evaluate")
    power_w = _checked_powers(power_w, len(view.cell.links))
    scorer, cellular_rates = CoupledScorer(view.scenario, view.cell), []
    scores, scored = np.zeros((3, len(power_w))), np.zeros(len(power_w), bool)
    for block, links, gains in view.blocks():
        members = np.array(links, int) - 1
        scores[:, members], scored[members] = scorer.on_block(links, gains, power_w[members]), True
        caused_w = float(gains.to_bs @ power_w[members])
        cellular_rates.append(scorer.outlook(block, gains).cellular_rate(caused_w))
    if len(off_air := np.flatnonzero(~scored & (power_w > 0))):
        problem = "has no resource block at that time, so its power must be 0"
        raise InputError(f"power_w: link {off_air[0] + 1} {problem}")
    sinr, rate, value = scores
    with np.errstate(divide="ignore"):
        sinr_db = 10 * np.log10(sinr)
    return Evaluation(
        welfare=math.fsum(value),
        value=value,
        rate=rate,
        sinr_db=sinr_db,
        cellular_rate=float(np.mean(cellular_rates)),
    )


def coupled_optimum(
    scenario: Scenario, t_ms: float = 0, *, progress: Callable[[int, int], None] | None = None
) -> CoupledOptimum:
    """The best powers under true interference, the budget and `center.keep_cellular_rate`.

    With up to 6 links a block and built-in objectives, `upper_bound` is within 0.1% of `welfare`.
    Otherwise the powers are the best of several starts, and `upper_bound` is None.
    """
    check_progress(progress)
    view = _View(scenario, t_ms, "coupled_optimum")
    scorer, power_w, optima = (
        CoupledScorer(view.scenario, view.cell),
        np.zeros(len(view.cell.links)),
        [],
    )
    for block, links, gains in view.blocks(only_present=True):
        if links:
            share = scenario.center.keep_cellular_rate
            best = solve_coupled(
                [scorer.truths[link - 1] for link in links],
                gains.cross + np.diag(gains.own),
                view.cell.noise_w + gains.outside_w,
                block.budget_w,
                gains.to_bs,
                float(scorer.outlook(block, gains).tolerable_interference_w(share)),
                progress,
            )
            power_w[np.array(links) - 1] = best.power_w
            optima.append(best)
    bounds = [each.upper_bound for each in optima if each.upper_bound is not None]
    return CoupledOptimum(
        power_w=power_w,
        welfare=math.fsum(each.welfare for each in optima),
        upper_bound=math.fsum(bounds) if len(bounds) == len(optima) else None,
    )


class _View:
    """A scenario's world at one time."""

    scenario: Scenario
    cell: Cell
    _world: World
    _t_ms: float

    def __init__(self, scenario: Scenario, t_ms: float, function: str) -> None:
        require_scenario(scenario, function)
        if not (isinstance(t_ms, int | float | Real) and 0 <= t_ms <= 1e9):
            raise InputError(f"t_ms = {shown(t_ms)}: must be a time from 0 to 1e9 ms")
        scenario, self.cell, self._world = _drawn(msgspec.msgpack.encode(as_data(scenario)))
        self.scenario, self._t_ms = scenario, float(t_ms)
        turns = scenario.link_count * scenario.radio.speed_kmh / 3600 * self._t_ms
        if turns / min(scenario.mobility.stretch_m, scenario.cell.radius_m) > MAX_TURNS:
            raise InputError(f"t_ms = {shown(t_ms)}: is too far on to follow the links there")

    def blocks(
        self, *, only_present: bool = False
    ) -> Iterator[tuple[Block, tuple[int, ...], BlockGains]]:
        """Each block with its links and their gains. An absent arrival is always left out."""
        always = 0 if only_present else self.scenario.link_count
        for block in self.cell.blocks:
            there = (
                k
                for k in block.links
                if k <= always or self.cell.links[k - 1].is_present(self._t_ms)
            )
            links = tuple(there)
            yield block, links, self._world.gains_at(block.id, links, self._t_ms)


@lru_cache(1)
def _drawn(encoded: bytes) -> tuple[Scenario, Cell, World]:
    """Users call in loops over times or powers, so the last scenario's world is kept."""
    scenario = checked(msgspec.msgpack.decode(encoded))
    cell = draw_cell(scenario)
    return scenario, cell, World(scenario, cell)


def _checked_powers(given: Any, count: int) -> Floats:
    try:
        power_w = np.asarray(given)
        if power_w.dtype.kind not in "fiuO":
            raise TypeError
        power_w = power_w.astype(float)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"power_w must be numbers, in watts, not {shown(given)}") from None
    if power_w.ndim and (power_w.size != count or max(power_w.shape) != count):
        problem = f"must have a power for each of the {count} links, but has the shape"
        raise InputError(f"power_w {problem} {power_w.shape}")
    if not (np.isfinite(power_w) & (power_w >= 0)).all():
        raise InputError("power_w must be finite and not negative. Powers are in watts, not dBm")
    labels = list(given.index) if hasattr(given, "sort_index") else []
    if set(labels) in ({*range(count)}, {*range(1, count + 1)}) and labels != sorted(labels):
        raise InputError("power_w must be in the links' order, and its index is not; sort it")
    if (power_w > 10).any():
        doubt = f"power_w has {power_w.max():g} W, more than any link can have. {POWER_HINT}"
        warnings.warn(doubt, InputWarning, stacklevel=3)
    return np.broadcast_to(power_w.ravel(), count)
