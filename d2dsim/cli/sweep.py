"""`d2dsim sweep`."""

import os
import sys
from itertools import product
from pathlib import Path
from typing import Annotated, Any

import typer

import d2dsim
from d2dsim.cli import options
from d2dsim.cli.console import failing_after_figures, print_facts
from d2dsim.cli.progress import progress_bar
from d2dsim.errors import InputError, printable
from d2dsim.files import checked_path
from d2dsim.scenario.overrides import is_overridden, parse_settings
from d2dsim.startup import INTERRUPTED
from d2dsim.study.sweep.axes import Axis, axes_of


@failing_after_figures()
def command(
    scenario: Annotated[
        str, typer.Argument(help="A TOML file with a [sweep] table, or a bundled scenario's name.")
    ],
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="The folder for the tables, figures and store.")
    ],
    settings: options.Settings = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    plots: Annotated[
        list[str] | None,
        typer.Option(
            "--plot",
            metavar="METRIC",
            help="Draw this metric of summary.csv, and not the usual ones. May be repeated.",
        ),
    ] = None,
    cdfs: Annotated[
        list[str] | None,
        typer.Option(
            "--cdf",
            metavar="METRIC",
            help="Draw this metric's distribution over the runs. May be repeated.",
        ),
    ] = None,
    no_plots: Annotated[bool, typer.Option("--no-plots", help="Add no figures.")] = False,
    format: Annotated[str, typer.Option(metavar="png|svg|pdf", help="For the figures.")] = "png",
    style: options.Style = "screen",
    allow_changed_code: options.AllowChangedCode = False,
) -> None:
    """Run a grid of settings many times, with 95% intervals. Run it again to resume.

    \b
    Example:
      d2dsim example sweep > mine.toml
      d2dsim sweep mine.toml --out results --set sweep.replications=50
    """
    if plots and no_plots:
        raise InputError("give --plot or --no-plots, not both")
    loaded = _load(scenario, settings or [])
    try:
        with progress_bar() as progress:
            result = d2dsim.sweep(
                loaded,
                out,
                workers=workers,
                scheduler=scheduler,
                plots=() if no_plots else plots or None,
                cdfs=cdfs or None,
                format=format,
                style=style,
                relative_to=os.path.dirname(scenario),
                allow_changed_code=allow_changed_code,
                progress=progress,
            )
    except KeyboardInterrupt:
        print("interrupted: finished runs are kept, and the same command resumes", file=sys.stderr)
        raise typer.Exit(INTERRUPTED) from None
    facts = [
        ("Points", f"{result.points:,}"),
        ("Replications", f"{result.replications:,}"),
        ("Runs", f"{result.computed:,} computed, {result.reused:,} reused"),
        ("Errors", f"{result.failed:,} raised, and are left out of the means; see runs.csv"),
        ("Tables", f"{result.runs_csv}, {result.summary_csv}"),
        ("Figures", ", ".join(map(str, result.figures)) or "none"),
        *result.notes(),
    ]
    print_facts(fact for fact in facts if fact[0] != "Errors" or result.failed)


def _load(scenario: str, settings: list[str]) -> d2dsim.Scenario:
    overrides = parse_settings(settings)
    loaded = d2dsim.load_scenario(scenario, overrides)
    for axis in axes_of(loaded.sweep):
        for varied, key in product(axis.keys, overrides):
            if is_overridden(key, [varied]) and not _is_kept(axis, overrides):
                raise InputError(
                    printable(
                        f"--set {key} would have no effect, since the sweep varies {varied}; "
                        f"change its list, as with --set 'sweep.vary.{varied}=[...]'"
                    )
                )
    return loaded


def _is_kept(axis: Axis, overrides: dict[str, Any]) -> bool:
    """Whether loading made this axis of an override, to read each varied file with it."""
    given = overrides.get(axis.keys[0])
    if axis.keys[0] in ("gains.file", "mobility.file") and isinstance(given, str):
        given = os.path.abspath(checked_path(given))
    return axis.steps == ((given,),)
