"""What `analyze` gives back. docs/reference/analysis.md defines every field."""

from typing import Any, Literal

import msgspec

from d2dsim.plain_data import json_data

Cause = Literal[
    "loss",
    "outage",
    "crash",
    "departure",
    "deadline",
    "collision",
    "harq",
    "access",
    "queueing",
    "transmission",
    "processing",
    "computing",
    "timers",
    "idle",
    "unknown",
]


class _Part(msgspec.Struct, frozen=True, kw_only=True):
    """A part of an analysis."""


class Traffic(_Part, frozen=True, kw_only=True):
    """The counts of some messages.

    `sent`, `resent` and `bytes` count transmissions. `delivered`, `lost` and `duplicates` count
    the copies at the receivers.
    """

    sent: int
    resent: int
    bytes: int
    delivered: int
    lost: int
    duplicates: int
    airtime_ms: float


class Overhead(_Part, frozen=True, kw_only=True):
    """Every byte sent, in exactly one of four parts."""

    payload_bytes: int
    header_bytes: int
    acknowledgement_bytes: int
    retransmission_bytes: int


class RadioUse(_Part, frozen=True, kw_only=True):
    """What the `radio` channel put on the air. The three counts of bits do not overlap."""

    transmissions: int
    harq_repeats: int
    block_slots: float
    frame_bits: int
    lower_layer_bits: int
    harq_bits: int
    transmit_energy_j: float
    receive_energy_j: float
    collisions: int = 0
    charged_block_slots: dict[str, float] = {}
    """The part of `block_slots` that was charged apart from transmissions, by its purpose."""
    charged_energy_j: dict[str, float] = {}
    """The same for `transmit_energy_j`."""
    collided_block_slots: float = 0
    collided_energy_j: float = 0.0
    """What the transmissions that collided took, whether or not they were decoded."""


class Spread(_Part, frozen=True, kw_only=True):
    """A distribution of times. Unless `exact`, the percentiles have four significant digits."""

    count: int
    mean_ms: float
    min_ms: float
    p50_ms: float
    p90_ms: float
    p99_ms: float
    max_ms: float
    exact: bool


class CriticalPath(_Part, frozen=True, kw_only=True):
    """A duration, split by what the microBS was waiting for. The parts sum to the duration.

    `unknown_ns` is the time in a poll that never ended, or whose records are damaged.
    """

    queueing_ns: int
    transmission_ns: int
    processing_ns: int
    timeouts_ns: int
    unknown_ns: int
    idle_ns: int = 0
    """The time with no poll: between negotiations, or while roles keep their own time."""
    computing_ns: int = 0
    access_ns: int = 0
    """The wait for uplink access, which `queueing_ns` does not include."""


class Wait(_Part, frozen=True, kw_only=True):
    """A stretch of one block's time, such as a round, with the links that decided its end."""

    block: int
    start_ms: float
    duration_ms: float
    links: tuple[int, ...]
    cause: Cause
    explanation: str


class Welfare(_Part, frozen=True, kw_only=True):
    """The true worth of the powers on air. `time_to_99_ms` is None if it never came within 1%."""

    optimum: float
    final: float
    time_to_99_ms: float | None


class LinkAnalysis(_Part, frozen=True, kw_only=True):
    """One link's messages, delays and energy.

    `down_` counts what the microBS sent to it alone. `delivered` and `lost` count both directions.
    """

    id: int
    name: str
    block: int | None
    up_sent: int
    up_bytes: int
    up_airtime_ms: float
    down_sent: int
    down_bytes: int
    down_airtime_ms: float
    delivered: int
    lost: int
    missed_deadlines: int
    held_ms: float
    given_up: bool
    control_energy_j: float
    bs_gain_db: float


class _Costs(_Part, frozen=True, kw_only=True):
    """The figures that one block and the whole cell both have."""

    duration_ns: int
    duration_ms: float
    rounds: int
    timeouts: int
    critical_path: CriticalPath
    round_time: Spread | None
    latency: Spread | None
    messages: Traffic
    by_type: dict[str, Traffic]
    by_direction: dict[str, Traffic]
    by_stage: dict[str, Traffic]
    overhead: Overhead
    overhead_by_type: dict[str, Overhead]
    drops: dict[str, int]
    radio: RadioUse | None
    control_energy_j: float
    welfare: Welfare | None


class BlockAnalysis(_Costs, frozen=True, kw_only=True):
    """The time and the messages of one resource block."""

    id: int


class Analysis(_Costs, frozen=True, kw_only=True):
    """Where one run's time and bytes went.

    `complete` is False if the trace was cut off. `damage` describes the first record that does not
    fit the others, if any. In either case the figures are those of the records that are there.
    """

    protocol: str
    channel: str
    status: str | None
    complete: bool
    damage: str | None
    records: int
    settings: str = ""
    """The settings on which the times and the costs depend, in words."""
    critical_block: int
    round_time_by_stage: dict[str, Spread]
    slowest_rounds: tuple[Wait, ...] = ()
    latency_by_direction: dict[str, Spread]
    latency_by_type: dict[str, Spread]
    center_energy_j: float
    coupled_welfare: float | None
    equal_power_welfare: float | None
    net_welfare: float | None = None
    control_khz: float | None = None
    welfare_unavailable: str | None
    links: tuple[LinkAnalysis, ...]
    blocks: tuple[BlockAnalysis, ...]
    assignment: BlockAnalysis | None = None
    """The time and the messages of assigning the blocks, as block 0; None if there was none."""

    def to_dict(self) -> dict[str, Any]:
        """The document that `d2dsim analyze --json` prints."""
        data = json_data(self)
        return {key: data[key] for key in ("protocol", "channel", "status", "complete")} | data

    def stragglers(self) -> list[LinkAnalysis]:
        """The links that held a poll up or missed a deadline, the worst first."""
        slow = [link for link in self.links if link.held_ms or link.missed_deadlines]
        return sorted(slow, key=lambda link: (-link.held_ms, -link.missed_deadlines))
