"""`d2dsim export`."""

from pathlib import Path
from typing import Annotated

import typer

import d2dsim
from d2dsim.cli.console import CHECK_FAILED
from d2dsim.cli.progress import reading_progress
from d2dsim.errors import printable
from d2dsim.files import is_stream


def command(
    trace: Annotated[Path, typer.Argument(help="A trace, gzipped or not.")],
    format: Annotated[
        str,
        typer.Option(
            metavar="csv|perfetto|pcapng",
            help="A table for pandas, a timeline for Perfetto, or a capture for Wireshark.",
        ),
    ],
    out: Annotated[Path, typer.Option(metavar="FILE", help="Write here; .gz compresses it.")],
) -> None:
    """Convert a trace for other tools.

    pcapng also writes its Wireshark dissector: x.pcapng gives x.lua. A trace that is cut off, or
    lacks records, is exported as it is, with exit status 1.

    \b
    Example:
      d2dsim export run.jsonl --format pcapng --out run.pcapng
      wireshark -X lua_script:run.lua run.pcapng
    """
    with reading_progress(passes=1 if format == "perfetto" else 2):
        export = d2dsim.export(trace, out, format=format)
    for path in export.files:
        if not is_stream(str(path)):
            print(f"Wrote {printable(str(path))}")
    if not export.complete or export.damage:
        raise typer.Exit(CHECK_FAILED)
