"""`d2dsim run`."""

import warnings
from pathlib import Path
from typing import Annotated, Any

import typer

import d2dsim
from d2dsim.cli import options
from d2dsim.cli.console import print_facts, print_json, print_table
from d2dsim.cli.progress import run_progress
from d2dsim.errors import InputWarning, printable
from d2dsim.loading import load_for_output
from d2dsim.replaying.trace_scenario import reasons_to_differ, scenario_of
from d2dsim.scenario.overrides import parse_settings
from d2dsim.trace.reader import Trace, is_trace
from d2dsim.views.run_summary import facts, headline, remarks
from d2dsim.views.run_tables import block_table, link_table

_MOST_ROWS = 24
_FIRST_ROWS = 12


def command(
    scenario: Annotated[
        str | None,
        typer.Argument(
            help="A TOML file, a bundled scenario's name or a trace. Left out: the default."
        ),
    ] = None,
    settings: options.Settings = None,
    trace: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Write every message here; .gz compresses it."),
    ] = None,
    everything: Annotated[
        bool,
        typer.Option(
            "--all", "--all-links", help="Show every link, and the remarks on the paper's claims."
        ),
    ] = False,
    as_json: options.AsJson = False,
) -> None:
    """Run one simulation.

    \b
    Example:
      d2dsim run --set protocol.name=ladder --set channel.loss=0.2 --trace run.jsonl
    """
    loaded = _load(scenario, parse_settings(settings or ()), trace)
    with run_progress() as progress:
        result = d2dsim.simulate(loaded, trace, progress=progress)
    if as_json:
        print_json(result.to_dict())
        return
    print(*map(printable, headline(result)), sep="\n", end="\n\n")
    lines = list(facts(result, loaded))
    if everything:
        lines += remarks(result)
    if trace:
        lines.append(("Trace", str(trace)))
    print_facts(lines)
    if len(result.blocks) > 1:
        print()
        print_table(block_table(result))
    everyone = everything or len(result.links) <= _MOST_ROWS
    links = result.links if everyone else result.links[:_FIRST_ROWS]
    table = link_table(result, loaded, links)
    more = f"... and {len(result.links) - len(links)} more links; --all lists them."
    notes = ["", *table.notes] if everyone else [more, "", *table.notes]
    print()
    print_table(table._replace(notes=notes))


def _load(name: str | None, overrides: dict[str, Any], output: Path | None) -> d2dsim.Scenario:
    if name is None or not is_trace(name):
        return load_for_output(name, overrides, output)
    trace = Trace(name)
    if output:
        trace.refuse_as_output(output)
    for doubt in reasons_to_differ(trace):
        warnings.warn(doubt, InputWarning, stacklevel=1)
    return scenario_of(trace, overrides, output)
