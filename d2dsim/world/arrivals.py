"""Draws the links that arrive at random."""

from collections.abc import Mapping

from msgspec.structs import replace

from d2dsim.random_streams import stream
from d2dsim.scenario.schema import Scenario
from d2dsim.world.cell import Cell, Link, position
from d2dsim.world.fading import rayleigh
from d2dsim.world.interferers import Interferers
from d2dsim.world.nodes import MICRO_BS, nodes
from d2dsim.world.path_loss import PathLosses
from d2dsim.world.placement import drawn_places
from d2dsim.world.presence import arrivals
from d2dsim.world.units import from_db, to_db, w_to_dbm


def with_arrivals(
    scenario: Scenario, cell: Cell, interferers: Mapping[int, Interferers], losses: PathLosses
) -> Cell:
    """The cell with its arrivals. They take the blocks in turn, unless blocks are assigned."""
    links = list(cell.links)
    members = {block.id: list(block.links) for block in cell.blocks}
    for number, stay in arrivals(scenario):
        block = None if scenario.assignment else cell.blocks[len(links) % len(cell.blocks)].id
        link = _arrival(scenario, number, cell.noise_w, interferers.get(block or 0), losses)
        links.append(replace(link, block=block, **stay._asdict()))
        if block:
            members[block].append(number)
    blocks = (replace(block, links=tuple(members[block.id])) for block in cell.blocks)
    return replace(cell, links=tuple(links), blocks=tuple(blocks))


def _arrival(
    scenario: Scenario,
    number: int,
    noise_w: float,
    interferers: Interferers | None,
    losses: PathLosses,
) -> Link:
    """A link drawn as the population's are, from streams of its own.

    Its interference here is from outside the cell alone.
    """
    population = scenario.population
    radio = scenario.radio
    draws = stream(scenario.cell_seed, "arrival", number)
    tx, rx = (nodes(number, end) for end in drawn_places(scenario, draws.random((1, 5))))
    mean_db = losses.between_devices.shadowed_gain_db(tx, rx, draws).item()
    bs_gain_db = losses.to_bs.shadowed_gain_db(tx, MICRO_BS, draws).item()
    fade = rayleigh(draws, (1,))[0]
    fading_db = to_db(fade) if radio.fading == "rayleigh" and not scenario.assignment else 0.0
    efficient = draws.random() < population.efficient_count / population.count
    epsilon = draws.uniform(population.min_epsilon, population.max_epsilon)
    outside_w = 0.0
    if radio.interference == "geometry" and interferers:
        outside_w = interferers.at_latecomer_w(number, rx.places[0])
    elif radio.interference == "drawn":
        over_noise_db = draws.uniform(radio.min_interference_db, radio.max_interference_db)
        outside_w = noise_w * from_db(over_noise_db)
    return Link(
        id=number,
        name=f"link {number}",
        block=None,
        objective="energy_efficiency" if efficient else population.objective,
        valuation=population.valuation,
        epsilon=epsilon,
        weight=population.weight,
        circuit_power_w=population.circuit_power_w,
        options=population.options,
        gain_db=mean_db + fading_db,
        fading_db=fading_db,
        interference_dbm=w_to_dbm(outside_w),
        outside_dbm=w_to_dbm(outside_w),
        coupled=radio.interference == "geometry",
        bs_gain_db=bs_gain_db,
        start_w=None,
        target_w=None,
        tx_m=position(tx.places[0]),
        rx_m=position(rx.places[0]),
    )
