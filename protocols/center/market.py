"""What the microBS knows of one resource block."""

import math
from collections import deque
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from protocols.center.consistency import ConsistencyMonitor
from protocols.center.preference import Floats, Outlook, Preference
from protocols.core.messages import Order
from protocols.core.rules import Rules
from protocols.core.wire import WireFormat
from protocols.link.objective import Conventions


class WarmStart(NamedTuple):
    """The last negotiation's price, and d ln(demand) / d ln(price) there."""

    price: float
    slope: float = -1.0


@dataclass
class Market:
    """The microBS's books for one resource block. Nothing in them is private to a link."""

    links: tuple[int, ...]
    budget_w: float
    conventions: Conventions
    rules: Rules
    reserved_w: dict[int, float]
    """The power set aside for each link. Only settlement changes it; roles read `power_w`."""
    monitor: ConsistencyMonitor
    target_w: dict[int, float] = field(default_factory=dict)
    """The preferred allocation. Like the preference, it is set before an exchange begins."""
    preference: Preference | None = None
    paid: float = 0.0
    """The sum of all acknowledged transfers."""
    unacknowledged: dict[int, Order] = field(default_factory=dict)
    settlements_due: int = 0
    outlook: Outlook | None = None
    max_interference_w: float = math.inf
    """The most that the links may put into the microBS, by `outlook.gain_to_bs`."""
    given_up: Collection[int] = ()
    traced: bool = True
    """Whether anybody reads the notes. If not, one that is slow to work out may be left out."""
    prices_tried: deque[tuple[float, float]] = field(default_factory=lambda: deque(maxlen=16))
    """The last prices of the whole market, each with the total demand at it."""

    # These are for a timeline, where the last negotiation's powers are still on air.
    held_w: dict[int, float] = field(default_factory=dict)
    """The most that each link can really be transmitting. One that has left has no entry."""
    departed: Collection[int] = ()
    awaiting_handover: set[int] = field(default_factory=set)
    """The links that this negotiation has sent no order yet."""
    warm_start: WarmStart | None = None
    overdue: bool = False
    """Whether the next negotiation is due in a world that changes. A role that iterates stops."""
    memory: dict[str, Any] = field(default_factory=dict)
    """The state that a role carries into its next negotiation, if that starts warm."""
    renewal_ms: float = math.inf
    """The interval at which leases are renewed. A role that broadcasts more often saves that."""

    has_floor: bool = False
    """Whether `max_interference_w` is a floor's, and so holds even if a negotiation fails."""
    is_prepaid: bool = False
    """Whether the block was assigned whole to one link. It then pays nothing more."""
    clock: Callable[[], float] = lambda: 0.0
    uncorrected: Collection[str] = ()
    """In the replay of an old trace, the corrections that its run went without."""
    wire: WireFormat = field(default_factory=WireFormat)
    """The format of the run's messages, for a role that chooses how a number is rounded."""

    @cached_property
    def power_w(self) -> Mapping[int, float]:
        """The most that each link can be transmitting by the orders of this negotiation."""
        return MappingProxyType(self.reserved_w)

    @property
    def now_ms(self) -> float:
        """The microBS's clock."""
        return self.clock()

    def follow(self, fresh: "Market") -> None:
        """Take over the links, powers and limits of fresh books, in a continuous protocol."""
        if fresh.links != self.links:
            self.links = fresh.links
            self.monitor = fresh.monitor
        self.reserved_w.clear()
        self.reserved_w.update(fresh.reserved_w)
        self.budget_w = fresh.budget_w
        self.max_interference_w = fresh.max_interference_w
        self.outlook = fresh.outlook
        self.renewal_ms = fresh.renewal_ms
        self.held_w = fresh.held_w
        self.departed = fresh.departed

    def allocation(self) -> Floats:
        """`power_w` as an array, in the order of `links`."""
        return np.fromiter(self.power_w.values(), np.float64, len(self.links))
