"""Draws a cell from a scenario: its links, its blocks, and the links that arrive at random."""

from collections.abc import Collection, Iterator, Sequence

import numpy as np
from msgspec.structs import replace

from d2dsim.random_streams import stream
from d2dsim.scenario.defaults import block_defaults
from d2dsim.scenario.schema import ListedLink, Scenario
from d2dsim.scenario.visits import Stay, known_from_start, stay_of
from d2dsim.world.blocks import BlockPlan, block_of_arrival, plan_blocks
from d2dsim.world.cell import Block, Cell, Link, Position, position
from d2dsim.world.fading import rayleigh
from d2dsim.world.nodes import MICRO_BS, nodes
from d2dsim.world.paths.catalog import path_source
from d2dsim.world.paths.source import LinkChannels, PathSource
from d2dsim.world.placement import Places, drawn_places, place_links
from d2dsim.world.presence import arrivals, stays
from d2dsim.world.site_inputs import site_inputs
from d2dsim.world.units import dbm_to_w, from_db, noise_w, to_db, w_to_dbm


def draw_cell(scenario: Scenario) -> Cell:
    """The cell of a checked scenario. It depends on the cell's seed alone."""
    return _draw(site_inputs(scenario), plan_blocks(scenario))


def _draw(scenario: Scenario, plans: Sequence[BlockPlan]) -> Cell:
    radio = scenario.radio
    listed = scenario.link or _draw_population(scenario)
    places = place_links(scenario)
    source = path_source(scenario, plans, places)
    noise = radio.noise_w or noise_w(radio.noise_dbm_hz, radio.noise_figure_db, radio.bandwidth_khz)
    channels = source.link_channels(listed, noise)
    cell = Cell(
        noise_w=noise,
        links=tuple(_links(scenario, listed, plans, places, channels)),
        blocks=tuple(_block(scenario, plan, source) for plan in plans),
    )
    return _with_arrivals(scenario, cell, source)


def _draw_population(scenario: Scenario) -> tuple[ListedLink, ...]:
    """The links of `[population]`, as if the user had listed them."""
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
    later = sorted(
        set(everyone) - set(first), key=lambda link: (stay_of(scenario, link).join_ms, link)
    )
    every_fourth = [link for rank, link in enumerate(later, len(first) + 1) if rank % 4 == 0]
    return {*first[: len(first) // 4], *every_fourth}


def _links(
    scenario: Scenario,
    listed: Sequence[ListedLink],
    plans: Sequence[BlockPlan],
    places: Places | None,
    channels: LinkChannels,
) -> Iterator[Link]:
    """The listed or drawn links, each with its block, its channel, its place and its stay."""
    block_of = {link: plan.id for plan in plans for link in plan.links}
    track_names = dict(enumerate(scenario.mobility.links if scenario.tracks else (), 1))
    rows = zip(
        listed,
        zip(*(column.tolist() for column in channels), strict=True),
        _positions(places, len(listed)),
        stays(scenario),
        strict=True,
    )
    for number, (link, channel, (tx_m, rx_m), stay) in enumerate(rows, 1):
        gain_db, fading_db, bs_gain_db, coupled, outside_w, in_block_w = channel
        interference_dbm, outside_dbm = _interference_dbm(link, outside_w, in_block_w)
        yield Link(
            id=number,
            name=link.name or " to ".join(track_names.get(number, ())) or f"link {number}",
            block=block_of.get(number),
            objective=link.objective,
            valuation=link.valuation,
            epsilon=link.epsilon,
            weight=link.weight,
            circuit_power_w=link.circuit_power_w,
            options=link.options,
            gain_db=gain_db,
            fading_db=fading_db,
            interference_dbm=interference_dbm,
            outside_dbm=outside_dbm,
            coupled=coupled,
            bs_gain_db=bs_gain_db,
            start_w=link.start_w,
            target_w=link.target_w,
            tx_m=tx_m,
            rx_m=rx_m,
            join_ms=stay.join_ms,
            leave_ms=stay.leave_ms,
            away_ms=stay.away_ms,
        )


def _positions(
    places: Places | None, count: int
) -> Sequence[tuple[Position | None, Position | None]]:
    """Each link's transmitter and receiver, as a header holds them."""
    if places is None:
        return [(None, None)] * count
    ends = zip(places.tx.tolist(), places.rx.tolist(), strict=True)
    return [(position(tx), position(rx)) for tx, rx in ends]


def _interference_dbm(
    link: ListedLink, outside_w: float, in_block_w: float
) -> tuple[float | None, float | None]:
    """A link's whole interference, and the part from outside its block.

    Where nothing is added to the user's figure, it is kept to the last digit.
    """
    given_dbm = link.interference_dbm
    if given_dbm is not None and outside_w <= dbm_to_w(given_dbm):
        outside_dbm: float | None = given_dbm
    else:
        outside_dbm = w_to_dbm(outside_w)
    if not in_block_w:
        return outside_dbm, outside_dbm
    return w_to_dbm(outside_w + in_block_w), outside_dbm


def _block(scenario: Scenario, plan: BlockPlan, source: PathSource) -> Block:
    """A planned block, with its cellular user."""
    defaults = block_defaults(scenario, plan.size)
    uplink = source.uplink(plan.id)
    interferers = source.interferers(plan.id)
    return Block(
        id=plan.id,
        links=plan.links,
        budget_w=plan.budget_w,
        a=defaults.a,
        sigma=defaults.sigma,
        cellular_m=position(interferers.cellular_user.places[0]) if interferers else None,
        cellular_gain_db=uplink.gain_db,
        bs_interference_dbm=w_to_dbm(uplink.interference_w),
    )


def _with_arrivals(scenario: Scenario, cell: Cell, source: PathSource) -> Cell:
    """The cell with the links that arrive at random during a timeline."""
    arrived = [
        _arrival(scenario, number, stay, cell.noise_w, source)
        for number, stay in arrivals(scenario)
    ]
    if not arrived:
        return cell
    members = {block.id: list(block.links) for block in cell.blocks}
    for link in arrived:
        if link.block is not None:
            members[link.block].append(link.id)
    blocks = tuple(replace(block, links=tuple(members[block.id])) for block in cell.blocks)
    return replace(cell, links=(*cell.links, *arrived), blocks=blocks)


def _arrival(scenario: Scenario, number: int, stay: Stay, noise: float, source: PathSource) -> Link:
    """A link that is drawn as the population's are, but from a stream of its own.

    Its interference here is from outside the cell alone.
    """
    population = scenario.population
    radio = scenario.radio
    block = block_of_arrival(scenario, number)
    draws = stream(scenario.cell_seed, "arrival", number)
    places = drawn_places(scenario, draws.random((1, 5)))
    tx = nodes(number, places.tx)
    rx = nodes(number, places.rx)
    mean_db = source.losses.between_devices.shadowed_gain_db(tx, rx, draws).item()
    bs_gain_db = source.losses.to_bs.shadowed_gain_db(tx, MICRO_BS, draws).item()
    fade = rayleigh(draws, (1,)).item()  # Drawn even if it is not used, to keep the later draws.
    fading_db = float(source.own_fading_db(lambda: np.array(to_db(fade))))
    efficient = draws.random() < population.efficient_count / population.count
    epsilon = draws.uniform(population.min_epsilon, population.max_epsilon)
    interferers = source.interferers(block) if block else None
    outside_w = 0.0
    if radio.interference == "geometry" and interferers:
        outside_w = interferers.at_latecomer_w(number, rx.places[0])
    elif radio.interference == "drawn":
        over_noise_db = draws.uniform(radio.min_interference_db, radio.max_interference_db)
        outside_w = noise * from_db(over_noise_db)
    return Link(
        id=number,
        name=f"link {number}",
        block=block,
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
        join_ms=stay.join_ms,
        leave_ms=stay.leave_ms,
        away_ms=stay.away_ms,
    )
