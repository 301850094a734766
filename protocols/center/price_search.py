"""The search for the price at which demand meets the budget, one round at a time.

`PriceSearch` stands between a price update and the market. It starts the rule, checks each price
that the rule yields, rounds it to one that can be sent, decides when the search is over, and says
how it ended.
"""

import json
import math
import reprlib
import sys
from collections import deque
from collections.abc import Callable, Generator, Sequence
from contextlib import suppress
from itertools import pairwise
from numbers import Real
from typing import Any

from protocols.center.market import Market, WarmStart
from protocols.center.price_bracket import ABOVE_THE_RANGE, PriceBracket, Round, on_grid
from protocols.center.price_updates import JUMP, PRICE_UPDATES, bracket, traits_of
from protocols.center.settlement import ROUNDING
from protocols.core.errors import InputError
from protocols.core.mechanism import Outcome
from protocols.core.registry import options_for, positional_names
from protocols.core.rules import Rules

SEARCH_KEYS = ("max_rounds", "tolerance", "price_update", "price_step", "initial_price")
"""The keys of `[protocol]` that a price search reads."""

REASON_AT_A_JUMP = "the reason of a price search that ends on a jump"
"""The name of a correction: before it, such a search said that demand met the budget."""

_MET = "demand meets the budget"
_OVERSUPPLIED = "power is oversupplied"
_JUMPED = (
    "demand jumps across the budget at the last price, so the powers mix the demands on both sides"
)
_VARIED = (
    "the reports fit no one demand curve and the last missed the budget, so the powers mix the "
    "last two rounds' demands"
)
_ROUNDS_KEPT = 16
_MOST_SPARED_ROUNDS = 1_000
"""How often in a row a rule is answered from memory, before the search moves the price for it."""
_NEGLIGIBLE = 1e-9
"""The share of the budget below which a difference of demands is put down to rounding."""


class PriceSearch:
    """One search for the clearing price, under the price update that the rules name.

    Announce `price` and `observe` the demand, until `done`. `outcome` then says how it ended, and
    `allocation_w` holds a power for each bidder, or None if the rule gave up.
    """

    price: float
    outcome: Outcome
    _bidders: Sequence[int] | None
    _previous_w: Sequence[float]

    def __init__(self, rules: Rules, market: Market, link_count: int) -> None:
        self._rules = rules
        self._rule = PRICE_UPDATES[rules.price_update]
        self._needs_exact_demand = traits_of(self._rule).needs_exact_demand
        self._budget_w = market.budget_w
        self._limit_w = market.conventions.max_power_w
        self._step = rules.price_step or default_price_step(link_count)
        self._warm_start = market.warm_start
        self._reports_jumps = REASON_AT_A_JUMP not in market.uncorrected
        self._wire = market.wire
        is_rounded = not (market.wire.price.is_exact and market.wire.power.is_exact)
        self._may_end_on_rounding = is_rounded and rules.tolerance > 0
        self.needs_fresh_reports = False
        """Whether old reports have brought it as near as rounding allows."""
        self.done = False
        self.allocation_w: list[float] | None = None
        self._start()

    def clears(self, total_w: float) -> bool:
        """Whether this demand at the present price ends the search."""
        slack_w = self._rules.tolerance * self._budget_w
        excess_w = total_w - self._budget_w
        if not slack_w > 0:
            return False
        return excess_w <= slack_w if self.price == 0 else abs(excess_w) <= slack_w

    def observe(
        self, bidders: Sequence[int], demand_w: Sequence[float], *, fresh: bool = True
    ) -> None:
        """Take each bidder's demand at `price`, and move the price or finish.

        Unless the demands are `fresh`, some may answer earlier prices, and cannot end the search.
        """
        total_w = math.fsum(demand_w)
        if self.clears(total_w):
            self._settle(demand_w, _MET if self.price > 0 else _OVERSUPPLIED)
            return
        if self._bidders not in (None, bidders):
            if self._needs_exact_demand:
                self._start()  # What the rule has learnt was true of other bidders.
                return
            self._last_rounds.clear()
            self._forget_bracket()
        self._bidders = bidders
        self._last_rounds.append((self.price, total_w))
        if not self._may_end_on_rounding:
            self._advance(total_w, demand_w)
        elif fresh:
            self._advance_on_grid(Round(self.price, total_w, demand_w))
        else:
            self._sampled.add(Round(self.price, total_w, demand_w))
            self.needs_fresh_reports |= self._sampled.ending() is not None
            self._advance(total_w, demand_w)
        self._previous_w = demand_w

    def _start(self) -> None:
        """Start the rule afresh, and take its first price."""
        warm = self._warm_start
        first_price = warm.price if warm else self._rules.initial_price
        offered = {"price_step": self._step, "warm_slope": warm.slope if warm else None}
        wanted = positional_names(self._rule)[2:]
        keywords = {name: value for name, value in offered.items() if name in wanted}
        keywords |= options_for(self._rule, self._rules.options)
        self._prices: Generator[Any, Any, Any] = self._rule(self._budget_w, first_price, **keywords)
        if not isinstance(self._prices, Generator):
            raise self._error("is not a generator; write `total_w = yield price` in a loop")
        self._bidders = None
        self._previous_w = ()
        self._forget_bracket()
        self._last_rounds: deque[tuple[float, float]] = deque(maxlen=_ROUNDS_KEPT)
        try:
            self._take_price(next(self._prices))
        except StopIteration:
            raise self._error("stopped before it yielded a price") from None

    def _forget_bracket(self) -> None:
        self._bracket = PriceBracket(self._wire, self._budget_w)
        self._sampled = PriceBracket(self._wire, self._budget_w)

    def _advance_on_grid(self, latest: Round) -> None:
        """End the search if rounding allows no better, or else find a price that is still unknown.

        A rule may yield a price that is rounded to one just tried. It then gets the same demand
        again, at the cost of no round.
        """
        self._bracket.add(latest)
        if ending := self._bracket.ending():
            self._wire.price.clipped += ending.reason == ABOVE_THE_RANGE
            self.price = ending.price
            self._settle(ending.power_w, ending.reason)
            return
        for _ in range(_MOST_SPARED_ROUNDS):
            self._advance(latest.total_w, latest.demand_w)
            known = self._bracket.known(self.price)
            if self.done or known is None:
                return
            self._previous_w = latest.demand_w
            latest = known
        self.price = self._bracket.next_inside(latest)

    def _advance(self, total_w: float, demand_w: Sequence[float]) -> None:
        """Send the rule the total demand, and take its next price or its ending."""
        try:
            price = self._prices.send(total_w)
        except StopIteration as stop:
            ending = stop.value
        else:
            self._take_price(price)
            return
        if not isinstance(ending, str):
            raise self._error(
                "stopped before demand met the budget; let it loop for ever, since "
                "protocol.tolerance and protocol.max_rounds end the search"
            )
        if self._rules.tolerance == 0:
            self._start()
        elif ending == JUMP:
            self._settle_at_jump(demand_w)
        else:
            self.done = True
            self.outcome = Outcome("not_converged", ending)

    def _take_price(self, price: Any) -> None:
        """Check a price that the rule yielded, and make it the one to announce."""
        is_number = isinstance(price, float | Real) and not isinstance(price, bool)
        if not (is_number and 0 <= price <= sys.float_info.max):
            shown = str(price) if isinstance(price, float) else reprlib.repr(price)
            raise self._error(f"yielded {shown}; a price is a finite number, 0 or more")
        prices = self._wire.price
        self.price = prices.nearest(min(float(price), prices.most))  # An overshoot loses nothing.

    def _settle_at_jump(self, demand_w: Sequence[float]) -> None:
        """Mix the last two rounds' demands so that they use the budget.

        Bidders are indifferent across a true jump, so any mix of its two sides is optimal.
        """
        budget_w = self._budget_w
        total_w = math.fsum(demand_w)
        previous_total_w = math.fsum(self._previous_w)
        if len(self._last_rounds) < 2 or (total_w > budget_w) == (previous_total_w > budget_w):
            raise self._error(
                f'returned "{JUMP}", but its last two demands, from the same bidders, '
                "do not lie on both sides of the budget"
            )
        share = (budget_w - total_w) / (previous_total_w - total_w)
        mixed_w = [
            min(now_w + share * (before_w - now_w), max(now_w, before_w))
            for now_w, before_w in zip(demand_w, self._previous_w, strict=True)
        ]
        if not self._reports_jumps or abs(total_w - budget_w) <= _NEGLIGIBLE * budget_w:
            reason = _MET
        elif self._reports_varied():
            reason = _VARIED
        else:
            reason = _JUMPED
        self._settle(mixed_w, reason)

    def _reports_varied(self) -> bool:
        """Whether, in the last rounds, demand differed at one price or rose with the price."""
        totals_w = [total_w for _, total_w in sorted(self._last_rounds)]
        margin_w = _NEGLIGIBLE * self._budget_w
        return any(dearer_w > cheaper_w + margin_w for cheaper_w, dearer_w in pairwise(totals_w))

    def _settle(self, demand_w: Sequence[float], reason: str) -> None:
        """End the search with these demands, as powers that can be ordered within the budget."""
        self.done = True
        self.outcome = Outcome("settled", reason, self.price)
        self.allocation_w = on_grid(self._trimmed(demand_w), self._wire.power, self._budget_w)

    def _trimmed(self, demand_w: Sequence[float]) -> Sequence[float]:
        total_w = math.fsum(demand_w)
        if total_w <= self._budget_w:
            return demand_w
        # A link at its limit values a watt above the price, so the others give up the excess,
        # unless that would be more than a trifle to them.
        excess_w = total_w - (1 - ROUNDING) * self._budget_w
        spared_w = self._limit_w
        giving_w = math.fsum(x for x in demand_w if x != spared_w)
        if giving_w < 1000 * excess_w:
            giving_w = total_w
            spared_w = math.inf
        scale = 1 - excess_w / giving_w
        return [x if x == spared_w else x * scale for x in demand_w]

    def _error(self, problem: str) -> InputError:
        return InputError(f"the price_update {json.dumps(self._rules.price_update)} {problem}")


def next_warm_start(market: Market, price: float | None) -> WarmStart | None:
    """Where the next search should begin, after a negotiation that ended at this price."""
    if price is None or not 0 <= price < math.inf:
        return market.warm_start
    slope = _last_slope(market)
    if slope is not None and slope < -1e-3:
        return WarmStart(price, slope)
    if market.warm_start:
        return WarmStart(price, market.warm_start.slope)
    return WarmStart(price)


def _last_slope(market: Market) -> float | None:
    """d ln(demand) / d ln(price), from the last price and the latest one that differs from it."""
    points = [
        (math.log(price), math.log(total_w))
        for price, total_w in reversed(market.prices_tried)
        if price > 0 and total_w > 0
    ]
    if not points:
        return None
    last_log_price, last_log_demand = points[0]
    for log_price, log_demand in points[1:]:
        if abs(log_price - last_log_price) > 1e-6:
            return (log_demand - last_log_demand) / (log_price - last_log_price)
    return None


def clearing_price(demand: Callable[[float], float], supply: float, guess: float) -> float:
    """The price at which a demand that the microBS can work out alone meets the supply, or 0."""
    if demand(0.0) <= supply:
        return 0.0
    updates = bracket(supply, guess, warm_slope=-1.0)
    price = next(updates)
    with suppress(StopIteration):
        while abs((total := demand(price)) - supply) > 1e-11 * supply:
            price = updates.send(total)
    return price


def default_price_step(link_count: int) -> float:
    """The default step: 0.3 for 20 links, and less for more, whose total demand is steeper."""
    return 6 / link_count
