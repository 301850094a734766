"""The search for the price at which demand meets the budget, one round at a time."""

import math
from collections.abc import Callable, Generator, Sequence
from contextlib import suppress
from typing import NamedTuple

from protocols.center.market import Market, WarmStart
from protocols.center.settlement import ROUNDING
from protocols.core.rules import Rules

SEARCH_KEYS = ("max_rounds", "tolerance", "price_update", "price_step", "initial_price")
"""The keys of `[protocol]` that a price search reads."""

_LOWEST = math.log(1e-300)
_HIGHEST = math.log(1e300)
_NARROWEST = 1e-12

# Yields prices and is sent the total demand at each. Returns True if demand jumps across the
# budget between its last two prices, and False if no price that a float can hold clears.
_Updates = Generator[float, float, bool]


class _Point(NamedTuple):
    log_price: float
    excess: float
    """ln(demand / budget), which is close to linear in the log price."""


class PriceSearch:
    """Announce `price` and `observe` the demand, until `done`.

    `allocation_w` then holds a power for each bidder, or None if no price clears the market.
    """

    def __init__(self, rules: Rules, market: Market, link_count: int) -> None:
        self._rules = rules
        self._budget_w = market.budget_w
        self._limit_w = market.conventions.max_power_w
        self._step = rules.price_step or default_price_step(link_count)
        self._warm_start = market.warm_start
        self._previous_w: Sequence[float] = ()
        self.done = False
        self.allocation_w: list[float] | None = None
        self._start()

    def _start(self) -> None:
        if self._rules.price_update == "fixed":
            price = self._warm_start.price if self._warm_start else self._rules.initial_price
            self._updates = _fixed(self._budget_w, price, self._step)
        else:
            self._updates = _bracket(self._budget_w, self._warm_start)
        self._bidders: Sequence[int] | None = None
        self.price = next(self._updates)

    def clears(self, total_w: float) -> bool:
        """Whether this demand at the present price ends the search."""
        slack_w = self._rules.tolerance * self._budget_w
        excess_w = total_w - self._budget_w
        return slack_w > 0 and excess_w <= slack_w and (self.price == 0 or excess_w >= -slack_w)

    def observe(self, bidders: Sequence[int], demand_w: Sequence[float]) -> None:
        """Take each bidder's demand at `price`, and move the price or finish."""
        total_w = math.fsum(demand_w)
        if self.clears(total_w):
            self._finish(demand_w)
        elif self._rules.price_update == "bracket" and self._bidders not in (None, bidders):
            self._start()  # The bracket was found for other bidders, and may not hold the price.
        else:
            self._bidders = bidders
            try:
                self.price = self._updates.send(total_w)
            except StopIteration as stop:
                self._stop(demand_w, jumps=stop.value)
            self._previous_w = demand_w

    def _stop(self, demand_w: Sequence[float], *, jumps: bool) -> None:
        if self._rules.tolerance == 0:
            self._start()
        elif jumps:
            # Bidders are indifferent across a jump, so any mix of its two sides is optimal.
            total_w = math.fsum(demand_w)
            share = (self._budget_w - total_w) / (math.fsum(self._previous_w) - total_w)
            pairs = zip(demand_w, self._previous_w, strict=True)
            self._finish([min(x + share * (y - x), max(x, y)) for x, y in pairs])
        else:
            self.done = True

    def _finish(self, demand_w: Sequence[float]) -> None:
        self.done = True
        self.allocation_w = list(demand_w)
        if (total_w := math.fsum(demand_w)) <= self._budget_w:
            return
        # A link at its limit values a watt above the price, so the others give up the excess,
        # unless that would be more than a trifle to them.
        excess_w = total_w - (1 - ROUNDING) * self._budget_w
        spared_w = self._limit_w
        giving_w = math.fsum(x for x in demand_w if x != spared_w)
        if giving_w < 1000 * excess_w:
            giving_w = total_w
            spared_w = math.inf
        scale = 1 - excess_w / giving_w
        self.allocation_w = [x if x == spared_w else x * scale for x in demand_w]


def next_warm_start(market: Market, price: float | None) -> WarmStart | None:
    """Where the next search should begin, after a negotiation that ended at this price."""
    if price is None or not 0 <= price < math.inf:
        return market.warm_start
    logs = [(math.log(p), math.log(w)) for p, w in reversed(market.prices_tried) if p > 0 and w > 0]
    for log_price, log_demand in logs[1:]:
        if abs(run := log_price - logs[0][0]) > 1e-6:
            if (slope := (log_demand - logs[0][1]) / run) < -1e-3:
                return WarmStart(price, slope)
            break
    return (market.warm_start or WarmStart(price))._replace(price=price)


def clearing_price(demand: Callable[[float], float], supply: float, guess: float) -> float:
    """The price at which a demand that the microBS can work out alone meets the supply, or 0."""
    if demand(0.0) <= supply:
        return 0.0
    updates = _bracket(supply, WarmStart(guess))
    price = next(updates)
    with suppress(StopIteration):
        while abs((total := demand(price)) - supply) > 1e-11 * supply:
            price = updates.send(total)
    return price


def default_price_step(link_count: int) -> float:
    """0.3 for 20 links, and less for more, because total demand is then steeper in the price."""
    return 6 / link_count


def _fixed(budget_w: float, price: float, step: float) -> _Updates:
    """The paper's subgradient step, projected onto prices of 0 and more."""
    while True:
        total_w = yield price
        price = max(0.0, price + step * (total_w - budget_w))


def _bracket(budget_w: float, warm: WarmStart | None) -> _Updates:
    """Try 0, then bracket the clearing price on a logarithmic scale and close in on it.

    A warm start begins with the last price and a Newton step. It tries 0 if demand stays short.
    """

    def probe(log_price: float) -> Generator[float, float, _Point]:
        total_w = yield math.exp(log_price)
        return _Point(log_price, math.log(max(total_w / budget_w, 1e-9)))

    warm = warm if warm and warm.price > 0 else None
    if not warm:
        yield 0.0
    new = yield from probe(math.log(warm.price) if warm else 0.0)
    steps = 0
    while True:
        size = max(abs(new.excess / warm.slope), 1e-9) if warm else max(2 * abs(new.excess), 0.5)
        step = math.copysign(min(size, 4.0), new.excess)
        old = new
        while (new.excess > 0) == (old.excess > 0):
            if (steps := steps + 1) == 3 and warm and new.excess < 0:
                yield 0.0
            log_price = min(max(new.log_price + step, _LOWEST), _HIGHEST)
            if log_price == new.log_price:
                return False
            old = new
            new = yield from probe(log_price)
            # Aim a little past the secant's root, but no more than quadruple the step.
            progress = (old.excess - new.excess) / new.excess if new.excess else 0.0
            step *= min(1.3 / progress, 4.0) if progress > 0 else 4.0

        far = old
        share = new.excess / (new.excess - old.excess)
        while (width := abs(far.log_price - new.log_price)) > _NARROWEST:
            edge = min(0.5, _NARROWEST / 2 / width)
            share = min(max(share, edge), 1 - edge)
            point = yield from probe(new.log_price + share * (far.log_price - new.log_price))
            old, far = (new, far) if (point.excess > 0) == (new.excess > 0) else (far, new)
            new = point
            share = _next_share(new, far, old)

        # Either demand jumps here, or a link changed its story. Ask again on both sides.
        far = yield from probe(far.log_price)
        new = yield from probe(new.log_price)
        if (far.excess > 0) != (new.excess > 0):
            return True


def _next_share(new: _Point, far: _Point, old: _Point) -> float:
    """Chandrupatla's rule: inverse quadratic interpolation where it is safe, else bisection."""
    a, fa = new
    b, fb = far
    c, fc = old
    xi = (a - b) / (c - b)
    phi = (fa - fb) / (fc - fb)
    if phi**2 < xi and (1 - phi) ** 2 < 1 - xi:
        return fa / (fb - fa) * fc / (fb - fc) + (c - a) / (b - a) * fa / (fc - fa) * fb / (fc - fb)
    return 0.5
