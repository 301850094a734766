"""The microBS's own valuation of an allocation (the paper's nu), and the one that it prefers.

Allocations are arrays with one power for each link of the block, in the order of their ids.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from protocols.core.registry import Registry
from protocols.link.objective import Conventions

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]


@dataclass(frozen=True)
class Outlook:
    """What the microBS knows of a block without asking any link."""

    a: float
    sigma: float
    conventions: Conventions
    gain_to_bs: Floats
    """Mean power gain from each link's transmitter to the microBS."""
    cellular_signal_w: float
    """The cellular user's power as received at the microBS."""
    background_w: float
    """Noise and interference from other cells, at the microBS."""

    def cellular_sinr(self, interference_w: Floats | float) -> Floats:
        """The cellular user's linear SINR under this much interference from the block's links."""
        sinr: Floats = self.cellular_signal_w / (self.background_w + np.asarray(interference_w))
        return sinr

    def cellular_rate(self, interference_w: Floats | float) -> Floats:
        """The cellular user's rate under this much interference from the block's links."""
        rate: Floats = np.log1p(self.cellular_sinr(interference_w)) / math.log(
            self.conventions.log_base
        )
        return rate

    def tolerable_interference_w(self, share: float | None) -> Floats:
        """The interference at which the cellular user keeps this share of its rate with none."""
        signal_w = np.asarray(self.cellular_signal_w)
        if not (share and signal_w.all()):
            return np.full(signal_w.shape, math.inf)
        least_sinr = np.expm1(share * np.log1p(signal_w / self.background_w))
        most_w: Floats = np.maximum(signal_w / least_sinr - self.background_w, 0.0) * (share < 1)
        return most_w


class Preference(ABC):
    """A valuation of allocations. Only `value` is required."""

    reads: ClassVar[tuple[str, ...] | None] = None
    """The keys of `[center]` that bear on it, so that the others get a warning. None means any."""

    def __init__(self, outlook: Outlook, start_w: Floats, target_w: Floats) -> None:
        self.outlook = outlook
        self.start_w = start_w
        self.target_w = target_w

    @classmethod
    def best_allocation(cls, outlook: Outlook, start_w: Floats) -> Floats | None:
        """The target, if the preference implies one; None leaves it to the scenario's rule."""
        return None

    @abstractmethod
    def value(self, power_w: Floats) -> float:
        """The microBS's valuation of this allocation."""

    def trade_gains(
        self, power_w: Floats, moved_w: Floats, sellers: Indices, buyers: Indices
    ) -> Floats:
        """Theta: the gain, for each seller and buyer, if those two alone went to `moved_w`."""
        now = self.value(power_w)
        gains = np.empty((len(sellers), len(buyers)))
        for row, column in np.ndindex(*gains.shape):
            pair = [sellers[row], buyers[column]]
            after_w = power_w.copy()
            after_w[pair] = moved_w[pair]
            gains[row, column] = self.value(after_w) - now
        return gains

    def assured_gains(self, power_w: Floats) -> Floats:
        """The ladder's g, link by link.

        Each entry is concave in that link's power and 0 at the start. While the total is held,
        their sum never exceeds `value(power_w) - value(start_w)`.
        """
        raise NotImplementedError


class _CostPreference(Preference):
    """A convex, falling function of a sum of convex costs, one a link.

    Theta for all pairs is then one array expression, and the tangent gives the ladder its g.
    """

    @abstractmethod
    def _costs(self, power_w: Floats) -> Floats: ...

    @abstractmethod
    def _value_at(self, cost: Floats) -> Floats: ...

    @abstractmethod
    def _slope_at(self, cost: float) -> float: ...

    def value(self, power_w: Floats) -> float:
        return float(self._value_at(self._costs(power_w).sum()))

    def trade_gains(
        self, power_w: Floats, moved_w: Floats, sellers: Indices, buyers: Indices
    ) -> Floats:
        costs = self._costs(power_w)
        now = costs.sum()
        changes = self._costs(moved_w) - costs
        after = (now + changes[sellers])[:, None] + changes[buyers]
        return self._value_at(np.maximum(after, 0.0)) - self._value_at(now)

    def assured_gains(self, power_w: Floats) -> Floats:
        at_start = self._costs(self.start_w)
        return self._slope_at(float(at_start.sum())) * (self._costs(power_w) - at_start)


class Gaussian(_CostPreference):
    """A bell around the target: a exp(-|p - target|^2 / sigma)."""

    reads = ("a", "sigma", "target", "spread_w")

    def _costs(self, power_w: Floats) -> Floats:
        return (power_w - self.target_w) ** 2

    def _value_at(self, cost: Floats) -> Floats:
        return self.outlook.a * np.exp(cost / -self.outlook.sigma)

    def _slope_at(self, cost: float) -> float:
        return -self.value(self.start_w) / self.outlook.sigma


class Unsquared(Gaussian):
    """A peak at the target, with the distance not squared: a exp(-|p - target| / sigma)."""

    def _value_at(self, cost: Floats) -> Floats:
        return super()._value_at(np.sqrt(cost))

    def _slope_at(self, cost: float) -> float:
        return super()._slope_at(cost) / (2 * math.sqrt(cost)) if cost > 0 else 0.0

    def assured_gains(self, power_w: Floats) -> Floats:
        if (self.start_w != self.target_w).any():
            return super().assured_gains(power_w)
        # The peak has no tangent, but the distance is at most the sum of the links' own.
        return -self.outlook.a / self.outlook.sigma * np.abs(power_w - self.target_w)


class L1(_CostPreference):
    """A loss in proportion to each link's distance from its target: -a |p - target|_1."""

    reads = ("a", "target", "spread_w")

    def _costs(self, power_w: Floats) -> Floats:
        return np.abs(power_w - self.target_w)

    def _value_at(self, cost: Floats) -> Floats:
        return 0.0 - self.outlook.a * cost

    def _slope_at(self, cost: float) -> float:
        return -self.outlook.a


class CellularRate(_CostPreference):
    """The uplink rate of the cellular user whose block the links reuse, times a."""

    reads = ("a",)

    @classmethod
    def best_allocation(cls, outlook: Outlook, start_w: Floats) -> Floats:
        """The allocation with the least interference: it fills the links heard least first."""
        limit_w = outlook.conventions.max_power_w
        rank = np.argsort(np.argsort(outlook.gain_to_bs, kind="stable"))
        target_w: Floats = np.clip(start_w.sum() - rank * limit_w, 0.0, limit_w)
        return target_w

    def _costs(self, power_w: Floats) -> Floats:
        return self.outlook.gain_to_bs * power_w

    def _value_at(self, cost: Floats) -> Floats:
        return self.outlook.a * self.outlook.cellular_rate(cost)

    def _slope_at(self, cost: float) -> float:
        floor_w = self.outlook.background_w + cost
        signal_w = self.outlook.cellular_signal_w
        per_nat = self.outlook.a / math.log(self.outlook.conventions.log_base)
        return -per_nat * signal_w / (floor_w * (floor_w + signal_w))

    def assured_gains(self, power_w: Floats) -> Floats:
        # Any buyer adds interference. Measuring each gain against one that lies between the
        # buyers' and the sellers' credits both sides, and cancels because the total is held.
        gain = self.outlook.gain_to_bs
        wanted_w = self.target_w - self.start_w
        buyers = gain[wanted_w > 0]
        sellers = gain[wanted_w < 0]
        between = (buyers.max() + sellers.min()) / 2 if len(buyers) and len(sellers) else 0.0
        slope = self._slope_at(float(self._costs(self.start_w).sum()))
        return slope * (gain - between) * (power_w - self.start_w)


PREFERENCES: Registry[type[Preference]] = Registry(
    {"gaussian": Gaussian, "exponential": Unsquared, "l1": L1, "cellular_rate": CellularRate}
)


def project(point_w: Floats, total_w: float, max_power_w: float) -> Floats:
    """The allocation nearest to `point_w` that has this total and keeps the limits."""
    # The total of clip(point - level) is piecewise linear in the level; find its two corners.
    corners = np.sort(np.concatenate([point_w - max_power_w, point_w]))
    low = 0
    high = len(corners) - 1
    while high - low > 1:
        middle = (low + high) // 2
        if (point_w - corners[middle]).clip(0.0, max_power_w).sum() > total_w:
            low = middle
        else:
            high = middle
    ends = corners[[high, low]]
    totals_w = [np.clip(point_w - level, 0.0, max_power_w).sum() for level in ends]
    return np.clip(point_w - float(np.interp(total_w, totals_w, ends)), 0.0, max_power_w)
