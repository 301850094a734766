"""`d2dsim compare`."""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import d2dsim
from d2dsim.cli import options
from d2dsim.cli.console import failing_after_figures, print_facts, print_json, print_table
from d2dsim.cli.progress import progress_bar
from d2dsim.loading import load_for_output
from d2dsim.scenario.overrides import parse_settings
from d2dsim.scenario.stacks import has_draw_per_replication
from d2dsim.study.sweep.axes import as_text

if TYPE_CHECKING:
    from d2dsim.study.compare.comparison import Comparison


def command(
    scenario: options.ScenarioName = "default",
    protocols: Annotated[
        list[str] | None,
        typer.Option(
            "--protocol",
            metavar="NAME",
            help="May be repeated. Left out: all that fit the scenario.",
        ),
    ] = None,
    replications: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            help="Runs of each protocol. Left out: 30, 5 on a timeline, or a stack's draws.",
        ),
    ] = None,
    settings: options.Settings = None,
    timing: Annotated[
        bool,
        typer.Option("--timing", help="Analyse each run: add percentiles and the critical path."),
    ] = False,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the tables: PNG, SVG or PDF.")
    ] = None,
    frontier: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="Draw gain against control spectrum, marking what nothing beats on both.",
        ),
    ] = None,
    cdf: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Draw the distribution of the runs' durations."),
    ] = None,
    cdf_metric: Annotated[
        str | None,
        typer.Option(metavar="METRIC", help="Draw this metric's distribution instead."),
    ] = None,
    progress_plot: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Draw the mean welfare against elapsed time."),
    ] = None,
    style: options.Style = "screen",
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Keep the runs here, as a sweep does.")
    ] = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    allow_changed_code: options.AllowChangedCode = False,
    as_json: options.AsJson = False,
) -> None:
    """Put protocols side by side on the same cells, with 95% intervals.

    \b
    Example:
      d2dsim compare default --plot compare.png
      d2dsim compare lte --frontier frontier.png
      d2dsim compare nr --protocol dual_pricing --protocol esem --timing --cdf time.pdf
      d2dsim compare listed --protocol dual_pricing --protocol wmmse --json
    """
    overrides = parse_settings(settings or ())
    figures = [path for path in (plot, frontier, cdf, progress_plot) if path]
    loaded = load_for_output(scenario, overrides, figures[0] if figures else None)
    with failing_after_figures() as failed:
        with progress_bar() as progress:
            comparison = d2dsim.compare(
                loaded,
                protocols or None,
                replications=replications,
                plot=plot,
                frontier=frontier,
                timing=timing,
                cdf=cdf,
                cdf_metric=cdf_metric,
                progress_plot=progress_plot,
                style=style,
                out=out,
                workers=workers,
                scheduler=scheduler,
                allow_changed_code=allow_changed_code,
                progress=progress,
            )
        if as_json:
            print_json(comparison.to_dict())
            return
        print(comparison.caption())
        for table in comparison.tables():
            print()
            print_table(table)
        written = [
            ("Figure", plot),
            ("Frontier", frontier),
            ("Distribution", cdf),
            ("Progress", progress_plot),
            ("Runs", out and comparison.sweep.runs_csv),
        ]
        facts = comparison.notes() + [
            (label, str(path)) for label, path in written if path and path not in failed
        ]
        if (comparison.timing or cdf) and not comparison.on_timeline:
            facts += _slowest_run(comparison, loaded, scenario, settings or [])
        if facts:
            print()
            print_facts(facts)


def _slowest_run(
    comparison: "Comparison", loaded: d2dsim.Scenario, source: str, settings: list[str]
) -> list[tuple[str, str]]:
    """The longest run, and the two commands that write its report."""
    slowest = comparison._slowest_run()
    if slowest is None:
        return []
    point, row = slowest
    own = comparison.sweep._runs.grid.settings(point)
    changed = {
        key: value
        for key, value in own.items()
        if key.startswith("protocol.")  # The wire of a protocol that is shown is the scenario's.
        and value != getattr(loaded.protocol, key.removeprefix("protocol."))
    }
    changed["seed"] = row.seed
    if has_draw_per_replication(loaded.gains):
        changed["gains.draw"] = row.replication
    words = ["d2dsim", "run", source]
    for setting in (*settings, *(f"{key}={as_text(value)}" for key, value in changed.items())):
        words += ["--set", setting]
    run = f"{own['protocol.name']}, {row.value('duration_ms'):,.6g} ms"
    return [
        ("Slowest run", f"{run}. For its report:"),
        ("", shlex.join([*words, "--trace", "slowest.jsonl"])),
        ("", "d2dsim report slowest.jsonl --out slowest.html"),
    ]
