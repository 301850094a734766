"""Which resource block each link gets."""

from bisect import bisect_left, insort
from collections import defaultdict
from typing import NamedTuple

from d2dsim.scenario.checks.key_types import BadKey
from d2dsim.scenario.checks.rules import check_block
from d2dsim.scenario.defaults import block_defaults
from d2dsim.scenario.schema import Scenario
from d2dsim.world.geometry import reuse_area
from d2dsim.world.placement import place_links


class BlockPlan(NamedTuple):
    """The links that share a block, and their budget."""

    id: int
    links: tuple[int, ...]
    budget_w: float


def plan_blocks(scenario: Scenario) -> list[BlockPlan]:
    """Give out the blocks, and check each as a market. Blocks that get no link are left out.

    Links that name a block have it. The rest, in order, get the least used block that is free in
    the reuse areas of both their ends, or none if there is no such block.
    """
    plans = []
    for block, links in _members(scenario).items():
        if links:
            budget_w = block_defaults(scenario, len(links)).budget_w
            check_block(scenario, block, links, budget_w)
            plans.append(BlockPlan(block, tuple(sorted(links)), budget_w))
    return plans


def _members(scenario: Scenario) -> dict[int, list[int]]:
    count, blocks = scenario.link_count, range(1, scenario.cell.blocks + 1)
    if len(blocks) == 1 and scenario.cell.reuse_area_m is None:
        return {1: list(range(1, count + 1))}
    named = {number: link.block for number, link in enumerate(scenario.link, 1) if link.block}
    areas = _areas(scenario)
    members: dict[int, list[int]] = {block: [] for block in blocks}
    by_load = [(0, block) for block in blocks]
    taken: dict[tuple[int, int], set[int]] = defaultdict(set)
    for link in [*named, *(link for link in range(1, count + 1) if link not in named)]:
        used = {block for area in areas[link - 1] for block in taken[area]}
        if named.get(link) in used:
            problem = "is already in use in this link's reuse area."
            raise BadKey(f"link.{link}.block", named[link], problem)
        if block := named.get(link) or next((b for _, b in by_load if b not in used), 0):
            del by_load[bisect_left(by_load, (len(members[block]), block))]
            members[block].append(link)
            insort(by_load, (len(members[block]), block))
            for area in areas[link - 1]:
                taken[area].add(block)
    return members


def _areas(scenario: Scenario) -> list[tuple[tuple[int, int], ...]]:
    side_m = scenario.cell.reuse_area_m
    if side_m is None or (places := place_links(scenario)) is None:
        return [()] * scenario.link_count
    return [
        (reuse_area(tx, side_m), reuse_area(rx, side_m)) for tx, rx in zip(*places, strict=True)
    ]
