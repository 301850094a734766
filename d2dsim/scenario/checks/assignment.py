"""The rules that an `[assignment]` keeps, with the protocol that follows it."""

from collections import Counter
from collections.abc import Iterator

from d2dsim.scenario.checks.key_types import BadKey
from d2dsim.scenario.schema import MAX_ASSIGNED_LINKS, MAX_OFFERS, Assignment, Scenario
from d2dsim.scenario.stacks import is_series
from d2dsim.scenario.stages import method_for, stages_for
from d2dsim.scenario.visits import most_at_once
from protocols.assignment import matching
from protocols.negotiation import link_limits

_SLOW_MATCHING = 500_000
"""Integer programs times the pairs of a link and a block in each. So many take some seconds."""


def check_assignment(scenario: Scenario, assignment: Assignment) -> None:
    """Raise BadKey for the first rule that is broken."""
    _check_size(scenario, assignment)
    _check_protocol(scenario, assignment)
    if assignment.min_cellular_sinr_db is not None:
        _check_floor(scenario, assignment.min_cellular_sinr_db)
    named: Counter[int] = Counter()
    for number, link in enumerate(() if scenario.timeline else scenario.link, 1):
        named[link.block or 0] += 1
        if link.block and named[link.block] > assignment.links_per_block:
            places = f"assignment.links_per_block is {assignment.links_per_block}"
            raise BadKey(
                f"link.{number}.block", link.block, f"is full of links that name it: {places}."
            )


def assignment_warnings(scenario: Scenario) -> Iterator[str]:
    """Warn of a matching that will be slow, since it keeps many neighbours apart."""
    assignment = scenario.assignment
    if not (assignment and scenario.cell.reuse_area_m and assignment.links_per_block > 1):
        return
    links = most_at_once(scenario, range(1, scenario.link_count + 1))
    blocks = scenario.cell.blocks
    winners = min(links, blocks * assignment.links_per_block)
    if winners * links * blocks >= _SLOW_MATCHING and method_for(scenario).center is matching.run:
        yield (
            f"the matching may take minutes: with cell.reuse_area_m, each of up to {winners:,} "
            f"winners' taxes needs an integer program over {links:,} links and {blocks} blocks. "
            'Set assignment.method = "auction" or assignment.links_per_block = 1 to avoid that'
        )


def _check_size(scenario: Scenario, assignment: Assignment) -> None:
    links = scenario.link_count
    blocks = scenario.cell.blocks
    places = assignment.links_per_block
    if min(links, places) > MAX_ASSIGNED_LINKS:
        problem = f"lets over {MAX_ASSIGNED_LINKS:,} links share a block, which is the limit."
        raise BadKey("assignment.links_per_block", places, problem)
    if (offers := links * blocks * min(links, places)) > MAX_OFFERS:
        size = f"{links:,} links times {blocks * min(links, places):,} places is {offers:,}"
        raise BadKey("assignment", None, f"is too large: {size}, and the limit is {MAX_OFFERS:,}.")


def _check_protocol(scenario: Scenario, assignment: Assignment) -> None:
    name = scenario.protocol.name
    stages = stages_for(scenario)
    places = assignment.links_per_block
    mechanism = stages[-1]
    fewest, most = link_limits(stages)
    if fewest > 1:
        key = "name" if mechanism.min_links > 1 else "pricing"
        problem = f"needs {fewest} links on a block, and an [assignment] may leave one."
        raise BadKey(f"protocol.{key}", getattr(scenario.protocol, key), problem)
    if places > most:
        limiting = name if most == mechanism.max_links else scenario.protocol.pricing
        problem = f"must be at most {most}, the most links that {limiting} takes."
        raise BadKey("assignment.links_per_block", places, problem)
    if scenario.timeline and mechanism.center is None:
        problem = "has no microBS to keep the leases by which an [assignment] frees places."
        raise BadKey("protocol.name", name, f"{problem} Leave out the [timeline].")
    if stages[0].stage == "exchange":
        problem = "is a power on a block, and under an [assignment] a link starts with no block."
        raise BadKey("link.1.start_w", scenario.link[0].start_w, problem)


def _check_floor(scenario: Scenario, floor_db: float) -> None:
    mechanism = stages_for(scenario)[-1]
    key = "assignment.min_cellular_sinr_db"
    refusal = f"cannot be promised under {scenario.protocol.name}"
    if not mechanism.keeps_budget:
        reason = "its links may set their own power, and nothing holds them to a budget"
        raise BadKey(key, floor_db, f"{refusal}: {reason}.")
    if mechanism.continuous and (
        scenario.radio.speed_kmh or scenario.tracks or is_series(scenario)
    ):
        reason = "it is continuous, so its powers need not follow the gains as they change"
        raise BadKey(key, floor_db, f"{refusal}: {reason}. Use a still cell, or another protocol.")
