"""`d2dsim compare`."""

from pathlib import Path
from typing import Annotated

import typer

import d2dsim
from d2dsim.cli import options
from d2dsim.cli.console import print_facts, print_json, print_table
from d2dsim.cli.progress import progress_bar
from d2dsim.loading import load_for_output
from d2dsim.scenario.overrides import parse_settings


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
      d2dsim compare listed --protocol dual_pricing --protocol wmmse --json
    """
    loaded = load_for_output(scenario, parse_settings(settings or ()), plot or frontier)
    with progress_bar() as progress:
        comparison = d2dsim.compare(
            loaded,
            protocols or None,
            replications=replications,
            plot=plot,
            frontier=frontier,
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
    for rows in comparison.text_tables():
        print()
        labels, _, units = zip(*(heading.partition(" (") for heading in rows[0]), strict=True)
        cells = (list(row.values()) for row in rows)
        print_table(labels, cells, units=[unit.removesuffix(")") for unit in units])
    written = [
        ("Figure", plot),
        ("Frontier", frontier),
        ("Runs", out and comparison.sweep.runs_csv),
    ]
    if facts := comparison.notes() + [(label, str(path)) for label, path in written if path]:
        print()
        print_facts(facts)
