"""The parts of a mechanism: what the microBS knows, the two roles, and how it ends."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from types import MappingProxyType
from typing import Any, Literal, get_args

import numpy as np

from protocols.actions import Role, StageName
from protocols.consistency import Monitor
from protocols.messages import Message, Notice, Order
from protocols.objective import Conventions
from protocols.preference import Floats, Preference
from protocols.rules import Rules
from protocols.worth import Worth

Status = Literal["settled", "no_trade", "not_converged", "unsettled"]


@dataclass
class Market:
    """The microBS's books for one resource block. Nothing in them is private to a link."""

    links: tuple[int, ...]
    budget_w: float
    conventions: Conventions
    rules: Rules
    reserved_w: dict[int, float]
    """Only settlement changes it. Roles read it as `power_w`."""
    monitor: Monitor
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


@dataclass(frozen=True)
class Outcome:
    """How a mechanism ended. An unacknowledged order turns the status into `unsettled` later."""

    status: Status
    reason: str
    price: float | None = None
    _: KW_ONLY
    trades: int = 0
    subsidy_never_rose: bool | None = None

    def __post_init__(self) -> None:
        _require("an Outcome's status", self.status, get_args(Status))


class LinkRole(ABC):
    """A link's side of a mechanism. Its host keeps the two attributes up to date."""

    worth: Worth
    """The valuation to report from in this round: the true one, unless the link is lying."""
    power_w: float
    """The link's transmit power now."""

    @abstractmethod
    def answer(self, request: Any) -> Message:
        """Report on a request. Called once for each, however many copies arrive."""

    def hear(self, notice: Notice) -> None:  # noqa: B027 (most mechanisms announce nothing)
        """Take note of an announcement."""


@dataclass(frozen=True)
class Mechanism:
    """A protocol that a scenario can name.

    A `pricing` mechanism hands out the budget to links at 0 W. An `exchange` moves links from a
    start toward the microBS's target; dual pricing runs first if the scenario gives no start.
    """

    center: Callable[..., Role[Outcome]]
    """The microBS's role. It takes the `Market`, and `protocol.options` as keywords."""
    link: Callable[[], LinkRole]
    messages: tuple[type[Message], ...]
    """Every type of message that the two roles send, apart from orders."""
    stage: StageName = "pricing"
    min_links: int = 1
    max_links: int | None = None
    """Limits on the links of one block."""

    def __post_init__(self) -> None:
        _require("a Mechanism's stage", self.stage, get_args(StageName))
        if not (callable(self.center) and callable(self.link)):
            raise TypeError("a Mechanism takes the role's function and class, without calling them")


def _require(what: str, value: str, allowed: tuple[str, ...]) -> None:
    if value not in allowed:
        raise ValueError(f"{what} is one of {', '.join(allowed)}, not {value!r}")
