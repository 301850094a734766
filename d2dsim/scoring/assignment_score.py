"""What an `[assignment]` adds to a result."""

import math
from collections import Counter

from msgspec.structs import replace

from d2dsim.network.admission.assigner import Assigner
from d2dsim.network.assembly import Network
from d2dsim.result import AssignmentResult, LinkResult, Result
from d2dsim.trace.records import FloorCounts
from d2dsim.world.floors import cellular_floor, link_floor
from protocols.core.membership import Refusal

_WHY: dict[Refusal, str] = {
    "no_place": "won no place",
    "cellular_floor": "would break a cellular user's floor on every block",
    "link_floor": "cannot reach the links' floor on any block",
    "no_answer": "did not answer",
    "undecided": "were still competing when the timeline ended",
}


def with_assignment(
    result: Result, network: Network, assigner: Assigner, floors: FloorCounts, samples: int
) -> Result:
    """The result of the blocks, with the assignment's part. `floors` is over so many samples."""
    medium = network.medium
    scenario = network.medium.scenario
    assert scenario.assignment
    links = tuple(_with_block(link, network, assigner) for link in result.links)
    refusals = Counter(link.refusal for link in links if link.refusal)
    admitted = sum(link.block is not None for link in links)
    counts = [f"{admitted} of {admitted + refusals.total()} links admitted"]
    counts += [f"{refusals[name]} {why}" for name, why in _WHY.items() if name in refusals]
    part = AssignmentResult(
        method=scenario.assignment.method,
        status="unsettled" if assigner.debts else assigner.outcome.status,
        reason="; ".join(counts),
        admitted=admitted,
        rounds=assigner.rounds,
        duration_ms=assigner.busy_ns / 1e6,
        sent=medium.cell_wide_sent,
        bytes=medium.cell_wide_bytes,
        taxes=0.0 - assigner.paid,
        mean_cellular_sinr_db=floors.sum_db / samples / len(result.blocks),
        worst_cellular_sinr_db=floors.worst_db,
        cellular_outage=_share(floors.cellular_below, floors.in_use, cellular_floor(scenario)),
        link_outage=_share(floors.links_below, floors.admitted, link_floor(scenario)),
    )
    result = replace(result, assignment=part, links=links)
    if not admitted:
        status = part.status if part.status == "not_converged" else result.status
        result = replace(result, status=status, reason=part.reason)
    if result.timeline:
        rents = math.fsum(link.tax or 0.0 for link in links if link.state != "absent")
        return replace(result, center=replace(result.center, paid=result.center.paid - rents))
    if assigner.debts:
        which = ", ".join(map(str, sorted(assigner.debts)))
        result = replace(
            result, status="unsettled", reason=f"no grant was acknowledged by: {which}"
        )
    elif part.status == "not_converged" and result.status != "unsettled":
        reason = f"in the assignment, {assigner.outcome.reason}"
        result = replace(result, status=part.status, reason=reason)
    return replace(result, center=replace(result.center, paid=result.center.paid + assigner.paid))


def _with_block(link: LinkResult, network: Network, assigner: Assigner) -> LinkResult:
    """A link's result with its tax, or with the reason that it has no block."""
    medium = network.medium
    if link.block is None:
        came = medium.cell.links[link.id - 1].comes_in(medium.scenario)
        return replace(link, refusal=assigner.refusals.get(link.id, "no_place") if came else None)
    node = network.links[link.id - 1]
    transfer = node.transmitter.block_transfer
    due = 0.0 if link.state == "absent" else transfer
    return replace(
        link, tax=0.0 - transfer, transfer=link.transfer + due, utility=link.utility + due
    )


def _share(below: int, count: int, floor: float) -> float | None:
    return below / count if floor and count else None
