"""`d2dsim diff`."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

import d2dsim
from d2dsim.cli import options
from d2dsim.cli.console import print_facts, print_json, print_table
from d2dsim.cli.progress import reading_progress
from d2dsim.errors import printable, shown
from d2dsim.tables import Table, text_column

if TYPE_CHECKING:
    from d2dsim.replaying.diff import Diff

_MOST_KEYS = 12
_LABELS = {
    "duration_ms": "time ms",
    "coupled_welfare": "true welfare",
    "welfare": "welfare in the paper's model",
    "mean_coupled_welfare": "mean true welfare",
    "sent": "messages sent",
    "lost": "copies lost",
}


def command(
    first: Annotated[str, typer.Argument(metavar="TRACE", help="A trace, gzipped or not.")],
    second: Annotated[str, typer.Argument(metavar="OTHER", help="The trace to set beside it.")],
    as_json: options.AsJson = False,
) -> None:
    """Say where two traces part, and how their runs differ.

    \b
    Example:
      d2dsim diff run.jsonl other.jsonl
    """
    with reading_progress(passes=3):
        found = d2dsim.diff(first, second)
    if as_json:
        print_json(found.to_dict())
    else:
        print_diff(found, (first, second))


def print_diff(found: "Diff", names: tuple[str, str]) -> None:
    """Print where two traces part, their figures, and the keys in which they differ."""
    if parting := found.parting:
        where = f", in {parting.field}" if parting.field else ""
        print(f"The traces part at {parting.t_ms:.9g} ms{where}.")
        sides = zip(names, parting.lines, parting.events, strict=True)
        print_facts((f"  {printable(name)}, line {line}", event) for name, line, event in sides)
    else:
        print("The traces have the same records.")
    rows: list[list[Any]] = [
        [_LABELS.get(name, name), _text(ours), _text(theirs), _change(ours, theirs)]
        for name, (ours, theirs) in found.figures.items()
    ]
    keys = list(found.keys.items())
    rows += [[key, *map(_setting, values), ""] for key, values in keys[:_MOST_KEYS]]
    more = len(keys) - _MOST_KEYS
    notes = [f"... and {more} more keys; --json lists them."] if more > 0 else []
    print()
    print_table(Table("", list(map(text_column, ["", *names, "change"])), rows, notes=notes))


def _text(figure: object) -> str:
    if figure is None:
        return "-"
    return f"{figure:.9g}" if isinstance(figure, float) else str(figure)


def _setting(value: object) -> str:
    return "not set" if value is None else shown(value)


def _change(ours: object, theirs: object) -> str:
    if isinstance(ours, int | float) and isinstance(theirs, int | float) and ours != theirs:
        return f"{theirs - ours:+.9g}"
    return ""
