"""A table of time, id, x and y: a user's own, or SUMO's floating car data (FCD) as CSV.

SUMO's xml2csv gives each kind of node its own columns. SUMO itself puts all kinds in the same
columns, and heads those by whichever kind came first.
"""

import math
import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import groupby
from typing import NamedTuple
from unicodedata import normalize

from d2dsim.errors import InputError, InputWarning, printable, shown
from d2dsim.scenario.readers.csv_rows import CELL_ERROR, MISSING, Sheet, TextRow, split_sheet
from d2dsim.scenario.readers.link_columns import squeezed
from d2dsim.scenario.readers.numbers import EITHER_MARK, NumberReader, is_number
from d2dsim.scenario.readers.points import (
    IN_DEGREES,
    KINDS,
    Movements,
    Point,
    Presence,
    finite,
    seconds,
)

_HEADINGS = {
    "time": [r"(t|time|timestamp|timesteptime)(s|sec|seconds|ms)?"],
    "id": [r"id|node|nodeid|vehicle|vehicleid", r"(track|person|container|agent|object|user|ue)id"],
    "x": [r"(vehicle|pos)?xm?", r"(person|container|position)xm?|x(pos|position|center)"],
    "y": [r"(vehicle|pos)?ym?", r"(person|container|position)ym?|y(pos|position|center)"],
    "degrees": [r"(lat|latitude|lon|lng|long|longitude)(deg)?"],
}
"""The headings of each role. The second form counts only where no column has the first."""

_KINDS_OF_TYPES = {"DEFAULT_VEHTYPE": "vehicle", "DEFAULT_CONTAINERTYPE": "container"}
_CLOCK = re.compile(r"(\d+:)?\d+:\d\d:\d\d([.,]\d+)?", re.ASCII)
_SAVED_BY_NUMPY = re.compile(r"\d\.\d+e\+\d\d", re.ASCII)


class _NodeColumns(NamedTuple):
    """The columns of one kind of node."""

    kind: str
    id: int
    x: int
    y: int


def read_point_table(head: str, more: Iterable[str], name: str) -> Movements:
    """The movements in a text that starts with `head`, and goes on in pieces of whole lines."""
    last_piece = [head]

    def pieces() -> Iterator[str]:
        for piece in filter(None, more):
            last_piece[0] = piece
            yield piece

    def points() -> Iterator[Point]:
        yield from table.points()
        if not last_piece[0].endswith("\n"):
            table.doubt_last_number()

    if not (sheet := split_sheet(head, name, _is_heading, pieces())):
        formats = "a header such as time,id,x,y, or to be SUMO's FCD or in ns-2's format"
        raise InputError(f"{name}: needs {formats}")
    table = _Table(sheet, name)
    presence = Presence.IN_STEPS if table.is_fcd else Presence.BETWEEN_POINTS
    return Movements(points(), presence, census=table.census())


def _is_heading(heading: str) -> bool:
    word = squeezed(heading)
    return any(re.fullmatch(form, word) for forms in _HEADINGS.values() for form in forms)


class _Table:
    """Knows what each column holds, and turns rows into points. Other columns are skipped."""

    def __init__(self, sheet: Sheet, name: str) -> None:
        self._sheet, self._name, self._headings = sheet, name, sheet.header.cells
        self._words = [squeezed(heading) for heading in self._headings]
        self._width = max(index for index, heading in enumerate(self._headings) if heading) + 1
        self._numbers = NumberReader(sheet.separator)
        if self._columns("degrees") and not self._columns("x"):
            raise self._error(sheet.header, f"has places in degrees. {IN_DEGREES}")
        self._time, self._nodes = self._column("time"), self._node_columns()
        self._per_s = 1000 if self._words[self._time].endswith("ms") else 1
        self._tag, self._lane, self._edge, self._type = map(
            self._attribute, ("tag", "lane", "edge", "type")
        )
        has_plain_headings = {"time", "pos", "lane", "slope"} <= set(self._words)
        self.is_fcd = has_plain_headings or self._words[self._time] == "timesteptime"
        self._spellings: dict[str, str] = {}
        self._last_rows = sheet.header, sheet.header
        for row in sheet.above:
            if not row.is_comment and sum(map(is_number, row.cells)) >= 3:
                above = f"is above the header in row {sheet.header.number}"
                raise self._error(row, f"looks like a point, but {above}. Move the header up")

    def _columns(self, role: str) -> list[int]:
        for form in _HEADINGS[role]:
            if found := [i for i, word in enumerate(self._words) if re.fullmatch(form, word)]:
                return found
        return []

    def _column(self, role: str) -> int:
        if len(found := self._columns(role)) != 1:
            problem = f"has {len(found) or 'no'} columns for {role}"
            needed = "It needs one each of time (s), id, x and y (m)"
            raise self._error(self._sheet.header, f"{problem}. {needed}")
        return found[0]

    def _node_columns(self) -> list[_NodeColumns]:
        words, roles = self._words, ("id", "x", "y")
        kinds = [kind for kind in KINDS if all(words.count(kind + role) == 1 for role in roles)]
        if not kinds or "x" in words:
            return [_NodeColumns("", *map(self._column, roles))]
        for kind in KINDS:
            if len(lacking := [role for role in roles if kind + role not in words]) == 1:
                raise self._error(self._sheet.header, f"has no column {kind}_{lacking[0]}")
        return [_NodeColumns(kind, *(words.index(kind + role) for role in roles)) for kind in kinds]

    def _attribute(self, attribute: str) -> int | None:
        """The column of one of SUMO's attributes, where all kinds share their columns."""
        word = self._nodes[0].kind + attribute
        return self._words.index(word) if word in self._words and len(self._nodes) == 1 else None

    def points(self) -> Iterator[Point]:
        """The points of the rows, in their order."""
        time_text, time_s = None, math.nan
        for row in self._sheet.below:
            if not self._holds_points(row):
                continue
            cells = row.cells if len(row.cells) == self._width else self._filled(row)
            self._last_rows = self._last_rows[1], row
            if cells[self._time] != time_text:
                time_text, time_s = cells[self._time], self._time_s(row, cells)
            is_empty = True
            for kind, node, x, y in self._nodes:
                if cells[x] in MISSING and cells[y] in MISSING and cells[node] in MISSING:
                    continue
                node_id, is_empty = self._id(row, cells, node), False
                x_m, y_m = self._number(row, cells, x), self._number(row, cells, y)
                yield Point(row.number, time_s, node_id, x_m, y_m, self._kind(cells) or kind)
            if is_empty and not self.is_fcd:
                raise self._bad_cell(row, cells, self._nodes[0].id, "is missing.")
            if is_empty:
                yield Point(row.number, time_s)
        if self._numbers.doubtful:
            raise InputError(f"{self._name}: {shown(self._numbers.doubtful)} {EITHER_MARK}")

    def census(self) -> Iterator[tuple[float, int]]:
        """Each time, with the number of rows in a row that have it."""
        rows = (row for row in self._sheet.below if len(row.cells) > self._time)
        for _, group in groupby(rows, lambda row: row.cells[self._time]):
            row, *others = group
            with suppress(InputError):
                yield self._time_s(row, row.cells), 1 + len(others)

    def _holds_points(self, row: TextRow) -> bool:
        """False for a comment, and for the header again. Refuses a comment that may be more."""
        if not row.is_comment:
            return row.cells != self._headings
        cells = row.uncommented(self._sheet.separator).cells
        numbers = self._time, self._nodes[0].x, self._nodes[0].y
        if len(cells) >= self._width and all(is_number(cells[index]) for index in numbers):
            raise self._error(row, "is a point or a comment. Delete the mark or the row")
        if cells != self._headings and len(cells) > 3 and all(map(_is_heading, cells)):
            raise self._error(row, "is a second header. Join the tables under one")
        return False

    def _filled(self, row: TextRow) -> list[str]:
        """The cells of a row that is shorter or longer than the header, if it does no harm."""
        cells = row.cells
        problem = f"has {len(cells)} cells, but the header has {self._width}"
        if any(cells[self._width :]):
            raise self._error(row, f"{problem}. Between commas, write 1.5 and not 1,5")
        needed = self._width if self._sheet.exact else max(self._time, *self._nodes[0][1:]) + 1
        if len(cells) < needed and (not self.is_fcd or self._sheet.exact) and any(cells[1:]):
            raise self._error(row, f"{problem}. Fill it in or delete it")
        return cells + [""] * (self._width - len(cells))

    def _kind(self, cells: list[str]) -> str | None:
        """What a row of SUMO's own CSV is. Only a vehicle is on a lane; the others are on edges."""
        if not self.is_fcd:
            return None
        if self._tag is not None and cells[self._tag] in KINDS:
            return cells[self._tag]
        if self._lane is not None and cells[self._lane] not in MISSING:
            return "vehicle"
        if self._lane is None and self._edge is None:
            return None
        return "person" if self._type is None else _KINDS_OF_TYPES.get(cells[self._type], "person")

    def _time_s(self, row: TextRow, cells: list[str]) -> float:
        if ":" in (text := cells[self._time]) and _CLOCK.fullmatch(text):
            return seconds(text.replace(",", "."))
        return self._number(row, cells, self._time) / self._per_s

    def _id(self, row: TextRow, cells: list[str], column: int) -> str:
        text = cells[column]
        if text in MISSING or (text[0] == "#" and CELL_ERROR.match(text)):
            raise self._bad_cell(row, cells, column, "is missing.")
        if not text.isascii():  # Unicode has two ways to write é.
            return self._spellings.setdefault(normalize("NFC", text), text)
        # NumPy's savetxt writes node 1 as 1.000000000000000000e+00.
        return f"{float(text):.17g}" if "+" in text and _SAVED_BY_NUMPY.fullmatch(text) else text

    def _number(self, row: TextRow, cells: list[str], column: int) -> float:
        try:
            return finite(self._numbers.read(cells[column]))
        except ValueError as error:
            raise self._bad_cell(row, cells, column, str(error)) from None

    def doubt_last_number(self) -> None:
        """Warn if the last row ends in a place that has lost the decimals of the row above."""
        above, last = self._last_rows
        column = len(last.cells) - 1
        is_place = any(column in (each.x, each.y) for each in self._nodes)
        had_decimals = re.search(r"[.,]\d\d", "".join(above.cells[column : column + 1]))
        if is_place and had_decimals and last.cells[column].lstrip("-").isdigit():
            problem = f"the file ends at {shown(last.cells[column])}, and may be cut short there"
            message = f"{self._name}, row {last.number}: {problem}. Complete the row or delete it"
            warnings.warn(message, InputWarning, stacklevel=2)

    def _bad_cell(self, row: TextRow, cells: list[str], column: int, problem: str) -> InputError:
        cell = f"column {printable(self._headings[column])} = {shown(cells[column])}"
        needed = "Each row needs a time in seconds, an id, and x and y in metres."
        return InputError(f"{self._name}, row {row.number}, {cell}: {problem} {needed}")

    def _error(self, row: TextRow, problem: str) -> InputError:
        return InputError(f"{self._name}, row {row.number}: {problem}")
