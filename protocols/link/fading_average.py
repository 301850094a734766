"""A power valued by its mean worth over Rayleigh fading, for a link that knows only mean gains."""

import math
from functools import cached_property

import numpy as np
from msgspec.structs import replace

from protocols.link.objective import Conventions, Profile
from protocols.link.steady_worth import Worth, steady_worth
from protocols.link.worth_array import WorthArray

# The trapezoid rule in the logarithm of the fade, good to about 1e-7. It reaches down to -130 dB,
# since a saturated link values a watt for its deepest fades alone.
_FADES = np.exp(np.arange(-30, 3.6, 0.5))
_PROBABILITIES = _FADES * np.exp(-_FADES) / (_FADES * np.exp(-_FADES)).sum()
_TABLE_STEPS = np.linspace(0, 1, 17)
_MAX_ITERATIONS = 100


class FadingAverage(Worth):
    """The profile's `sinr_per_w` is the mean of an exponential distribution."""

    def __init__(self, profile: Profile, conventions: Conventions) -> None:
        super().__init__(profile, conventions)
        unfaded = replace(conventions, mean_over_fading=False)
        self._faded = WorthArray([steady_worth(replace(profile, bonus_per_w=0.0), unfaded)])
        self._sinrs_per_w = profile.sinr_per_w * _FADES[:, None]

    def value(self, power_w: float) -> float:
        mean = _PROBABILITIES @ self._faded.values(self._sinrs_per_w, power_w)
        return float(mean[0]) + self._bonus_per_w * power_w

    def change(self, from_w: float, to_w: float) -> float:
        before = self._faded.values(self._sinrs_per_w, from_w)
        after = self._faded.values(self._sinrs_per_w, to_w)
        return float((_PROBABILITIES @ (after - before))[0]) + self._bonus_per_w * (to_w - from_w)

    def marginal(self, power_w: float) -> float:
        return self._slope(power_w) + self._bonus_per_w

    def log_marginal(self, power_w: float) -> float:
        slope = self._slope(power_w)
        return math.log(slope) if slope > 0 else -math.inf

    def sinr_slope(self, power_w: float) -> float:
        return float((_PROBABILITIES @ self._faded.slopes(self._sinrs_per_w, power_w)[1])[0])

    def best_response(self, price: float) -> float:
        price = max(price - self._bonus_per_w, 0.0)
        nats, slopes = self._table
        if slopes[0] <= price:
            return 0.0
        if slopes[-1] > price:
            return self.max_power_w
        # The secant method in ln(1 + SINR), from the two entries of the table around the price.
        right = next(index for index, slope in enumerate(slopes) if slope <= price)
        low = nats[right - 1]
        high = nats[right]
        old = low
        new = high
        old_excess = slopes[right - 1] - price
        excess = slopes[right] - price
        for _ in range(_MAX_ITERATIONS):
            step = excess * (new - old) / (old_excess - excess) if old_excess != excess else 0.0
            if abs(step) <= 1e-9 * new:  # Convergence is superlinear: this leaves about 1e-14.
                return min(self._power_w(new + step), self.max_power_w)
            old = new
            old_excess = excess
            new = new + step if low < new + step < high else (low + high) / 2
            excess = self._slope(self._power_w(new)) - price
            if excess > 0:
                low = new
            else:
                high = new
        return self._power_w(new)

    @cached_property
    def _table(self) -> tuple[list[float], list[float]]:
        """Marginal values at even steps of ln(1 + SINR), from no power to the limit."""
        nats = _TABLE_STEPS * math.log1p(self.profile.sinr_per_w * self.max_power_w)
        power_w = np.expm1(nats)[:, None, None] / self.profile.sinr_per_w
        slopes = self._faded.marginals(self._sinrs_per_w, power_w)[..., 0] @ _PROBABILITIES
        return nats.tolist(), slopes.tolist()

    def _power_w(self, nats: float) -> float:
        return math.expm1(nats) / self.profile.sinr_per_w

    def _slope(self, power_w: float) -> float:
        return float(_PROBABILITIES.dot(self._faded.marginals(self._sinrs_per_w, power_w))[0])
