"""What power is worth to a link on a channel that holds still, and how much it wants at a price.

Best responses compare logarithms of marginal values, so they stay accurate where the valuation
has saturated and prices are as low as 1e-300. They keep no state: one price, one answer.
"""

import math
from functools import partial
from math import exp, expm1, log

import msgspec
from msgspec.structs import replace

from protocols.core.registry import options_for
from protocols.link.objective import OBJECTIVES, Conventions, EnergyEfficiency, Profile, Rate
from protocols.link.valuation import VALUATIONS, Exponential, Linear

_MAX_ITERATIONS = 200
_LARGEST_EXPONENT = 600.0
_NUDGE = 1e-5


class Worth:
    """A valuation of power, v(b(p)). This class serves any objective and any valuation."""

    def __init__(self, profile: Profile, conventions: Conventions) -> None:
        objective = OBJECTIVES[profile.objective]
        valuation = VALUATIONS[profile.valuation]
        if profile.options:
            options = msgspec.json.decode(profile.options)
            objective = partial(objective, **options_for(objective, options))
            valuation = partial(valuation, **options_for(valuation, options))
        self.profile = profile
        self.conventions = conventions
        self.max_power_w = conventions.max_power_w
        self.objective = objective(profile, conventions)
        self.valuation = valuation(profile)
        self._bonus_per_w = profile.bonus_per_w

    def value(self, power_w: float) -> float:
        """What this power is worth."""
        worth = self.valuation.value(self.objective.value(power_w))
        return self.profile.weight * worth + self._bonus_per_w * power_w

    def change(self, from_w: float, to_w: float) -> float:
        """`value(to_w) - value(from_w)`, accurate even where the two round to the same number."""
        change = self.valuation.change(self.objective.value(from_w), self.objective.value(to_w))
        return self.profile.weight * change + self._bonus_per_w * (to_w - from_w)

    def log_marginal(self, power_w: float) -> float:
        """The logarithm of the marginal value without the bonus; -inf at and past the peak."""
        slope = self.objective.slope(power_w)
        if slope <= 0:
            return -math.inf
        log_slope = self.valuation.log_slope(self.objective.value(power_w))
        return log(self.profile.weight) + log_slope + log(slope)

    def marginal(self, power_w: float) -> float:
        """The derivative of `value`, which is negative past the peak."""
        return self._scale(power_w) * self.objective.slope(power_w) + self._bonus_per_w

    def sinr_slope(self, power_w: float) -> float:
        """The derivative of `value` by the logarithm of the SINR, with the power held."""
        less = self.at(self.profile.sinr_per_w * exp(-_NUDGE))
        more = self.at(self.profile.sinr_per_w * exp(_NUDGE))
        rise = more.objective.value(power_w) - less.objective.value(power_w)
        return self._scale(power_w) * rise / (2 * _NUDGE)

    def at(self, sinr_per_w: float) -> "Worth":
        """The same link's valuation of power on another channel."""
        profile = replace(self.profile, sinr_per_w=sinr_per_w)
        if sinr_per_w and self.profile.sinr_per_w:
            return type(self)(profile, self.conventions)
        return steady_worth(profile, self.conventions)

    def _scale(self, power_w: float) -> float:
        """The value of one more unit of the objective."""
        return self.profile.weight * exp(self.valuation.log_slope(self.objective.value(power_w)))

    def best_response(self, price: float) -> float:
        """The power that maximises value less `price` a watt. It never passes the peak."""
        price -= self._bonus_per_w
        log_price = log(price) if price > 0 else -math.inf
        if self.log_marginal(0.0) <= log_price:
            return 0.0
        if self.log_marginal(self.max_power_w) > log_price:
            return self.max_power_w
        low_w = 0.0
        high_w = self.max_power_w
        for _ in range(_MAX_ITERATIONS):
            middle_w = (low_w + high_w) / 2
            if middle_w in (low_w, high_w):
                break
            if self.log_marginal(middle_w) > log_price:
                low_w = middle_w
            else:
                high_w = middle_w
        return low_w


class ShannonWorth(Worth):
    """A built-in objective and valuation, with the constants for a fast best response."""

    objective: Rate | EnergyEfficiency

    def __init__(self, profile: Profile, conventions: Conventions) -> None:
        super().__init__(profile, conventions)
        per_nat = self.objective.per_nat
        self._sinr_per_w = profile.sinr_per_w
        self._saturation = profile.epsilon * per_nat if type(self.valuation) is Exponential else 0.0
        self._log_scale = log(profile.weight * per_nat) + self.valuation.log_slope(0.0)
        self._log_highest_price = self.log_marginal(0.0)
        self._max_nats = math.log1p(profile.sinr_per_w * self.max_power_w)

    def sinr_slope(self, power_w: float) -> float:
        sinr = self._sinr_per_w * power_w
        if not sinr:
            return 0.0
        per_nat = self.objective.value(power_w) / math.log1p(sinr)
        return self._scale(power_w) * per_nat * sinr / (1 + sinr)


class _RateWorth(ShannonWorth):
    """A link that values its rate, whose best response has a closed form."""

    def best_response(self, price: float) -> float:
        price -= self._bonus_per_w
        if price <= 0:
            return self.max_power_w
        nats = (self._log_highest_price - log(price)) / (1 + self._saturation)
        if nats >= self._max_nats:
            return self.max_power_w
        return expm1(nats) / self._sinr_per_w if nats > 0 else 0.0


class _EfficiencyWorth(ShannonWorth):
    """A link that values its energy efficiency, and so wants no power beyond its peak."""

    def __init__(self, profile: Profile, conventions: Conventions) -> None:
        super().__init__(profile, conventions)
        self._circuit_power_w = profile.circuit_power_w
        self._log_price_at_limit = self.log_marginal(self.max_power_w)
        self._peak_nats = self._max_nats
        self._peak_w = self.max_power_w
        if self._log_price_at_limit == -math.inf:
            self._peak_nats = self._solve(-math.inf, self._max_nats)
            self._peak_w = min(expm1(self._peak_nats) / self._sinr_per_w, self.max_power_w)

    def best_response(self, price: float) -> float:
        price -= self._bonus_per_w
        if price <= 0:
            return self._peak_w
        log_price = log(price)
        if log_price >= self._log_highest_price:
            return 0.0
        if log_price <= self._log_price_at_limit:
            return self._peak_w
        power_w = expm1(self._solve(log_price, self._peak_nats)) / self._sinr_per_w
        return power_w if power_w < self._peak_w else self._peak_w

    def _solve(self, log_price: float, high: float) -> float:
        """Solve v' = price for L = ln(1 + g p), by Newton's method inside a bracket.

        With q the power drawn, the condition is g q / (1 + g p) = L + cost, where cost is the
        price over the valuation's slope, times q squared. The logarithm of the two sides' ratio
        is close to linear in L both near the peak and deep in saturation.
        """
        gain = self._sinr_per_w
        circuit_w = self._circuit_power_w
        saturation = self._saturation
        offset = log_price - self._log_scale
        low = 0.0
        nats = high
        for _ in range(_MAX_ITERATIONS):
            sinr = expm1(nats)
            drawn_w = circuit_w + sinr / gain
            exponent = offset + saturation * nats / drawn_w
            if exponent > _LARGEST_EXPONENT:
                high = nats
                nats = (low + nats) / 2
                continue
            growth = (1.0 + sinr) / (gain * drawn_w)  # d ln q / dL
            cost = exp(exponent) * drawn_w * drawn_w
            excess = log((nats + cost) * growth)
            cost_growth = 2.0 * growth + saturation * (1.0 - nats * growth) / drawn_w
            slope = (1.0 + cost * cost_growth) / (nats + cost) + 1.0 - growth
            if excess > 0.0:
                high = nats
            else:
                low = nats
            step = excess / slope if slope > 0.0 else math.inf
            if abs(step) < 1e-8 * nats:  # Convergence is quadratic: this step leaves about 1e-16.
                return nats - step
            nats = nats - step if low < nats - step < high else (low + high) / 2
        return nats


def steady_worth(profile: Profile, conventions: Conventions) -> Worth:
    """The `Worth` of a profile with no fading, with the fastest best response that fits it.

    The closed forms divide by the SINR per watt, so a blocked link gets the general one.
    """
    if profile.sinr_per_w and VALUATIONS[profile.valuation] in (Exponential, Linear):
        if OBJECTIVES[profile.objective] is Rate:
            return _RateWorth(profile, conventions)
        if OBJECTIVES[profile.objective] is EnergyEfficiency:
            return _EfficiencyWorth(profile, conventions)
    return Worth(profile, conventions)
