"""Draws a cell from a scenario."""

from collections.abc import Sequence

import numpy as np

from d2dsim.random_streams import stream
from d2dsim.scenario.defaults import block_defaults
from d2dsim.scenario.schema import ListedLink, Scenario
from d2dsim.world.blocks import BlockPlan, plan_blocks
from d2dsim.world.cell import Block, Cell, Link, Position
from d2dsim.world.geometry import Floats
from d2dsim.world.interferers import Interferers, intra_cell
from d2dsim.world.placement import Places, place_links
from d2dsim.world.propagation import rayleigh
from d2dsim.world.units import dbm_to_w, noise_w, w_to_dbm

_TYPICAL_LINK_M = 15.0


def draw_cell(scenario: Scenario) -> Cell:
    """The cell of a checked scenario. It depends on the cell's seed alone."""
    radio = scenario.radio
    listed = scenario.link or _draw_population(scenario)
    places, plans = place_links(scenario), plan_blocks(scenario)
    noise = noise_w(radio.noise_dbm_hz, radio.noise_figure_db, radio.bandwidth_khz)
    gain_db, fading_db = _link_gains_db(scenario, listed, places)
    bs_gain_db = _bs_gains_db(scenario, listed, places)

    # A link with a given gain, or with no position, has nothing random added to it.
    modelled = np.array(
        [bool(places) and k.gain_db is None and k.interference_dbm is None for k in listed]
    )
    coupled = modelled & (radio.interference == "geometry")
    outside_w, own_w = np.zeros(len(listed)), np.zeros(len(listed))
    if radio.interference == "drawn":
        over_noise_db = stream(scenario.cell_seed, "interference").uniform(
            radio.min_interference_db, radio.max_interference_db, len(listed)
        )
        outside_w = modelled * noise * 10 ** (over_noise_db / 10)
    blocks = []
    for plan in plans:
        interferers = Interferers(scenario, plan, places) if places else None
        members = np.array(plan.links) - 1
        if interferers and coupled[members].any():
            outside_w[members] = coupled[members] * interferers.from_outside_w()
            own_w[members] = coupled[members] * interferers.from_own_links_w(
                interferers.equal_share_w
            )
        blocks.append(_block(scenario, plan, interferers))

    block_of = {link: plan.id for plan in plans for link in plan.links}
    # A link and its block share one object for its id, which spares a large cell cache misses.
    ids = {link: link for link in block_of}
    links = tuple(
        Link(
            id=ids.get(i + 1, i + 1),
            name=link.name or f"link {i + 1}",
            block=block_of.get(i + 1),
            objective=link.objective,
            valuation=link.valuation,
            epsilon=link.epsilon,
            weight=link.weight,
            circuit_power_w=link.circuit_power_w,
            options=link.options,
            gain_db=float(gain_db[i]),
            fading_db=float(fading_db[i]),
            interference_dbm=link.interference_dbm or w_to_dbm(outside_w[i] + own_w[i]),
            outside_dbm=link.interference_dbm or w_to_dbm(outside_w[i]),
            coupled=bool(coupled[i]),
            bs_gain_db=float(bs_gain_db[i]),
            start_w=link.start_w,
            target_w=link.target_w,
            tx_m=_position(places.tx[i]) if places else None,
            rx_m=_position(places.rx[i]) if places else None,
        )
        for i, link in enumerate(listed)
    )
    return Cell(noise_w=noise, links=links, blocks=tuple(blocks))


def interference_at(scenario: Scenario, cell: Cell, power_w: Sequence[float]) -> list[float]:
    """Each link's interference by the full four-source formula, with the links at these powers."""
    total_w = np.array([dbm_to_w(link.outside_dbm) for link in cell.links])
    coupled = np.array([link.coupled for link in cell.links])
    if coupled.any() and (places := place_links(scenario)):
        for block in cell.blocks:
            members = np.array(block.links) - 1
            plan = BlockPlan(block.id, block.links, block.budget_w)
            own_w = Interferers(scenario, plan, places).from_own_links_w(np.array(power_w)[members])
            total_w[members] += coupled[members] * own_w
    return [float(each) for each in total_w]


def _draw_population(scenario: Scenario) -> tuple[ListedLink, ...]:
    population = scenario.population
    efficient = population.energy_efficiency
    efficient = population.count // 4 if efficient is None else efficient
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
    mean_db = -model.loss_db(np.full(len(listed), _TYPICAL_LINK_M))
    if places:
        shadowing = stream(scenario.cell_seed, "shadowing")
        mean_db = model.shadowed_gain_db(np.abs(places.tx - places.rx), shadowing)
        if scenario.radio.fading == "rayleigh":
            fading_db = 10 * np.log10(
                rayleigh(stream(scenario.cell_seed, "fading"), (len(listed),))
            )
    given_db = np.array([link.gain_db for link in listed], dtype=float)
    drawn = np.isnan(given_db)
    return np.where(drawn, mean_db + fading_db, given_db), np.where(drawn, fading_db, 0.0)


def _bs_gains_db(scenario: Scenario, listed: Sequence[ListedLink], places: Places | None) -> Floats:
    model = intra_cell(scenario.radio)
    given_m = np.array([link.bs_distance_m for link in listed], dtype=float)
    gain_db = -model.loss_db(np.nan_to_num(given_m, nan=scenario.cell.radius_m / 2))
    if not places:
        return gain_db
    shadowing = stream(scenario.cell_seed, "shadowing to microBS")
    return np.where(
        np.isnan(given_m), model.shadowed_gain_db(np.abs(places.tx), shadowing), gain_db
    )


def _block(scenario: Scenario, plan: BlockPlan, interferers: Interferers | None) -> Block:
    model, defaults = intra_cell(scenario.radio), block_defaults(scenario, len(plan.links))
    user, gain_db, interference_w = None, -model.loss_db([scenario.cell.radius_m / 2]), 0.0
    if interferers:
        user = _position(interferers.cellular_user)
        shadowing = stream(scenario.cell_seed, "shadowing of cellular user", plan.id)
        gain_db = model.shadowed_gain_db(np.abs([interferers.cellular_user]), shadowing)
        if scenario.radio.interference == "geometry":
            interference_w = interferers.at_bs_w()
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


def _position(point: complex) -> Position:
    return float(point.real), float(point.imag)
