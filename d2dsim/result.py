"""What a run gives back. docs/reference/results.md defines every field."""

from typing import TYPE_CHECKING, Any, Literal

import msgspec
from msgspec.structs import asdict

from d2dsim.data_frames import html_table, to_frame
from d2dsim.plain_data import json_data
from protocols.core.mechanism import Status

if TYPE_CHECKING:
    import pandas


class _Part(msgspec.Struct, frozen=True, kw_only=True):
    """A part of a result."""


class LinkResult(_Part, frozen=True, kw_only=True):
    """One link's outcome, scored with its true valuation."""

    id: int
    name: str
    block: int | None
    state: Literal["active", "given_up", "crashed", "no_block", "absent"]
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
    coupled_value: float
    sinr_db: float | None
    control_energy_j: float
    flag: str | None
    mean_rate: float | None = None
    mean_utility: float | None = None
    present_ms: float | None = None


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


class TimelineResult(_Part, frozen=True, kw_only=True):
    """Means over the whole duration, under true interference."""

    welfare: float
    equal_power_welfare: float
    sum_rate: float
    cellular_rate: float
    revenue: float
    paid: float
    negotiations: int
    settled_share: float | None
    negotiating_share: float
    mean_rounds: float | None
    mean_age_ms: float | None
    mean_links: float
    bytes_per_s: float
    control_energy_j_per_s: float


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
    coupled_welfare: float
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
    cellular_rate_alone: float


class Result(_Market, frozen=True, kw_only=True):
    """The outcome of one run."""

    protocol: str
    messages: MessageCounts
    unsettled: tuple[Debt, ...]
    links: tuple[LinkResult, ...]
    blocks: tuple[BlockResult, ...]
    timeline: TimelineResult | None = None

    def to_dict(self) -> dict[str, Any]:
        """The document that `d2dsim run --json` prints."""
        data = json_data(self)
        return {"protocol": self.protocol} | data

    def to_pandas(self) -> "pandas.DataFrame":
        """A row for each link."""
        return to_frame(map(asdict, self.links))

    def __repr__(self) -> str:
        return f"<Result: {self._headline()}>"

    def _repr_html_(self) -> str:
        scores = "mean_rate mean_utility present_ms" if self.timeline else "coupled_value transfer"
        columns = f"id name state power_w sinr_db coupled_rate {scores}".split()
        rows = [{name: getattr(link, name) for name in columns} for link in self.links]
        return html_table(rows, self._headline())

    def _headline(self) -> str:
        run = f"{self.protocol}, {len(self.links)} links"
        if over_time := self.timeline:
            scores = f"{over_time.welfare:.5g} (equal power {over_time.equal_power_welfare:.5g})"
            how = f"{over_time.negotiations} negotiations in {self.duration_ms:g} ms"
            return f"{run}, {how}, mean coupled welfare {scores}"
        scores = f"coupled welfare {self.coupled_welfare:.5g} (welfare {self.welfare:.5g})"
        return f"{run}, {self.status} in {self.duration_ms:g} ms, {scores}"
