"""A table as plain data, with one renderer for the terminal and one for HTML.

A view says only what its table holds. Both renderers keep users' text as text.
"""

import io
from collections.abc import Callable, Iterable, Mapping, Sequence
from html import escape
from typing import Any, NamedTuple, TextIO

from d2dsim.errors import printable


class Column(NamedTuple):
    """A heading, and the unit that stands under it. Text is set to the left, numbers right."""

    heading: str
    unit: str = ""
    is_text: bool = False

    def __str__(self) -> str:
        return f"{self.heading} ({self.unit})" if self.unit else self.heading


class Table(NamedTuple):
    """Rows with a cell for each column. `notes` are sentences that say how to read them."""

    title: str
    columns: Sequence[Column]
    rows: Sequence[Sequence[object]]
    notes: Sequence[str] = ()


Cells = dict[Column, Callable[[Any], object]]
"""Each column of a table, with the function that gives an item's cell in it."""


def text_column(heading: str) -> Column:
    """A column of words."""
    return Column(heading, is_text=True)


def tabulate(
    title: str,
    items: Iterable[Any],
    cells: Mapping[Column, Callable[[Any], object]],
    notes: Sequence[str] = (),
) -> Table:
    """A table with a row for each item."""
    rows = [[cell(item) for cell in cells.values()] for item in items]
    return Table(title, list(cells), rows, notes)


def cell_text(value: object) -> str:
    """A cell as text: a float to five significant digits, and a dash for nothing."""
    if isinstance(value, float):
        return f"{value + 0.0:.5g}" if abs(value) < 1e5 else f"{value:.0f}"
    return "-" if value is None else printable(str(value))


def write_text(table: Table, file: TextIO) -> None:
    """Write the title, the aligned columns and the notes. No cell is read as markup, or cut."""
    import rich.box
    import rich.console
    import rich.table
    from rich.text import Text

    grid = rich.table.Table(
        box=rich.box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 0, 0, 1)
    )
    has_units = any(column.unit for column in table.columns)
    for column in table.columns:
        heading = printable(column.heading) + (f"\n{column.unit}" if has_units else "")
        grid.add_column(Text(heading), justify="left" if column.is_text else "right")
    for row in table.rows:
        grid.add_row(*(Text(cell_text(cell)) for cell in row))
    if table.title:
        print(printable(table.title), file=file)
    # A narrow terminal may wrap a row, but must never shorten a number.
    rich.console.Console(file=file, width=10_000, force_jupyter=False).print(grid)
    for note in table.notes:
        print(printable(note), file=file)


def as_text(table: Table) -> str:
    """What `write_text` writes to a file."""
    file = io.StringIO()
    write_text(table, file)
    return file.getvalue().removesuffix("\n")


def as_html(table: Table) -> str:
    """The table as an HTML fragment. Cells of text have the class `words`, and notes `key`."""

    def line(tag: str, contents: Iterable[str]) -> str:
        cells = (
            f'<{tag} class="words">{html}</{tag}>' if column.is_text else f"<{tag}>{html}</{tag}>"
            for column, html in zip(table.columns, contents, strict=True)
        )
        return f"<tr>{''.join(cells)}</tr>"

    headings = [_escaped(column.heading) for column in table.columns]
    if any(column.unit for column in table.columns):
        headings = [f"{_escaped(k.heading)}<br>{_escaped(k.unit)}" for k in table.columns]
    caption = f"<caption>{_escaped(table.title)}</caption>" if table.title else ""
    rows = "\n".join(line("td", map(_escaped, row)) for row in table.rows)
    grid = f"<table>{caption}<thead>{line('th', headings)}</thead><tbody>{rows}</tbody></table>"
    notes = f'<p class="key">{"<br>".join(map(_escaped, table.notes))}</p>' if table.notes else ""
    # Jupyter would otherwise typeset whatever stands between two dollar signs.
    return f'<div class="tex2jax_ignore mathjax_ignore"><div class="grid">{grid}</div>{notes}</div>'


def _escaped(value: object) -> str:
    return escape(cell_text(value))
