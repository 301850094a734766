"""Draws a cell from a scenario."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from d2dsim.random_streams import stream
from d2dsim.scenario.defaults import block_defaults
from d2dsim.scenario.schema import ListedLink, Scenario
from d2dsim.scenario.visits import Stay, known_from_start, stay_of
from d2dsim.world.arrivals import with_arrivals
from d2dsim.world.blocks import BlockPlan, plan_blocks
from d2dsim.world.cell import Block, Cell, Link, position
from d2dsim.world.fading import rayleigh
from d2dsim.world.geometry import Floats
from d2dsim.world.given_channel import given_channel
from d2dsim.world.interferers import Interferers, equal_share_w
from d2dsim.world.nodes import MICRO_BS, Nodes, cellular_id, nodes
from d2dsim.world.path_loss import PathLosses
from d2dsim.world.placement import Places, place_links
from d2dsim.world.presence import stays
from d2dsim.world.units import dbm_to_w, gains_to_db, noise_w, w_to_dbm

_TYPICAL_LINK_M = 15.0


def draw_cell(scenario: Scenario) -> Cell:
    """The cell of a checked scenario. It depends on the cell's seed alone."""
    radio = scenario.radio
    listed = scenario.link or _draw_population(scenario)
    places = place_links(scenario)
    plans = plan_blocks(scenario)
    losses = PathLosses(scenario)
    noise = radio.noise_w or noise_w(radio.noise_dbm_hz, radio.noise_figure_db, radio.bandwidth_khz)
    interferers = {plan.id: Interferers(scenario, plan, places, losses) for plan in plans if places}
    # The gains to the microBS that are given: the links', and then the cellular user's.
    to_bs_db = np.full(len(listed) + 1, np.nan)
    if (given := given_channel(scenario)) is None:
        gain_db, fading_db = _link_gains_db(scenario, listed, places, losses)
        coupled, outside_w, own_w = _modelled_interference(
            scenario, listed, plans, places, interferers, noise
        )
    else:
        paths = given.at_start(range(1, len(listed) + 1))
        gain_db = gains_to_db(paths.diagonal()[:-1])
        fading_db = np.zeros(len(listed))
        coupled, outside_w, own_w = _matrix_interference(scenario, listed, plans, paths[:-1])
        to_bs_db = 10 * np.log10(paths[-1])
    bs_gain_db = to_bs_db[:-1]
    cellular_db = to_bs_db[-1:]
    if np.isnan(bs_gain_db).any():
        bs_gain_db = _bs_gains_db(scenario, listed, places, losses)

    block_of = {link: plan.id for plan in plans for link in plan.links}
    columns = np.array([gain_db, fading_db, bs_gain_db, coupled, outside_w, own_w])
    ends = zip(*(end.tolist() for end in places), strict=True) if places else [None] * len(listed)
    links = tuple(
        _link(scenario, number, block_of.get(number), *parts)
        for number, parts in enumerate(
            zip(listed, columns.T.tolist(), ends, stays(scenario), strict=True), 1
        )
    )
    blocks = tuple(
        _block(scenario, plan, interferers.get(plan.id), losses, cellular_db) for plan in plans
    )
    cell = Cell(noise_w=noise, links=links, blocks=blocks)
    return with_arrivals(scenario, cell, interferers, losses) if scenario.timeline else cell


def _link(
    scenario: Scenario,
    number: int,
    block: int | None,
    listed: ListedLink,
    figures: Sequence[float],
    ends: Sequence[complex] | None,
    stay: Stay,
) -> Link:
    gain_db, fading_db, bs_gain_db, coupled, outside_w, own_w = figures
    node_ids = scenario.mobility.links[number - 1] if scenario.tracks else ()
    # Where nothing is added to the user's figure, it is kept to the last digit.
    listed_dbm = listed.interference_dbm if outside_w <= dbm_to_w(listed.interference_dbm) else None
    return Link(
        id=number,
        name=listed.name or " to ".join(node_ids) or f"link {number}",
        block=block,
        objective=listed.objective,
        valuation=listed.valuation,
        epsilon=listed.epsilon,
        weight=listed.weight,
        circuit_power_w=listed.circuit_power_w,
        options=listed.options,
        gain_db=gain_db,
        fading_db=fading_db,
        interference_dbm=(not own_w and listed_dbm) or w_to_dbm(outside_w + own_w),
        outside_dbm=listed_dbm or w_to_dbm(outside_w),
        coupled=bool(coupled),
        bs_gain_db=bs_gain_db,
        start_w=listed.start_w,
        target_w=listed.target_w,
        tx_m=position(ends[0]) if ends else None,
        rx_m=position(ends[1]) if ends else None,
        join_ms=stay.join_ms,
        leave_ms=stay.leave_ms,
        away_ms=stay.away_ms,
    )


class _Interference(NamedTuple):
    """For each link. `own_w` is from the other links of its block, at equal shares.

    A link that joins later along a track has only the neighbouring cells' here.
    """

    coupled: NDArray[np.bool_]
    outside_w: Floats
    own_w: Floats


def _modelled_interference(
    scenario: Scenario,
    listed: Sequence[ListedLink],
    plans: Sequence[BlockPlan],
    places: Places | None,
    interferers: Mapping[int, Interferers],
    noise: float,
) -> _Interference:
    radio = scenario.radio
    # A link with a given gain, or with no position, has nothing random added to it.
    modelled = np.array([k.gain_db is None and k.interference_dbm is None for k in listed])
    modelled &= scenario.placed
    coupled = modelled & (radio.interference == "geometry")
    outside_w = np.zeros(len(listed))
    own_w = np.zeros(len(listed))
    if radio.interference == "drawn":
        over_noise_db = stream(scenario.cell_seed, "interference").uniform(
            radio.min_interference_db, radio.max_interference_db, len(listed)
        )
        outside_w = modelled * noise * 10 ** (over_noise_db / 10)
    for plan in plans:
        if not (places and plan.links):
            continue
        around = interferers[plan.id]
        if coupled[members := around.links - 1].any():
            share_w = equal_share_w(scenario, plan.budget_w, len(members))
            outside_w[members] = coupled[members] * around.from_outside_w()
            own_w[members] = coupled[members] * around.from_own_links_w(share_w)
        for link in set(plan.links).difference(around.links.tolist()):
            if coupled[link - 1]:
                outside_w[link - 1] = around.at_latecomer_w(link, places.rx[link - 1])
    return _Interference(coupled, outside_w, own_w)


def _matrix_interference(
    scenario: Scenario, listed: Sequence[ListedLink], plans: Sequence[BlockPlan], heard: Floats
) -> _Interference:
    """`heard` has a row for each receiver: the gains from the links, and then the cellular user."""
    matrix = heard[:, :-1]
    from_cellular = heard[:, -1]
    cross = matrix - np.diag(matrix.diagonal())
    own_w = np.zeros(len(listed))
    for plan in plans:
        members = np.array(plan.links, int) - 1
        share_w = equal_share_w(scenario, plan.budget_w, len(members))
        own_w[members] = cross[np.ix_(members, members)].sum(axis=1) * share_w
    outside_w = np.array([dbm_to_w(link.interference_dbm) for link in listed])
    outside_w += scenario.radio.cellular_power_w * from_cellular
    return _Interference(np.ones(len(listed), bool), outside_w, own_w)


def _draw_population(scenario: Scenario) -> tuple[ListedLink, ...]:
    population = scenario.population
    efficient = _efficient_links(scenario)
    epsilons = stream(scenario.cell_seed, "valuations").uniform(
        population.min_epsilon, population.max_epsilon, population.count
    )
    return tuple(
        ListedLink(
            objective="energy_efficiency" if link in efficient else population.objective,
            valuation=population.valuation,
            epsilon=epsilon,
            weight=population.weight,
            circuit_power_w=population.circuit_power_w,
            options=population.options,
        )
        for link, epsilon in enumerate(epsilons.tolist(), 1)
    )


def _efficient_links(scenario: Scenario) -> Collection[int]:
    """The drawn links that value energy efficiency, which are the first ones.

    By default on tracks, they are a quarter of those at the start, and then every fourth to join.
    """
    population = scenario.population
    if population.energy_efficiency is not None or not scenario.tracks:
        return range(1, population.efficient_count + 1)
    everyone = range(1, population.count + 1)
    first = known_from_start(scenario, everyone)
    later = sorted({*everyone} - {*first}, key=lambda k: (stay_of(scenario, k).join_ms, k))
    fourths = (link for rank, link in enumerate(later, len(first) + 1) if rank % 4 == 0)
    return {*first[: len(first) // 4], *fourths}


def _link_gains_db(
    scenario: Scenario, listed: Sequence[ListedLink], places: Places | None, losses: PathLosses
) -> tuple[Floats, Floats]:
    """Each link's whole gain, and the part of it that is fading. With no block there is no fade."""
    model = losses.between_devices
    seed = scenario.cell_seed
    ids = np.arange(1, len(listed) + 1)
    fading_db = np.zeros(len(listed))
    given_db = np.array([link.gain_db for link in listed], dtype=float)
    if not (drawn := np.isnan(given_db)).any():
        return given_db, fading_db
    if places:
        tx, rx = (Nodes(ids, end) for end in places)
        mean_db = model.shadowed_gain_db(tx, rx, stream(seed, "shadowing"))
        if scenario.radio.fading == "rayleigh" and not scenario.assignment:
            fading_db = 10 * np.log10(rayleigh(stream(seed, "fading"), (len(listed),)))
    else:
        mean_db = -model.between(nodes(ids, 0), nodes(ids, _TYPICAL_LINK_M)).loss_db
    return np.where(drawn, mean_db + fading_db, given_db), np.where(drawn, fading_db, 0.0)


def _bs_gains_db(
    scenario: Scenario, listed: Sequence[ListedLink], places: Places | None, losses: PathLosses
) -> Floats:
    """A link at a given distance, or with no place, stands on the x axis and has no shadowing."""
    ids = np.arange(1, len(listed) + 1)
    gain_db = np.empty(len(listed))
    distance_m = np.array([link.bs_distance_m for link in listed], dtype=float)
    if places:
        shadowing = stream(scenario.cell_seed, "shadowing to microBS")
        gain_db = losses.to_bs.shadowed_gain_db(Nodes(ids, places.tx), MICRO_BS, shadowing)
    else:
        distance_m[np.isnan(distance_m)] = scenario.cell.radius_m / 2
    if (on_axis := ~np.isnan(distance_m)).any():
        senders = nodes(ids[on_axis], distance_m[on_axis])
        gain_db[on_axis] = -losses.to_bs.between(senders, MICRO_BS).loss_db
    return gain_db


def _block(
    scenario: Scenario,
    plan: BlockPlan,
    interferers: Interferers | None,
    losses: PathLosses,
    given_db: Floats,
) -> Block:
    """Where the cellular user's gain is given, and so is not NaN, there are no other cells."""
    defaults = block_defaults(scenario, plan.size)
    interference_w = 0.0
    if not np.isnan(given_db[0]):
        gain_db = given_db
    elif interferers:
        shadowing = stream(scenario.cell_seed, "shadowing of cellular user", plan.id)
        gain_db = losses.to_bs.shadowed_gain_db(interferers.cellular_user, MICRO_BS, shadowing)
        if scenario.radio.interference == "geometry":
            interference_w = interferers.at_bs_w()
    else:
        user = nodes(cellular_id(plan.id), scenario.cell.radius_m / 2)
        gain_db = -losses.to_bs.between(user, MICRO_BS).loss_db
    return Block(
        id=plan.id,
        links=plan.links,
        budget_w=plan.budget_w,
        a=defaults.a,
        sigma=defaults.sigma,
        cellular_m=position(interferers.cellular_user.places[0]) if interferers else None,
        cellular_gain_db=float(gain_db[0]),
        bs_interference_dbm=w_to_dbm(interference_w),
    )
