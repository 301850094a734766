"""What the commands share: printing that keeps text as text, and how a check that fails ends."""

import sys
from collections.abc import Iterable, Sequence

import msgspec
import typer

from d2dsim.errors import printable

CHECK_FAILED = 1


def print_json(document: object) -> None:
    """Print a document as UTF-8 JSON, whatever the terminal's encoding."""
    sys.stdout.flush()
    sys.stdout.buffer.write(msgspec.json.format(msgspec.json.encode(document)) + b"\n")
    sys.stdout.buffer.flush()


def print_table(
    headings: Sequence[str],
    rows: Iterable[Sequence[object]],
    left: int = 1,
    units: Sequence[str] = (),
) -> None:
    """Print a table whose first `left` columns are text. No cell is read as markup, or cut."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 0, 0, 1))
    for column, heading in enumerate(headings):
        text = printable(heading) + (f"\n{units[column]}" if units else "")
        table.add_column(Text(text), justify="left" if column < left else "right")
    for row in rows:
        table.add_row(*(Text(printable(cell_text(cell))) for cell in row))
    # A narrow terminal may wrap a row, but must never shorten a number.
    Console(width=10_000).print(table)


def print_facts(facts: Iterable[tuple[str, str]]) -> None:
    """Print labelled lines with their texts aligned."""
    facts = list(facts)
    width = max((len(label) for label, _ in facts), default=0)
    for label, text in facts:
        print(f"{label:<{width}}  {printable(text)}")


def cell_text(value: object) -> str:
    """A table cell: floats to five significant digits, and a dash for nothing."""
    if isinstance(value, float):
        return f"{value + 0.0:.5g}" if abs(value) < 1e5 else f"{value:.0f}"
    return "-" if value is None else str(value)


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
