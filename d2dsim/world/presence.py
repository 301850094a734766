"""When each link of a timeline is there, and the links that arrive at random."""

import math
from collections.abc import Iterator, Mapping

import numpy as np
from msgspec.structs import replace

from d2dsim.random_streams import stream
from d2dsim.scenario.schema import Scenario
from d2dsim.world.cell import Cell, Link, position
from d2dsim.world.interferers import Interferers, intra_cell
from d2dsim.world.placement import drawn_places
from d2dsim.world.propagation import rayleigh
from d2dsim.world.trajectories import Track
from d2dsim.world.units import from_db, to_db, w_to_dbm


def with_comings_and_goings(
    scenario: Scenario, cell: Cell, interferers: Mapping[int, Interferers]
) -> Cell:
    """The cell of a timeline. Arrivals get the next ids, and the blocks in turn."""
    links = [_timed(scenario, link) for link in cell.links]
    for index, join_ms in enumerate(_arrival_times_ms(scenario)):
        block = cell.blocks[len(links) % len(cell.blocks)].id
        link = _arrival(scenario, len(cell.links) + index + 1, cell.noise_w, interferers[block])
        leave_ms = _end_of_stay_ms(scenario, link.id, join_ms)
        links.append(replace(link, block=block, join_ms=join_ms, leave_ms=leave_ms))
    blocks = (
        replace(block, links=tuple(link.id for link in links if link.block == block.id))
        for block in cell.blocks
    )
    return replace(cell, links=tuple(links), blocks=tuple(blocks))


def _timed(scenario: Scenario, link: Link) -> Link:
    """A link is there from the latest of its beginnings to the earliest of its ends."""
    if scenario.link:
        listed = scenario.link[link.id - 1]
        join_ms, leave_ms = listed.join_ms or 0.0, listed.leave_ms
    else:
        join_ms, leave_ms = 0.0, _end_of_stay_ms(scenario, link.id, 0.0)
    for node in scenario.mobility.links[link.id - 1] if scenario.tracks else ():
        first_ms, last_ms = map(float, Track(scenario.tracks[node]).span_ms())
        join_ms = max(join_ms, first_ms)
        if last_ms < (math.inf if leave_ms is None else leave_ms):
            leave_ms = max(last_ms, 0.0)
    return replace(link, join_ms=join_ms, leave_ms=leave_ms)


def _arrival_times_ms(scenario: Scenario) -> Iterator[float]:
    timeline, gaps, t_ms = scenario.timeline, stream(scenario.cell_seed, "arrivals"), 0.0
    while timeline and timeline.arrivals_per_s:
        t_ms += 1000 * gaps.standard_exponential() / timeline.arrivals_per_s
        if t_ms >= timeline.duration_ms:
            return
        yield round(t_ms, 6)


def _end_of_stay_ms(scenario: Scenario, link: int, join_ms: float) -> float | None:
    if not (scenario.timeline and (mean_s := scenario.timeline.mean_stay_s)):
        return None
    return round(join_ms + 1000 * stream(scenario.cell_seed, "stay", link).exponential(mean_s), 6)


def _arrival(scenario: Scenario, number: int, noise_w: float, interferers: Interferers) -> Link:
    """A link drawn as the population's are, from streams of its own.

    Its interference here is the part that stays constant: none of it is from within the cell.
    """
    population, radio = scenario.population, scenario.radio
    draws, model = stream(scenario.cell_seed, "arrival", number), intra_cell(radio)
    tx, rx = drawn_places(scenario, draws.random((1, 5)))
    mean_db, bs_gain_db = model.shadowed_gain_db(np.abs([tx[0] - rx[0], tx[0]]), draws).tolist()
    fading_db = to_db(rayleigh(draws, (1,))[0]) * (radio.fading == "rayleigh")
    efficient = draws.random() < population.efficient_count / population.count
    epsilon = draws.uniform(population.min_epsilon, population.max_epsilon)
    outside_w = 0.0
    if radio.interference == "geometry":
        outside_w = interferers.from_neighbors_w(rx, f"at link {number}")[0]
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
        tx_m=position(tx[0]),
        rx_m=position(rx[0]),
    )
