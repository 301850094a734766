"""Turns a finished network into a result. Unlike the microBS, this sees everything."""

import math
from collections.abc import Iterable, Iterator, Sequence
from functools import partial

import numpy as np
from msgspec.structs import replace

from d2dsim.network.assembly import Network, Progress
from d2dsim.network.channels.medium import Medium
from d2dsim.network.clock import to_ns
from d2dsim.network.limits import equal_powers_w
from d2dsim.network.outcomes import EndedNegotiation, LinkOutcome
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
from d2dsim.scenario.drawn_paths import drawn_paths
from d2dsim.scoring.assignment_score import with_assignment
from d2dsim.scoring.block_score import BlockScore
from d2dsim.scoring.coupled_scores import CoupledScorer
from d2dsim.scoring.floor_counts import added_up, count_floors
from d2dsim.scoring.net_welfare import NetWelfare
from d2dsim.scoring.time_averages import BUDGET_ROUNDING, TimeAverages
from d2dsim.trace.records import End, FloorCounts, Measure
from d2dsim.trace.run_name import AGENTS
from d2dsim.world.cell import Link
from d2dsim.world.geometry import Floats
from d2dsim.world.interferers import equal_share_w
from d2dsim.world.units import dbm_to_w, from_db, gains_to_db, to_db
from d2dsim.world.world import World
from protocols.core.mechanism import Status
from protocols.core.messages import Order

_WORST_FIRST: tuple[Status, ...] = ("unsettled", "not_converged", "settled", "no_trade")


class ScoredRun:
    """A run that has been started. Advance it to any times, and then finish it."""

    def __init__(self, network: Network) -> None:
        medium = network.medium
        timeline = network.medium.scenario.timeline
        truths = () if timeline else [node.truth for node in network.links]
        self.network = network
        self._scorer = CoupledScorer(medium.scenario, medium.cell, truths)
        self._averages = timeline and TimeAverages(network, timeline, self._scorer)

    def advance(self, t_ms: float) -> None:
        """Do all that happens before this time."""
        self.network.advance(to_ns(t_ms))

    def finish(self, progress: Progress | None = None) -> Result:
        """Run to the end, score the run, and write its last two records."""
        medium = self.network.medium
        averages = self._averages
        self.network.run(progress)
        result = _score(self.network, self._scorer)
        if averages:
            over_time = averages.finish()
            links = tuple(replace(link, **averages.of_link(link.id)) for link in result.links)
            result = replace(result, timeline=over_time, links=links)
        if assigner := self.network.assigner:
            floors = (averages.floors, averages.count) if averages else (self._floors(result), 1)
            result = with_assignment(result, self.network, assigner, *floors)
        if medium.sink:
            medium.sink(End(medium.env.now, 0, result.to_dict()))
        return result

    def _floors(self, result: Result) -> FloorCounts:
        """How the floors fared at a snapshot's end."""
        counts = []
        scenario = self.network.medium.scenario
        for snapshot in self.network.snapshots:
            ending = snapshot.last_negotiation()
            links = [result.links[link - 1] for link in ending.present]
            power_w = np.array([link.power_w for link in links])
            sinr = np.array([0.0 if k.sinr_db is None else from_db(k.sinr_db) for k in links])
            counts.append(count_floors(scenario, ending.outlook, power_w, sinr))
        return added_up(counts)


def _score(network: Network, scorer: CoupledScorer) -> Result:
    medium = network.medium
    cell = network.medium.cell
    endings = [schedule.last_negotiation() for schedule in network.schedules]
    known = {link: outcome for ending in endings for link, outcome in ending.links.items()}
    outcomes = [
        known.get(node.id) or LinkOutcome(truth, 0.0, 0.0, (), node.id in medium.crashed)
        for node, truth in zip(network.links, scorer.truths, strict=True)
    ]
    power_w = np.array([outcome.power_w for outcome in outcomes])
    measure = medium.measure(Measure, 0, lambda: _measure(medium, endings, power_w))
    gain = np.array([*map(from_db, measure.gain_db or (link.gain_db for link in cell.links))])
    ids = range(1, len(cell.links) + 1)
    coupled = scorer.links(ids, gain, np.array(measure.interference_w), power_w)

    scores = {each.block.id: BlockScore(medium, each, measure, coupled.value) for each in endings}
    links = tuple(
        _link_result(medium, link, outcome, own, scores.get(medium.block_of[link.id]))
        for link, outcome, *own in zip(
            cell.links, outcomes, *(x.tolist() for x in coupled), strict=True
        )
    )
    debts = tuple(_debts(network))
    result = _cell_result(medium, tuple(score.result() for score in scores.values()), links, debts)
    if medium.scenario.timeline:
        return result
    baseline = _equal_power_welfare(medium, scorer, endings)
    payback_ms = None
    if medium.channel.has_spectrum:
        net = NetWelfare(medium.scenario)
        welfare = scorer.welfare_at_shares(ids, coupled.sinr, power_w, net.shares)
        payback_ms = net.payback_ms(welfare, baseline, medium.block_slots)
    over = any(_is_over_budget(block, links) for block in result.blocks)
    return replace(result, equal_power_welfare=baseline, payback_ms=payback_ms, over_budget=over)


def _is_over_budget(block: BlockResult, links: Sequence[LinkResult]) -> bool:
    on_air_w = math.fsum(links[link - 1].power_w for link in block.links)
    return on_air_w > block.budget_w * (1 + BUDGET_ROUNDING)


def _debts(network: Network) -> Iterator[Debt]:
    """The orders that are in doubt. A grant of a block carries no power."""
    of_grants = [network.assigner.debts] if network.assigner else []
    for debts in (*of_grants, *(schedule.unacknowledged() for schedule in network.schedules)):
        for link, (seq, order) in sorted(debts.items()):
            node = network.links[link - 1]
            debt = partial(Debt, link=link, amount=order.transfer)
            if isinstance(order, Order):
                yield debt(power_w=order.power_w, applied=node.last_order == seq)
            else:
                yield debt(power_w=0.0, applied=node.applicant.last_grant == seq, block=order.block)


def _equal_power_welfare(
    medium: Medium, scorer: CoupledScorer, endings: Sequence[EndedNegotiation]
) -> float:
    """A snapshot's true welfare at equal power. Its cell was drawn with that interference."""
    values = []
    for ending in endings:
        if not ending.present:
            continue
        budget_w = medium.cell.blocks[ending.block.id - 1].budget_w
        equal_w = float(equal_powers_w(medium.scenario, budget_w, ending.outlook)[0])
        if medium.scenario.assignment:  # Its links were sounded at these very powers.
            values += [ending.links[link].truth.value(equal_w) for link in ending.present]
            continue
        lowered = equal_w / equal_share_w(medium.scenario, budget_w, len(ending.present))
        for link in (medium.cell.links[number - 1] for number in ending.present):
            truth = scorer.truths[link.id - 1]
            if lowered < 1:
                total_w = dbm_to_w(link.interference_dbm)
                outside_w = dbm_to_w(link.outside_dbm)
                floor_w = medium.cell.noise_w + outside_w + lowered * (total_w - outside_w)
                truth = truth.at(from_db(link.gain_db) / floor_w)
            values.append(truth.value(equal_w))
    return math.fsum(values)


def _measure(medium: Medium, endings: Sequence[EndedNegotiation], power_w: Floats) -> Measure:
    """The physical layer under these powers, when each block's last negotiation ended."""
    world = medium.world
    links = medium.cell.links
    now = medium.env.now
    scenario = medium.scenario
    aged_db = None
    if scenario.radio.speed_kmh and not scenario.timeline:
        aged_db = _aged_gains_db(medium, endings)
    if not (scenario.timeline or scenario.assignment):
        return Measure(now, 0, tuple(world.interference_at_start_w(power_w).tolist()), aged_db)
    interference_w = np.zeros(len(links))
    gain_db = np.array([link.gain_db for link in links])
    for ending in endings:
        t_ms = ending.ended_ns / 1e6 if scenario.timeline else 0.0
        gains = world.gains_at(ending.block.id, ending.present, t_ms)
        members = np.array(ending.present, int) - 1
        interference_w[members] = gains.interference_w(power_w[members])
        gain_db[members] = gains_to_db(gains.own)
    return Measure(now, 0, tuple(interference_w.tolist()), aged_db, tuple(gain_db.tolist()))


def _aged_gains_db(medium: Medium, endings: Sequence[EndedNegotiation]) -> tuple[float, ...]:
    """Each link's gain when its block's allocation took effect."""
    world = medium.world
    blocks = medium.block_of[1:]
    if medium.scenario.assignment:
        world = World(medium.scenario, world.assigned([block or None for block in blocks]))
    lag_s = {ending.block.id: ending.effect_ns / 1e9 for ending in endings}
    return tuple(world.aged_gains_db([lag_s.get(block, 0.0) for block in blocks]).tolist())


def _link_result(
    medium: Medium,
    link: Link,
    outcome: LinkOutcome,
    coupled: Sequence[float],
    block: BlockScore | None,
) -> LinkResult:
    truth = outcome.truth
    sinr, coupled_rate, coupled_value = coupled
    value = truth.value(outcome.power_w)
    transfer = math.fsum([each.amount for each in outcome.books])
    trades = block.trades_of(outcome) if block else []
    return LinkResult(
        id=link.id,
        name=link.name,
        block=medium.block_of[link.id] or None,
        state=block.state_of(link.id, outcome) if block else "no_block",
        start_w=block.start_w(outcome) if block else 0.0,
        target_w=block.target_w.get(link.id) if block else None,
        power_w=outcome.power_w,
        optimal_w=block.optimal_w.get(link.id, 0.0) if block else 0.0,
        value=value,
        transfer=transfer,
        utility=value + transfer,
        gain=math.fsum([truth.change(each.from_w, each.to_w) + each.amount for each in trades]),
        rate=math.log1p(truth.profile.sinr_per_w * outcome.power_w)
        / math.log(truth.conventions.log_base),
        coupled_rate=coupled_rate,
        coupled_value=coupled_value,
        sinr_db=to_db(sinr) if sinr > 0 else None,
        control_energy_j=medium.energy_j[link.id],
        flag=block.flags.get(link.id) if block else None,
    )


def _cell_result(
    medium: Medium,
    blocks: tuple[BlockResult, ...],
    links: tuple[LinkResult, ...],
    debts: tuple[Debt, ...],
) -> Result:
    worst = min(blocks, key=lambda block: _WORST_FIRST.index(block.status))
    alike = sum(block.status == worst.status for block in blocks)
    verdicts = [b.subsidy_never_rose for b in blocks if b.subsidy_never_rose is not None]
    one = len(blocks) == 1
    came = [links[link.id - 1] for link in medium.cell.links if link.comes_in(medium.scenario)]
    return Result(
        protocol=AGENTS if len(medium.unmanaged) == len(links) else medium.scenario.protocol.name,
        status=worst.status,
        reason=worst.reason
        if one
        else f"{alike} of {len(blocks)} blocks; on block {worst.id}, {worst.reason}",
        rounds=max(block.rounds for block in blocks),
        pricing_rounds=max(block.pricing_rounds for block in blocks),
        trades=sum(block.trades for block in blocks),
        duration_ms=max(block.duration_ms for block in blocks),
        price=worst.price if one else None,
        welfare=math.fsum(block.welfare for block in blocks),
        coupled_welfare=math.fsum(block.coupled_welfare for block in blocks),
        subsidy_never_rose=all(verdicts) if verdicts else None,
        center=_all_centers([block.center for block in blocks]),
        optimum=OptimumResult(
            welfare=math.fsum(block.optimum.welfare for block in blocks),
            price=worst.optimum.price if one else None,
            gap=math.fsum(block.optimum.gap for block in blocks),
            distance_w=max(block.optimum.distance_w for block in blocks),
        ),
        ageing=_all_ageing([block.ageing for block in blocks if block.ageing]),
        messages=_message_counts(medium),
        unsettled=debts,
        links=links,
        blocks=blocks,
        access_rate=sum(link.block is not None for link in came) / len(came) if came else None,
        drawn_paths=drawn_paths(medium.scenario),
    )


def _message_counts(medium: Medium) -> MessageCounts:
    return MessageCounts(
        sent=medium.sent,
        delivered=medium.delivered,
        lost=medium.lost,
        duplicates=medium.duplicates,
        in_flight=medium.in_flight,
        bytes=medium.bytes,
        block_slots=medium.block_slots if medium.channel.has_spectrum else None,
        airtime_ms=medium.airtime_ns / 1e6,
        control_energy_j=math.fsum(medium.energy_j),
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
