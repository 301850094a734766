"""A link table as the plain data of `[[link]]`. docs/reference/link-tables.md has the rules.

Whatever could be read in two ways is refused, since a misread row would run without complaint.
"""

import os
import re
import warnings
from itertools import islice, pairwise
from typing import Any, NamedTuple

from d2dsim.errors import InputError, InputWarning, printable, shown
from d2dsim.files import FilePath, refuse_special
from d2dsim.scenario.checks import POSITION_KEYS
from d2dsim.scenario.key_types import BadKey, convert
from d2dsim.scenario.readers.csv_rows import MAX_TITLE_ROWS, Sheet, TextRow, split_sheet
from d2dsim.scenario.readers.encodings import read_text
from d2dsim.scenario.readers.link_columns import Column, column_of, unknown_column
from d2dsim.scenario.readers.numbers import Reading
from d2dsim.scenario.schema import MAX_LINKS, ListedLink

_CHANNEL_KEYS = {"gain_db", *POSITION_KEYS}
_SKIPPED = re.compile(r"note|comment|remark", re.IGNORECASE)
_SUMMARY = re.compile(r"(grand )?(totals?|sum|average|mean):?", re.IGNORECASE)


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
    return parse_table(read_text(path), printable(os.fspath(path)))


def parse_table(text: str, name: str) -> LinkTable:
    """As `read_table`, for decoded text."""
    sheet = split_sheet(text, name, lambda heading: column_of(heading) is not None)
    if sheet is None:
        raise InputError(
            f"{name}: is empty"
            if not text.strip()
            else f"{name}: has no header in its first {MAX_TITLE_ROWS} rows. It needs a row such "
            "as name,gain_db with commas, tabs or semicolons between the columns."
        )
    return _Reader(sheet, name).table()


class _Reader:
    """Turns the rows of one sheet into links."""

    def __init__(self, sheet: Sheet, name: str) -> None:
        self._sheet, self._name, self._headings = sheet, name, sheet.header.cells
        self._columns: dict[int, Column] = {}
        self._counters: list[int] = []
        """The columns that may only number the rows: `id`, and those with no heading."""
        for index, heading in enumerate(self._headings):
            if column := column_of(heading):
                if column in self._columns.values():
                    raise self._bad(sheet.header, index, f"is a second {column.key} column.")
                self._columns[index] = column
            elif heading.lower() in ("", "id", "#"):
                self._counters.append(index)
            elif not _SKIPPED.match(heading):
                raise self._bad(sheet.header, index, unknown_column(heading))
        self._keys = {column.key for column in self._columns.values()}

    def table(self) -> LinkTable:
        rows = list(islice(filter(self._is_data, self._sheet.below), MAX_LINKS + 1))
        if not 0 < len(rows) <= MAX_LINKS:
            problem = f"more than the limit of {MAX_LINKS} links" if rows else "no links"
            raise InputError(f"{self._name}: has {problem} under its header")
        for row in filter(self._is_link, self._sheet.above):
            problem = f"looks like a link, but is above the header in row {self._sheet.header[0]}."
            raise self._bad(row, None, problem)
        self._check_widths(rows)
        self._check_counters(rows)
        cells = [self._values(row) for row in rows]
        marks = self._decimal_marks(cells)
        links = [self._link(row, values, marks) for row, values in zip(rows, cells, strict=True)]
        if len(rows) > 1 and _SUMMARY.fullmatch(links[-1].get("name", "")):
            problem = f"{shown(links[-1]['name'])} looks like a summary; delete or rename it."
            raise self._bad(rows[-1], None, problem)
        return LinkTable(self._name, links, [row.number for row in rows])

    def _is_data(self, row: TextRow) -> bool:
        first, *rest = row.cells
        if row.cells == self._headings or (first.startswith("#") and not any(rest)):
            return False
        if re.match(r"#(?!\d)", first):
            problem = "starts with #, so it is a link or a comment. Delete the # or the row."
            raise self._bad(row, None, problem)
        return True

    def _is_link(self, row: TextRow) -> bool:
        """Whether a row above the header is a link that sorting put there, and not a title."""
        try:
            values = self._values(row)
            convert(self._link(row, values, {"."}), ListedLink)
        except InputError:
            return False
        return any(isinstance(value, tuple) for value in values.values())

    def _check_widths(self, rows: list[TextRow]) -> None:
        width, commas = len(self._headings), self._sheet.separator == ","
        for row in rows:
            if len(row.cells) <= width:
                continue
            split = commas and any(a[-1:].isdigit() and b.isdigit() for a, b in pairwise(row.cells))
            if split or any(row.cells[width:]):
                hint = " Between commas, write -85.5 and not -85,5." * split
                problem = f"has {len(row.cells)} cells, but the header has {width}.{hint}"
                raise self._bad(row, None, problem)
        if short := [row for row in rows if len(row.cells) <= max(self._columns)]:
            warnings.warn(
                f"{self._name}, row {short[0].number}: has fewer cells than the header; its last "
                "columns were taken to be empty",
                InputWarning,
                stacklevel=2,
            )

    def _check_counters(self, rows: list[TextRow]) -> None:
        for index in self._counters:
            cells = ["".join(row.cells[index : index + 1]) for row in rows]
            named = bool(self._headings[index])
            first = 0 if cells[0] == "0" and not named else 1  # pandas counts from 0.
            for number, (row, cell) in enumerate(zip(rows, cells, strict=True), first):
                if cell != str(number) and (cell or cells[0]):
                    ids = f"must be {number}: links are numbered in order. Use name for labels."
                    raise self._bad(row, index, ids if named else "this column has no heading.")

    def _values(self, row: TextRow) -> dict[int, Any]:
        values = {}
        for index, text in enumerate(row.cells):
            if text and index in self._columns:
                try:
                    values[index] = self._columns[index].read(text)
                except ValueError as error:
                    raise self._bad(row, index, str(error)) from None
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
                    raise self._bad(row, index, f"{parent} must be a table, or empty.")
            if key in node:
                raise self._bad(row, index, "another column of this row gives it too.")
            node[key] = self._chosen(row, index, value, marks) if type(value) is tuple else value
        if _CHANNEL_KEYS & self._keys and not _CHANNEL_KEYS & link.keys():
            index = next(i for i, column in self._columns.items() if column.key in _CHANNEL_KEYS)
            raise self._bad(row, index, "is empty, and each row needs a gain or a position.")
        if link.keys() <= {"name"} < self._keys or not link:
            raise self._bad(row, None, "gives no value for a link; fill it in or delete it.")
        return link

    def _chosen(
        self, row: TextRow, index: int, found: tuple[Reading, ...], marks: set[str]
    ) -> float:
        if len(found) > 1 and marks != {found[0].mark}:
            decimal, whole = (each.value for each in found)
            problem = f"could be {decimal:g} or {whole:g}. Write {decimal:.4f} or {whole:g}."
            raise self._bad(row, index, problem)
        return found[0].value

    def _bad(self, row: TextRow, index: int | None, problem: str) -> InputError:
        place = f"{self._name}, row {row.number}"
        if index is not None:
            place += f", column {printable(self._headings[index][:60]) or index + 1}"
            if row is not self._sheet.header and any(row.cells[index : index + 1]):
                place += f" = {shown(row.cells[index])}"
        return InputError(f"{place}: {problem}")
