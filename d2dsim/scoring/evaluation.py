"""A scenario's physical layer for users' own algorithms: its gains, and any powers' true worth."""

import math
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence, Set
from functools import lru_cache
from numbers import Real
from typing import Any

import msgspec
import numpy as np
from numpy.typing import ArrayLike

from d2dsim.errors import InputError, InputWarning, shown
from d2dsim.loading import check_progress, checked, require_scenario
from d2dsim.network.limits import tolerable_w
from d2dsim.registries import registered
from d2dsim.scenario.as_data import as_data
from d2dsim.scenario.checks.timeline import MAX_TURNS
from d2dsim.scenario.drawn_paths import drawn_paths
from d2dsim.scenario.schema import POWER_HINT, Scenario
from d2dsim.scoring.coupled.optimum import solve_coupled
from d2dsim.scoring.coupled_scores import CoupledScorer
from d2dsim.world.cell import Block, Cell
from d2dsim.world.geometry import Floats
from d2dsim.world.paths.given import check_time
from d2dsim.world.paths.modelled import MOST_LINKS_IN_A_MATRIX
from d2dsim.world.random_cell import draw_cell
from d2dsim.world.units import from_db
from d2dsim.world.world import BlockGains, World


class Evaluation(msgspec.Struct, frozen=True, kw_only=True):
    """Powers under true interference. The arrays have an entry for each link.

    `sinr_db` is -inf at no power. `cellular_sinr_db` has an entry for each block's cellular user,
    and `cellular_rate` is the mean of their rates.
    """

    welfare: float
    value: Floats
    rate: Floats
    sinr_db: Floats
    cellular_rate: float
    cellular_sinr_db: Floats = msgspec.field(default_factory=lambda: np.empty(0))
    drawn_paths: tuple[str, ...] = ()
    """As in a result: what the model supplies of a channel that the user gives in part."""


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


def gain_matrix(scenario: Scenario, t_ms: float = 0, *, block: int | None = None) -> Floats:
    """The N x N linear power gains at a time. Entry [i, j] is from link j + 1 to link i + 1.

    It is 0 between links that do not interfere, such as those on different blocks, and for a random
    arrival while it is not there. With an `[assignment]`, `block` gives the gains were all the
    links on that block.

    >>> d2dsim.gain_matrix(d2dsim.load_scenario(overrides={"population.count": 4})).shape
    (4, 4)
    """
    view = _View(scenario, t_ms, "gain_matrix")
    if (count := len(view.cell.links)) > MOST_LINKS_IN_A_MATRIX:
        raise InputError(
            f"a gain matrix is limited to {MOST_LINKS_IN_A_MATRIX:,} links, not {count:,}"
        )
    blocks = view.assignment(None if block is None else [block] * count, "block")
    unserved = [from_db(link.gain_db) for link in view.cell.links]
    matrix: Floats = np.diag(np.where([bool(each) for each in blocks], 0.0, unserved))
    for _, links, gains in view.blocks(blocks):
        members = np.array(links, int) - 1
        matrix[np.ix_(members, members)] = gains.cross + np.diag(gains.own)
    return matrix


def evaluate(
    scenario: Scenario,
    power_w: ArrayLike,
    t_ms: float = 0,
    *,
    blocks: Iterable[int | None] | None = None,
) -> Evaluation:
    """Score a power for each link, in watts, under true interference. No limit is enforced.

    One number is the power of every link that is there and has a block. With an `[assignment]`,
    `blocks` has each link's block, or None for a link that is not admitted.

    >>> scenario = d2dsim.load_scenario("listed")
    >>> round(d2dsim.evaluate(scenario, [0.06, 0.04, 0.02]).welfare, 2)
    2.09
    """
    view = _View(scenario, t_ms, "evaluate")
    assignment = view.assignment(blocks, "blocks")
    is_one_power = np.isscalar(power_w)
    power_w = _checked_powers(power_w, len(assignment))
    if is_one_power:
        pairs = zip(view.cell.links, assignment, strict=True)
        power_w = power_w * [bool(block) and link.is_present(view.t_ms) for link, block in pairs]
    scorer = CoupledScorer(view.scenario, view.cell)
    cellular = []
    scores = np.zeros((3, len(power_w)))
    scored = np.zeros(len(power_w), bool)
    for block, links, gains in view.blocks(assignment):
        members = np.array(links, int) - 1
        scores[:, members] = scorer.on_block(links, gains, power_w[members])
        scored[members] = True
        caused_w = float(gains.to_bs @ power_w[members])
        outlook = scorer.outlook(block, gains)
        cellular_sinr = outlook.cellular_sinr(caused_w)
        cellular.append((cellular_sinr, outlook.cellular_rate(caused_w)))
    if len(off_air := np.flatnonzero(~scored & (power_w > 0))):
        problem = "has no resource block at that time, so its power must be 0"
        raise InputError(f"power_w: link {off_air[0] + 1} {problem}")
    sinr, rate, value = scores
    cellular_sinrs, cellular_rates = np.array(cellular).T
    with np.errstate(divide="ignore"):
        return Evaluation(
            welfare=math.fsum(value),
            value=value,
            rate=rate,
            sinr_db=10 * np.log10(sinr),
            cellular_rate=float(np.mean(cellular_rates)),
            cellular_sinr_db=10 * np.log10(cellular_sinrs),
            drawn_paths=drawn_paths(view.scenario),
        )


def coupled_optimum(
    scenario: Scenario,
    t_ms: float = 0,
    *,
    blocks: Iterable[int | None] | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> CoupledOptimum:
    """The best powers under true interference, the budget and `center.keep_cellular_rate`.

    With up to 6 links a block and built-in objectives, `upper_bound` is within 0.1% of `welfare`.
    Otherwise the powers are the best of several starts, and `upper_bound` is None. `blocks` is as
    for `evaluate`.

    >>> scenario = d2dsim.load_scenario(overrides={"population.count": 2})
    >>> best = d2dsim.coupled_optimum(scenario)
    >>> d2dsim.evaluate(scenario, 0.01).welfare < best.welfare <= best.upper_bound
    True
    """
    check_progress(progress)
    view = _View(scenario, t_ms, "coupled_optimum")
    scorer = CoupledScorer(view.scenario, view.cell)
    power_w = np.zeros(len(view.cell.links))
    optima = []
    for block, links, gains in view.blocks(view.assignment(blocks, "blocks"), only_present=True):
        if links:
            best = solve_coupled(
                [scorer.truths[link - 1] for link in links],
                gains.cross + np.diag(gains.own),
                view.cell.noise_w + gains.outside_w,
                block.budget_w,
                gains.to_bs,
                float(tolerable_w(scenario, scorer.outlook(block, gains))),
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


def _warn_beyond_tracks(scenario: Scenario, t_ms: float) -> None:
    """A file of movements is read only as far as the timeline goes."""
    end_ms = scenario.timeline.duration_ms if scenario.timeline else math.inf
    if any(end_ms <= track[-1][0] < t_ms for track in scenario.mobility.tracks.values()):
        loaded = f"the movements were loaded for {end_ms:g} ms, and end before t_ms = {t_ms:g}"
        warnings.warn(f"{loaded}; raise timeline.duration_ms", InputWarning, stacklevel=4)


class _View:
    """A scenario's world at one time."""

    scenario: Scenario
    cell: Cell
    _world: World
    t_ms: float

    def __init__(self, scenario: Scenario, t_ms: float, function: str) -> None:
        require_scenario(scenario, function)
        if not (isinstance(t_ms, int | float | Real) and 0 <= t_ms <= 1e9):
            raise InputError(f"t_ms = {shown(t_ms)}: must be a time from 0 to 1e9 ms")
        parts = tuple(part for kind, _, part in registered() if kind == "propagation")
        scenario, self.cell, self._world = _drawn(msgspec.msgpack.encode(as_data(scenario)), parts)
        self.scenario = scenario
        self.t_ms = float(t_ms)
        check_time(scenario, self.t_ms)
        _warn_beyond_tracks(scenario, self.t_ms)
        turns = scenario.link_count * scenario.radio.speed_kmh / 3600 * self.t_ms
        if turns / min(scenario.mobility.stretch_m, scenario.cell.radius_m) > MAX_TURNS:
            raise InputError(f"t_ms = {shown(t_ms)}: is too far on to follow the links there")

    def assignment(self, given: Iterable[int | None] | None, argument: str) -> list[int | None]:
        """Each link's block: as the user gave it, or else as the cell has it."""
        drawn = [link.block for link in self.cell.links]
        count = len(self.cell.blocks)
        if given is None and self.scenario.assignment:
            if count == 1:
                return [1] * len(drawn)
            problem = f"is needed, since the scenario's [assignment] leaves {count} to choose from"
            raise InputError(f"{argument} {problem}")
        blocks = drawn if given is None else _checked_blocks(given, argument, len(drawn), count)
        if blocks != drawn and not self.scenario.assignment:
            raise InputError(
                f"{argument} needs a scenario with an [assignment]. Without one, a link's paths "
                "are drawn only for the block that it is given"
            )
        return blocks

    def blocks(
        self, assignment: Sequence[int | None], *, only_present: bool = False
    ) -> Iterator[tuple[Block, tuple[int, ...], BlockGains]]:
        """Each block with its links and their gains. An absent arrival is always left out."""
        always = 0 if only_present else self.scenario.link_count
        members: dict[int, list[int]] = {block.id: [] for block in self.cell.blocks}
        for link, number in zip(self.cell.links, assignment, strict=True):
            if number and (link.id <= always or link.is_present(self.t_ms)):
                members[number].append(link.id)
        for block in self.cell.blocks:
            links = tuple(members[block.id])
            yield block, links, self._world.gains_at(block.id, links, self.t_ms)


@lru_cache(1)
def _drawn(encoded: bytes, _own_models: tuple[object, ...]) -> tuple[Scenario, Cell, World]:
    """Users call in loops over times or powers, so the last scenario's world is kept."""
    scenario = checked(msgspec.msgpack.decode(encoded))
    cell = draw_cell(scenario)
    return scenario, cell, World(scenario, cell)


def _checked_blocks(given: Any, argument: str, links: int, blocks: int) -> list[int | None]:
    """Whole floats will do, and NaN for None, since that is how pandas holds such a column."""
    if isinstance(given, str | Mapping | Set) or not np.iterable(given):
        raise InputError(f"{argument} must list a block for each link, not {shown(given)}")
    _check_order(given, argument, links)
    if len(listed := list(given)) != links:
        problem = f"must have a block or None for each of the {links} links"
        raise InputError(f"{argument} {problem}, but has {len(listed)}")
    found: list[int | None] = []
    for each in listed:
        is_number = isinstance(each, Real) and not isinstance(each, bool)
        if each is None or (is_number and each != each):
            found.append(None)
        elif is_number and each in range(1, blocks + 1):
            found.append(int(each))
        else:
            wrong = shown(each.item() if isinstance(each, np.generic) else each)
            raise InputError(f"{argument}: there is no block {wrong}; they are 1 to {blocks}")
    return found


def _check_order(given: Any, argument: str, count: int) -> None:
    """A pandas series is taken in its order, so its index must not say otherwise."""
    labels = list(given.index) if hasattr(given, "sort_index") else []
    if set(labels) in ({*range(count)}, {*range(1, count + 1)}) and labels != sorted(labels):
        raise InputError(f"{argument} must be in the links' order, and its index is not; sort it")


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
    _check_order(given, "power_w", count)
    if (power_w > 10).any():
        doubt = f"power_w has {power_w.max():g} W, more than any link can have. {POWER_HINT}"
        warnings.warn(doubt, InputWarning, stacklevel=3)
    return np.broadcast_to(power_w.ravel(), count)
