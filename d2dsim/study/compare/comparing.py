"""A comparison: a sweep over the protocols, each paired with equal power."""

import os
import warnings
from collections.abc import Callable, Iterable
from typing import Any

import msgspec
from msgspec.structs import replace

from d2dsim.errors import InputError, InputWarning, printable, shown
from d2dsim.files import FilePath, checked_path, refuse_read_only
from d2dsim.loading import rechecked
from d2dsim.scenario.checks.key_types import BadKey, convert
from d2dsim.scenario.overrides import plain
from d2dsim.scenario.schema import Scenario, Sweep
from d2dsim.study.compare.comparison import BASELINE, Comparison, Statistic
from d2dsim.study.compare.eligible_protocols import chosen, fitting, misfit, settings_for
from d2dsim.study.sweep.axes import axes_of
from d2dsim.study.sweep.summary import Summary
from d2dsim.study.sweep.sweeping import sweep

SNAPSHOT_REPLICATIONS, TIMELINE_REPLICATIONS = 30, 5


def compare(
    scenario: Scenario,
    protocols: Iterable[str] | None = None,
    *,
    replications: int | None = None,
    plot: FilePath | None = None,
    style: str = "screen",
    out: FilePath | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    allow_changed_code: bool = False,
    progress: Callable[[int, int], None] | None = None,
) -> Comparison:
    """Run protocols on the same cells: by default, all that fit the scenario.

    `replications` is by default the scenario's `sweep.replications` if that is above 1, or else 30,
    or 5 on a timeline. `plot` is a file for the figure, and `style` is screen or column. `out` is a
    folder in which to keep the runs as `sweep` does, which also explains the other arguments.
    """
    scenario = rechecked(scenario, "compare")
    count = _replications(scenario, replications)
    names, left_out = fitting(scenario) if protocols is None else (chosen(scenario, protocols), {})
    if reason := misfit(scenario, BASELINE):
        raise InputError(f"{BASELINE}, with which the others are compared, cannot run: {reason}")
    if plot is not None:
        _check_plot(plot, style)
    _warn_of_axes(scenario)
    run = list(dict.fromkeys([BASELINE, *names]))
    steps = [settings_for(scenario, name) for name in run]
    axis = {key: [step[key] for step in steps] for key in steps[0]}
    swept = sweep(
        replace(scenario, sweep=Sweep(replications=count, together=(axis,))),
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
        rate_unit="bit/s/Hz" if scenario.radio.log_base == 2 else "nat/s/Hz",
        protocols={
            name: _statistics(swept._runs.summary(run.index(name)))
            for name in (run if protocols is None else names)
        },
        left_out=left_out,
        sweep=swept,
    )
    if plot is not None:
        _save(comparison, plot, style)
    return comparison


def _replications(scenario: Scenario, given: Any) -> int:
    if given is None:
        usual = SNAPSHOT_REPLICATIONS if scenario.timeline is None else TIMELINE_REPLICATIONS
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


def _statistics(summary: Summary) -> dict[str, Statistic]:
    # Equal power is the first step of the only axis, and differs from itself by nothing.
    paired = summary.differences.get(0)
    statistics = {}
    for metric, mean in summary.means.of.items():
        zero = 0.0 if mean.n else None
        difference = paired.of[metric] if paired else (mean.n, zero, zero, zero)
        fields = zip(Statistic.__struct_fields__, (*mean, *difference), strict=True)
        statistics[metric] = msgspec.convert(dict(fields), Statistic)
    return statistics


def _check_plot(path: FilePath, style: str) -> None:
    from d2dsim.views.style import STYLES, checked_format  # Matplotlib is slow to load.

    checked_format(os.path.splitext(checked_path(path, "a figure"))[1].lstrip("."))
    if style not in STYLES:
        raise InputError(f"there is no style {shown(style)}; use {' or '.join(STYLES)}")
    refuse_read_only(path)


def _save(comparison: Comparison, path: FilePath, style: str) -> None:
    from d2dsim.views.style import save, using

    with using(style):
        save(comparison.figure(), path)
