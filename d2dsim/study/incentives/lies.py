"""The lies that an audit tries."""

import math
from collections.abc import Callable

from msgspec.structs import replace

from d2dsim.scenario.schema import Strategy
from protocols.core.actions import StageName

# A link among 200 does best to shade by 0.3%, and a quote may have to grow tenfold to outweigh a
# subsidy, so the sizes of lies are spaced by ratio.
_SIZES = (0.002, 0.01, 0.03, 0.1, 0.2, 0.4, 0.8, 1.6, 3.2)
OFFSETS = (*(-size for size in reversed(_SIZES)), *_SIZES)
_FIRST_ROUNDS = (1, 2, 4, 8)
_COLLUDING_FACTORS = (1.0, 2.0, 10.0, 100.0)

Family = Callable[[float], Strategy]
"""Lies of one kind, by their offset from the truth."""


def families(stage: StageName | None, epsilon: float | None, unit: float) -> list[Family]:
    """Scaled valuations, shifted quotes and, given the link's own, other epsilons.

    `unit` is a typical worth of a watt, which sets the size of a shift.
    """

    def scaled(offset: float) -> Strategy:
        return Strategy(kind="scale", factor=_tidy(math.exp(offset)), stage=stage)

    def shifted(offset: float) -> Strategy:
        per_w = min(unit * math.expm1(abs(offset)), 1e12)
        return Strategy(kind="shift", per_w=_tidy(math.copysign(per_w, offset)), stage=stage)

    def other_epsilon(offset: float) -> Strategy:
        claimed = min(max((epsilon or 0.0) * math.exp(offset), 1e-9), 1e6)
        return Strategy(kind="epsilon", epsilon=_tidy(claimed), stage=stage)

    return [scaled, shifted] if epsilon is None else [scaled, shifted, other_epsilon]


def false_price(offset: float) -> Strategy:
    """A family of its own: a price of interference that is not the true one."""
    return Strategy(kind="interference_price", factor=_tidy(math.exp(offset)))


def only_at_first(lie: Strategy) -> list[Strategy]:
    """The same lie, told in the link's first few rounds alone."""
    return [replace(lie, rounds=tuple(range(1, last + 1))) for last in _FIRST_ROUNDS]


def absences(stage: StageName | None) -> list[Strategy]:
    """Sitting out the first few rounds, or all."""
    always = Strategy(kind="sit_out", stage=stage)
    return [*only_at_first(always), always]


def collusions(stage: StageName | None) -> list[tuple[Strategy, Strategy]]:
    """Pairs of lies, in which each of two links scales its valuation up or down."""
    factors = sorted({*_COLLUDING_FACTORS, *(1 / factor for factor in _COLLUDING_FACTORS)})
    lies = [Strategy(kind="scale", factor=factor, stage=stage) for factor in factors]
    pairs = [(first, second) for first in lies for second in lies]
    return [pair for pair in pairs if any(lie.factor != 1 for lie in pair)]


def _tidy(value: float) -> float:
    """Six digits, so that the lie that is printed is the very one that was run."""
    return float(f"{value:.6g}")
