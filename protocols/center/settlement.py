"""How an agreed allocation and its transfers take effect: lower before raise.

Raises go out only when every cut has been acknowledged, so the power on air stays within the
budget whatever the channel does. A link that does not acknowledge may or may not have obeyed, so
the larger of its two powers stays reserved for it.

In a timeline, a role starts from a clean slate while the last allocation is still on air. Its first
settlement is the handover: every link gets an order, and cuts and raises go by what is on air.
"""

import math
from collections.abc import Mapping

import numpy as np

from protocols.center.market import Market
from protocols.core.actions import Command, Note, Role
from protocols.core.mechanism import Abandoned
from protocols.core.messages import Order

ROUNDING = 1e-12
"""The share of a power that is put down to rounding: 0.03 - 0.01 is not 0.02."""
_MARGIN = 1 + 1000 * ROUNDING


def settle(market: Market, orders: Mapping[int, Order]) -> Role[bool]:
    """Carry out the orders, and return whether all of them were acknowledged.

    On a narrow wire, powers are rounded down and transfers to the nearest sum that can be sent.
    Raises ValueError, before anything is sent, if they would break a limit on power.

    >>> from d2dsim.extend import Mechanism, Order, Outcome, register
    >>> def share_equally(market):
    ...     order = Order(power_w=market.budget_w / len(market.links), transfer=0.0)
    ...     yield from settle(market, dict.fromkeys(market.links, order))
    ...     return Outcome("settled", "every link was ordered to its share")
    >>> register("protocol", "share_equally", Mechanism(share_equally))
    >>> scenario = d2dsim.load_scenario("listed", {"protocol": {"name": "share_equally"}})
    >>> [link.power_w for link in d2dsim.simulate(scenario).links]
    [0.04, 0.04, 0.04]
    """
    market.settlements_due += 1  # Counted at the call, so that a missing `yield from` shows.
    return _settle(market, orders)


def _settle(market: Market, orders: Mapping[int, Order]) -> Role[bool]:
    market.settlements_due -= 1
    _check_terms(market, orders)
    orders = _as_sent(market, _without_rounding_excess(market, orders))
    _check_total(market, orders)
    handover = sorted(market.awaiting_handover.difference(market.given_up))
    orders = _as_sent(market, {k: Order(market.power_w[k], 0.0) for k in handover}) | orders
    _require_room(market, orders)
    market.awaiting_handover.clear()
    cuts = {
        link: order
        for link, order in orders.items()
        if order.power_w < market.held_w.get(link, market.power_w[link])
    }
    raises = {link: order for link, order in orders.items() if link not in cuts}
    done = yield from _command(market, cuts)
    if done or handover:
        _require_room(market, raises)
        done &= yield from _command(market, raises)
    if handover:  # It went ahead whole. What a silent link may still hold is kept in `held_w`.
        market.reserved_w.update((link, order.power_w) for link, order in orders.items())
    yield from note_valuation(market)
    return done


def restore_floor(market: Market) -> Role[None]:
    """Cut the powers on air in proportion, if they no longer keep the cellular user's floor.

    That is so when the gains have changed, and no settlement has followed. The cuts are free.
    """
    if not (market.has_floor and market.outlook and market.links):
        return
    held_w = np.array([market.held_w.get(link, 0.0) for link in market.links])
    can_cut = np.array([link not in market.given_up for link in market.links]) & (held_w > 0)
    share = 1.0
    for use, limit in [
        (held_w, market.budget_w),
        (held_w * market.outlook.gain_to_bs, market.max_interference_w),
    ]:
        if use.sum() > limit * _MARGIN and use[can_cut].any():
            share = min(share, max(limit - use[~can_cut].sum(), 0.0) / use[can_cut].sum())
    if share < 1:
        cuts = zip(market.links, share * held_w, can_cut, strict=True)
        orders = {link: Order(to_w, 0.0) for link, to_w, cut in cuts if cut}
        yield from _command(market, _as_sent(market, orders))


def note_valuation(market: Market) -> Role[None]:
    """During an exchange, put the microBS's valuation and its distance to go in the trace."""
    if market.traced and market.preference is not None:
        power_w = market.allocation()
        distance_w = math.hypot(*(power_w - market.preference.target_w).tolist())
        value = float(market.preference.value(power_w))
        yield Note("valuation", {"value": value, "distance_w": distance_w})


def _as_sent(market: Market, orders: Mapping[int, Order]) -> dict[int, Order]:
    """The orders as both sides enter them: powers rounded down, and transfers to the nearest."""
    down = market.wire.power.down
    nearest = market.wire.money.nearest
    # Roles often compute with NumPy, whose scalars a trace cannot hold.
    return {
        link: Order(
            down(float(order.power_w)),
            0.0 if market.is_prepaid else nearest(float(order.transfer)),
        )
        for link, order in orders.items()
    }


def _without_rounding_excess(market: Market, orders: Mapping[int, Order]) -> Mapping[int, Order]:
    """The orders, scaled into the budget if the rounding of reports can explain their excess."""
    if market.wire.is_exact:
        return orders
    others_w = math.fsum(x for link, x in market.reserved_w.items() if link not in orders)
    ordered_w = [order.power_w for order in orders.values()]
    total_w = math.fsum(ordered_w)
    excess_w = total_w + others_w - market.budget_w
    explained_w = sum(market.wire.power.error(x) + market.wire.floats.error(x) for x in ordered_w)
    if not ROUNDING * market.budget_w < excess_w <= min(explained_w, total_w):
        return orders
    share = 1 - excess_w / total_w
    return {link: Order(share * order.power_w, order.transfer) for link, order in orders.items()}


def _command(market: Market, orders: Mapping[int, Order]) -> Role[bool]:
    """Send orders, enter them in the books, and return whether all were acknowledged."""
    sent = {link: order for link, order in orders.items() if link not in market.departed}
    acknowledged = yield Command(sent)
    for link, order in sent.items():
        if link in acknowledged:
            market.reserved_w[link] = order.power_w
            market.paid += order.transfer
        else:
            market.reserved_w[link] = max(market.power_w[link], order.power_w)
            market.unacknowledged.setdefault(link, order)
        if link in market.held_w:
            at_least_w = 0.0 if link in acknowledged else market.held_w[link]
            market.held_w[link] = max(order.power_w, at_least_w)
    return len(acknowledged) == len(orders)


def _require_room(market: Market, orders: Mapping[int, Order]) -> None:
    """Abandon the negotiation if a silent link may still hold power that the orders give away."""
    if not (market.held_w and market.given_up):
        return
    after_w = [orders[k].power_w if k in orders else market.held_w.get(k, 0) for k in market.links]
    caused_w = market.outlook.gain_to_bs @ after_w if market.has_floor and market.outlook else 0.0
    if (
        math.fsum(after_w) > market.budget_w * _MARGIN
        or caused_w > market.max_interference_w * _MARGIN
    ):
        raise Abandoned("a link that fell silent may still hold power that the new orders need")


def _check_terms(market: Market, orders: Mapping[int, Order]) -> None:
    limit_w = market.conventions.max_power_w
    for link, order in orders.items():
        if not (0 <= order.power_w <= limit_w and math.isfinite(order.transfer)):
            raise ValueError(
                f"link {link} cannot be sent {order}: the power must be from 0 to {limit_w} W "
                "and the transfer finite"
            )


def _check_total(market: Market, orders: Mapping[int, Order]) -> None:
    after_w = market.reserved_w | {link: order.power_w for link, order in orders.items()}
    total_w = math.fsum(after_w.values())
    if total_w > market.budget_w * _MARGIN:
        raise ValueError(f"the orders come to {total_w} W, over the budget of {market.budget_w} W")
    if market.outlook and market.max_interference_w < math.inf:
        caused_w = market.outlook.gain_to_bs @ [*after_w.values()]
        most_w = market.max_interference_w
        if caused_w > most_w * _MARGIN:
            raise ValueError(f"the orders put {caused_w} W into the microBS, over {most_w} W")
