"""A link's side of a mechanism, and what it can measure."""

import math
from abc import ABC
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Protocol

from protocols.core.messages import Message, Notice
from protocols.core.wire import WireFormat
from protocols.link.strategy import price_factor
from protocols.link.worth import Worth


class Radio(Protocol):
    """What a link's host measures for its role."""

    id: int
    wire: WireFormat

    @property
    def now_ms(self) -> float:
        """The link's clock."""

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


class _Clock:
    """Reads the time. Unlike a property, it gives way to a role's own attribute of that name."""

    def __get__(self, role: "LinkRole", _owner: type) -> float:
        return role._d2dsim_radio.now_ms if role is not None else math.nan


class LinkRole(ABC):
    """A link's side of a mechanism. Its host keeps `worth` and `power_w` up to date.

    It has an `answer` for the microBS's polls, or a generator `run` that acts on its own, or both.
    """

    worth: Worth
    """The valuation to report from in this round: the true one, unless the link is lying."""
    power_w: float
    """The link's power in this negotiation: its start, or what was last ordered or set."""
    now_ms = _Clock()
    _d2dsim_radio: Radio

    @cached_property
    def id(self) -> int:
        """The link's id."""
        return self._d2dsim_radio.id

    @cached_property
    def wire(self) -> WireFormat:
        """The format of the run's messages, for a role that chooses how a number is rounded."""
        return self._d2dsim_radio.wire

    def answer(self, request: Any) -> Message:
        """Report on a request. Called once for each, however many copies arrive."""
        raise TypeError(f"{type(self).__name__} is asked {request!r}, and has no method `answer`")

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
