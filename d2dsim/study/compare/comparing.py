"""A comparison: a sweep over the protocols, each paired with equal power."""

import os
import warnings
from collections.abc import Callable, Iterable
from functools import partial
from typing import TYPE_CHECKING, Any

from msgspec.structs import replace

from d2dsim.errors import InputError, InputWarning, printable, shown
from d2dsim.files import FilePath, checked_path, refuse_read_only
from d2dsim.loading import rechecked
from d2dsim.registries import find
from d2dsim.scenario.checks.key_types import BadKey, convert
from d2dsim.scenario.overrides import plain
from d2dsim.scenario.schema import Scenario, Sweep
from d2dsim.scenario.stacks import has_draw_per_replication, matrices_of
from d2dsim.scenario.wire_format import wire_format
from d2dsim.study.compare.columns import SNAPSHOT, TIMELINE, Statistic, Statistics
from d2dsim.study.compare.comparison import BASELINE, NO_SPECTRUM, Comparison
from d2dsim.study.compare.eligible_protocols import chosen, fitting, misfit, settings_for
from d2dsim.study.intervals import Estimate
from d2dsim.study.sweep.axes import axes_of
from d2dsim.study.sweep.identity import essence
from d2dsim.study.sweep.metrics import OF_TIMING, checked_metric
from d2dsim.study.sweep.summary import Summary
from d2dsim.study.sweep.sweeping import sweep
from d2dsim.views.figure_failure import warning_on_failure
from d2dsim.views.wording import rate_unit

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SNAPSHOT_REPLICATIONS = 30
TIMELINE_REPLICATIONS = 5


def compare(
    scenario: Scenario,
    protocols: Iterable[str] | None = None,
    *,
    replications: int | None = None,
    timing: bool = False,
    plot: FilePath | None = None,
    frontier: FilePath | None = None,
    cdf: FilePath | None = None,
    cdf_metric: str | None = None,
    progress_plot: FilePath | None = None,
    style: str = "screen",
    out: FilePath | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    allow_changed_code: bool = False,
    progress: Callable[[int, int], None] | None = None,
) -> Comparison:
    """Run protocols on the same cells: by default, all that fit the scenario.

    `replications` is by default the scenario's `sweep.replications` if that is above 1. Or else it
    is one for each draw of a stack of gains, 5 on a timeline, or 30. `plot` is a file for the
    figure of the tables, and `frontier` one for that of gain against control spectrum. `out` is a
    folder in which to keep the runs as `sweep` does, which also explains the other arguments.

    `timing` analyses each run, as `sweep.analyze` does. `cdf` is a file for the distribution of
    `cdf_metric`: by default the duration, or on a timeline the age of the powers. `progress_plot`
    is one for the welfare against elapsed time, and turns `timing` on.

    >>> scenario = d2dsim.load_scenario("listed")
    >>> comparison = d2dsim.compare(scenario, ["dual_pricing", "groves"], replications=2, workers=1)
    >>> comparison.protocols["groves"]["status_settled"].mean
    1.0
    """
    scenario = rechecked(scenario, "compare")
    count = _replications(scenario, replications)
    names, left_out = fitting(scenario) if protocols is None else (chosen(scenario, protocols), {})
    if reason := misfit(scenario, BASELINE):
        raise InputError(f"{BASELINE}, with which the others are compared, cannot run: {reason}")
    has_spectrum = getattr(find("channel", scenario.channel.model), "has_spectrum", False)
    if frontier is not None and not has_spectrum:
        raise InputError(NO_SPECTRUM)
    cdf_metric = _cdf_metric(scenario, cdf, cdf_metric)
    timing = bool(timing or scenario.sweep.analyze or progress_plot or cdf_metric in OF_TIMING)
    paths = (plot, frontier, cdf, progress_plot)
    _check_figures([path for path in paths if path is not None], style)
    _warn_of_axes(scenario)
    run = list(dict.fromkeys([BASELINE, *names]))
    steps = _steps(scenario, run)
    points = {step["protocol.name"]: point for point, step in enumerate(steps)}
    axis = {key: [step[key] for step in steps] for key in steps[0]}
    swept = sweep(
        replace(scenario, sweep=Sweep(replications=count, together=(axis,), analyze=timing)),
        out,
        workers=workers,
        scheduler=scheduler,
        plots=(),
        allow_changed_code=allow_changed_code,
        progress=progress,
    )
    comparison = Comparison(
        replications=count,
        on_timeline=scenario.timeline is not None,
        has_spectrum=has_spectrum,
        rate_unit=rate_unit(scenario),
        protocols={
            name: _statistics(swept._runs.summary(points[name]))
            for name in (run if protocols is None else names)
        },
        left_out=left_out,
        sweep=swept,
        timing=timing,
    )
    if plot is not None:
        _save(comparison.figure, plot, style)
    if frontier is not None:
        _save(comparison.frontier_figure, frontier, style)
    if cdf is not None:
        _save(partial(comparison.cdf_figure, cdf_metric), cdf, style)
    if progress_plot is not None:
        _save(comparison.progress_figure, progress_plot, style)
    return comparison


def _steps(scenario: Scenario, names: list[str]) -> list[dict[str, Any]]:
    """The settings of each point. The first is the baseline that the others are paired with.

    Equal power's own orders are rounded down on a narrow wire, which would inflate every gain. So
    there the baseline is one more point, with exact numbers.
    """
    steps = [settings_for(scenario, name) for name in names]
    if wire_format(scenario).power.is_exact:
        return steps
    narrow = {"wire": essence(scenario.wire)}
    return [steps[0] | {"wire": {}}, *(step | narrow for step in steps)]


def _cdf_metric(scenario: Scenario, cdf: FilePath | None, given: str | None) -> str:
    if given is None:
        return (TIMELINE if scenario.timeline else SNAPSHOT).delay.metric
    if cdf is None:
        raise InputError("a metric for the distribution needs a file to draw it in; give --cdf")
    return checked_metric(given)


def _replications(scenario: Scenario, given: Any) -> int:
    if given is None:
        usual = SNAPSHOT_REPLICATIONS if scenario.timeline is None else TIMELINE_REPLICATIONS
        if scenario.gains and has_draw_per_replication(scenario.gains):
            usual = len(matrices_of(scenario.gains))
        return scenario.sweep.replications if scenario.sweep.replications > 1 else usual
    try:
        return convert({"replications": plain(given)}, Sweep).replications
    except BadKey as error:
        raise InputError(f"replications = {shown(given)}: {error.problem}") from None


def _warn_of_axes(scenario: Scenario) -> None:
    keys = [key for axis in axes_of(scenario.sweep) for key in axis.keys if key != "protocol.name"]
    if keys:
        message = f"a comparison varies only the protocol, so the sweep of {', '.join(keys)}"
        warnings.warn(printable(f"{message} has no effect"), InputWarning, stacklevel=3)


def _statistics(summary: Summary) -> Statistics:
    # Equal power is the first step of the only axis, and differs from itself by nothing.
    paired = summary.differences.get(0)
    statistics = {}
    for metric, own in summary.means.of.items():
        zero = 0.0 if own.n else None
        difference = paired.of[metric] if paired else Estimate(own.n, zero, zero, zero)
        statistics[metric] = Statistic(
            n=own.n,
            mean=own.mean,
            ci_low=own.low,
            ci_high=own.high,
            diff_n=difference.n,
            diff_mean=difference.mean,
            diff_ci_low=difference.low,
            diff_ci_high=difference.high,
            too_few_runs=metric in summary.means.too_few,
            diff_too_few_runs=paired is not None and metric in paired.too_few,
            **summary.percentiles[metric]._asdict(),
        )
    return statistics


def _check_figures(paths: list[FilePath], style: str) -> None:
    for path in paths:
        from d2dsim.views.style import checked_format, checked_style  # Matplotlib is slow to load.

        checked_format(os.path.splitext(checked_path(path, "a figure"))[1].lstrip("."))
        checked_style(style)
        refuse_read_only(path)
    if len({os.path.realpath(checked_path(path)) for path in paths}) < len(paths):
        raise InputError("two figures would be written to one file; give each a file of its own")


def _save(draw: Callable[[], "Figure"], path: FilePath, style: str) -> None:
    from d2dsim.views.style import save, using

    with warning_on_failure(path), using(style):
        save(draw(), path)
