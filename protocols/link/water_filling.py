"""A link's demand for power in three numbers, which hold for prices near one price."""

from protocols.core.messages import Message, Money, PricePerWatt, Watts
from protocols.core.wire import WireFormat
from protocols.link.worth import Worth

_NUDGE = 1e-5
_LEAST_LEVEL = 1e-200


class DemandCurve(Message, frozen=True):
    """Water-filling: at the price q, the link wants `level` / (q + `cost`) - `floor_w`."""

    code = 35
    level: Money
    cost: PricePerWatt
    floor_w: Watts


def curve_through(
    worth: Worth, price: float, wire: WireFormat, harm_per_w: float = 0.0
) -> DemandCurve:
    """The curve that touches the link's true demand where a watt costs it `price`.

    `harm_per_w` is the part of that price which is not the microBS's.
    """
    if not worth.profile.sinr_per_w:  # The link is blocked, and wants no power at any price.
        return DemandCurve(level=0.0, cost=1.0, floor_w=worth.max_power_w)
    power_w = worth.best_response(price)
    floor_w = 1 / worth.profile.sinr_per_w
    depth_w = power_w + floor_w
    marginal = worth.marginal(power_w)
    # How much the marginal value falls as the depth of the water grows by a factor e.
    fall = (marginal - worth.marginal(power_w + _NUDGE * depth_w)) / _NUDGE
    fall = max(fall, 1e-6 * abs(marginal), 1e-200)
    if 0 < power_w < worth.max_power_w:
        marginal = price  # As it is, but for rounding.
    curve = DemandCurve(fall * depth_w, harm_per_w - marginal + fall, floor_w)
    return curve if wire.is_exact else _sendable(curve, power_w, marginal - harm_per_w, wire)


def _sendable(curve: DemandCurve, power_w: float, price: float, wire: WireFormat) -> DemandCurve:
    """A curve of numbers that can be sent, which still wants about this power at this price.

    Each number is fitted to those already rounded, so that their errors do not add up. The cost
    comes last, since it is the smaller part of a sum.
    """
    powers = wire.power
    floor_w = powers.nearest(min(max(curve.floor_w, powers.least), powers.most))
    depth_w = power_w + floor_w
    level = wire.money.up((price + max(curve.cost, 0.0)) * depth_w)
    level = max(level, wire.money.least, _LEAST_LEVEL)
    return DemandCurve(level, wire.price.nearest(max(level / depth_w - price, 0.0)), floor_w)


def opening_price(worth: Worth) -> float:
    """Where to draw a curve before any price is known: at half of the most that the link wants."""
    return max(worth.marginal(worth.best_response(0.0) / 2), 0.0)
