"""The settings of a negotiation: a scenario's `[protocol]` table."""

from typing import Annotated, Literal

import msgspec
from msgspec import Meta

from protocols.core.registry import Options

MAX_ROUNDS = 10_000_000

_StepW = Annotated[float, Meta(ge=1e-9, le=10)]


class Rules(msgspec.Struct, frozen=True, kw_only=True):
    """Which mechanism runs, and how. docs/reference/scenario.md describes each key."""

    name: str = "esem"
    pricing: str = "dual_pricing"
    max_rounds: Annotated[int, Meta(ge=1, le=MAX_ROUNDS)] = 1000

    price_update: str = "bracket"
    tolerance: Annotated[float, Meta(ge=0, le=0.5)] = 1e-6
    price_step: Annotated[float, Meta(gt=0, le=1e12)] | None = None
    initial_price: Annotated[float, Meta(ge=0, le=1e12)] = 0.0
    asynchronous: bool = False
    deadline_ms: Annotated[float, Meta(ge=1e-6, le=1e7)] | None = None

    alpha: Annotated[float, Meta(gt=0, le=0.5)] = 0.5
    step_w: _StepW = 0.01
    step_update: Literal["constant", "halve"] = "constant"
    min_step_w: _StepW | None = None
    matching: str = "paper"
    subsidy: Literal["constant", "capped"] = "constant"
    quotes: Literal["every_round", "standing"] = "every_round"

    options: Options = {}
