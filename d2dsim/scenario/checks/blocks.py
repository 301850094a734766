"""The rules that the links of one block keep together."""

import math
from collections.abc import Sequence

from d2dsim.scenario.checks.key_types import BadKey
from d2dsim.scenario.schema import MAX_GEOMETRIC_LINKS, Scenario
from d2dsim.scenario.stages import stages_for
from d2dsim.scenario.visits import known_from_start, most_at_once, peak, stay_of
from protocols.center.settlement import ROUNDING
from protocols.core.mechanism import Mechanism


def check_block(scenario: Scenario, block: int, links: Sequence[int], budget_w: float) -> None:
    """Raise BadKey if the links that share a block cannot run the protocol.

    The upper limits count the links that are there at once.
    """
    where = f"block {block}" if scenario.cell.blocks > 1 else "the cell"
    *pricing, mechanism = stages_for(scenario)
    _check_link_count(scenario, "name", mechanism, links, where)
    if pricing:
        _check_link_count(scenario, "pricing", pricing[0], links, where)
    geometric = scenario.placed and scenario.radio.interference == "geometry"
    if geometric and (count := len(known_from_start(scenario, links))) > MAX_GEOMETRIC_LINKS:
        problem = f"is limited to {MAX_GEOMETRIC_LINKS} links a block, and {where} has"
        raise BadKey("radio.interference", "geometry", f'{problem} {count}; use "drawn".')
    if scenario.link and scenario.link[0].start_w is not None:
        start_w = [scenario.link[link - 1].start_w or 0.0 for link in links]
        total_w = math.fsum(start_w)
        if scenario.timeline:
            total_w = peak([stay_of(scenario, link).visits_ms for link in links], start_w)
        if total_w > budget_w * (1 + ROUNDING):
            problem = f"is less than the {total_w:g} W that start_w adds up to in {where}."
            raise BadKey("radio.power_budget_w", budget_w, problem)


def _check_link_count(
    scenario: Scenario, key: str, mechanism: Mechanism, links: Sequence[int], where: str
) -> None:
    """Raise BadKey if the mechanism that this key of `[protocol]` names cannot take these links."""
    low = mechanism.min_links
    high = mechanism.max_links
    count = len(links)
    if high and count > high:
        count = max(most_at_once(scenario, links), low)
    if not low <= count <= (high or math.inf):
        needs = f"{low} or more"
        if high:
            needs = f"exactly {low}" if low == high else f"{low} to {high}"
        problem = f"needs {needs} links, but {where} has {count}."
        raise BadKey(f"protocol.{key}", getattr(scenario.protocol, key), problem)
