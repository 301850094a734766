"""Many links' valuations at once, on any channels."""

from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from protocols.link.objective import EnergyEfficiency
from protocols.link.steady_worth import ShannonWorth, Worth
from protocols.link.valuation import Exponential

Floats = NDArray[np.float64]


class WorthArray:
    """The valuations of many links, evaluated on arrays.

    The arrays of SINR per watt and of power broadcast, with the links on the last axis.
    Built-in objectives and valuations are array expressions. Any other is called entry by entry.
    """

    def __init__(self, worths: Sequence[Worth]) -> None:
        self._worths = worths
        self._others = {
            column: lru_cache(128)(worth.at)
            for column, worth in enumerate(worths)
            if not isinstance(worth, ShannonWorth)
        }
        table = np.array([_constants(worth) for worth in worths]).reshape(-1, 7)
        (
            self._per_nat,
            self._circuit_w,
            self._drawn,
            self._epsilon,
            self._weight,
            self._first_slope,
            self._bonus_per_w,
        ) = table[0].tolist() if len(table) == 1 else table.T  # Floats are faster than arrays.

    @cached_property
    def own_sinr_per_w(self) -> Floats:
        """The channels that the valuations were made for."""
        return np.array([worth.profile.sinr_per_w for worth in self._worths])

    def values(self, sinr_per_w: ArrayLike, power_w: ArrayLike) -> Floats:
        """What each power is worth to its link."""
        sinr_per_w = np.asarray(sinr_per_w)
        power_w = np.asarray(power_w)
        drawn_w = self._circuit_w + self._drawn * power_w
        achieved = self._per_nat * np.log1p(sinr_per_w * power_w) / drawn_w
        worth = np.where(self._epsilon > 0, -np.expm1(-self._epsilon * achieved), achieved)
        values = self._weight * worth + self._bonus_per_w * power_w
        return self._with_others(values, sinr_per_w, power_w, lambda w, p: w.value(p))

    def marginals(self, sinr_per_w: Floats, power_w: Floats | float) -> Floats:
        """The derivatives of `values` by the power."""
        by_power, _ = self._built_in_slopes(sinr_per_w, power_w)
        return self._with_others(by_power, sinr_per_w, power_w, lambda w, p: w.marginal(p))

    def log_marginals(self, power_w: Floats) -> Floats:
        """Each link's `log_marginal` on its own channel. Past a peak, NumPy warns of log(0)."""
        sinr_per_w = self.own_sinr_per_w
        sinr = sinr_per_w * power_w
        drawn_w = self._circuit_w + self._drawn * power_w
        nats = np.log1p(sinr)
        per_nat = self._per_nat / drawn_w
        rise = np.maximum(sinr_per_w / (1 + sinr) - self._drawn * nats / drawn_w, 0.0)
        logs: Floats = np.log(self._first_slope * per_nat * rise) - self._epsilon * per_nat * nats
        for column in self._others:
            logs[column] = self._worths[column].log_marginal(float(power_w[column]))
        return logs

    def slopes(self, sinr_per_w: ArrayLike, power_w: ArrayLike) -> tuple[Floats, Floats]:
        """The derivatives of `values`: by the power, and by the logarithm of the SINR per watt."""
        sinr_per_w = np.asarray(sinr_per_w)
        power_w = np.asarray(power_w)
        by_power, by_rate = self._built_in_slopes(sinr_per_w, power_w)
        return (
            self._with_others(by_power, sinr_per_w, power_w, lambda w, p: w.marginal(p)),
            self._with_others(by_rate * power_w, sinr_per_w, power_w, lambda w, p: w.sinr_slope(p)),
        )

    def _built_in_slopes(
        self, sinr_per_w: Floats, power_w: Floats | float
    ) -> tuple[Floats, Floats]:
        """The derivative by the power, and the part of it that comes through the rate."""
        sinr = sinr_per_w * power_w
        drawn_w = self._circuit_w + self._drawn * power_w
        nats = np.log1p(sinr)
        per_nat = self._per_nat / drawn_w
        scale = self._first_slope * per_nat * np.exp(-self._epsilon * per_nat * nats)
        by_rate = scale * sinr_per_w / (1 + sinr)
        return by_rate - self._drawn / drawn_w * scale * nats + self._bonus_per_w, by_rate

    def _with_others(
        self,
        out: Floats,
        sinr_per_w: Floats,
        power_w: ArrayLike,
        ask: Callable[[Worth, float], float],
    ) -> Floats:
        for column, worth_at in self._others.items():
            sinrs = np.broadcast_to(sinr_per_w, out.shape)[..., column]
            powers = np.broadcast_to(power_w, out.shape)[..., column]
            for row in np.ndindex(sinrs.shape):
                out[(*row, column)] = ask(worth_at(float(sinrs[row])), float(powers[row]))
        return out


def _constants(worth: Worth) -> tuple[float, ...]:
    """A link's row of the table of constants.

    A rate is an efficiency that draws 1 W at any power, and a linear valuation has epsilon 0.
    """
    if not isinstance(worth, ShannonWorth):
        return 0.0, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0
    profile = worth.profile
    efficient = type(worth.objective) is EnergyEfficiency
    epsilon = profile.epsilon if type(worth.valuation) is Exponential else 0.0
    return (
        worth.objective.per_nat,
        profile.circuit_power_w if efficient else 1.0,
        float(efficient),
        epsilon,
        profile.weight,
        profile.weight * (epsilon or 1.0),
        profile.bonus_per_w,
    )
