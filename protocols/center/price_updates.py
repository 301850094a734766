"""The rules by which the microBS moves its price, which `protocol.price_update` chooses among.

A rule is a generator `rule(budget_w, price)`, given the first price. It yields each price, and is
sent the total demand at it. `PriceSearch` drives it and decides when demand meets the budget, so
most rules never return. Keyword-only parameters are a rule's `protocol.options`.

The rest of the interface is optional:

- A parameter `price_step` gets `protocol.price_step`, or its default for the number of links.
- A parameter `warm_slope` gets d ln(demand) / d ln(price) at the first price if the start is warm,
  and None if it is cold.
- A rule may return `JUMP` when demand steps across the budget between its last two prices. Any
  other text that it returns is its reason for giving up.
- It may have any attribute of `Traits`.
"""

import math
from collections.abc import Callable, Generator
from itertools import count
from typing import NamedTuple

from protocols.core.registry import Registry, positional_names

Prices = Generator[float, float, str]
"""A running rule."""
PriceUpdate = Callable[..., Prices]

JUMP = "jump"
NO_PRICE = (
    "no price from 1e-300 to 1e300 clears the market; a lower radio.efficiency_scale may help"
)

_LOWEST = math.log(1e-300)
_HIGHEST = math.log(1e300)
_NARROWEST = 1e-12


class Traits(NamedTuple):
    """The attributes by which a rule can describe itself, with their defaults."""

    needs_exact_demand: bool = False
    """Whether it relies on all earlier demands. It then starts again when the bidders change, and
    cannot be asynchronous."""
    converges_fast: bool = False
    """Whether a much finer tolerance costs it only a few rounds, so that an audit may use one."""
    reads_initial_price: bool = True
    """Whether a cold start begins at the price that it is given."""


def traits_of(rule: PriceUpdate) -> Traits:
    """What a rule says of itself."""
    defaults = Traits()._asdict()
    return Traits(**{name: bool(getattr(rule, name, value)) for name, value in defaults.items()})


def takes_price_step(rule: PriceUpdate) -> bool:
    """Whether a rule reads `protocol.price_step`."""
    return "price_step" in positional_names(rule)[2:]


def fixed(budget_w: float, price: float, price_step: float) -> Prices:
    """The paper's subgradient step, projected onto prices of 0 and more."""
    while True:
        total_w = yield price
        price = max(0.0, price + price_step * (total_w - budget_w))


def diminishing(budget_w: float, price: float, price_step: float) -> Prices:
    """As `fixed`, with a step of `price_step` / sqrt(k) in round k."""
    rounds = count(1)
    while True:
        total_w = yield price
        step = price_step / math.sqrt(next(rounds))
        price = max(0.0, price + step * (total_w - budget_w))


class _Point(NamedTuple):
    """A price that was tried, and the demand at it."""

    log_price: float
    excess: float
    """ln(demand / budget), which is close to linear in the log price."""


def bracket(budget_w: float, price: float, warm_slope: float | None) -> Prices:
    """Try 0, then bracket the clearing price on a logarithmic scale and close in on it.

    A warm start begins with the last price and a Newton step. It tries 0 if demand stays short.
    """

    def probe(log_price: float) -> Generator[float, float, _Point]:
        total_w = yield math.exp(log_price)
        return _Point(log_price, math.log(max(total_w / budget_w, 1e-9)))

    slope = warm_slope if price > 0 else None
    if slope is None:
        yield 0.0
        price = 1.0
    new = yield from probe(math.log(price))
    steps = 0
    while True:
        # Step toward the budget until demand crosses it.
        if slope is None:
            size = max(2 * abs(new.excess), 0.5)
        else:
            size = max(abs(new.excess / slope), 1e-9)
        step = math.copysign(min(size, 4.0), new.excess)
        old = new
        while (new.excess > 0) == (old.excess > 0):
            steps += 1
            if steps == 3 and slope is not None and new.excess < 0:
                yield 0.0
            log_price = min(max(new.log_price + step, _LOWEST), _HIGHEST)
            if log_price == new.log_price:
                return NO_PRICE
            old = new
            new = yield from probe(log_price)
            # Aim a little past the secant's root, but no more than quadruple the step.
            progress = (old.excess - new.excess) / new.excess if new.excess else 0.0
            step *= min(1.3 / progress, 4.0) if progress > 0 else 4.0

        # The price lies between `new` and `far`. Narrow that interval.
        far = old
        share = new.excess / (new.excess - old.excess)
        while (width := abs(far.log_price - new.log_price)) > _NARROWEST:
            edge = min(0.5, _NARROWEST / 2 / width)
            share = min(max(share, edge), 1 - edge)
            point = yield from probe(new.log_price + share * (far.log_price - new.log_price))
            if (point.excess > 0) == (new.excess > 0):
                old = new
            else:
                old = far
                far = new
            new = point
            share = _next_share(new, far, old)

        # Either demand jumps here, or a link changed its story. Ask again on both sides.
        far = yield from probe(far.log_price)
        new = yield from probe(new.log_price)
        if (far.excess > 0) != (new.excess > 0):
            return JUMP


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


vars(bracket).update(needs_exact_demand=True, converges_fast=True, reads_initial_price=False)

PRICE_UPDATES: Registry[PriceUpdate] = Registry(
    {"bracket": bracket, "fixed": fixed, "diminishing": diminishing}
)
