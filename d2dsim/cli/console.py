"""What the commands share: printing that keeps text as text, and how a check that fails ends."""

import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import msgspec
import typer

from d2dsim.errors import printable
from d2dsim.tables import Table, write_text
from d2dsim.views.figure_failure import FigureWarning

CHECK_FAILED = 1


def print_json(document: object) -> None:
    """Print a document as UTF-8 JSON, whatever the terminal's encoding."""
    sys.stdout.flush()
    sys.stdout.buffer.write(msgspec.json.format(msgspec.json.encode(document)) + b"\n")
    sys.stdout.buffer.flush()


def print_table(table: Table) -> None:
    """Print a table."""
    write_text(table, sys.stdout)


def print_facts(facts: Iterable[tuple[str, str]]) -> None:
    """Print labelled lines with their texts aligned."""
    facts = list(facts)
    width = max((len(label) for label, _ in facts), default=0)
    for label, text in facts:
        print(f"{label:<{width}}  {printable(text)}")


def print_notes(notes: Iterable[str]) -> None:
    """Say on standard error what was left out."""
    for note in notes:
        print(printable(note), file=sys.stderr)


@contextmanager
def failing_after_figures() -> Iterator[list[Path]]:
    """Gather the figures that could not be drawn. If there are any, fail once all is printed."""
    failed: list[Path] = []
    show = warnings.showwarning

    def note(message: Warning | str, *details: Any, **more: Any) -> None:
        if isinstance(message, FigureWarning):
            failed.append(message.path)
        show(message, *details, **more)

    with warnings.catch_warnings():
        warnings.simplefilter("always", FigureWarning)
        warnings.showwarning = note
        yield failed
    if failed:
        raise typer.Exit(CHECK_FAILED)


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
