"""One block's last negotiation, judged against the reference optimum."""

import math
from operator import sub
from typing import Literal

import numpy as np

from d2dsim.network.assembly import Network
from d2dsim.network.outcomes import AppliedOrder, EndedNegotiation, LinkOutcome
from d2dsim.result import Ageing, BlockResult, CenterResult, OptimumResult
from d2dsim.scoring.optimum import solve, welfare_gap
from d2dsim.trace.records import Measure
from d2dsim.world.fading import clarke_correlation
from d2dsim.world.geometry import Floats
from d2dsim.world.units import from_db, to_db


class BlockScore:
    """The score of one block. `coupled_value` has an entry for every link of the cell."""

    def __init__(
        self,
        network: Network,
        ending: EndedNegotiation,
        ended_ns: int,
        measure: Measure,
        coupled_value: Floats,
    ) -> None:
        self.id = ending.block.id
        self.flags = ending.market.monitor.flags()
        self.target_w = ending.market.target_w
        self._context = network.context
        self._unmanaged = network.presence.unmanaged
        self._ended_ns = ended_ns
        self._ending = ending
        self._measure = measure
        self._coupled_welfare = math.fsum(coupled_value[[link - 1 for link in ending.present]])
        self._links = [ending.links[link] for link in ending.present]
        self._truths = [link.truth for link in self._links]
        self._power_w = [link.power_w for link in self._links]
        self._optimum = network.site.optimum(solve, self._truths, ending.block.budget_w)
        self.optimal_w = dict(zip(ending.present, self._optimum.power_w, strict=True))

    def state_of(
        self, link: int, outcome: LinkOutcome
    ) -> Literal["active", "given_up", "crashed", "absent"]:
        """How a link stood at the end."""
        if outcome.crashed:
            return "crashed"
        if link in self._unmanaged and link in self._ending.present:
            return "active"
        if link not in self.optimal_w or link not in self._ending.asked:
            return "absent"
        answered = link in self._ending.market.power_w and link not in self._ending.given_up
        return "active" if answered else "given_up"

    def trades_of(self, link: LinkOutcome) -> list[AppliedOrder]:
        """The orders that a link applied in the exchange."""
        began = self._ending.exchange_began
        return [entry for entry in link.books if entry.seq > began[0]] if began else []

    def start_w(self, link: LinkOutcome) -> float:
        """A link's power before the exchange."""
        trades = self.trades_of(link)
        return trades[0].from_w if trades else link.ordered_w

    def result(self) -> BlockResult:
        """The block's part of the result."""
        ending = self._ending
        outcome = self._ending.outcome
        outlook = self._ending.outlook
        start_w = [self.start_w(link) for link in self._links]
        gap = welfare_gap(self._truths, self._power_w, self._optimum)
        distance_w = max(map(abs, map(sub, self._power_w, self._optimum.power_w)), default=0.0)
        caused_w = [outlook.gain_to_bs @ start_w, outlook.gain_to_bs @ self._power_w, 0.0]
        rate_start, rate, rate_alone = outlook.cellular_rate(np.array(caused_w)).tolist()
        cellular_sinr = float(outlook.cellular_sinr(outlook.gain_to_bs @ self._power_w))
        return BlockResult(
            id=ending.block.id,
            links=ending.block.links,
            budget_w=ending.block.budget_w,
            status=outcome.status,
            reason=outcome.reason,
            rounds=ending.rounds,
            pricing_rounds=ending.exchange_began[1] if ending.exchange_began else ending.rounds,
            trades=int(outcome.trades),
            duration_ms=self._ended_ns / 1e6,
            price=outcome.price,
            welfare=math.fsum(link.truth.value(link.power_w) for link in self._links),
            coupled_welfare=self._coupled_welfare,
            subsidy_never_rose=outcome.subsidy_never_rose,
            center=self._center_result(),
            optimum=OptimumResult(
                welfare=self._optimum.welfare,
                price=self._optimum.price,
                gap=gap,
                distance_w=distance_w,
            ),
            ageing=self._ageing(gap),
            cellular_rate_start=rate_start,
            cellular_rate=rate,
            cellular_rate_alone=rate_alone,
            cellular_sinr_db=to_db(cellular_sinr) if cellular_sinr > 0 else None,
        )

    def _center_result(self) -> CenterResult:
        market = self._ending.market
        preference = self._ending.market.preference
        if preference is None:
            return CenterResult(
                value=None, gain=0.0, subsidy=0.0, paid=market.paid, distance_w=None, unmet_w=None
            )
        links = [self._ending.links[link] for link in market.links]
        subsidy = math.fsum(entry.amount for link in links for entry in self.trades_of(link))
        # A crash is not the exchange's doing, so the gain goes by the powers as ordered.
        start_w = np.array([self.start_w(link) for link in links])
        ordered_w = np.array([link.ordered_w for link in links])
        power_w = np.array([link.power_w for link in links])
        return CenterResult(
            value=float(preference.value(power_w)),
            gain=float(preference.value(ordered_w) - preference.value(start_w)) - subsidy,
            subsidy=subsidy,
            paid=market.paid,
            distance_w=float(np.linalg.norm(preference.target_w - power_w)),
            unmet_w=math.fsum(preference.target_w) - math.fsum(preference.start_w),
        )

    def _ageing(self, fresh_gap: float) -> Ageing | None:
        if (aged_db := self._measure.aged_gain_db) is None:
            return None
        gain_db = self._measure.gain_db or [link.gain_db for link in self._context.cell.links]
        worths = [
            truth.at(truth.profile.sinr_per_w * from_db(aged_db[link - 1] - gain_db[link - 1]))
            for link, truth in zip(self._ending.present, self._truths, strict=True)
        ]
        optimum = solve(worths, self._ending.block.budget_w)
        gap = welfare_gap(worths, self._power_w, optimum)
        radio = self._context.scenario.radio
        lag_ns = self._ending.effect_ns
        return Ageing(
            lag_ms=lag_ns / 1e6,
            correlation=clarke_correlation(radio.speed_kmh, radio.carrier_ghz, lag_ns / 1e9),
            welfare=optimum.welfare - gap,
            optimal_welfare=optimum.welfare,
            welfare_lost=gap - fresh_gap,
        )
