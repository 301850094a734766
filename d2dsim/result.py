"""What a run gives back. docs/reference/results.md defines every field."""

from typing import Any, Literal

import msgspec

from d2dsim.plain_data import json_data
from protocols.core.mechanism import Status


class _Part(msgspec.Struct, frozen=True, kw_only=True):
    """A part of a result."""


class LinkResult(_Part, frozen=True, kw_only=True):
    """One link's outcome, scored with its true valuation."""

    id: int
    name: str
    block: int | None
    state: Literal["active", "given_up", "crashed", "no_block"]
    start_w: float
    target_w: float | None
    power_w: float
    optimal_w: float
    value: float
    transfer: float
    utility: float
    gain: float
    rate: float
    coupled_rate: float
    control_energy_j: float
    flag: str | None


class CenterResult(_Part, frozen=True, kw_only=True):
    """The microBS's outcome. What concerns its preference is None if no exchange began."""

    value: float | None
    gain: float
    subsidy: float
    paid: float
    distance_w: float | None
    unmet_w: float | None


class OptimumResult(_Part, frozen=True, kw_only=True):
    """The reference optimum, and how far the final powers are from it."""

    welfare: float
    price: float | None
    gap: float
    distance_w: float


class MessageCounts(_Part, frozen=True, kw_only=True):
    """`sent` and `bytes` count transmissions; the next four count receivers."""

    sent: int
    delivered: int
    lost: int
    duplicates: int
    in_flight: int
    bytes: int
    airtime_ms: float
    control_energy_j: float


class Debt(_Part, frozen=True, kw_only=True):
    """An order that was never acknowledged. The microBS owes `amount`; if negative, the link."""

    link: int
    power_w: float
    amount: float
    applied: bool


class Ageing(_Part, frozen=True, kw_only=True):
    """The allocation, judged on the channels as they were when it took effect."""

    lag_ms: float
    correlation: float
    welfare: float
    optimal_welfare: float
    welfare_lost: float


class _Market(_Part, frozen=True, kw_only=True):
    """The figures that one block and the whole cell both have."""

    status: Status
    reason: str
    rounds: int
    pricing_rounds: int
    trades: int
    duration_ms: float
    price: float | None
    welfare: float
    subsidy_never_rose: bool | None
    center: CenterResult
    optimum: OptimumResult
    ageing: Ageing | None


class BlockResult(_Market, frozen=True, kw_only=True):
    """One resource block's market."""

    id: int
    links: tuple[int, ...]
    budget_w: float
    cellular_rate_start: float
    cellular_rate: float


class Result(_Market, frozen=True, kw_only=True):
    """The outcome of one run."""

    protocol: str
    messages: MessageCounts
    unsettled: tuple[Debt, ...]
    links: tuple[LinkResult, ...]
    blocks: tuple[BlockResult, ...]

    def to_dict(self) -> dict[str, Any]:
        """The document that `d2dsim run --json` prints."""
        data = json_data(self)
        return {"protocol": self.protocol} | data
