"""`d2dsim report`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

import d2dsim
from d2dsim.cli import viewing
from d2dsim.cli.console import CHECK_FAILED
from d2dsim.cli.progress import reading_progress
from d2dsim.errors import printable
from d2dsim.files import is_stream


def command(
    trace: viewing.TraceFile,
    out: Annotated[Path, typer.Option(metavar="FILE.html", help="The page to write.")],
    start_ms: viewing.StartMs = 0.0,
    end_ms: viewing.EndMs = None,
    nodes: viewing.Nodes = None,
    blocks: viewing.Blocks = None,
) -> None:
    """Write one page about a trace, which works offline.

    \b
    Example:
      d2dsim report run.jsonl --out run.html
    """
    with reading_progress():
        page = d2dsim.report(
            trace, out, start_ms=start_ms, end_ms=end_ms, nodes=nodes, blocks=blocks
        )
    viewing.print_notes(page.notes)
    if not is_stream(str(page.path)):
        print(printable(f"The report is {page.path.absolute()}"))
    broken = [verdict for verdict in page.invariants if verdict.violation]
    for verdict in broken:
        print(printable(f"broken: {verdict.name}: {verdict.violation}"), file=sys.stderr)
    viewing.exit_if_flawed([(trace, page.complete, page.damage)])
    if broken:
        raise typer.Exit(CHECK_FAILED)
