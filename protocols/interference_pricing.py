"""Interference pricing (Huang, Berry and Honig, 2006), with prices for the budget and the microBS.

An iteration is two rounds and the orders. The links broadcast what interference costs them. The
microBS announces its own prices, and each link reports its best response to all of these, as a
curve that holds for prices nearby. The microBS clears the market on the curves, and moves each link
some way toward its demand. The prices only steer: no money changes hands.
"""

import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from protocols.center.market import Market
from protocols.center.preference import Floats
from protocols.center.supply import Prices, Supply
from protocols.center.water_filling import Curves
from protocols.core.actions import Collect, Role
from protocols.core.mechanism import Mechanism, Outcome
from protocols.core.messages import Message, PricePerWatt
from protocols.dual_pricing import NOBODY_ANSWERED, note_price
from protocols.link.price_exchange import ExchangePrices, InterferencePrice, PriceExchanger
from protocols.link.water_filling import DemandCurve, curve_through

SETTLING = "interference pricing's settling"
"""The name of a correction: before it, only the powers could settle, and no damping was kept."""

_ITERATIONS_WATCHED = 25
_QUIET_START = 0.01
"""The share of equal power to start from. A loud start more often ends in a poor local optimum."""


class Tariff(Message, frozen=True):
    """The microBS's prices: of a watt transmitted, and of a watt that reaches the microBS."""

    code = 34
    price: PricePerWatt
    cellular_price: float


class PricingLink(PriceExchanger):
    """A link that reports its demand, counting the harm that its power does to the others."""

    def interference_price(self) -> float:
        return self.measure().interference_price

    def respond(self, request: Tariff) -> DemandCurve:
        now = self.measure()
        harm = self.harm_per_w()
        price = request.price + request.cellular_price * self.gains_to_others()[0] + harm
        return curve_through(now.worth, price, self.wire, harm)


class _Damping:
    """How far each link goes toward its demand: less when it turns back, and more when not."""

    def __init__(self, links: Sequence[int], earlier: "_Damping | None" = None) -> None:
        known = earlier.by_link() if earlier else {}
        self._links = links
        states = np.array([known.get(link, (1.0, 0.0)) for link in links])
        self._share = states[:, 0]
        self._last_move_w = states[:, 1]

    def by_link(self) -> dict[int, tuple[float, float]]:
        states = zip(self._share.tolist(), self._last_move_w.tolist(), strict=True)
        return dict(zip(self._links, states, strict=True))

    def moved(self, move_w: Floats) -> None:
        turned = move_w * self._last_move_w < 0
        self._share = np.where(turned, self._share / 2, np.minimum(1.25 * self._share, 1.0))
        self._last_move_w = move_w

    def toward(self, from_w: Floats, demand_w: Floats) -> Floats:
        power_w: Floats = demand_w + (1 - self._share) * (from_w - demand_w)
        return power_w


def run(market: Market) -> Role[Outcome]:
    """The microBS's side."""
    supply = Supply(market, market.links)
    limit_w = market.conventions.max_power_w
    tolerance = market.rules.tolerance
    corrected = SETTLING not in market.uncorrected
    memory = market.memory if corrected else {}
    prices = Prices()
    start_w = _QUIET_START * supply.equal_shares()
    if market.warm_start:
        prices = Prices(market.warm_start.price, memory.get("cellular price", 0.0))
        start_w = supply.fitted(np.array([market.held_w.get(link, 0.0) for link in market.links]))
    yield from supply.hand_out(start_w)
    damping = _Damping(supply.links, memory.get("damping"))
    cleared = not any(prices)
    promises: deque[float] = deque(maxlen=_ITERATIONS_WATCHED)

    for _ in range(market.rules.max_rounds // 2):
        yield Collect(ExchangePrices())
        reports = yield Collect(Tariff(*prices))
        if not reports:
            return NOBODY_ANSWERED
        if list(reports) != supply.links:
            supply = Supply(market, list(reports))
            cleared = False
            damping = _Damping(supply.links)
        curves = Curves(reports.values(), limit_w)
        unit_prices = supply.unit_prices(prices)
        now_w = np.array([market.power_w[link] for link in reports])
        wanted_w = curves.demand_w(unit_prices)
        yield note_price(market, prices.budget, float(wanted_w.sum()))
        margin_w = tolerance * np.minimum(now_w + curves.floor_w, limit_w)
        may_stop = cleared and (tolerance > 0 or not corrected)
        if may_stop and (abs(wanted_w - now_w) <= margin_w).all():
            reason = "every link has its best response to the prices"
            return Outcome("settled", reason, prices.budget)
        promises.append(
            curves.promised_share(now_w, wanted_w, unit_prices) if cleared else math.inf
        )
        if corrected and _is_on_a_plateau(promises, tolerance):
            return Outcome("settled", "the welfare has stopped rising", prices.budget)

        def damped_w(unit_prices: Floats) -> Floats:
            return damping.toward(now_w, curves.demand_w(unit_prices))  # noqa: B023 (used at once)

        prices, power_w = supply.clear(damped_w, prices)
        damping.moved(power_w - now_w)
        memory |= {"damping": damping, "cellular price": prices.cellular}
        cleared = yield from supply.hand_out(power_w)
        if market.overdue:
            break
    return cut_short(market, prices.budget)


def _is_on_a_plateau(promises: deque[float], tolerance: float) -> bool:
    """Whether the powers drift on with nothing to gain, as among links that hear mostly each other.

    A promise that falls fast means that the powers are about to settle. One that grows means that
    they are leaving a saddle, with much to gain.
    """
    if len(promises) < _ITERATIONS_WATCHED or max(promises) >= tolerance:
        return False
    return promises[0] / 10 < promises[-1] <= promises[0]


def cut_short(market: Market, price: float) -> Outcome:
    """The outcome of an iteration that had to stop before it converged."""
    why = "the next negotiation was due" if market.overdue else "the rounds ran out"
    return Outcome("not_converged", f"{why}, and the last powers stay on air", price)


MECHANISM = Mechanism(
    run,
    PricingLink,
    (ExchangePrices, InterferencePrice, Tariff, DemandCurve),
    max_links=1_000,
    interference_aware=True,
    keeps_cellular_rate=True,
    reads=("max_rounds", "tolerance"),
    starts_warm=True,
)
