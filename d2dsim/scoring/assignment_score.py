"""What an `[assignment]` adds to a result."""

import math
from collections import Counter
from collections.abc import Iterator

from msgspec.structs import replace

from d2dsim.network.admission.assigner import Assigner
from d2dsim.network.assembly import Network
from d2dsim.result import AssignmentResult, Debt, LinkResult, Result
from d2dsim.trace.records import FloorCounts
from d2dsim.world.floors import cellular_floor, link_floor
from protocols.core.membership import Refusal
from protocols.core.messages import Grant

_WHY: dict[Refusal, str] = {
    "no_place": "won no place",
    "cellular_floor": "would break a cellular user's floor on every block",
    "link_floor": "cannot reach the links' floor on any block",
    "no_answer": "did not answer",
    "undecided": "were still competing when the timeline ended",
}


def with_sold_blocks(result: Result, network: Network, floors: FloorCounts) -> Result:
    """A snapshot's result with its assignment, whose taxes are paid once."""
    assigner = _assigner_of(network)
    result = _with_assignment(result, network, floors, samples=1)
    if assigner.ledger.debts:
        which = ", ".join(map(str, sorted(assigner.ledger.debts)))
        reason = f"no grant was acknowledged by: {which}"
        result = replace(result, status="unsettled", reason=reason)
    elif assigner.outcome.status == "not_converged" and result.status != "unsettled":
        reason = f"in the assignment, {assigner.outcome.reason}"
        result = replace(result, status="not_converged", reason=reason)
    return _with_payment(result, assigner.ledger.paid)


def with_rented_blocks(
    result: Result, network: Network, floors: FloorCounts, samples: int
) -> Result:
    """A timeline's result with its assignments, whose taxes are rents."""
    result = _with_assignment(result, network, floors, samples)
    rents = math.fsum(link.tax or 0.0 for link in result.links if link.state != "absent")
    return _with_payment(result, -rents)


def _with_assignment(result: Result, network: Network, floors: FloorCounts, samples: int) -> Result:
    """The result of the blocks, with the assignment's part. `floors` is over so many samples."""
    scenario = network.context.scenario
    assert scenario.assignment
    assigner = _assigner_of(network)
    links = tuple(_with_block(link, network) for link in result.links)
    refusals = Counter(link.refusal for link in links if link.refusal)
    admitted = sum(link.block is not None for link in links)
    counts = [f"{admitted} of {admitted + refusals.total()} links admitted"]
    counts += [f"{refusals[name]} {why}" for name, why in _WHY.items() if name in refusals]
    part = AssignmentResult(
        method=scenario.assignment.method,
        status="unsettled" if assigner.ledger.debts else assigner.outcome.status,
        reason="; ".join(counts),
        admitted=admitted,
        rounds=assigner.rounds,
        duration_ms=assigner.busy_ns / 1e6,
        sent=network.wire.counters.cell_wide_sent,
        bytes=network.wire.counters.cell_wide_bytes,
        taxes=0.0 - assigner.ledger.paid,
        mean_cellular_sinr_db=floors.sum_db / samples / len(result.blocks),
        worst_cellular_sinr_db=floors.worst_db,
        cellular_outage=_share(floors.cellular_below, floors.in_use, cellular_floor(scenario)),
        link_outage=_share(floors.links_below, floors.admitted, link_floor(scenario)),
    )
    unsettled = (*_grants_in_doubt(assigner), *result.unsettled)
    result = replace(result, assignment=part, links=links, unsettled=unsettled)
    if admitted:
        return result
    status = part.status if part.status == "not_converged" else result.status
    return replace(result, status=status, reason=part.reason)


def _with_block(link: LinkResult, network: Network) -> LinkResult:
    """A link's result with its tax, or with the reason that it has no block."""
    if link.block is None:
        came = network.context.cell.links[link.id - 1].comes_in(network.context.scenario)
        refusal = _assigner_of(network).refusals.get(link.id, "no_place")
        return replace(link, refusal=refusal if came else None)
    transfer = network.links[link.id - 1].transmitter.block_transfer
    due = 0.0 if link.state == "absent" else transfer
    return replace(
        link, tax=0.0 - transfer, transfer=link.transfer + due, utility=link.utility + due
    )


def _grants_in_doubt(assigner: Assigner) -> Iterator[Debt]:
    for link, (seq, grant) in sorted(assigner.ledger.debts.items()):
        assert isinstance(grant, Grant)
        taken = assigner.applicants[link].last_grant == seq
        yield Debt(link=link, power_w=0.0, amount=grant.transfer, applied=taken, block=grant.block)


def _with_payment(result: Result, paid: float) -> Result:
    return replace(result, center=replace(result.center, paid=result.center.paid + paid))


def _assigner_of(network: Network) -> Assigner:
    assert network.assigner
    return network.assigner


def _share(below: int, count: int, floor: float) -> float | None:
    return below / count if floor and count else None
