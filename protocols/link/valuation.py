"""What an objective is worth to a link (the paper's v), in money."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar

from protocols.core.registry import Registry
from protocols.link.objective import Profile


class Valuation(ABC):
    """A concave, rising function of the objective, 0 at 0."""

    reads: ClassVar[tuple[str, ...] | None] = None
    """The constants of a link that it uses, as for an `Objective`."""

    def __init__(self, profile: Profile) -> None:
        self.profile = profile

    @abstractmethod
    def value(self, achieved: float) -> float:
        """The worth of achieving this much."""

    @abstractmethod
    def log_slope(self, achieved: float) -> float:
        """The natural logarithm of the derivative, which stays finite where `value` saturates."""

    def change(self, before: float, after: float) -> float:
        """`value(after) - value(before)`. Override it if that difference loses its digits."""
        return self.value(after) - self.value(before)


class Exponential(Valuation):
    """1 - exp(-epsilon b)."""

    reads = ("epsilon",)

    def value(self, achieved: float) -> float:
        return -math.expm1(-self.profile.epsilon * achieved)

    def log_slope(self, achieved: float) -> float:
        return math.log(self.profile.epsilon) - self.profile.epsilon * achieved

    def change(self, before: float, after: float) -> float:
        # Both values may round to 1.0, so subtract the exponentials instead.
        epsilon = self.profile.epsilon
        if after < before:
            return math.exp(-epsilon * after) * math.expm1(-epsilon * (before - after))
        return math.exp(-epsilon * before) * -math.expm1(-epsilon * (after - before))


class Linear(Valuation):
    """b itself; the link's weight scales it."""

    reads = ()

    def value(self, achieved: float) -> float:
        return achieved

    def log_slope(self, achieved: float) -> float:
        return 0.0


VALUATIONS: Registry[Callable[..., Valuation]] = Registry(
    {"exponential": Exponential, "linear": Linear}
)
