"""Which resource block each link gets, where that is not negotiated."""

from bisect import bisect_left, insort
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from d2dsim.scenario.checks.blocks import check_block
from d2dsim.scenario.checks.key_types import BadKey
from d2dsim.scenario.defaults import block_defaults, block_size
from d2dsim.scenario.schema import Scenario
from d2dsim.world.cell import Block
from d2dsim.world.geometry import Area
from d2dsim.world.movement import Movement, movement_of
from d2dsim.world.placement import place_links
from d2dsim.world.presence import stays
from d2dsim.world.site_inputs import site_inputs


class BlockPlan(NamedTuple):
    """A block's links, the number of links that its defaults follow, and its budget."""

    id: int
    links: tuple[int, ...]
    size: int
    budget_w: float


def plan_block(scenario: Scenario, block: int, links: tuple[int, ...]) -> BlockPlan:
    """The plan of a block that has these links."""
    size = block_size(scenario, links)
    return BlockPlan(block, links, size, block_defaults(scenario, size).budget_w)


def plan_blocks(scenario: Scenario) -> list[BlockPlan]:
    """Give out the blocks, and check that the links of each can run the scenario's protocol."""
    plans = _give_out_blocks(site_inputs(scenario))
    check_blocks(scenario, plans)
    return plans


def _give_out_blocks(scenario: Scenario) -> list[BlockPlan]:
    """The plan of each block. With `[assignment]`, all begin idle.

    Links that name a block have it. The rest, as they join, get the least used block that is free
    in the reuse areas of both their ends, or none if there is no such block. Only the links that
    are there at that time count, by where they then are.
    """
    members: dict[int, list[int]] = {block: [] for block in range(1, scenario.cell.blocks + 1)}
    for link, block in sorted(_blocks_of_links(scenario).items()):
        members[block].append(link)
    return [plan_block(scenario, block, tuple(links)) for block, links in members.items()]


def check_blocks(scenario: Scenario, blocks: Iterable[BlockPlan | Block]) -> None:
    """Raise BadKey if the links of some block cannot run the protocol. Arrivals do not count."""
    link_count = scenario.link_count
    for block in blocks:
        if links := [link for link in block.links if link <= link_count]:
            check_block(scenario, block.id, links, block.budget_w)


def block_of_arrival(scenario: Scenario, link: int) -> int | None:
    """The block of a link that arrives at random: the next in turn, unless blocks are assigned."""
    if scenario.assignment:
        return None
    return (link - 1) % scenario.cell.blocks + 1


class _Joining(NamedTuple):
    """The links that first join at one time, and the reuse areas of all that are there then."""

    newcomers: Sequence[int]
    areas: Mapping[int, Collection[Area]]


def _blocks_of_links(scenario: Scenario) -> dict[int, int]:
    """The block of each link that gets one before the run."""
    if scenario.assignment:
        return {}
    if scenario.cell.blocks == 1 and scenario.cell.reuse_area_m is None:
        return dict.fromkeys(range(1, scenario.link_count + 1), 1)
    blocks = {number: link.block for number, link in enumerate(scenario.link, 1) if link.block}
    barred = _barred_by_named(scenario, blocks) if blocks and scenario.cell.reuse_area_m else {}
    for joining in _joinings(scenario):
        _place_newcomers(joining, scenario.cell.blocks, blocks, barred)
    return blocks


def _place_newcomers(
    joining: _Joining, block_count: int, blocks: dict[int, int], barred: Mapping[int, set[int]]
) -> None:
    """Enter in `blocks` the least used free block for each newcomer that has none."""
    load = dict.fromkeys(range(1, block_count + 1), 0)
    taken: dict[Area, set[int]] = defaultdict(set)
    for link in joining.areas.keys() & blocks.keys():
        load[blocks[link]] += 1
        for area in joining.areas[link]:
            taken[area].add(blocks[link])
    by_load = sorted((count, block) for block, count in load.items())
    for link in joining.newcomers:
        if link in blocks:
            continue
        areas = joining.areas[link]
        in_use = set(barred.get(link, ())).union(*(taken[area] for area in areas))
        block = next((block for _, block in by_load if block not in in_use), None)
        if block is None:
            continue
        blocks[link] = block
        del by_load[bisect_left(by_load, (load[block], block))]
        load[block] += 1
        insort(by_load, (load[block], block))
        for area in areas:
            taken[area].add(block)


def _barred_by_named(scenario: Scenario, named: Mapping[int, int]) -> dict[int, set[int]]:
    """The blocks that each link must leave to one that names its block, and joins beside it."""
    barred: dict[int, set[int]] = defaultdict(set)
    for newcomers, areas in _joinings(scenario):
        within: dict[Area, list[int]] = defaultdict(list)
        for link, own in areas.items():
            for area in own:
                within[area].append(link)
        for link in newcomers:
            if link not in named:
                continue
            nearby = {other for area in areas[link] for other in within[area]}
            for other in nearby - {link}:
                if named.get(other) == named[link]:
                    problem = "is already in use in this link's reuse area."
                    raise BadKey(f"link.{max(link, other)}.block", named[link], problem)
                barred[other].add(named[link])
    return barred


def _joinings(scenario: Scenario) -> Iterator[_Joining]:
    """The joinings, in the order of time. Links that never come are last, each alone."""
    side_m = scenario.cell.reuse_area_m
    movement = movement_of(scenario, place_links(scenario)) if side_m else None
    if scenario.timeline is None:
        everyone = range(1, scenario.link_count + 1)
        yield _Joining(everyone, _areas(everyone, 0.0, movement, side_m))
        return
    changes: dict[float, list[tuple[int, bool]]] = defaultdict(list)
    newcomers: dict[float, list[int]] = defaultdict(list)
    never = []
    for link, stay in enumerate(stays(scenario), 1):
        if visits := stay.visits_ms:
            newcomers[visits[0][0]].append(link)
        else:
            never.append(link)
        for join_ms, leave_ms in visits:
            changes[join_ms].append((link, True))
            changes[leave_ms].append((link, False))

    there: set[int] = set()
    for t_ms in sorted(changes):
        there |= {link for link, joins in changes[t_ms] if joins}
        there -= {link for link, joins in changes[t_ms] if not joins}
        if t_ms in newcomers:
            yield _Joining(newcomers[t_ms], _areas([*there], t_ms, movement, side_m))
    for link in never:
        yield _Joining([link], {link: ()})


def _areas(
    links: Sequence[int], t_ms: float, movement: Movement | None, side_m: float | None
) -> Mapping[int, Collection[Area]]:
    """Each link's reuse areas at one time. It has none if the cell is not divided into areas."""
    if not (movement and side_m):
        return dict.fromkeys(links, ())
    return dict(zip(links, movement.reuse_areas(links, t_ms, side_m), strict=True))
