"""The numbers that a sweep keeps of each run. docs/guide/sweeps.md defines them.

Most are found among the fields of `Result`, as `timeline_sum_rate` is `timeline.sum_rate`. The rest
are worked out here, from its links and blocks. An analysed run also has the fields of `RunTiming`.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, get_args, get_origin, get_type_hints

import msgspec

from d2dsim.analysis.run_timing import RunTiming
from d2dsim.errors import InputError, shown, suggestion
from d2dsim.result import RATE, LinkResult, Quantity, Result
from d2dsim.scenario.schema import Scenario
from d2dsim.scoring.narrow_ranges import narrow_ranges
from d2dsim.versions import fields_after
from protocols.core.mechanism import Status

ERROR = "error"
STATUSES: tuple[str, ...] = (*get_args(Status), ERROR)

Values = tuple[float | None, ...]


class Metric(NamedTuple):
    """A number of a run."""

    quantity: Quantity
    field: str
    """The result's field, as a dotted path, that the metric is or that it cannot do without."""
    formula: Callable[[Any, Scenario], float | None] | None = None
    """Takes a result in which that field is not null."""
    is_share: bool = False
    """Whether a run has 0 or 1."""

    def of(self, result: Result | RunTiming, scenario: Scenario) -> float | None:
        """Its value in one run. As in a result's JSON, what is not finite is nothing."""
        value: Any = result
        for name in self.field.split("."):
            if (value := getattr(value, name)) is None:
                return None
        if self.formula:
            value = self.formula(result, scenario)
        if value is None or not math.isfinite(value):
            return None
        return int(value) if isinstance(value, int) else float(value) + 0.0


def _numbers_in(part: type, prefix: str = "") -> Iterator[Metric]:
    """A metric for each number of a result's type, and of its single parts."""
    annotated = get_type_hints(part, include_extras=True)
    for name, hint in get_type_hints(part).items():
        if get_origin(hint) in (tuple, list, dict):
            continue
        kinds = get_args(hint) or (hint,)
        if isinstance(kinds[0], type) and issubclass(kinds[0], msgspec.Struct):
            yield from _numbers_in(kinds[0], f"{prefix}{name}.")
        elif {bool, int, float} & set(kinds):
            given = (each for each in get_args(annotated[name]) if isinstance(each, Quantity))
            quantity = next(given, Quantity(name.replace("_", " ").capitalize()))
            yield Metric(quantity, prefix + name, is_share=bool in kinds)


def _sum(items: str, field: str, quantity: Quantity) -> Metric:
    def total(result: Result, _: Scenario) -> float:
        return math.fsum(getattr(item, field) for item in getattr(result, items))

    return Metric(quantity, items, total)


def _count(label: str, counts: Callable[[LinkResult], bool]) -> Metric:
    return Metric(Quantity(label, low=0), "links", lambda result, _: sum(map(counts, result.links)))


def _gain(field: str, label: str) -> Metric:
    def over_equal_power(result: Any, _: Scenario) -> float:
        return float(getattr(result.timeline, field) - result.timeline.equal_power_welfare)

    return Metric(Quantity(label), f"timeline.{field}", over_equal_power)


def _net_gain_percent(result: Any, _: Scenario) -> float | None:
    net = result.timeline.net_welfare
    equal = result.timeline.equal_power_welfare
    return 100 * (net / equal - 1) if equal > 0 else None


def _strategic_utility(result: Result, scenario: Scenario) -> float | None:
    utilities = [k.utility for k in result.links if scenario.strategy_of(k.id) is not None]
    return math.fsum(utilities) if utilities else None


_DERIVED = {
    "links_power_w": _sum("links", "power_w", Quantity("Total power", "W", low=0)),
    "links_rate": _sum("links", "rate", Quantity("Sum rate in the paper's model", RATE, low=0)),
    "links_coupled_rate": _sum("links", "coupled_rate", Quantity("Sum rate", RATE, low=0)),
    "links_utility": _sum("links", "utility", Quantity("Sum of utilities")),
    "links_gain": _sum("links", "gain", Quantity("Sum of links' gains")),
    "links_given_up": _count("Links given up on", lambda link: link.state == "given_up"),
    "links_crashed": _count("Links that crashed", lambda link: link.state == "crashed"),
    "links_no_block": _count("Links with no block", lambda link: link.state == "no_block"),
    "links_flagged": _count("Links flagged", lambda link: link.flag is not None),
    "strategic_utility": Metric(
        Quantity("Utility of links with a strategy"), "links", _strategic_utility
    ),
    "cellular_rate_start": _sum(
        "blocks", "cellular_rate_start", Quantity("Cellular rate at the start", RATE, low=0)
    ),
    "cellular_rate": _sum("blocks", "cellular_rate", Quantity("Cellular rate", RATE, low=0)),
    "revenue": Metric(Quantity("Revenue"), "center.paid", lambda result, _: -result.center.paid),
    "timeline_gain": _gain("welfare", "Welfare less equal power's"),
    "timeline_net_gain": _gain("net_welfare", "Net welfare less equal power's"),
    "timeline_net_gain_percent": Metric(
        Quantity("Net gain over equal power", "%"), "timeline.net_welfare", _net_gain_percent
    ),
    "narrow_ranges": Metric(
        Quantity("Ranges of [wire] that were too narrow", low=0),
        "messages.clipped",
        lambda result, scenario: len(list(narrow_ranges(scenario, result))),
    ),
}

_NOT_KEPT = (
    *("optimum.price", "messages.duplicates", "messages.in_flight"),
    *("ageing.correlation", "ageing.welfare", "ageing.optimal_welfare"),
)
_FIRST_COLUMNS = (
    *("rounds", "duration_ms", "pricing_rounds", "trades", "price", "welfare"),
    *("optimum_welfare", "optimum_gap", "optimum_distance_w"),
    *("center_value", "center_gain", "center_subsidy", "center_paid"),
    *("center_distance_w", "center_unmet_w"),
    *("messages_sent", "messages_delivered", "messages_lost", "messages_bytes"),
    *("messages_airtime_ms", "messages_control_energy_j", "ageing_lag_ms", "ageing_welfare_lost"),
    *("links_power_w", "links_rate", "links_coupled_rate", "links_utility", "links_gain"),
    *("links_given_up", "links_crashed", "links_no_block", "links_flagged", "strategic_utility"),
    *("cellular_rate_start", "cellular_rate", "subsidy_never_rose", "coupled_welfare", "revenue"),
    *("timeline_welfare", "timeline_equal_power_welfare", "timeline_gain", "timeline_sum_rate"),
    *("timeline_negotiations", "timeline_negotiating_share", "timeline_mean_age_ms"),
    *("timeline_mean_links", "timeline_mean_rounds", "timeline_bytes_per_s"),
    *("timeline_control_energy_j_per_s", "timeline_cellular_rate", "timeline_revenue"),
    *("timeline_paid", "timeline_settled_share"),
)
"""Programs may read these columns of runs.csv by position. Any other metric follows them."""

_FOUND = _DERIVED | {
    metric.field.replace(".", "_"): metric
    for metric in _numbers_in(Result)
    if metric.field not in _NOT_KEPT
}
OF_RESULT = {name: _FOUND[name] for name in _FIRST_COLUMNS} | _FOUND
"""The numbers that are read from a run's result."""
OF_TIMING = {metric.field: metric for metric in _numbers_in(RunTiming)}
"""The numbers that only an analysed run has."""
MEASURED = OF_RESULT | OF_TIMING
"""The numbers of runs.csv and of the store."""
METRICS = {
    f"status_{each}": Metric(Quantity(f"Share of runs: {each}"), "status", is_share=True)
    for each in STATUSES
} | MEASURED
"""All that is summarized."""
BY_MEDIAN = ("payback_ms", "timeline_break_even_khz", "time_to_99_ms")
"""The metrics that are infinite in some runs, so that tables and figures show their median.

The first two also go as 1 / gain, so that no number of runs gives their mean a sound interval.
"""
OF_RADIO = (
    *("messages_airtime_ms", "messages_control_energy_j", "timeline_control_energy_j_per_s"),
    *("access_ms", "queueing_ms", "processing_ms"),
)
"""The costs that tables give as 0 on a channel that does not model them. Figures leave that out."""
NEEDS = (
    "Metrics of a timeline need a [timeline], net figures and radio costs need "
    'channel.model = "radio", and '
    "those of the analysis need sweep.analyze = true or compare's --timing"
)


def checked_metric(metric: object) -> str:
    """A metric's name. Raises InputError for anything else."""
    if not isinstance(metric, str) or metric not in METRICS:
        hint = suggestion(str(metric), METRICS) or f" There are: {', '.join(METRICS)}."
        raise InputError(f"no metric is called {shown(metric)}.{hint}")
    return metric


def metrics_after(version: int) -> set[str]:
    """The metrics that a run which was stored in this version lacks."""
    later = tuple(f"{field}." for field in fields_after(version))
    return {name for name, metric in MEASURED.items() if f"{metric.field}.".startswith(later)}
