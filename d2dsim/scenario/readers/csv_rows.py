"""The header and the rows of a CSV text, whatever its separator and whatever stands above it."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from itertools import chain, islice
from typing import NamedTuple

from d2dsim.errors import InputError

MAX_TITLE_ROWS = 100
MAX_COLUMNS = 1000
SEPARATORS = "\t;,|"

MISSING = frozenset({"", "NA", "NaN", "nan", "<NA>", "<missing>", "<undefined>"})
"""What pandas, NumPy, R and MATLAB write where there is no value."""

CELL_ERROR = re.compile(r"#(N/A|NV|[A-ZÄÜ/0]{3,}[!?])(?=$|[\s,;|])")
"""What a spreadsheet writes for a formula that failed."""

_INVISIBLE = re.compile("[\u200b\u200e\u200f\u2060]")


def is_comment(text: str) -> bool:
    """Whether a line starts with `#`, or with MATLAB's `%`. A spreadsheet's `#N/A` is a value."""
    return text.startswith(("#", "%")) and not CELL_ERROR.match(text)


class TextRow(NamedTuple):
    """A row's number as a spreadsheet shows it, and its cells without the spaces around them."""

    number: int
    cells: list[str]

    @property
    def is_comment(self) -> bool:
        """Whether its first cell makes it a comment."""
        return bool(self.cells) and is_comment(self.cells[0])

    def uncommented(self, separator: str) -> "TextRow":
        """The row without the mark that makes it a comment."""
        if not self.is_comment:
            return self
        first = self.cells[0].lstrip("#% ")
        if not first and separator == " ":
            return TextRow(self.number, self.cells[1:])
        return TextRow(self.number, [first, *self.cells[1:]])


class Sheet(NamedTuple):
    """A text split at its header. Empty rows are left out of `below`, which is read lazily."""

    separator: str
    above: list[TextRow]
    header: TextRow
    below: Iterator[TextRow]
    exact: bool
    """Whether a row that lacks a cell would have its other cells under the wrong headings."""


def split_sheet(
    text: str, name: str, is_heading: Callable[[str], bool], more: Iterable[str] = ()
) -> Sheet | None:
    """Find the row and the separator that give the most known headings; None if none gives any.

    `more` continues the text, in pieces of whole lines.
    """
    found = _header(text, SEPARATORS, is_heading) or _header(text, " ", is_heading)
    if found is None:
        return None
    separator, (*above, header), lines = found
    if len(header.cells) > MAX_COLUMNS:
        raise InputError(f"{name}, row {header.number}: has more than {MAX_COLUMNS} columns")
    body = "".join(text.split("\n", lines)[lines:])
    below = rows_of(chain([body], more), separator, name, header.number)
    first = list(islice(below, 1))
    if named := bool(first) and _has_row_name(first[0], header, separator, body[:1] == '"'):
        header = TextRow(header.number, ["", *header.cells])
    return Sheet(separator, above, header, chain(first, below), named or separator == " ")


def _header(
    text: str, separators: str, is_heading: Callable[[str], bool]
) -> tuple[str, list[TextRow], int] | None:
    """The best separator, the rows down to the header, and the lines that they take."""
    best, most = None, (1, False, 0)
    head = "\n".join(text.split("\n", 10 * MAX_TITLE_ROWS)[: 10 * MAX_TITLE_ROWS])
    for separator in separators:
        reader = csv.reader(_lines(head, separator), delimiter=separator, skipinitialspace=True)
        rows: list[TextRow] = []
        with suppress(csv.Error):  # The wrong separator can make a cell of any length.
            for number, cells in enumerate(islice(reader, MAX_TITLE_ROWS + 1), 1):
                row = TextRow(number, [cell.strip() for cell in cells[: MAX_COLUMNS + 1]])
                header = row.uncommented(separator)  # NumPy writes its header as a comment.
                known = sum(map(is_heading, header.cells))
                # A comment that names the columns yields to a plain row of headings right below.
                if best and rows and rows[-1].is_comment and best[1][-1].number == number - 1:
                    most = (1, False, 0) if known == len(cells) > 0 else most
                if (rank := (known, not row.is_comment, len(cells))) > most:
                    best, most = (separator, [*rows, header], reader.line_num), rank
                rows.append(row)
    return best


def _has_row_name(row: TextRow, header: TextRow, separator: str, quoted: bool) -> bool:
    """R's `write.table` puts a name before each row, and no heading above the names."""
    if len(row.cells) != len(header.cells) + 1 or not row.cells[-1] or row.is_comment:
        return False
    numbered = row.cells[0].isdigit()
    return (numbered or quoted) if separator == " " else (numbered and quoted)


def _lines(text: str, separator: str) -> Iterator[str]:
    text = _INVISIBLE.sub("", text).replace("\u00a0", " ")
    if separator == " ":
        text = text.replace("\t", " ").replace('\\"', '""')  # R escapes a quote with a backslash.
        return (line.strip() + "\n" for line in io.StringIO(text))
    if '" ' in text:  # Stray spaces may stand after a quoted cell.
        text = re.sub(rf'(?<![^{separator}\n]) *+("(?:[^"]++|"")*+") *', r"\1", text)
    return io.StringIO(text)


def rows_of(texts: Iterable[str], separator: str, name: str, number: int = 0) -> Iterator[TextRow]:
    """The rows that are not empty, numbered on from `number`. Each text is of whole lines."""
    lines = chain.from_iterable(_lines(text, separator) for text in texts)
    # Strict, or one stray quote would swallow the rows after it.
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
    try:
        for cells in reader:
            number += 1
            if any(stripped := list(map(str.strip, cells))):
                yield TextRow(number, stripped)
    except csv.Error:
        problem = 'a quote (") is not closed at the end of its cell, or a cell is far too long'
        raise InputError(f"{name}, row {number + 1}: {problem}") from None
