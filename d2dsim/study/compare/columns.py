"""The columns of a comparison's tables, and the statistics that fill them."""

import math
from typing import NamedTuple

import msgspec

from d2dsim import tables
from d2dsim.result import RATE
from d2dsim.study.sweep.metrics import BY_MEDIAN, METRICS


class Statistic(msgspec.Struct, frozen=True, kw_only=True):
    """A metric's mean and 95% interval, and those of its paired difference from equal power.

    The fields from `median` on are those of summary.csv. Unlike the mean, the percentiles count
    the `never` runs in which the metric is infinite.
    """

    n: int
    mean: float | None
    ci_low: float | None
    ci_high: float | None
    diff_n: int
    diff_mean: float | None
    diff_ci_low: float | None
    diff_ci_high: float | None
    too_few_runs: bool = False
    diff_too_few_runs: bool = False
    median: float | None = None
    median_ci_low: float | None = None
    median_ci_high: float | None = None
    p90: float | None = None
    p99: float | None = None
    never: int = 0
    too_few_runs_for: tuple[str, ...] = ()


Statistics = dict[str, Statistic]
"""Of one protocol, by metric."""


class Column(NamedTuple):
    """A metric of runs.csv, or its paired difference. A `net` one needs a channel with spectrum."""

    metric: str
    label: str
    paired: bool = False
    net: bool = False

    @property
    def name(self) -> str:
        return f"{self.metric}_diff" if self.paired else self.metric

    @property
    def shows_median(self) -> bool:
        """Whether tables and figures show the metric's median, in place of its mean."""
        return self.metric in BY_MEDIAN

    def in_table(self, rate_unit: str) -> tables.Column:
        """The label and the unit."""
        return tables.Column(
            self.label, METRICS[self.metric].quantity.unit.replace(RATE, rate_unit)
        )

    def heading(self, rate_unit: str) -> str:
        """The label, with any unit, on one line."""
        return str(self.in_table(rate_unit))

    def of(self, metrics: Statistics) -> tuple[float | None, ...]:
        """The statistic that tables and figures show, and the ends of its interval."""
        if not self.shows_median:
            return self.mean_of(metrics)
        each = metrics[self.metric]
        return each.median, each.median_ci_low, each.median_ci_high

    def mean_of(self, metrics: Statistics) -> tuple[float | None, ...]:
        """The mean and the ends of its interval."""
        each = metrics[self.metric]
        if self.paired:
            return each.diff_mean, each.diff_ci_low, each.diff_ci_high
        return each.mean, each.ci_low, each.ci_high

    def count(self, metrics: Statistics) -> int:
        """How many runs the statistic is of."""
        each = metrics[self.metric]
        return each.diff_n if self.paired else each.n + each.never

    def has_too_few_runs(self, metrics: Statistics) -> bool:
        """Whether its values are too skewed for their number."""
        each = metrics[self.metric]
        if self.shows_median:
            return False
        return each.diff_too_few_runs if self.paired else each.too_few_runs

    def text(self, metrics: Statistics) -> str:
        """The statistic with its interval: as ±, unless that would hide a lopsided or a cut one."""
        mean, low, high = self.of(metrics)
        if mean is None:
            return "-"
        if low is None or high is None or low == high:
            return _digits(mean, 4)
        if high == math.inf:
            return f"{_digits(mean, 4)} [{_digits(low, 4)}, never]"
        if high - low <= 1e-12 * abs(mean):
            return _digits(mean, 4)
        nearer, reach = sorted([mean - low, high - mean])
        quantity = METRICS[self.metric].quantity
        in_range = self.paired or quantity.low <= mean - reach <= mean + reach <= quantity.high
        if in_range and not self.shows_median and reach <= 1.25 * nearer:
            return f"{_digits(mean, 4)} ± {_digits(reach, 2)}"
        return f"{_digits(mean, 4)} [{_digits(low, 4)}, {_digits(high, 4)}]"


def percentile_text(statistic: Statistic, name: str) -> str:
    """The `median`, `p90` or `p99`, with a star if the runs are too few for it."""
    value = getattr(statistic, name)
    if value is None:
        return "-"
    return _digits(value, 4) + ("*" if name in statistic.too_few_runs_for else "")


def _digits(value: float, count: int) -> str:
    """To this many significant digits, with no exponent on a large number."""
    if value == math.inf:
        return "never"
    rounded = float(f"{value:.{count}g}") + 0.0
    return f"{rounded:.0f}" if abs(rounded) >= 10**count else f"{rounded:.{count}g}"


class Layout(NamedTuple):
    """What a comparison shows: a table of what protocols achieve, and one of what they cost."""

    welfare: Column
    gain: Column
    net_gain: Column
    sum_rate: Column
    cellular_rate: Column
    revenue: Column
    delay: Column
    signalling: Column
    spectrum: Column
    settled: Column
    more_costs: tuple[Column, ...] = ()

    @property
    def outcomes(self) -> tuple[Column, ...]:
        rates = self.sum_rate, self.cellular_rate
        return self.welfare, self.gain, self.net_gain, *rates, self.revenue

    @property
    def costs(self) -> tuple[Column, ...]:
        return self.delay, self.signalling, self.spectrum, *self.more_costs

    @property
    def cellular_gain(self) -> Column:
        """The cellular user's rate, paired with that under equal power."""
        return self.cellular_rate._replace(label="cellular rate less equal power's", paired=True)


CRITICAL_PATH = (
    Column("access_ms", "access", net=True),
    Column("queueing_ms", "queueing", net=True),
    Column("transmission_ms", "transmission"),
    Column("processing_ms", "processing", net=True),
    Column("timeouts_ms", "timeouts"),
    Column("computing_ms", "computing"),
)
REST_OF_PATH = (Column("idle_ms", "no poll"), Column("unknown_ms", "unfinished poll"))
"""The parts of the critical path that are shown only if some protocol has them."""
ROUND_TIME = Column("round_time_ms", "round time")
TIME_TO_99 = Column("time_to_99_ms", "median time to 99%")
BYTES = (Column("payload_bytes", "payload"), Column("header_bytes", "headers"))

SNAPSHOT = Layout(
    welfare=Column("coupled_welfare", "true welfare"),
    gain=Column("coupled_welfare", "gain over equal power", paired=True),
    net_gain=Column("payback_ms", "median payback time", net=True),
    sum_rate=Column("links_coupled_rate", "sum rate"),
    cellular_rate=Column("cellular_rate", "cellular rate"),
    revenue=Column("revenue", "revenue"),
    delay=Column("duration_ms", "time"),
    signalling=Column("messages_bytes", "signalling"),
    spectrum=Column("messages_block_slots", "control spectrum", net=True),
    settled=Column("status_settled", "settled"),
)
TIMELINE = Layout(
    welfare=Column("timeline_welfare", "true welfare"),
    gain=Column("timeline_gain", "gain over equal power"),
    net_gain=Column("timeline_net_gain", "net gain", net=True),
    sum_rate=Column("timeline_sum_rate", "sum rate"),
    cellular_rate=Column("timeline_cellular_rate", "cellular rate"),
    revenue=Column("timeline_revenue", "revenue"),
    delay=Column("timeline_mean_age_ms", "age of powers"),
    signalling=Column("timeline_bytes_per_s", "signalling"),
    spectrum=Column("timeline_control_khz", "control spectrum", net=True),
    settled=Column("timeline_settled_share", "settled"),
    more_costs=(
        Column("timeline_break_even_khz", "median break-even", net=True),
        Column("timeline_bits_per_j", "efficiency", net=True),
    ),
)
