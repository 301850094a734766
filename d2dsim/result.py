"""What a run gives back. docs/reference/results.md defines every field.

Each number of a `Result`, or of one of its single parts, is also a metric of sweeps.
"""

import math
from typing import TYPE_CHECKING, Annotated, Any, Literal, NamedTuple

import msgspec
from msgspec.structs import asdict

from d2dsim.data_frames import html_table, to_frame
from d2dsim.plain_data import json_data
from protocols.core.mechanism import Status
from protocols.core.membership import Refusal

if TYPE_CHECKING:
    import pandas

RATE = "bit/s/Hz"
"""The unit of rates. Where a scenario has another `radio.log_base`, figures follow that."""


class Quantity(NamedTuple):
    """What a figure calls a number, and the range to which its confidence intervals keep."""

    label: str
    unit: str = ""
    low: float = -math.inf
    high: float = math.inf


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
    tax: float | None = None
    refusal: Refusal | None = None


class CenterResult(_Part, frozen=True, kw_only=True):
    """The microBS's outcome. What concerns its preference is None if no exchange began."""

    value: Annotated[float | None, Quantity("Value to the microBS")]
    gain: Annotated[float, Quantity("Gain of the microBS")]
    subsidy: Annotated[float, Quantity("Subsidy")]
    paid: Annotated[float, Quantity("Paid by the microBS")]
    distance_w: Annotated[float | None, Quantity("Distance from the target", "W", low=0)]
    unmet_w: Annotated[float | None, Quantity("Target's total less start's", "W")]


class OptimumResult(_Part, frozen=True, kw_only=True):
    """The reference optimum, and how far the final powers are from it."""

    welfare: Annotated[float, Quantity("Optimal welfare")]
    price: float | None
    gap: Annotated[float, Quantity("Welfare short of the optimum", low=0)]
    distance_w: Annotated[float, Quantity("Furthest from optimal power", "W", low=0)]


class MessageCounts(_Part, frozen=True, kw_only=True):
    """`sent` and `bytes` count transmissions; the next four count receivers."""

    sent: Annotated[int, Quantity("Messages sent", low=0)]
    delivered: Annotated[int, Quantity("Copies delivered", low=0)]
    lost: Annotated[int, Quantity("Copies lost", low=0)]
    duplicates: int
    in_flight: int
    bytes: Annotated[int, Quantity("Signalling", "bytes", low=0)]
    airtime_ms: Annotated[float, Quantity("Airtime", "ms", low=0)]
    control_energy_j: Annotated[float, Quantity("Control energy", "J", low=0)]
    block_slots: Annotated[float | None, Quantity("Control spectrum", "blocks x slots", low=0)] = (
        None
    )
    access_block_slots: Annotated[
        float | None, Quantity("Spectrum of uplink access", "blocks x slots", low=0)
    ] = None
    collisions: Annotated[int | None, Quantity("Transmissions that collided", low=0)] = None
    clipped: Annotated[int | None, Quantity("Numbers clipped", low=0)] = None
    clipped_by: tuple[str, ...] = ()
    """The keys whose ranges were too narrow for those numbers."""


class Debt(_Part, frozen=True, kw_only=True):
    """An order that was never acknowledged. The microBS owes `amount`; if negative, the link."""

    link: int
    power_w: float
    amount: float
    applied: bool
    block: int | None = None
    """The block that it gives, if it is a grant."""


class Ageing(_Part, frozen=True, kw_only=True):
    """The allocation, judged on the channels as they were when it took effect."""

    lag_ms: Annotated[float, Quantity("Age of the channels", "ms", low=0)]
    correlation: float
    welfare: float
    optimal_welfare: float
    welfare_lost: Annotated[float, Quantity("Welfare lost to ageing")]


class TimelineResult(_Part, frozen=True, kw_only=True):
    """A timeline's figures under true interference. Means and shares leave out the warm-up."""

    welfare: Annotated[float, Quantity("Mean true welfare")]
    equal_power_welfare: Annotated[float, Quantity("Mean welfare of equal power")]
    sum_rate: Annotated[float, Quantity("Mean sum rate", RATE, low=0)]
    cellular_rate: Annotated[float, Quantity("Mean cellular rate", RATE, low=0)]
    revenue: Annotated[float, Quantity("Mean revenue")]
    paid: Annotated[float, Quantity("Paid by the microBS in all negotiations")]
    negotiations: Annotated[int, Quantity("Negotiations", low=0)]
    settled_share: Annotated[float | None, Quantity("Share that settled", low=0, high=1)]
    negotiating_share: Annotated[float, Quantity("Share of time negotiating", low=0, high=1)]
    mean_rounds: Annotated[float | None, Quantity("Rounds a negotiation", low=0)]
    mean_age_ms: Annotated[float | None, Quantity("Mean age of the powers", "ms", low=0)]
    mean_links: Annotated[float, Quantity("Links present", low=0)]
    bytes_per_s: Annotated[float, Quantity("Signalling", "bytes/s", low=0)]
    control_energy_j_per_s: Annotated[float, Quantity("Control energy", "J/s", low=0)]
    mean_power_w: Annotated[float | None, Quantity("Mean total power", "W", low=0)] = None
    over_budget_share: Annotated[
        float | None, Quantity("Share of time over the budget", low=0, high=1)
    ] = None
    control_khz: Annotated[float | None, Quantity("Control spectrum", "kHz", low=0)] = None
    net_welfare: Annotated[float | None, Quantity("Mean welfare, net of signalling")] = None
    break_even_khz: Annotated[float | None, Quantity("Break-even bandwidth", "kHz", low=0)] = None
    bits_per_j: Annotated[float | None, Quantity("Energy efficiency", "bit/J", low=0)] = None
    equal_power_bits_per_j: Annotated[
        float | None, Quantity("Energy efficiency of equal power", "bit/J", low=0)
    ] = None


class AssignmentResult(_Part, frozen=True, kw_only=True):
    """How the blocks were given out, what that took, and how the floors fared."""

    method: str
    status: Status
    reason: str
    admitted: Annotated[int, Quantity("Links admitted", low=0)]
    rounds: Annotated[int, Quantity("Rounds of assignment", low=0)]
    duration_ms: Annotated[float, Quantity("Time of assignment", "ms", low=0)]
    sent: Annotated[int, Quantity("Messages of assignment", low=0)]
    bytes: Annotated[int, Quantity("Signalling of assignment", "bytes", low=0)]
    taxes: Annotated[float, Quantity("Paid for blocks")]
    mean_cellular_sinr_db: Annotated[float, Quantity("Mean cellular SINR", "dB")]
    worst_cellular_sinr_db: Annotated[float | None, Quantity("Worst cellular SINR", "dB")]
    cellular_outage: Annotated[
        float | None, Quantity("Share of cellular users below the floor", low=0, high=1)
    ]
    link_outage: Annotated[float | None, Quantity("Share of links below the floor", low=0, high=1)]


class _Market(_Part, frozen=True, kw_only=True):
    """The figures that one block and the whole cell both have."""

    status: Status
    reason: str
    rounds: Annotated[int, Quantity("Rounds", low=0)]
    pricing_rounds: Annotated[int, Quantity("Rounds of pricing", low=0)]
    trades: Annotated[int, Quantity("Trades", low=0)]
    duration_ms: Annotated[float, Quantity("Duration", "ms", low=0)]
    price: Annotated[float | None, Quantity("Price of a watt", low=0)]
    welfare: Annotated[float, Quantity("Welfare")]
    coupled_welfare: Annotated[float, Quantity("True welfare")]
    subsidy_never_rose: Annotated[bool | None, Quantity("Share where the subsidy never rose")]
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
    cellular_sinr_db: float | None = None


class Result(_Market, frozen=True, kw_only=True):
    """The outcome of one run."""

    protocol: str
    messages: MessageCounts
    unsettled: tuple[Debt, ...]
    links: tuple[LinkResult, ...]
    blocks: tuple[BlockResult, ...]
    timeline: TimelineResult | None = None
    drawn_paths: tuple[str, ...] = ()
    equal_power_welfare: Annotated[float | None, Quantity("Welfare of equal power")] = None
    payback_ms: Annotated[float | None, Quantity("Payback time", "ms", low=0)] = None
    access_rate: Annotated[float | None, Quantity("Access rate", low=0, high=1)] = None
    assignment: AssignmentResult | None = None
    over_budget: Annotated[bool | None, Quantity("Share of runs that end over the budget")] = None

    def to_dict(self) -> dict[str, Any]:
        """The document that `d2dsim run --json` prints."""
        return {"protocol": self.protocol} | json_data(self)

    def to_pandas(self) -> "pandas.DataFrame":
        """A row for each link."""
        return to_frame(map(asdict, self.links))

    def __repr__(self) -> str:
        return f"<Result: {self._headline()}>"

    def _repr_html_(self) -> str:
        means = ("mean_rate", "mean_utility", "present_ms")
        scores = means if self.timeline else ("coupled_value", "transfer")
        columns = ("id", "name", "state", "power_w", "sinr_db", "coupled_rate", *scores)
        rows = [{name: getattr(link, name) for name in columns} for link in self.links]
        drawn = f". Not given: {', '.join(self.drawn_paths)}" if self.drawn_paths else ""
        return html_table(rows, self._headline() + drawn)

    def _headline(self) -> str:
        run = f"{self.protocol}, {len(self.links)} links"
        if over_time := self.timeline:
            scores = f"{over_time.welfare:.5g} (equal power {over_time.equal_power_welfare:.5g})"
            if over_time.over_budget_share:
                scores += f", over the budget {over_time.over_budget_share:.1%} of the time"
            how = f"{over_time.negotiations} negotiations in {self.duration_ms:g} ms"
            return f"{run}, {how}, mean coupled welfare {scores}"
        scores = f"coupled welfare {self.coupled_welfare:.5g} (welfare {self.welfare:.5g})"
        if self.over_budget:
            scores += ", over the budget"
        return f"{run}, {self.status} in {self.duration_ms:g} ms, {scores}"
