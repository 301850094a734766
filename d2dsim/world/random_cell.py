"""Draws a cell from a scenario."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from d2dsim.random_streams import stream
from d2dsim.scenario.defaults import block_defaults
from d2dsim.scenario.schema import ListedLink, Scenario
from d2dsim.scenario.stacks import as_power_gains, chosen_draw, matrices_of
from d2dsim.world.blocks import BlockPlan, plan_blocks
from d2dsim.world.cell import Block, Cell, Link, position
from d2dsim.world.geometry import Floats
from d2dsim.world.interferers import Interferers, equal_share_w, intra_cell
from d2dsim.world.placement import Places, place_links
from d2dsim.world.presence import with_comings_and_goings
from d2dsim.world.propagation import rayleigh
from d2dsim.world.units import dbm_to_w, noise_w, w_to_dbm

_TYPICAL_LINK_M = 15.0


def draw_cell(scenario: Scenario) -> Cell:
    """The cell of a checked scenario. It depends on the cell's seed alone."""
    radio = scenario.radio
    listed = scenario.link or _draw_population(scenario)
    places, plans = place_links(scenario), plan_blocks(scenario)
    noise = radio.noise_w or noise_w(radio.noise_dbm_hz, radio.noise_figure_db, radio.bandwidth_khz)
    bs_gain_db = _bs_gains_db(scenario, listed, places)
    interferers = {plan.id: Interferers(scenario, plan, places) for plan in plans if places}
    if (matrix := given_gains(scenario)) is None:
        gain_db, fading_db = _link_gains_db(scenario, listed, places)
        coupled, outside_w, own_w = _modelled_interference(
            scenario, listed, plans, interferers, noise
        )
    else:
        gain_db, fading_db = 10 * np.log10(matrix.diagonal()), np.zeros(len(listed))
        coupled, outside_w, own_w = _matrix_interference(scenario, listed, plans, matrix)

    block_of = {link: plan.id for plan in plans for link in plan.links}
    columns = np.array([gain_db, fading_db, bs_gain_db, coupled, outside_w, own_w])
    ends = zip(*(end.tolist() for end in places), strict=True) if places else [None] * len(listed)
    links = tuple(
        _link(number, block_of.get(number), link, figures, points)
        for number, (link, figures, points) in enumerate(
            zip(listed, columns.T.tolist(), ends, strict=True), 1
        )
    )
    blocks = tuple(_block(scenario, plan, interferers.get(plan.id)) for plan in plans)
    cell = Cell(noise_w=noise, links=links, blocks=blocks)
    return with_comings_and_goings(scenario, cell, interferers) if scenario.timeline else cell


def _link(
    number: int,
    block: int | None,
    listed: ListedLink,
    figures: Sequence[float],
    ends: Sequence[complex] | None,
) -> Link:
    gain_db, fading_db, bs_gain_db, coupled, outside_w, own_w = figures
    return Link(
        id=number,
        name=listed.name or f"link {number}",
        block=block,
        objective=listed.objective,
        valuation=listed.valuation,
        epsilon=listed.epsilon,
        weight=listed.weight,
        circuit_power_w=listed.circuit_power_w,
        options=listed.options,
        gain_db=gain_db,
        fading_db=fading_db,
        interference_dbm=(not own_w and listed.interference_dbm) or w_to_dbm(outside_w + own_w),
        outside_dbm=listed.interference_dbm or w_to_dbm(outside_w),
        coupled=bool(coupled),
        bs_gain_db=bs_gain_db,
        start_w=listed.start_w,
        target_w=listed.target_w,
        tx_m=position(ends[0]) if ends else None,
        rx_m=position(ends[1]) if ends else None,
    )


class _Interference(NamedTuple):
    """For each link. `own_w` is from the other links of its block, at equal shares."""

    coupled: NDArray[np.bool_]
    outside_w: Floats
    own_w: Floats


def _modelled_interference(
    scenario: Scenario,
    listed: Sequence[ListedLink],
    plans: Sequence[BlockPlan],
    interferers: Mapping[int, Interferers],
    noise: float,
) -> _Interference:
    radio = scenario.radio
    # A link with a given gain, or with no position, has nothing random added to it.
    modelled = np.array([k.gain_db is None and k.interference_dbm is None for k in listed])
    modelled &= scenario.placed
    coupled = modelled & (radio.interference == "geometry")
    outside_w, own_w = np.zeros(len(listed)), np.zeros(len(listed))
    if radio.interference == "drawn":
        over_noise_db = stream(scenario.cell_seed, "interference").uniform(
            radio.min_interference_db, radio.max_interference_db, len(listed)
        )
        outside_w = modelled * noise * 10 ** (over_noise_db / 10)
    for plan in plans:
        members = np.array(plan.links) - 1
        if coupled[members].any():
            share_w = equal_share_w(scenario, plan.budget_w, len(members))
            outside_w[members] = coupled[members] * interferers[plan.id].from_outside_w()
            own_w[members] = coupled[members] * interferers[plan.id].from_own_links_w(share_w)
    return _Interference(coupled, outside_w, own_w)


def _matrix_interference(
    scenario: Scenario, listed: Sequence[ListedLink], plans: Sequence[BlockPlan], matrix: Floats
) -> _Interference:
    cross, own_w = matrix - np.diag(matrix.diagonal()), np.zeros(len(listed))
    for plan in plans:
        members = np.array(plan.links) - 1
        share_w = equal_share_w(scenario, plan.budget_w, len(members))
        own_w[members] = cross[np.ix_(members, members)].sum(axis=1) * share_w
    outside_w = np.array([dbm_to_w(link.interference_dbm) for link in listed])
    return _Interference(np.ones(len(listed), bool), outside_w, own_w)


def given_gains(scenario: Scenario) -> Floats | None:
    """The user's gain matrix, if there is one: linear, with a row for each receiver."""
    if (gains := scenario.gains) is None:
        return None
    matrix = as_power_gains(matrices_of(gains)[chosen_draw(gains) - 1], gains.unit)
    return matrix.T if gains.rows == "transmitters" else matrix


def _draw_population(scenario: Scenario) -> tuple[ListedLink, ...]:
    population = scenario.population
    efficient = population.efficient_count
    epsilons = stream(scenario.cell_seed, "valuations").uniform(
        population.min_epsilon, population.max_epsilon, population.count
    )
    return tuple(
        ListedLink(
            objective="energy_efficiency" if index < efficient else population.objective,
            valuation=population.valuation,
            epsilon=epsilon,
            weight=population.weight,
            circuit_power_w=population.circuit_power_w,
            options=population.options,
        )
        for index, epsilon in enumerate(epsilons.tolist())
    )


def _link_gains_db(
    scenario: Scenario, listed: Sequence[ListedLink], places: Places | None
) -> tuple[Floats, Floats]:
    """Each link's whole gain, and the part of it that is fading."""
    model, fading_db = intra_cell(scenario.radio), np.zeros(len(listed))
    if places:
        shadowing = stream(scenario.cell_seed, "shadowing")
        mean_db = model.shadowed_gain_db(np.abs(places.tx - places.rx), shadowing)
        if scenario.radio.fading == "rayleigh":
            fading_db = 10 * np.log10(
                rayleigh(stream(scenario.cell_seed, "fading"), (len(listed),))
            )
    else:
        mean_db = -model.loss_db(_TYPICAL_LINK_M)
    given_db = np.array([link.gain_db for link in listed], dtype=float)
    drawn = np.isnan(given_db)
    return np.where(drawn, mean_db + fading_db, given_db), np.where(drawn, fading_db, 0.0)


def _bs_gains_db(scenario: Scenario, listed: Sequence[ListedLink], places: Places | None) -> Floats:
    model = intra_cell(scenario.radio)
    given_m = np.array([link.bs_distance_m for link in listed], dtype=float)
    if places:
        shadowing = stream(scenario.cell_seed, "shadowing to microBS")
        gain_db = model.shadowed_gain_db(np.abs(places.tx), shadowing)
    else:
        gain_db = -model.loss_db(scenario.cell.radius_m / 2)
    return np.where(np.isnan(given_m), gain_db, -model.loss_db(given_m))


def _block(scenario: Scenario, plan: BlockPlan, interferers: Interferers | None) -> Block:
    model, defaults = intra_cell(scenario.radio), block_defaults(scenario, len(plan.links))
    user, interference_w = None, 0.0
    if interferers:
        user = position(interferers.cellular_user)
        shadowing = stream(scenario.cell_seed, "shadowing of cellular user", plan.id)
        gain_db = model.shadowed_gain_db(np.abs([interferers.cellular_user]), shadowing)
        if scenario.radio.interference == "geometry":
            interference_w = interferers.at_bs_w()
    else:
        gain_db = -model.loss_db([scenario.cell.radius_m / 2])
    return Block(
        id=plan.id,
        links=plan.links,
        budget_w=plan.budget_w,
        a=defaults.a,
        sigma=defaults.sigma,
        cellular_m=user,
        cellular_gain_db=float(gain_db[0]),
        bs_interference_dbm=w_to_dbm(interference_w),
    )
