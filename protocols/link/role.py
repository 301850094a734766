"""A link's side of a mechanism, and what it can measure."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Protocol

from protocols.core.messages import Message, Notice
from protocols.link.strategy import price_factor
from protocols.link.worth import Worth


class Radio(Protocol):
    """What a link's host measures for its role."""

    id: int

    def sense(self) -> tuple[float, float, float]:
        """The link's own gain, and the noise and the interference at its receiver in watts."""

    def gains_to_others(self) -> Mapping[int, float]:
        """The gain from its transmitter to each other receiver."""


@dataclass(frozen=True)
class Measurement:
    """A link's channel at one moment. Gains are linear."""

    gain: float
    noise_w: float
    interference_w: float
    power_w: float
    _claimed: Worth = field(repr=False)

    @property
    def sinr_per_w(self) -> float:
        """The SINR that each watt gives while the interference stays as it is."""
        return self.gain / (self.noise_w + self.interference_w)

    @property
    def sinr(self) -> float:
        """The SINR at `power_w`."""
        return self.sinr_per_w * self.power_w

    @cached_property
    def worth(self) -> Worth:
        """The valuation to report from, on this channel."""
        return self._claimed.at(self.sinr_per_w)

    @property
    def interference_price(self) -> float:
        """What one more watt of interference costs the link, by its own account."""
        price = self.worth.sinr_slope(self.power_w) / (self.noise_w + self.interference_w)
        return price_factor(self._claimed.profile) * price


class LinkRole(ABC):
    """A link's side of a mechanism. Its host keeps `worth` and `power_w` up to date."""

    worth: Worth
    """The valuation to report from in this round: the true one, unless the link is lying."""
    power_w: float
    """The link's power in this negotiation: its start, or what it was last ordered to."""
    _d2dsim_radio: Radio

    @cached_property
    def id(self) -> int:
        """The link's id."""
        return self._d2dsim_radio.id

    @abstractmethod
    def answer(self, request: Any) -> Message:
        """Report on a request. Called once for each, however many copies arrive."""

    def hear(self, notice: Notice) -> None:  # noqa: B027 (most mechanisms announce nothing)
        """Take note of an announcement."""

    def overhear(self, sender: int, message: Any) -> None:  # noqa: B027 (nor do most broadcast)
        """Take note of another link's reply to a `BroadcastRequest`, if a copy arrives.

        Called at most once for each reply, and never for one older than the sender's last.
        """

    def measure(self) -> Measurement:
        """Measure the link's own gain and its interference, under the powers now on air."""
        return Measurement(*self._d2dsim_radio.sense(), self.power_w, self.worth)

    def gains_to_others(self) -> Mapping[int, float]:
        """The gain to each other link's receiver on the block, by id, and to the microBS as 0."""
        return self._d2dsim_radio.gains_to_others()
