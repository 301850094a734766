"""A link table as the plain data of `[[link]]`. docs/reference/link-tables.md has the rules.

Whatever could be read in two ways is refused, since a misread row would run without complaint.
"""

import os
import re
from itertools import islice
from typing import Any, NamedTuple

from d2dsim.errors import InputError, printable
from d2dsim.files import FilePath, refuse_special
from d2dsim.scenario.checks.key_types import BadKey, convert
from d2dsim.scenario.readers.csv_rows import (
    CELL_ERROR,
    MAX_TITLE_ROWS,
    MISSING,
    Sheet,
    TextRow,
    split_sheet,
)
from d2dsim.scenario.readers.encodings import read_bytes
from d2dsim.scenario.readers.link_columns import (
    CHANNEL_KEYS,
    NEEDS_CHANNEL,
    column_of,
    with_unit,
)
from d2dsim.scenario.readers.link_layout import Layout
from d2dsim.scenario.readers.numbers import Reading
from d2dsim.scenario.readers.workbooks import table_text
from d2dsim.scenario.schema import MAX_LINKS, ListedLink


class LinkTable(NamedTuple):
    """A table's links as plain data, not yet checked, and the row that each came from."""

    name: str
    links: list[dict[str, Any]]
    rows: list[int]

    def locate(self, error: BadKey) -> InputError | None:
        """An error about one of these links, told by its row and column."""
        found = re.fullmatch(r"link\.(\d+)\.(.+)", error.key, re.DOTALL)
        if found is None:
            return None
        cause = BadKey(found[2], error.value, error.problem)
        return InputError(f"{self.name}, row {self.rows[int(found[1]) - 1]}, column {cause}")


def read_table(path: FilePath) -> LinkTable:
    """Read a table of links. Raises InputError, naming the file, the row and the column."""
    refuse_special(path)
    name = printable(os.fspath(path))
    return parse_table(table_text(read_bytes(path), name), name)


def parse_table(text: str, name: str) -> LinkTable:
    """As `read_table`, for decoded text."""
    sheet = split_sheet(text, name, lambda heading: column_of(heading) is not None)
    sheet = sheet or split_sheet(text, name, lambda heading: with_unit(heading) is not None)
    if not text.strip():
        raise InputError(f"{name}: is empty")
    if sheet is None:
        raise InputError(
            f"{name}: has no header in its first {MAX_TITLE_ROWS} rows. It needs a row such "
            "as name,gain_db with commas, tabs, semicolons or spaces between the columns."
        )
    return _Reader(sheet, name).table()


class _Reader:
    """Turns the rows of one sheet into links."""

    def __init__(self, sheet: Sheet, name: str) -> None:
        self._sheet, self._name, self._layout = sheet, name, Layout(sheet, name)
        self._columns = self._layout.columns

    def table(self) -> LinkTable:
        self._layout.check_above()
        rows = list(islice(filter(self._is_data, self._sheet.below), MAX_LINKS + 1))
        if not 0 < len(rows) <= MAX_LINKS:
            problem = f"more than the limit of {MAX_LINKS} links" if rows else "no links"
            raise InputError(f"{self._name}: has {problem} under its header")
        for row in filter(self._is_link, self._sheet.above):
            header = self._sheet.header.number
            problem = f"looks like a link, but is above the header in row {header}."
            raise self._layout.error(row, None, f"{problem} Move it below, or delete it.")
        self._layout.check_rows(rows)
        cells = [self._values(row) for row in rows]
        marks = self._decimal_marks(cells)
        links = [self._link(row, values, marks) for row, values in zip(rows, cells, strict=True)]
        for link, label in zip(links, self._layout.index_names(rows), strict=False):
            link["name"] = label
        return LinkTable(self._name, links, [row.number for row in rows])

    def _is_data(self, row: TextRow) -> bool:
        """Whether a row is neither a comment nor the header again. A doubtful one is refused."""
        bare = row.uncommented(self._sheet.separator)
        if self._layout.repeats_header(bare):
            return False
        first, *rest = row.cells
        is_name = 0 in self._columns and self._columns[0].key == "name"
        if CELL_ERROR.match(first):
            raise self._layout.error(
                row, 0, "is a spreadsheet's error. Mend the cell, or delete the row."
            )
        if not row.is_comment or (is_name and re.fullmatch(r"#\d+", first) and any(rest)):
            return True
        is_prose = re.match(r"[#%]+( |$)", first) or not any(rest) or self._sheet.separator == " "
        fits_header = not any(bare.cells[len(self._sheet.header.cells) :])
        if not is_prose or (fits_header and self._is_link(bare)):
            problem = f"starts with {first[0]}, so it is a link or a comment."
            raise self._layout.error(row, None, f"{problem} Delete the {first[0]} or the row.")
        return False

    def _is_link(self, row: TextRow) -> bool:
        """Whether a title or a comment would pass for a link."""
        try:
            values = self._values(row)
            convert(self._link(row, values, {"."}), ListedLink)
        except InputError:
            return False
        return any(isinstance(value, tuple) for value in values.values())

    def _values(self, row: TextRow) -> dict[int, Any]:
        """What each cell that is not empty holds. A number is a tuple of its readings."""
        values = {}
        for index, text in enumerate(row.cells):
            column = self._columns.get(index)
            if column and text and (text not in MISSING or column.key == "name"):
                try:
                    values[index] = column.read(text)
                except ValueError as error:
                    raise self._layout.error(row, index, str(error)) from None
        return values

    def _decimal_marks(self, cells: list[dict[int, Any]]) -> set[str]:
        """The decimal marks that this table is known to use."""
        numbers = [(i, each) for row in cells for i, each in row.items() if type(each) is tuple]
        if marks := {each[0].mark for _, each in numbers if len(each) == 1} - {None}:
            return marks
        if self._sheet.separator == ",":
            return {"."}
        # A gain of -85.125 dB cannot be -85125.
        doubtful = [(self._columns[i], *each) for i, each in numbers if len(each) == 2]
        return {
            decimal.mark for column, decimal, whole in doubtful if not column.allows(whole.value)
        }

    def _link(self, row: TextRow, values: dict[int, Any], marks: set[str]) -> dict[str, Any]:
        link: dict[str, Any] = {}
        for index in sorted(values, key=lambda each: self._columns[each].key):  # Tables first.
            *parents, key = self._columns[index].key.split(".")
            value, node = values[index], link
            for parent in parents:
                node = node.setdefault(parent, {})
                if not isinstance(node, dict):
                    raise self._layout.error(row, index, f"{parent} must be a table, or empty.")
            if key in node:
                raise self._layout.error(row, index, "another column of this row gives it too.")
            node[key] = self._chosen(row, index, value, marks) if type(value) is tuple else value
        if CHANNEL_KEYS & self._layout.keys and not CHANNEL_KEYS & link.keys():
            index = next(i for i, column in self._columns.items() if column.key in CHANNEL_KEYS)
            raise self._layout.error(row, index, NEEDS_CHANNEL)
        has_only_a_name = link.keys() == {"name"} and len(self._layout.keys) > 1
        if has_only_a_name or not link:
            raise self._layout.error(
                row, None, "gives no value for a link; fill it in or delete it."
            )
        return link

    def _chosen(
        self, row: TextRow, index: int, found: tuple[Reading, ...], marks: set[str]
    ) -> float:
        """A number's value. Of two readings, the table's decimal mark must settle which."""
        if len(found) > 1 and marks != {found[0].mark}:
            decimal, whole = (each.value for each in found)
            problem = f"could be {decimal:g} or {whole:g}. Write {decimal:.4f} or {whole:g}."
            raise self._layout.error(row, index, problem)
        return found[0].value
