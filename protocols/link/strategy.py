"""How a link reports: the profile that it claims to have in a round, or None to sit it out.

A lie is a whole false profile, so one strategy serves in every protocol. A strategy is a pure
function of the true profile and of the number of the link's report in the stage, from 1.
"""

from collections.abc import Callable, Collection, Mapping
from typing import Annotated, Any

from msgspec import Meta
from msgspec.structs import asdict, replace

from protocols.core.registry import Registry
from protocols.link.objective import Profile
from protocols.link.worth import Worth, worth_of

StrategyFunction = Callable[..., Profile | None]
_Instant = Annotated[float, Meta(ge=0, le=1e9)]


def truthful(truth: Profile, turn: int) -> Profile:
    """Report from the true valuation."""
    return truth


def scale(truth: Profile, turn: int, *, factor: float) -> Profile:
    """Report from `factor` times the valuation."""
    return replace(truth, weight=truth.weight * factor)


def other_epsilon(truth: Profile, turn: int, *, epsilon: float) -> Profile:
    """Report from an exponential valuation with another epsilon."""
    return replace(truth, epsilon=epsilon)


def shift(truth: Profile, turn: int, *, per_w: float) -> Profile:
    """Claim that every watt is worth `per_w` more: a quote for a step moves by per_w x step."""
    return replace(truth, bonus_per_w=per_w)


class _FalsePrice(Profile, frozen=True):
    """A true profile, with the factor by which its link misstates its price of interference."""

    price_factor: float = 1.0


def interference_price(truth: Profile, turn: int, *, factor: float) -> Profile:
    """Announce `factor` times the true price of interference, and be truthful in all else."""
    return _FalsePrice(**asdict(truth), price_factor=factor)


def price_factor(claim: Profile) -> float:
    """How many times its true price of interference a link with this claim announces."""
    return claim.price_factor if isinstance(claim, _FalsePrice) else 1.0


def sit_out(truth: Profile, turn: int) -> None:
    """Pass in every round."""


def silence(truth: Profile, turn: int, *, start_ms: _Instant, end_ms: _Instant) -> Profile:
    """Report the truth, but neither listen nor speak for a time. It is run as an outage."""
    return truth


STRATEGIES: Registry[StrategyFunction] = Registry(
    {
        "truthful": truthful,
        "scale": scale,
        "epsilon": other_epsilon,
        "shift": shift,
        "sit_out": sit_out,
    },
    overridable={"interference_price": interference_price, "silence": silence},
)


class Reporter:
    """Follows a strategy in the given rounds of a stage (None: all), and else tells the truth."""

    def __init__(
        self,
        truth: Worth,
        strategy: StrategyFunction,
        options: Mapping[str, Any],
        rounds: Collection[int] | None,
    ) -> None:
        self.truth = truth
        self._claimed = truth
        self._strategy = strategy
        self._options = options
        self._rounds = rounds
        self._turn = 0

    def next_claim(self) -> Worth | None:
        """The valuation to report from in the link's next round, or None to pass."""
        claim = self.coming_claim()
        self._turn += 1
        return claim

    def coming_claim(self) -> Worth | None:
        """The valuation that `next_claim` will give, without using up the round."""
        turn = self._turn + 1
        if self._rounds is not None and turn not in self._rounds:
            return self.truth
        claim = self._strategy(self.truth.profile, turn, **self._options)
        if claim is None:
            return None
        if claim != self._claimed.profile:
            self._claimed = worth_of(claim, self.truth.conventions)
        return self._claimed
