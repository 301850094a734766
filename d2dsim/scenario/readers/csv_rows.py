"""The header and the rows of a CSV text, whatever its separator and whatever stands above it."""

import csv
import io
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

from d2dsim.errors import InputError

MAX_TITLE_ROWS = 100
MAX_COLUMNS = 1000

_SEPARATORS = "\t;,|"
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060"))


class TextRow(NamedTuple):
    """A row's number as a spreadsheet shows it, and its cells without the spaces around them."""

    number: int
    cells: list[str]


class Sheet(NamedTuple):
    """A text split at its header. Empty rows are left out of `below`, which is read lazily."""

    separator: str
    above: list[TextRow]
    header: TextRow
    below: Iterator[TextRow]


def split_sheet(text: str, name: str, is_heading: Callable[[str], bool]) -> Sheet | None:
    """Find the row and the separator that give the most known headings; None if none gives any."""
    text = text.translate(_INVISIBLE).replace("\u00a0", " ")
    best, most = None, (1, 0)
    for separator in _SEPARATORS:
        reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
        rows: list[TextRow] = []
        with suppress(csv.Error):  # The wrong separator can make a cell of any length.
            for number, cells in enumerate(islice(reader, MAX_TITLE_ROWS + 1), 1):
                rows.append(TextRow(number, [cell.strip() for cell in cells[: MAX_COLUMNS + 1]]))
                known = sum(map(is_heading, rows[-1].cells))
                if known > most[0] or (known == most[0] and len(cells) > most[1]):
                    best, most = (separator, rows[:], reader.line_num), (known, len(cells))
    if best is None:
        return None
    separator, (*above, header), lines = best
    if len(header.cells) > MAX_COLUMNS:
        raise InputError(f"{name}, row {header.number}: has more than {MAX_COLUMNS} columns")
    body = "".join(text.split("\n", lines)[lines:])
    return Sheet(separator, above, header, _rows(body, separator, header.number, name))


def _rows(body: str, separator: str, number: int, name: str) -> Iterator[TextRow]:
    # Strict, or one stray quote would swallow the rows after it; but stray spaces may stand.
    body = re.sub(rf'" +(?=[{separator}\n]|$)', '"', body)
    reader = csv.reader(io.StringIO(body), delimiter=separator, skipinitialspace=True, strict=True)
    try:
        for cells in reader:
            number += 1
            if cells and "".join(cells).strip():
                yield TextRow(number, [cell.strip() for cell in cells])
    except csv.Error:
        problem = 'a quote (") is not closed at the end of its cell, or a cell is far too long'
        raise InputError(f"{name}, row {number + 1}: {problem}") from None
