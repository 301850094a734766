"""One run of a sweep, and the numbers that are kept of it. docs/guide/sweeps.md defines each."""

import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple, get_args

import d2dsim
from d2dsim.errors import printable
from d2dsim.result import Result
from d2dsim.scenario.checks.key_types import convert
from d2dsim.scenario.schema import Scenario
from d2dsim.simulation import prepare, run
from d2dsim.study.sweep.axes import Settings
from d2dsim.study.sweep.grid import overridden
from protocols.core.mechanism import Status

ERROR = "error"
STATUSES: tuple[str, ...] = (*get_args(Status), ERROR)

# These are columns of runs.csv and of the store, so a change here is a new format of the store.
_SINCE_FORMAT_1 = {
    "rounds": "Rounds",
    "duration_ms": "Duration (ms)",
    "pricing_rounds": "Rounds of pricing",
    "trades": "Trades",
    "price": "Price a watt",
    "welfare": "Welfare",
    "optimum_welfare": "Optimal welfare",
    "optimum_gap": "Welfare short of the optimum",
    "optimum_distance_w": "Furthest from optimal power (W)",
    "center_value": "Value to the microBS",
    "center_gain": "Gain of the microBS",
    "center_subsidy": "Subsidy",
    "center_paid": "Paid by the microBS",
    "center_distance_w": "Distance from the target (W)",
    "center_unmet_w": "Target's total less start's (W)",
    "messages_sent": "Messages sent",
    "messages_delivered": "Copies delivered",
    "messages_lost": "Copies lost",
    "messages_bytes": "Bytes sent",
    "messages_airtime_ms": "Airtime (ms)",
    "messages_control_energy_j": "Control energy (J)",
    "ageing_lag_ms": "Age of the channels (ms)",
    "ageing_welfare_lost": "Welfare lost to ageing",
    "links_power_w": "Total power (W)",
    "links_rate": "Sum of rates",
    "links_coupled_rate": "Sum of coupled rates",
    "links_utility": "Sum of utilities",
    "links_gain": "Sum of links' gains",
    "links_given_up": "Links given up on",
    "links_crashed": "Links that crashed",
    "links_no_block": "Links with no block",
    "links_flagged": "Links flagged",
    "strategic_utility": "Utility of links with a strategy",
    "cellular_rate_start": "Cellular rate at the start",
    "cellular_rate": "Cellular rate",
    "subsidy_never_rose": "Share where the subsidy never rose",
}
SINCE_FORMAT_2 = {
    "coupled_welfare": "True welfare",
    "revenue": "Revenue",
    "timeline_welfare": "True welfare, mean over time",
    "timeline_equal_power_welfare": "Welfare of equal power, mean over time",
    "timeline_gain": "Welfare gained over equal power",
    "timeline_sum_rate": "Sum of rates, mean over time",
    "timeline_negotiations": "Negotiations",
    "timeline_negotiating_share": "Share of time spent negotiating",
    "timeline_mean_age_ms": "Mean age of the powers (ms)",
    "timeline_mean_links": "Links present",
    "timeline_mean_rounds": "Rounds a negotiation",
    "timeline_bytes_per_s": "Signalling (bytes/s)",
    "timeline_control_energy_j_per_s": "Control energy (J/s)",
    "timeline_cellular_rate": "Cellular rate, mean over time",
    "timeline_revenue": "Revenue, mean over time",
    "timeline_paid": "Paid by the microBS in all negotiations",
    "timeline_settled_share": "Share of negotiations that settled",
}
MEASURED = _SINCE_FORMAT_1 | SINCE_FORMAT_2
LATER = ("coupled_welfare",)
"""What a run of format 1 lacks. Its revenue follows from what it has, and it had no timeline."""
METRICS = {f"status_{each}": f"Share of runs: {each}" for each in STATUSES} | MEASURED
"""All that is summarized, each with its label in figures."""
PROPORTIONS = frozenset(METRICS.keys() - MEASURED.keys() | {"subsidy_never_rose"})

_LONGEST_REASON = 500

Values = tuple[float | None, ...]


class Task(NamedTuple):
    """A run to do. `point` is the store's id."""

    point: int
    replication: int
    seed: int
    overrides: Settings


class Row(NamedTuple):
    """A finished run. `values` follows MEASURED, and the reason of an error is its message."""

    point: int
    replication: int
    seed: int
    status: str
    reason: str
    values: Values
    version: str

    def observations(self) -> Values:
        """A value for each of METRICS. A run that raised says only that it raised."""
        if self.status == ERROR:
            return (*(1 if each == ERROR else None for each in STATUSES), *self.values)
        return (*(int(each == self.status) for each in STATUSES), *self.values)


def perform(base: Mapping[str, Any], task: Task) -> Row:
    """Do one run. Whatever it raises becomes a row with the status `error`."""
    values: Values = (None,) * len(MEASURED)
    try:
        scenario = convert(overridden(base, task.overrides, task.seed), Scenario)
        result = run(prepare(scenario), None)  # The grid has checked every point.
        status, reason, values = str(result.status), result.reason, _measure(scenario, result)
    except Exception as error:
        status, reason = ERROR, f"{type(error).__name__}: {error}"
    reason = printable(str(reason)[:_LONGEST_REASON])
    return Row(task.point, task.replication, task.seed, status, reason, values, d2dsim.__version__)


def _measure(scenario: Scenario, result: Result) -> Values:
    links, timeline = result.links, result.timeline
    strategic = [link.utility for link in links if scenario.strategy_of(link.id) is not None]
    derived = {
        "revenue": -result.center.paid,
        "timeline_gain": timeline.welfare - timeline.equal_power_welfare if timeline else None,
        "links_flagged": sum(link.flag is not None for link in links),
        "strategic_utility": math.fsum(strategic) if strategic else None,
        **_totals(result.blocks, "", ["cellular_rate_start", "cellular_rate"]),
        **_totals(links, "links_", ["power_w", "rate", "coupled_rate", "utility", "gain"]),
    }
    for state in ("given_up", "crashed", "no_block"):
        derived[f"links_{state}"] = sum(link.state == state for link in links)
    return tuple(
        _number(derived[name] if name in derived else _field(result, name)) for name in MEASURED
    )


def _totals(items: tuple[object, ...], prefix: str, names: Iterable[str]) -> dict[str, float]:
    return {prefix + name: math.fsum(getattr(item, name) for item in items) for name in names}


def _field(result: Result, name: str) -> Any:
    if hasattr(result, name):
        return getattr(result, name)
    table, _, field = name.partition("_")
    return None if (part := getattr(result, table)) is None else getattr(part, field)


def _number(value: Any) -> float | None:
    """As in a result's JSON, what is not finite is nothing."""
    if value is None or not math.isfinite(value):
        return None
    return int(value) if isinstance(value, int) else float(value) + 0.0
