"""What `analyze`, `plot` and `report` share: their options, and how they end."""

import sys
from collections.abc import Iterable
from typing import Annotated

import typer

from d2dsim.cli.console import CHECK_FAILED
from d2dsim.errors import printable

TraceFile = Annotated[str, typer.Argument(metavar="TRACE", help="A trace, gzipped or not.")]
TraceFiles = Annotated[
    list[str],
    typer.Argument(metavar="TRACE...", help="One trace, or several to set side by side."),
]
StartMs = Annotated[
    float, typer.Option("--start-ms", metavar="MS", help="Begin the sequence chart here.")
]
EndMs = Annotated[
    float | None, typer.Option("--end-ms", metavar="MS", help="End the sequence chart here.")
]
Nodes = Annotated[
    list[int] | None,
    typer.Option("--node", metavar="ID", help="A link for the sequence chart. May be repeated."),
]
Blocks = Annotated[
    list[int] | None,
    typer.Option("--block", metavar="ID", help="Draw only this block. May be repeated."),
]


def print_notes(notes: Iterable[str]) -> None:
    """Say on standard error what was left out."""
    for note in notes:
        print(printable(note), file=sys.stderr)


def exit_if_flawed(traces: Iterable[tuple[str, bool, str | None]]) -> None:
    """Given each trace's name, whether it is complete, and its damage, name the flaws and fail."""
    flaws = []
    for name, complete, damage in traces:
        if not complete:
            flaws.append(f"{name} is incomplete: it was read up to its last whole record")
        if damage:
            flaws.append(f"{name} is damaged: {damage}")
    for flaw in flaws:
        print(printable(flaw), file=sys.stderr)
    if flaws:
        raise typer.Exit(CHECK_FAILED)
