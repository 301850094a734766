"""Turns a finished network into a result. Unlike the microBS, this sees everything."""

import math
from collections.abc import Iterable, Sequence

import numpy as np
from msgspec.structs import replace

from d2dsim.network.assembly import Network, outlook_of
from d2dsim.network.center_node import CenterNode
from d2dsim.network.link_node import AppliedOrder, LinkNode
from d2dsim.network.medium import Medium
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
from d2dsim.scoring.optimum import Optimum, solve, welfare_gap
from d2dsim.trace.records import Measure
from d2dsim.world.cell import conventions_of
from d2dsim.world.propagation import clarke_correlation
from d2dsim.world.units import from_db
from protocols.core.mechanism import Status
from protocols.link.worth import worth_of

_WORST_FIRST: tuple[Status, ...] = ("unsettled", "not_converged", "settled", "no_trade")


def effect_lag_ns(network: Network, center: CenterNode) -> int:
    """When a block's allocation took effect: the time of its last applied order."""
    books = (network.links[link - 1].books for link in center.block.links)
    return max((entries[-1].t_ns for entries in books if entries), default=0)


def score(network: Network, measure: Measure) -> Result:
    """The result of a run."""
    scorers = {
        center.block.id: _BlockScorer(network, center, measure) for center in network.centers
    }
    blocks = tuple(scorer.result() for scorer in scorers.values())
    cell = network.medium.cell
    links = tuple(
        _link_result(network, node, measure, scorers.get(link.block or 0))
        for link, node in zip(cell.links, network.links, strict=True)
    )
    worst = min(blocks, key=lambda block: _WORST_FIRST.index(block.status))
    alike = sum(block.status == worst.status for block in blocks)
    verdicts = [b.subsidy_never_rose for b in blocks if b.subsidy_never_rose is not None]
    one = len(blocks) == 1
    return Result(
        protocol=network.medium.scenario.protocol.name,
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
        subsidy_never_rose=all(verdicts) if verdicts else None,
        center=_all_centers([block.center for block in blocks]),
        optimum=OptimumResult(
            welfare=math.fsum(block.optimum.welfare for block in blocks),
            price=worst.optimum.price if one else None,
            gap=math.fsum(block.optimum.gap for block in blocks),
            distance_w=max(block.optimum.distance_w for block in blocks),
        ),
        ageing=_all_ageing([block.ageing for block in blocks if block.ageing]),
        messages=_message_counts(network.medium),
        unsettled=tuple(debt for scorer in scorers.values() for debt in scorer.debts()),
        links=links,
        blocks=blocks,
    )


class _BlockScorer:
    def __init__(self, network: Network, center: CenterNode, measure: Measure) -> None:
        self.center = center
        self.flags = center.market.monitor.flags()
        self._network, self._measure = network, measure
        self._scenario, self._cell = network.medium.scenario, network.medium.cell
        self._nodes = [network.links[link - 1] for link in center.block.links]
        self._truths = [network.truths[link - 1] for link in center.block.links]
        self._power_w = [node.power_w for node in self._nodes]
        self._optimum = solve(self._truths, center.block.budget_w)
        self.optimal_w = dict(zip(center.block.links, self._optimum.power_w, strict=True))

    def trades_of(self, node: LinkNode) -> list[AppliedOrder]:
        began = self.center.exchange_began
        return [entry for entry in node.books if began and entry.seq > began[0]]

    def start_w(self, node: LinkNode) -> float:
        trades = self.trades_of(node)
        return trades[0].from_w if trades else _ordered_w(node)

    def debts(self) -> list[Debt]:
        return [
            Debt(
                link=link,
                power_w=order.power_w,
                amount=order.transfer,
                applied=any(
                    entry.seq == self.center.poller.given_up[link]
                    for entry in self._network.links[link - 1].books
                ),
            )
            for link, order in sorted(self.center.market.unacknowledged.items())
        ]

    def result(self) -> BlockResult:
        center, block, outcome = self.center, self.center.block, self.center.outcome
        start_w = np.array([self.start_w(node) for node in self._nodes])
        outlook = outlook_of(self._scenario, self._cell, block)
        gap = welfare_gap(self._truths, self._power_w, self._optimum)
        return BlockResult(
            id=block.id,
            links=block.links,
            budget_w=block.budget_w,
            status=outcome.status,
            reason=outcome.reason,
            rounds=center.poller.rounds,
            pricing_rounds=center.exchange_began[1]
            if center.exchange_began
            else center.poller.rounds,
            trades=int(outcome.trades),
            duration_ms=center.ended_ns / 1e6,
            price=outcome.price,
            welfare=math.fsum(t.value(x) for t, x in zip(self._truths, self._power_w, strict=True)),
            subsidy_never_rose=outcome.subsidy_never_rose,
            center=self._center_result(start_w),
            optimum=OptimumResult(
                welfare=self._optimum.welfare,
                price=self._optimum.price,
                gap=gap,
                distance_w=float(np.abs(np.subtract(self._power_w, self._optimum.power_w)).max()),
            ),
            ageing=self._ageing(gap),
            cellular_rate_start=float(outlook.cellular_rate(float(outlook.gain_to_bs @ start_w))),
            cellular_rate=float(outlook.cellular_rate(float(outlook.gain_to_bs @ self._power_w))),
        )

    def _center_result(self, start_w: np.ndarray) -> CenterResult:
        market, preference = self.center.market, self.center.market.preference
        if preference is None:
            return CenterResult(
                value=None, gain=0.0, subsidy=0.0, paid=market.paid, distance_w=None, unmet_w=None
            )
        subsidy = math.fsum(entry.amount for node in self._nodes for entry in self.trades_of(node))
        # A crash is not the exchange's doing, so the gain goes by the powers as ordered.
        ordered_w = np.array([_ordered_w(node) for node in self._nodes])
        return CenterResult(
            value=float(preference.value(np.array(self._power_w))),
            gain=float(preference.value(ordered_w) - preference.value(start_w)) - subsidy,
            subsidy=subsidy,
            paid=market.paid,
            distance_w=float(np.linalg.norm(preference.target_w - self._power_w)),
            unmet_w=math.fsum(preference.target_w) - math.fsum(preference.start_w),
        )

    def _ageing(self, fresh_gap: float) -> Ageing | None:
        if (aged_db := self._measure.aged_gain_db) is None:
            return None
        links = [self._cell.links[link - 1] for link in self.center.block.links]
        profiles = [self._cell.profile(replace(k, gain_db=aged_db[k.id - 1])) for k in links]
        worths = [worth_of(profile, conventions_of(self._scenario)) for profile in profiles]
        optimum: Optimum = solve(worths, self.center.block.budget_w)
        gap = welfare_gap(worths, self._power_w, optimum)
        radio, lag_ns = self._scenario.radio, effect_lag_ns(self._network, self.center)
        return Ageing(
            lag_ms=lag_ns / 1e6,
            correlation=clarke_correlation(radio.speed_kmh, radio.carrier_ghz, lag_ns / 1e9),
            welfare=optimum.welfare - gap,
            optimal_welfare=optimum.welfare,
            welfare_lost=gap - fresh_gap,
        )


def _ordered_w(node: LinkNode) -> float:
    return node.books[-1].to_w if node.books else node.first_w


def _link_result(
    network: Network, node: LinkNode, measure: Measure, block: _BlockScorer | None
) -> LinkResult:
    cell, truth = network.medium.cell, network.truths[node.id - 1]
    link, log_base = cell.links[node.id - 1], conventions_of(network.medium.scenario).log_base
    value, transfer = truth.value(node.power_w), math.fsum(entry.amount for entry in node.books)
    trades = block.trades_of(node) if block else []
    given_up = block is not None and node.id in block.center.poller.given_up
    floor_w = cell.noise_w + measure.interference_w[node.id - 1]
    return LinkResult(
        id=node.id,
        name=link.name,
        block=link.block,
        state="no_block"
        if not block
        else "crashed"
        if node.id in network.medium.crashed
        else "given_up"
        if given_up
        else "active",
        start_w=block.start_w(node) if block else 0.0,
        target_w=block.center.market.target_w.get(node.id) if block else None,
        power_w=node.power_w,
        optimal_w=block.optimal_w[node.id] if block else 0.0,
        value=value,
        transfer=transfer,
        utility=value + transfer,
        gain=math.fsum(truth.change(each.from_w, each.to_w) + each.amount for each in trades),
        rate=math.log1p(truth.profile.sinr_per_w * node.power_w) / math.log(log_base),
        coupled_rate=math.log1p(from_db(link.gain_db) * node.power_w / floor_w)
        / math.log(log_base),
        control_energy_j=network.medium.energy_j[node.id],
        flag=block.flags.get(node.id) if block else None,
    )


def _message_counts(medium: Medium) -> MessageCounts:
    return MessageCounts(
        sent=medium.sent,
        delivered=medium.delivered,
        lost=medium.lost,
        duplicates=medium.duplicates,
        in_flight=medium.copies + medium.duplicates - medium.delivered - medium.lost,
        bytes=medium.bytes,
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
