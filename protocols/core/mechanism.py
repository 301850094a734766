"""A mechanism as a scenario names it: its two roles, its messages, and how it ends."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from inspect import isgeneratorfunction
from typing import TYPE_CHECKING, Literal, NamedTuple, get_args

from protocols.core.actions import Role, StageName
from protocols.core.messages import Message
from protocols.core.rules import Rules

if TYPE_CHECKING:
    from protocols.link.role import LinkRole

Status = Literal["settled", "no_trade", "not_converged", "unsettled"]


class Abandoned(BaseException):
    """A timeline's negotiation cannot go on. Like GeneratorExit, it passes through the role."""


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


class Precision(NamedTuple):
    """How exact a mechanism's orders are. An audit counts no gain that these errors can explain."""

    power: float
    """The error of the total power, as a share of the budget."""
    tax: float = 0.0
    """The error of a link's tax, as a share of the largest bill."""
    key: str | None = "tolerance"
    """The key of `[protocol]` that makes it more exact, if there is one."""


@dataclass(frozen=True)
class Mechanism:
    """A protocol that a scenario can name.

    A `pricing` mechanism hands out the budget to links at 0 W. An `exchange` moves links from a
    start toward the microBS's target; `protocol.pricing` runs first if the scenario gives no start.
    An `assignment` gives out the blocks before either, and its microBS gets a `BlockMarket`.
    """

    center: Callable[..., Role[Outcome]] | None
    """The microBS's role, if it takes part. It gets the `Market`, and options as keywords."""
    link: Callable[[], "LinkRole"] | None = None
    """The link's role. A protocol that only sends orders needs none."""
    messages: tuple[type[Message], ...] = ()
    """Every type of message that the two roles send, apart from orders."""
    stage: StageName = "pricing"
    min_links: int = 1
    max_links: int | None = None
    """The fewest and the most links that one block may have."""
    _: KW_ONLY
    continuous: bool = False
    """Whether its roles start once and run through a whole timeline."""
    interference_aware: bool = False
    """Whether it aims at the true, coupled welfare. Audits then judge the links by that too."""
    keeps_cellular_rate: bool = False
    """Whether its orders keep within `Market.max_interference_w`."""
    sets_own_power: bool | None = None
    """Whether its links may yield `SetPower`. None means so if their role can have a `run`."""
    steered: bool = False
    """Whether a pricing mechanism gets the microBS's target and preference, from equal shares."""
    reads: tuple[str, ...] | None = None
    """The keys of `[protocol]` that it reads, so that the others get a warning. None means any."""
    measure_option: str = "measure_ms"
    """The option, if it has it, that gives the interval in ms at which its links measure."""
    starts_warm: bool = False
    """Whether it goes on from `Market.warm_start` in a timeline."""
    needs_assured_gains: bool = False
    """Whether the microBS's preference must have an `assured_gains` method."""
    max_steps: int | None = None
    """The most steps of `protocol.step_w` in a link's range of power, if reports list them all."""
    searches_price: bool = False
    """Whether it runs `PriceSearch`, so that an audit can afford a much finer tolerance."""
    precision: Callable[[Rules], Precision] | None = None
    """Its precision under given rules, if that is not just `protocol.tolerance`."""

    def __post_init__(self) -> None:
        _require("a Mechanism's stage", self.stage, get_args(StageName))
        if not all(role is None or callable(role) for role in (self.center, self.link)):
            raise TypeError("a Mechanism takes the role's function and class, without calling them")
        if self.stage == "assignment" and (self.continuous or runs_alone(self.link)):
            raise TypeError("an assignment is not continuous, and its links only answer")
        if self.messages and self.link is None:
            raise TypeError("a Mechanism that has messages needs a link role to answer them")
        if self.center is None and not self.links_may_run:
            raise TypeError("a Mechanism with no microBS needs a link role with a generator `run`")
        if (self.continuous or self.center is None) and (self.stage == "exchange" or self.steered):
            raise TypeError(
                "an exchange or a steered Mechanism has a microBS and is not continuous"
            )

    @cached_property
    def links_may_run(self) -> bool:
        """Whether the link's role can have a `run`. What a function will make is not known."""
        return self.link is not None and (runs_alone(self.link) or not isinstance(self.link, type))

    @property
    def keeps_budget(self) -> bool:
        """Whether every power comes from an order, and so the total is within the budget."""
        return not (self.links_may_run if self.sets_own_power is None else self.sets_own_power)

    @property
    def option_takers(self) -> list[Callable[..., object]]:
        """The functions whose keyword-only parameters are its `protocol.options`."""
        runs = [self.link.run] if runs_alone(self.link) else []  # type: ignore[union-attr]
        return [self.center, *runs] if self.center else runs

    @property
    def can_be_asynchronous(self) -> bool:
        """Whether `protocol.asynchronous` applies to it, or to the pricing before it."""
        return self.stage == "exchange" or "asynchronous" in (self.reads or ())

    def obstacle_to_starting(self, exchange: "Mechanism") -> str | None:
        """Why it cannot give this exchange its start, or None if it can."""
        if self.stage != "pricing":
            return f"it is an {self.stage}, and hands out no budget"
        if self.continuous:
            return "it is continuous, and so never ends"
        if self.center is None:
            return "it has no microBS, which must know the start"
        if self.link and self.links_may_run and runs_alone(self.link()):
            return "its links act on their own, and a start must come from polls and orders"
        names = {message.__name__ for message in self.messages}
        for message in exchange.messages:
            if message.__name__ in names:
                return f"both have a message named {message.__name__}"
        return None


def runs_alone(role: object) -> bool:
    """Whether a link's role, or its class, has a generator `run`."""
    return isgeneratorfunction(getattr(role, "run", None))


def _require(what: str, value: str, allowed: tuple[str, ...]) -> None:
    if value not in allowed:
        raise ValueError(f"{what} is one of {', '.join(allowed)}, not {value!r}")
