"""The warnings that a range of `[wire]` did not hold a run's numbers."""

import math
from collections.abc import Iterator

from d2dsim.result import Result
from d2dsim.scenario.schema import Scenario, Wire
from d2dsim.scenario.wire_format import kinds_sent, wire_format

_MOST_POWER_BELOW_RANGE = 0.1
"""The share of the optimal powers that may be too small to send, without a warning."""
_EXACT = Wire()


def narrow_ranges(scenario: Scenario, result: Result) -> Iterator[str]:
    """One sentence for each range that was too narrow, which names the key to widen."""
    if scenario.wire == _EXACT:
        return
    if clipped := result.messages.clipped:
        numbers = "1 number was" if clipped == 1 else f"{clipped:,} numbers were"
        keys = " and ".join(result.messages.clipped_by)
        yield f"{numbers} too large to send, and clipped. Widen {keys}"
    rounded = kinds_sent(scenario)
    formats = wire_format(scenario)
    if "price" in rounded:
        yield from _prices_outside(result, *scenario.wire.price_range)
    if "power" in rounded:
        yield from _powers_below(result, formats.power.least)
    if "money" in rounded:
        yield from _payments_below(result, formats.money.least)


def _prices_outside(result: Result, least: float, most: float) -> Iterator[str]:
    for block in result.blocks:
        price = block.optimum.price
        if price and not least <= price <= most:
            outside = f"outside wire.price_range = [{least:g}, {most:g}]"
            yield f"the market clears at a price of about {price:.3g}, {outside}. Widen that"
            return


def _powers_below(result: Result, least_w: float) -> Iterator[str]:
    optimal_w = [link.optimal_w for link in result.links]
    below_w = math.fsum(power_w for power_w in optimal_w if power_w < least_w)
    if below_w > _MOST_POWER_BELOW_RANGE * math.fsum(optimal_w):
        least = f"{least_w * 1e3:.3g} mW, the least power that can be sent"
        yield f"many links should have less than {least}. Widen wire.power_range_db"


def _payments_below(result: Result, least: float) -> Iterator[str]:
    prices = {block.id: block.price or 0.0 for block in result.blocks}
    largest = max((prices[k.block] * k.power_w for k in result.links if k.block), default=0.0)
    if 0 < largest < least:
        bills = f"at the last price, every link's bill is below {least:g}"
        yield f"{bills}, the least sum that can be sent. Widen wire.money_range, or add bits"
