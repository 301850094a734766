"""The terms on which lies were judged: the model of utility, and all that was held fixed.

A finding holds only on those terms, so every form of a result states them.
"""

from typing import Any

import msgspec

from d2dsim.scenario.wire_format import wire_format
from d2dsim.study.incentives.experiment import Experiment, pricing_of


class Terms(msgspec.Struct, frozen=True, kw_only=True):
    """The fields that an audit and an equilibrium share."""

    protocol: str
    judged: str
    """The model in which utility is measured, in words."""
    held: tuple[str, ...]
    """What was held fixed, in words."""
    coupled: bool
    """Whether utilities are under true interference. On a timeline they are means over time."""
    links_interfere: bool
    """Whether any link's interference depends on the others' powers."""
    start_held: bool
    """Whether pricing runs before an exchange, and no lie was told in it."""


def terms_of(
    experiment: Experiment, *also_held: str, lies_for_blocks: bool = False
) -> dict[str, Any]:
    """The fields of `Terms` for an experiment, and for what its search holds besides.

    With `lies_for_blocks`, single links also lied in the assignment, whatever the stage.
    """
    scenario, interfere = experiment.scenario, any(k.coupled for k in experiment.cell.links)
    if scenario.timeline:
        judged = "under true interference, by the mean over time"
    elif experiment.coupled:
        judged = "under true interference"
    else:
        judged = "in the paper's model, where a link's interference is constant"
    if not interfere:
        judged += " (these links do not interfere with each other)"

    held = ["the cell's places, channels and valuations", *also_held]
    held.append(
        "the protocol's steps: a liar follows them from a false valuation, and obeys orders"
    )
    if scenario.timeline:
        held[0] += " through the whole timeline, so that lies are chosen with hindsight"
    if len(experiment.cell.links) > scenario.link_count:
        held.append("the random arrivals, which tell the truth")
    if scenario.fault:
        held.append("the scripted faults")
    if not wire_format(scenario).is_exact:
        held.append("the rounding of [wire], which voids any promise of exact taxes or of truth")
    if experiment.stage == "exchange":
        moved = scenario.assignment and lies_for_blocks
        but = ", but for what a single link's lie in the assignment changes" if moved else ""
        held.append(f"the exchange's start and target{but}")
    if (tolerance := experiment.searched.protocol.tolerance) != scenario.protocol.tolerance:
        held.append(f"protocol.tolerance, at {tolerance:g} during the search")
    return {
        "protocol": scenario.protocol.name,
        "judged": judged,
        "held": tuple(held),
        "coupled": experiment.coupled,
        "links_interfere": interfere,
        "start_held": experiment.stage == "exchange" and pricing_of(scenario) is not None,
    }
