"""What a link gets from its power (the paper's b), and the description that fixes it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar

import msgspec

from protocols.core.messages import Message
from protocols.core.registry import Registry


class Conventions(msgspec.Struct, frozen=True):
    """What every node knows: the limit p^max on a link's power, and the units of objectives."""

    max_power_w: float
    log_base: float = 2.0
    efficiency_scale: float = 1.0
    mean_over_fading: bool = False
    """Whether a profile's SINR is a mean, and a power is valued by its mean over the fades."""


class Profile(Message, frozen=True):
    """All that is private to a link. Only the centralized protocol puts it on the air.

    The link values power p at `weight * valuation(objective(p)) + bonus_per_w * p`. The bonus is
    zero in every true profile. `options` is a JSON object for a user's objective or valuation.
    """

    code = 20
    objective: str
    valuation: str
    sinr_per_w: float
    circuit_power_w: float
    epsilon: float
    weight: float = 1.0
    bonus_per_w: float = 0.0
    options: str = ""


class Objective(ABC):
    """A measure that is 0 at no power, concave up to one peak, and falling after it if at all."""

    reads: ClassVar[tuple[str, ...] | None] = None
    """The constants of a link that it uses, so that the others get a warning. None means any."""

    def __init__(self, profile: Profile, conventions: Conventions) -> None:
        self.profile = profile
        self.conventions = conventions

    @abstractmethod
    def value(self, power_w: float) -> float:
        """The measure at this power."""

    @abstractmethod
    def slope(self, power_w: float) -> float:
        """The derivative of `value`."""


class Rate(Objective):
    """log(1 + SINR): bit/s/Hz in base 2."""

    reads = ()

    def __init__(self, profile: Profile, conventions: Conventions) -> None:
        super().__init__(profile, conventions)
        self.sinr_per_w = profile.sinr_per_w
        self.per_nat = 1 / math.log(conventions.log_base)

    def value(self, power_w: float) -> float:
        return self.per_nat * math.log1p(self.sinr_per_w * power_w)

    def slope(self, power_w: float) -> float:
        return self.per_nat * self.sinr_per_w / (1 + self.sinr_per_w * power_w)


class EnergyEfficiency(Objective):
    """The rate over all the power drawn, times `efficiency_scale`: bit/Hz/J in base 2."""

    reads = ("circuit_power_w", "efficiency_scale")

    def __init__(self, profile: Profile, conventions: Conventions) -> None:
        super().__init__(profile, conventions)
        self.sinr_per_w = profile.sinr_per_w
        self.circuit_power_w = profile.circuit_power_w
        self.per_nat = conventions.efficiency_scale / math.log(conventions.log_base)

    def value(self, power_w: float) -> float:
        nats = math.log1p(self.sinr_per_w * power_w)
        return self.per_nat * nats / (self.circuit_power_w + power_w)

    def slope(self, power_w: float) -> float:
        sinr = self.sinr_per_w * power_w
        drawn_w = self.circuit_power_w + power_w
        rise = self.sinr_per_w * drawn_w / (1 + sinr) - math.log1p(sinr)
        return self.per_nat * rise / drawn_w**2


OBJECTIVES: Registry[Callable[..., Objective]] = Registry(
    {"rate": Rate, "energy_efficiency": EnergyEfficiency}
)
