"""What each column of a link table is, and the rows that would pass for links but are not."""

import re
import warnings
from collections.abc import Sequence
from itertools import pairwise

from d2dsim.errors import InputError, InputWarning, printable, shown
from d2dsim.scenario.readers.csv_rows import SEPARATORS, Sheet, TextRow
from d2dsim.scenario.readers.link_columns import INDEX, NOTES, Column, column_of, unknown_column
from d2dsim.scenario.readers.numbers import is_number

IS_SUMMARY = "looks like a summary; delete or rename it."

_SUMMARY = re.compile(
    r"(grand |sub|overall )?(totals?|sum|average|avg|mean|median|std|st(d|\.)? ?dev|variance"
    r"|standard deviation|minimum|maximum|summe|gesamt|mittelwert|moyenne)\.?( ?\(.*\))?:?",
    re.IGNORECASE,
)
_SUMMARY_OR_NAME = re.compile(r"(min|max|count|sd|var|all|\d\d%)\.?:?", re.IGNORECASE)


class Layout:
    """The columns of one sheet, and the checks of its rows that need no value."""

    def __init__(self, sheet: Sheet, name: str) -> None:
        self._sheet, self._name, self._headings = sheet, name, sheet.header.cells
        self.columns: dict[int, Column] = {}
        self._index: list[int] = []
        """The first columns, if they hold a data frame's labels for its rows."""
        self._counters: list[int] = []
        """The columns that may only number the rows: `id`, and later ones with no heading."""
        self._notes: list[int] = []
        for index, heading in enumerate(self._headings):
            if column := column_of(heading):
                if column in self.columns.values():
                    problem = f"is a second {column.key} column. Delete one."
                    raise self.error(sheet.header, index, problem)
                self.columns[index] = column
            elif INDEX.fullmatch(heading) and index == len(self._index):
                self._index.append(index)
            elif heading.lower() in ("", "id", "#"):
                self._counters.append(index)
            elif NOTES.match(heading):
                self._notes.append(index)
            else:
                raise self.error(sheet.header, index, unknown_column(heading, self._headings))
        self.keys = {column.key for column in self.columns.values()}

    def check_above(self) -> None:
        """Refuse another table above the header, whose rows would be taken for titles."""
        header = None
        for row in self._sheet.above:
            cells = _words(row.uncommented(self._sheet.separator))
            if _is_header(cells):
                header = row
            elif header and not row.is_comment and any(map(is_number, cells)):
                raise self._two_headers(header, self._sheet.header)

    def repeats_header(self, row: TextRow) -> bool:
        """Whether a row is the header again. Raises InputError if it is another header."""
        if any(cell[-1:].isdigit() and is_number(cell) for cell in row.cells):
            return False
        if _keys_of(row.cells) == _keys_of(self._headings) and _is_header(_words(row)):
            return True
        if _is_header(_words(row)) and row.cells != ["epsilon"]:  # That is also a strategy.
            raise self._two_headers(self._sheet.header, row)
        return row.cells == self._headings

    def _two_headers(self, first: TextRow, second: TextRow) -> InputError:
        problem = f"has one header in row {first.number} and another in row {second.number}"
        return InputError(f"{self._name}: {problem}. Join the tables under one, or delete one")

    def check_rows(self, rows: list[TextRow]) -> None:
        """Refuse a row that is no link, or whose cells are under the wrong headings."""
        self._check_widths(rows)
        self._check_summaries(rows)
        self._check_counters(rows)
        if self._sheet.separator == ",":
            self._doubt_notes(rows)

    def _check_widths(self, rows: list[TextRow]) -> None:
        width = len(self._headings)
        for row in rows:
            if len(row.cells) == width or (len(row.cells) < width and not self._sheet.exact):
                continue
            problem = f"has {len(row.cells)} cells, but the header has {width}."
            has_decimals = any(a[-1:].isdigit() and b.isdigit() for a, b in pairwise(row.cells))
            if has_decimals and self._sheet.separator == ",":
                raise self.error(row, None, f"{problem} Between commas, write -85.5 and not -85,5.")
            if self._sheet.exact or any(row.cells[width:]):
                advice = (
                    "Put quotes around text with a separator in it, and NA for a missing value."
                )
                raise self.error(row, None, f"{problem} {advice}")
        if short := [row for row in rows if len(row.cells) <= max(self.columns)]:
            problem = "has fewer cells than the header; its last columns were taken to be empty"
            self._warn(short[0], problem)

    def _check_summaries(self, rows: list[TextRow]) -> None:
        """Refuse a row that sums up the others, such as one named Total.

        A row named Max is a summary if a Min row is beside it, or if it is last and only repeats
        the other rows' numbers, as each column's largest value does.
        """
        if len(rows) < 2:
            return
        names = [index for index, column in self.columns.items() if column.key == "name"]
        for index in (*self._index, *self._counters, *names):
            labels = [_cell(row, index) for row in rows]
            label = summary_among(labels)
            last_may_be_one = _SUMMARY_OR_NAME.fullmatch(labels[-1])
            if label is None and last_may_be_one and self._last_repeats(rows):
                label = labels[-1]
            if label is not None:
                raise self.error(rows[labels.index(label)], None, f"{shown(label)} {IS_SUMMARY}")
        for index in self._notes:
            if not names and _may_be_summary(note := _cell(rows[-1], index)):
                self._warn(rows[-1], f"has the note {shown(note)}. If it is a summary, delete it")

    def _last_repeats(self, rows: list[TextRow]) -> bool:
        """Whether the rows differ in their numbers, and the last has none of its own."""
        *others, last = rows
        numbers = {i: {_cell(row, i) for row in others} for i in self.columns}
        numbers = {i: cells for i, cells in numbers.items() if is_number(_cell(last, i))}
        differ = any(len(cells) > 1 for cells in numbers.values())
        return differ and all(last.cells[i] in cells for i, cells in numbers.items())

    def _check_counters(self, rows: list[TextRow]) -> None:
        """Refuse a column with no heading, or `id`, that does more than number the rows."""
        unnamed = "this column has no heading. Give it one, or delete it."
        for index in self._counters:
            cells = [_cell(row, index) for row in rows]
            named = bool(self._headings[index])
            first = 0 if cells[0] == "0" and not named else 1  # pandas counts from 0.
            for number, (row, cell) in enumerate(zip(rows, cells, strict=True), first):
                if cell != str(number) and (cell or cells[0]):
                    ids = f"must be {number}: links are numbered in order. Use name for labels."
                    raise self.error(row, index, ids if named else unnamed)
        for index in self._index:
            for row in rows:  # A negative number or a fraction is a value that lost its heading.
                if is_number(cell := _cell(row, index)) and not re.fullmatch(r"\d+(\.\d)?", cell):
                    raise self.error(row, index, unnamed)

    def _doubt_notes(self, rows: list[TextRow]) -> None:
        """Warn of a note that may be the decimals of a number such as `-85,5`, between commas."""
        for row in rows:
            for index in self._notes:
                whole, decimals = _cell(row, index - 1), _cell(row, index)
                is_value = index - 1 in self.columns and self.columns[index - 1].key != "name"
                if is_value and decimals.isdigit() and is_number(whole) and "." not in whole:
                    problem = f"{whole} is followed by the note {decimals}. If that is a decimal"
                    self._warn(row, f"{problem} comma, write {whole}.{decimals}")
                    return

    def index_names(self, rows: list[TextRow]) -> list[str]:
        """The rows' labels, if they are words and no column gives names."""
        labels = [[_cell(row, index) for index in self._index] for row in rows]
        in_words = any(cell and not is_number(cell) for cells in labels for cell in cells)
        if "name" in self.keys or not in_words:
            return []
        return [" ".join(filter(None, cells)) for cells in labels]

    def _warn(self, row: TextRow, problem: str) -> None:
        warnings.warn(f"{self._name}, row {row.number}: {problem}", InputWarning, stacklevel=2)

    def error(self, row: TextRow, index: int | None, problem: str) -> InputError:
        """The error for a row, or for one of its cells."""
        place = f"{self._name}, row {row.number}"
        if index is not None:
            place += f", column {printable(self._headings[index][:60]) or index + 1}"
            if row is not self._sheet.header and _cell(row, index):
                place += f" = {shown(row.cells[index])}"
        return InputError(f"{place}: {problem}")


def summary_among(labels: Sequence[str]) -> str | None:
    """The first of these labels of rows that is surely a summary's."""
    found = list(filter(_may_be_summary, labels))
    are_beside_each_other = 1 < len(found) < len(labels)
    if are_beside_each_other or any(map(_SUMMARY.fullmatch, found)):
        return found[0]
    return None


def _may_be_summary(label: str) -> bool:
    return bool(_SUMMARY.fullmatch(label) or _SUMMARY_OR_NAME.fullmatch(label))


def _cell(row: TextRow, index: int) -> str:
    return row.cells[index] if 0 <= index < len(row.cells) else ""


def _words(row: TextRow) -> list[str]:
    """A row's cells, split at every separator: another table may use another one."""
    cells = re.split(f"[{SEPARATORS}]", "\t".join(row.cells))
    return [cell.strip() for cell in cells if cell.strip()]


def _is_header(words: list[str]) -> bool:
    """Whether most of these words name columns, and more than just the column of names."""
    keys = _keys_of(words)
    return 2 * len(keys) > len(words) and list(keys.values()) != ["name"]


def _keys_of(cells: list[str]) -> dict[int, str]:
    return {i: column.key for i, cell in enumerate(cells) if (column := column_of(cell))}
