"""The result of a whole cell, from its blocks' last negotiations and the physical layer."""

import math
from collections.abc import Iterable, Iterator, Sequence

from msgspec.structs import replace

from d2dsim.network.assembly import Network
from d2dsim.network.outcomes import LinkOutcome
from d2dsim.network.wire import Counters
from d2dsim.result import (
    Ageing,
    BlockResult,
    CenterResult,
    Debt,
    LinkResult,
    MessageCounts,
    OptimumResult,
    Result,
)
from d2dsim.scenario.defaults import is_radio
from d2dsim.scenario.drawn_paths import drawn_paths
from d2dsim.scoring.block_score import BlockScore
from d2dsim.scoring.coupled_scores import LinkScores
from d2dsim.trace.run_name import AGENTS
from d2dsim.world.cell import Link
from d2dsim.world.units import to_db
from protocols.core.mechanism import Status
from protocols.core.messages import Order

_WORST_FIRST: tuple[Status, ...] = ("unsettled", "not_converged", "settled", "no_trade")

_HEAVY_LOSS = 0.25
"""A run that loses this share of its copies has gone wrong, whatever its status."""


def cell_result(
    network: Network,
    scores: Sequence[BlockScore],
    outcomes: Sequence[LinkOutcome],
    coupled: LinkScores,
) -> Result:
    """The figures that every kind of run has. `scores` has the blocks', in order."""
    scenario = network.context.scenario
    cell = network.context.cell
    blocks = tuple(score.result() for score in scores)
    links = tuple(_link_results(network, scores, outcomes, coupled))
    worst = min(blocks, key=lambda block: _WORST_FIRST.index(block.status))
    verdicts = [b.subsidy_never_rose for b in blocks if b.subsidy_never_rose is not None]
    is_one_block = len(blocks) == 1
    came = [links[link.id - 1] for link in cell.links if link.comes_in(scenario)]
    has_protocol = len(network.presence.unmanaged) < len(links)
    return Result(
        protocol=scenario.protocol.name if has_protocol else AGENTS,
        status=worst.status,
        reason=worst.reason if is_one_block else _reason_among(blocks, worst),
        rounds=max(block.rounds for block in blocks),
        pricing_rounds=max(block.pricing_rounds for block in blocks),
        trades=sum(block.trades for block in blocks),
        duration_ms=max(block.duration_ms for block in blocks),
        price=worst.price if is_one_block else None,
        welfare=math.fsum(block.welfare for block in blocks),
        coupled_welfare=math.fsum(block.coupled_welfare for block in blocks),
        subsidy_never_rose=all(verdicts) if verdicts else None,
        center=_all_centers([block.center for block in blocks]),
        optimum=OptimumResult(
            welfare=math.fsum(block.optimum.welfare for block in blocks),
            price=worst.optimum.price if is_one_block else None,
            gap=math.fsum(block.optimum.gap for block in blocks),
            distance_w=max(block.optimum.distance_w for block in blocks),
        ),
        ageing=_all_ageing([block.ageing for block in blocks if block.ageing]),
        messages=_message_counts(network),
        unsettled=tuple(_debts(network)),
        links=links,
        blocks=blocks,
        access_rate=sum(link.block is not None for link in came) / len(came) if came else None,
        drawn_paths=drawn_paths(scenario),
    )


def with_collisions_named(result: Result, counters: Counters) -> Result:
    """The result, whose reason names the collisions if the run went wrong mostly for them."""
    went_wrong = (
        result.status in ("not_converged", "unsettled")
        or any(link.state == "given_up" for link in result.links)
        or (result.timeline and result.timeline.settled_share not in (None, 1))
        or counters.lost > _HEAVY_LOSS * (counters.lost + counters.delivered)
    )
    collided = counters.lost_by_reason["collision"]
    unheard = counters.lost_by_reason["half_duplex"]
    if not (went_wrong and result.messages.collisions) or 2 * (collided + unheard) <= counters.lost:
        return result
    cause = f"{collided:,} of the {counters.lost:,} lost copies collided"
    if unheard:
        cause += f", and {unheard:,} came while their receiver was sending"
    remedy = "raise channel.access_slots or channel.uplink_blocks"
    return replace(result, reason=f"{result.reason}; {cause}, so {remedy}")


def _reason_among(blocks: Sequence[BlockResult], worst: BlockResult) -> str:
    alike = sum(block.status == worst.status for block in blocks)
    return f"{alike} of {len(blocks)} blocks; on block {worst.id}, {worst.reason}"


def _link_results(
    network: Network,
    scores: Sequence[BlockScore],
    outcomes: Sequence[LinkOutcome],
    coupled: LinkScores,
) -> Iterator[LinkResult]:
    figures = zip(*(each.tolist() for each in coupled), strict=True)
    for link, outcome, own in zip(network.context.cell.links, outcomes, figures, strict=True):
        block = network.presence.block_of[link.id]
        score = scores[block - 1] if block else None
        yield _link_result(link, outcome, own, score, network.meter.energy_j[link.id])


def _link_result(
    link: Link,
    outcome: LinkOutcome,
    coupled: Sequence[float],
    block: BlockScore | None,
    control_energy_j: float,
) -> LinkResult:
    truth = outcome.truth
    sinr, coupled_rate, coupled_value = coupled
    value = truth.value(outcome.power_w)
    nats = math.log1p(truth.profile.sinr_per_w * outcome.power_w)
    transfer = math.fsum([each.amount for each in outcome.books])
    trades = block.trades_of(outcome) if block else []
    return LinkResult(
        id=link.id,
        name=link.name,
        block=block.id if block else None,
        state=block.state_of(link.id, outcome) if block else "no_block",
        start_w=block.start_w(outcome) if block else 0.0,
        target_w=block.target_w.get(link.id) if block else None,
        power_w=outcome.power_w,
        optimal_w=block.optimal_w.get(link.id, 0.0) if block else 0.0,
        value=value,
        transfer=transfer,
        utility=value + transfer,
        gain=math.fsum([truth.change(each.from_w, each.to_w) + each.amount for each in trades]),
        rate=nats / math.log(truth.conventions.log_base),
        coupled_rate=coupled_rate,
        coupled_value=coupled_value,
        sinr_db=to_db(sinr) if sinr > 0 else None,
        control_energy_j=control_energy_j,
        flag=block.flags.get(link.id) if block else None,
    )


def _debts(network: Network) -> Iterator[Debt]:
    """The orders that are in doubt on the blocks."""
    for schedule in network.schedules:
        for link, (seq, order) in sorted(schedule.unacknowledged().items()):
            assert isinstance(order, Order)
            applied = network.links[link - 1].last_order == seq
            yield Debt(link=link, power_w=order.power_w, amount=order.transfer, applied=applied)


def _message_counts(network: Network) -> MessageCounts:
    counters = network.wire.counters
    meter = network.meter
    is_metered = network.meters_spectrum
    formats = network.wire.format
    clipped = {
        "radio.max_power_w": formats.power.clipped,
        "wire.price_range": formats.price.clipped,
        "wire.money_range": formats.money.clipped,
        "wire.float_bits": formats.floats.clipped,
    }
    return MessageCounts(
        sent=counters.sent,
        delivered=counters.delivered,
        lost=counters.lost,
        duplicates=counters.duplicates,
        in_flight=counters.in_flight,
        bytes=counters.bytes,
        block_slots=meter.block_slots if is_metered else None,
        access_block_slots=meter.access_block_slots if is_metered else None,
        collisions=meter.collisions if is_radio(network.context.scenario) else None,
        airtime_ms=meter.airtime_ns / 1e6,
        control_energy_j=math.fsum(meter.energy_j),
        clipped=sum(clipped.values()),
        clipped_by=tuple(key for key, count in clipped.items() if count),
    )


def _all_centers(centers: Sequence[CenterResult]) -> CenterResult:
    distances_w = [center.distance_w for center in centers if center.distance_w is not None]
    return CenterResult(
        value=_total(center.value for center in centers),
        gain=math.fsum(center.gain for center in centers),
        subsidy=math.fsum(center.subsidy for center in centers),
        paid=math.fsum(center.paid for center in centers),
        distance_w=math.hypot(*distances_w) if distances_w else None,
        unmet_w=_total(center.unmet_w for center in centers),
    )


def _all_ageing(blocks: Sequence[Ageing]) -> Ageing | None:
    if not blocks:
        return None
    return replace(
        max(blocks, key=lambda block: block.lag_ms),
        welfare=math.fsum(block.welfare for block in blocks),
        optimal_welfare=math.fsum(block.optimal_welfare for block in blocks),
        welfare_lost=math.fsum(block.welfare_lost for block in blocks),
    )


def _total(values: Iterable[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return math.fsum(known) if known else None
