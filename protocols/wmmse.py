"""WMMSE for one antenna (Shi, Razaviyayn, Luo and He, 2011), with the microBS holding the budget.

It maximises the sum of the rates, each times its link's weight. Objectives and valuations play no
part in it, and no money changes hands. With the receiver u and the weight w of the paper, a link's
a w u^2 is its price of interference, so an iteration is two rounds and the orders: the links
broadcast those prices, and then each sends the microBS the two terms of its update.
"""

import math
from collections.abc import Iterable
from functools import partial

import numpy as np

from protocols.center.market import Market
from protocols.center.preference import Floats
from protocols.center.supply import Prices, Supply
from protocols.core.actions import Collect, Role
from protocols.core.mechanism import Mechanism, Outcome
from protocols.core.messages import Message
from protocols.dual_pricing import NOBODY_ANSWERED
from protocols.interference_pricing import cut_short
from protocols.link.price_exchange import ExchangePrices, InterferencePrice, PriceExchanger
from protocols.link.role import Measurement
from protocols.link.strategy import price_factor

NO_TOLERANCE = "WMMSE with no tolerance"
"""The name of a correction: before it, a rate that repeated exactly ended the run."""


class Update(Message, frozen=True):
    """A request for the terms of the link's update."""

    code = 32


class UpdateTerms(Message, frozen=True):
    """The terms of a link's next amplitude: `signal` / (`harm` + the price of a watt)."""

    code = 33
    signal: float
    harm: float
    weighted_rate: float


class WmmseLink(PriceExchanger):
    """A link that measures its SINR, and reports the terms of the WMMSE update."""

    def interference_price(self) -> float:
        return price_factor(self.worth.profile) * self._price(self.measure())

    def respond(self, request: Update) -> UpdateTerms:
        now = self.measure()
        weight = self.worth.profile.weight
        return UpdateTerms(
            signal=weight * now.sinr_per_w * math.sqrt(now.power_w),
            harm=self._price(now) * now.gain + self.harm_per_w(),
            weighted_rate=weight * math.log1p(now.sinr),
        )

    def _price(self, now: Measurement) -> float:
        share = now.sinr / (1 + now.sinr)
        return self.worth.profile.weight * share / (now.noise_w + now.interference_w)


def run(market: Market) -> Role[Outcome]:
    """The microBS's side."""
    supply = Supply(market, market.links)
    prices = Prices()
    last_rate = math.inf
    yield from supply.hand_out(supply.equal_shares())
    for _ in range(market.rules.max_rounds // 2):
        yield Collect(ExchangePrices())
        reports = yield Collect(Update())
        if not reports:
            return NOBODY_ANSWERED
        rate = math.fsum(report.weighted_rate for report in reports.values())
        may_stop = market.rules.tolerance > 0 or NO_TOLERANCE in market.uncorrected
        if may_stop and abs(rate - last_rate) <= market.rules.tolerance * rate:
            return Outcome("settled", "the weighted sum rate has stopped rising", prices.budget)
        supply = Supply(market, list(reports))
        last_rate = rate
        demand_w = partial(_next_powers_w, _columns(reports.values()), market)
        prices, power_w = supply.clear(demand_w, prices)
        yield from supply.hand_out(power_w)
        if market.overdue:
            break
    return cut_short(market, prices.budget)


def _columns(reports: Iterable[UpdateTerms]) -> Floats:
    return np.array([(report.signal, report.harm) for report in reports]).T


def _next_powers_w(terms: Floats, market: Market, unit_prices: Floats) -> Floats:
    signal, harm = terms
    limit_w = market.conventions.max_power_w
    amplitude = signal / np.maximum(harm + unit_prices, signal / (2 * math.sqrt(limit_w)) + 1e-300)
    power_w: Floats = np.minimum(amplitude**2, limit_w)
    return power_w


MECHANISM = Mechanism(
    run,
    WmmseLink,
    (ExchangePrices, InterferencePrice, Update, UpdateTerms),
    max_links=1_000,
    interference_aware=True,
    keeps_cellular_rate=True,
    reads=("max_rounds", "tolerance"),
)
