"""What the microBS knows of one resource block."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from types import MappingProxyType

import numpy as np

from protocols.center.consistency import ConsistencyMonitor
from protocols.center.preference import Floats, Preference
from protocols.core.messages import Order
from protocols.core.rules import Rules
from protocols.link.objective import Conventions


@dataclass
class Market:
    """The microBS's books for one resource block. Nothing in them is private to a link."""

    links: tuple[int, ...]
    budget_w: float
    conventions: Conventions
    rules: Rules
    reserved_w: dict[int, float]
    """Only settlement changes it. Roles read it as `power_w`."""
    monitor: ConsistencyMonitor
    target_w: dict[int, float] = field(default_factory=dict)
    """The preferred allocation. Like the preference, it is set before an exchange begins."""
    preference: Preference | None = None
    paid: float = 0.0
    """The sum of all acknowledged transfers."""
    unacknowledged: dict[int, Order] = field(default_factory=dict)
    settlements_due: int = 0

    @cached_property
    def power_w(self) -> Mapping[int, float]:
        """The most that each link can be transmitting."""
        return MappingProxyType(self.reserved_w)

    def allocation(self) -> Floats:
        """`power_w` as an array, in the order of `links`."""
        return np.fromiter(self.power_w.values(), np.float64, len(self.links))
