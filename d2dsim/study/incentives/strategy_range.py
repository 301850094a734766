"""The strategies that a link chooses among in an equilibrium: one kind, with one number free."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any

from msgspec.structs import replace

from d2dsim.errors import InputError, shown, suggestion
from d2dsim.loading import rechecked
from d2dsim.registries import find
from d2dsim.scenario.schema import Scenario, Strategy
from protocols.core.actions import StageName
from protocols.core.registry import option_names
from protocols.link.strategy import STRATEGIES

_OWN_KEYS = ("factor", "epsilon", "per_w")
_BOUNDS = {"factor": (1e-12, 1e12), "epsilon": (1e-4, 100.0)}
_OFFSETS = (0.03, 0.1, 0.2, 0.35, 0.5, 0.75, 1.1, 1.6, 2.4, 4.0, 8.0)
_EVEN_POINTS = 21


@dataclass(frozen=True)
class StrategyRange:
    """`template` with `option` from `low` to `high`.

    The search moves a *place*: the value's logarithm if the bounds are positive, else its share of
    the way between them. A place of None is the truth.
    """

    template: Strategy
    option: str
    low: float
    high: float

    def __str__(self) -> str:
        return f"{self.template.kind} with {self.option} from {self.low:g} to {self.high:g}"

    def held(self) -> list[str]:
        """What a search in this range holds fixed, in words."""
        held = [f"the kind of lie, {self}"]
        if stage := self.template.stage:
            held.append(f"the truth in every stage but the {stage}")
        if (rounds := self.template.rounds) is not None:
            held.append(f"the truth in every report but these: {', '.join(map(str, rounds))}")
        return held

    @property
    def logarithmic(self) -> bool:
        """Whether places are logarithms."""
        return self.low > 0

    @property
    def ends(self) -> tuple[float, float]:
        """The lowest place and the highest."""
        return (math.log(self.low), math.log(self.high)) if self.logarithmic else (0.0, 1.0)

    @property
    def truth(self) -> float | None:
        """The place that is known to be the truth, if there is one."""
        built_in = self.template.kind in STRATEGIES.built_in and self.option == "factor"
        return 0.0 if built_in and self.low <= 1 <= self.high else None

    def grid(self) -> list[float]:
        """Places over the whole range, which lie closest around the truth."""
        first, last = self.ends
        if self.truth is None:
            return [self.between(k / (_EVEN_POINTS - 1)) for k in range(_EVEN_POINTS)]
        places = [first, *(-x for x in _OFFSETS), 0.0, *_OFFSETS[1::2], last]
        return [place for place in places if first <= place <= last]

    def between(self, share: float) -> float:
        """The place this share of the way from the lowest to the highest."""
        first, last = self.ends
        return first + share * (last - first)

    def start(self, share: float) -> float:
        """As `between`, but within a factor of e of the truth, where that is known."""
        first, last = self.ends
        return self.between(share) if self.truth is None else min(max(2 * share - 1, first), last)

    def value(self, place: float) -> float:
        """The option's value, to ten digits, so that what is printed is what was run."""
        value = math.exp(place) if self.logarithmic else self.low + place * (self.high - self.low)
        return min(max(float(f"{value:.10g}"), self.low), self.high)

    def strategy(self, place: float) -> Strategy:
        """The strategy at a place."""
        if self.option in _OWN_KEYS:
            return replace(self.template, **{self.option: self.value(place)})
        options = self.template.options | {self.option: self.value(place)}
        return replace(self.template, options=options)


def strategy_range(
    scenario: Scenario, kind: str | None, option: str | None, bounds: Any, stage: StageName | None
) -> StrategyRange:
    """The range that the arguments name. `[strategy.all]` gives the kind and its other keys."""
    for name, text in (("strategy", kind), ("option", option)):
        if not isinstance(text, str | None):
            raise InputError(f"{name} = {shown(text)}: must be a name")
    template = scenario.strategy.get("all", Strategy())
    if template.kind == "truthful" or kind not in (None, template.kind):
        template = Strategy(kind=kind or "scale", stage=template.stage, rounds=template.rounds)
    if stage and template.stage not in (None, stage):
        given = f"strategy.all.stage = {shown(template.stage)}"
        raise InputError(f"{given} moves the start, so it needs --whole")
    label = f"the strategy {shown(template.kind)}"
    try:
        options = list(option_names(find("strategy", template.kind)))
    except LookupError as error:
        raise InputError(f"{label}: {error}") from None
    if not options:
        raise InputError(f"{label} has no option, so a link has nothing to choose")
    if option is None and len(options) == 1:
        option = options[0]
    if option not in options:
        hint = suggestion(option, options)
        raise InputError(f"{label}: --option must name one of {', '.join(options)}.{hint}")
    if bounds is None and option not in _BOUNDS:
        raise InputError(f"{label}: give the least and the most {option} as --bounds LOW HIGH")
    low, high = _BOUNDS[option] if bounds is None else _checked_bounds(bounds)
    chosen = StrategyRange(replace(template, stage=stage or template.stage), option, low, high)
    for place in chosen.ends:
        rechecked(replace(scenario, strategy={"all": chosen.strategy(place)}), "equilibrium")
    return chosen


def _checked_bounds(bounds: Any) -> tuple[float, float]:
    given = bounds.tolist() if hasattr(bounds, "tolist") else bounds
    ends: Any = given if isinstance(given, list | tuple) else ()
    if (
        len(ends) == 2
        and all(isinstance(x, Real) for x in ends)
        and all(abs(x) < 2**63 for x in ends)
    ):
        low, high = map(float, ends)
        if low < high:
            return low, high
    raise InputError(f"bounds = {shown(bounds)}: must be two finite numbers, the lower first")
