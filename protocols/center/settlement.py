"""How an agreed allocation and its transfers take effect: lower before raise.

Raises go out only when every cut has been acknowledged, so the power on air stays within the
budget whatever the channel does. A link that does not acknowledge may or may not have obeyed, so
the larger of its two powers stays reserved for it.
"""

import math
from collections.abc import Mapping

import numpy as np

from protocols.center.market import Market
from protocols.core.actions import Command, Note, Role
from protocols.core.messages import Order

ROUNDING = 1e-12
"""The share of a power that is put down to rounding: 0.03 - 0.01 is not 0.02."""


def settle(market: Market, orders: Mapping[int, Order]) -> Role[bool]:
    """Carry out the orders, and return whether all of them were acknowledged.

    Raises ValueError, before anything is sent, if they would break a limit on power.
    """
    market.settlements_due += 1  # Counted at the call, so that a missing `yield from` shows.
    return _settle(market, orders)


def _settle(market: Market, orders: Mapping[int, Order]) -> Role[bool]:
    market.settlements_due -= 1
    _check_limits(market, orders)
    cuts = {link: order for link, order in orders.items() if order.power_w < market.power_w[link]}
    raises = {link: order for link, order in orders.items() if link not in cuts}
    done = (yield from _command(market, cuts)) and (yield from _command(market, raises))
    yield from note_valuation(market)
    return done


def note_valuation(market: Market) -> Role[None]:
    """During an exchange, put the microBS's valuation and its distance to go in the trace."""
    if market.preference is not None:
        power_w = market.allocation()
        distance_w = float(np.linalg.norm(power_w - market.preference.target_w))
        value = float(market.preference.value(power_w))
        yield Note("valuation", {"value": value, "distance_w": distance_w})


def _command(market: Market, orders: Mapping[int, Order]) -> Role[bool]:
    # Roles often compute with NumPy, whose scalars a trace cannot hold.
    orders = {link: Order(float(o.power_w), float(o.transfer)) for link, o in orders.items()}
    acknowledged = yield Command(orders)
    for link, order in orders.items():
        if link in acknowledged:
            market.reserved_w[link] = order.power_w
            market.paid += order.transfer
        else:
            market.reserved_w[link] = max(market.power_w[link], order.power_w)
            market.unacknowledged.setdefault(link, order)
    return len(acknowledged) == len(orders)


def _check_limits(market: Market, orders: Mapping[int, Order]) -> None:
    limit_w = market.conventions.max_power_w
    for link, order in orders.items():
        if not (0 <= order.power_w <= limit_w and math.isfinite(order.transfer)):
            raise ValueError(
                f"link {link} cannot be sent {order}: the power must be from 0 to {limit_w} W "
                "and the transfer finite"
            )
    after_w = market.reserved_w | {link: order.power_w for link, order in orders.items()}
    total_w = math.fsum(after_w.values())
    if total_w > market.budget_w * (1 + 1000 * ROUNDING):
        raise ValueError(f"the orders come to {total_w} W, over the budget of {market.budget_w} W")
