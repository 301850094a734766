"""`d2dsim what-if`."""

import re
from pathlib import Path
from typing import Annotated

import typer

import d2dsim
from d2dsim.cli import options
from d2dsim.cli.console import print_facts, print_json
from d2dsim.cli.diff import print_diff
from d2dsim.cli.progress import reading_progress
from d2dsim.errors import InputError, shown
from d2dsim.scenario.overrides import parse_settings
from d2dsim.trace.reader import Trace


def command(
    given: options.TraceFile,
    deliver: Annotated[
        list[str] | None,
        typer.Option(metavar="SEND:NODE", help="Let this lost copy arrive. May be repeated."),
    ] = None,
    drop: Annotated[
        list[str] | None,
        typer.Option(metavar="SEND:NODE", help="Lose this copy. May be repeated."),
    ] = None,
    settings: options.Settings = None,
    trace: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Write the new trace here; .gz compresses it."),
    ] = None,
    as_json: options.AsJson = False,
) -> None:
    """Run a trace again with a change, and with the same luck.

    \b
    Example:
      d2dsim what-if run.jsonl --deliver 23:15 --trace other.jsonl
      d2dsim what-if run.jsonl --set retry.timeout_ms=20
    """
    from d2dsim.replaying.what_if import what_if_for_output

    delivered = [_copy("--deliver", text) for text in deliver or ()]
    dropped = [_copy("--drop", text) for text in drop or ()]
    overrides = parse_settings(settings or ())
    source = Trace(given)
    with reading_progress(passes=5):
        other = what_if_for_output(source, overrides, delivered, dropped, trace)
        found = d2dsim.diff(source, other)
    if trace:
        other.save(trace)
    if as_json:
        print_json(found.to_dict())
        return
    print_diff(found, (given, "what if"))
    if trace:
        print()
        print_facts([("Trace", str(trace))])


def _copy(option: str, text: str) -> tuple[int, int]:
    match = re.fullmatch(r"#?([0-9]{1,18}):([0-9]{1,18})", text.strip())
    if match is None:
        wanted = "a send's number and its receiver, as in 23:15. The microBS is 0"
        raise InputError(f"{option} {shown(text)}: write {wanted}")
    return int(match[1]), int(match[2])
