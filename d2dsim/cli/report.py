"""`d2dsim report`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

import d2dsim
from d2dsim.cli import options
from d2dsim.cli.console import CHECK_FAILED, exit_if_flawed, print_notes
from d2dsim.cli.progress import reading_progress
from d2dsim.errors import printable
from d2dsim.files import is_stream


def command(
    traces: options.TraceFiles,
    out: Annotated[Path, typer.Option(metavar="FILE.html", help="The page to write.")],
    start_ms: options.StartMs = 0.0,
    end_ms: options.EndMs = None,
    nodes: options.Nodes = None,
    blocks: options.Blocks = None,
) -> None:
    """Write one page about a trace or several, which works offline.

    \b
    Example:
      d2dsim report run.jsonl --out run.html
      d2dsim report esem.jsonl ladder.jsonl --out both.html
    """
    with reading_progress(passes=2 * len(traces)):
        page = d2dsim.report(
            traces, out, start_ms=start_ms, end_ms=end_ms, nodes=nodes, blocks=blocks
        )
    print_notes(page.notes)
    if not is_stream(str(page.path)):
        print(printable(f"The report is {page.path.absolute()}"))
    named = list(zip(traces, page.traces or [page], strict=True))
    for name, each in named:
        where = f" in {name}" if page.traces else ""
        for verdict in each.invariants:
            if verdict.violation:
                broken = f"broken{where}: {verdict.name}: {verdict.violation}"
                print(printable(broken), file=sys.stderr)
    exit_if_flawed((name, each.complete, each.damage) for name, each in named)
    if any(verdict.violation for verdict in page.invariants):
        raise typer.Exit(CHECK_FAILED)
