"""`d2dsim plot`."""

from pathlib import Path
from typing import Annotated

import typer

import d2dsim
from d2dsim.cli import options
from d2dsim.cli.console import exit_if_flawed, print_notes
from d2dsim.cli.progress import reading_progress
from d2dsim.errors import printable

_FIGURES = (
    "welfare, sinr, rate, assignment, sequence, price, power, allocation, gains, valuation, "
    "overhead, spectrum, latency, timing or map"
)


def command(
    trace: options.TraceFile,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the figures.")],
    format: Annotated[
        str, typer.Option("--format", metavar="FORMAT", help="png, svg or pdf.")
    ] = "png",
    style: Annotated[
        str,
        typer.Option("--style", metavar="STYLE", help="screen, or column for a journal."),
    ] = "screen",
    figures: Annotated[
        list[str] | None,
        typer.Option("--figure", metavar="NAME", help=f"Only {_FIGURES}. May be repeated."),
    ] = None,
    start_ms: options.StartMs = 0.0,
    end_ms: options.EndMs = None,
    nodes: options.Nodes = None,
    blocks: options.Blocks = None,
) -> None:
    """Draw the figures of a trace.

    \b
    Example:
      d2dsim plot run.jsonl --out figures
      d2dsim plot run.jsonl --out figures --figure sequence --node 2 --end-ms 40
      d2dsim plot run.jsonl --out paper --style column --format pdf
    """
    with reading_progress():
        plots = d2dsim.plot(
            trace,
            out,
            format=format,
            style=style,
            figures=figures,
            start_ms=start_ms,
            end_ms=end_ms,
            nodes=nodes,
            blocks=blocks,
        )
    for path in plots.files:
        print(printable(str(path)))
    print_notes(plots.notes)
    exit_if_flawed([(trace, plots.complete, plots.damage)])
