"""The points in a file of movements, as a stream: a table, or SUMO's floating car data (FCD)."""

import gzip
import math
import re
import zlib
from collections.abc import Generator, Iterator
from itertools import chain
from typing import BinaryIO, NamedTuple, cast
from xml.parsers import expat

from d2dsim.errors import InputError, printable, shown
from d2dsim.files import FilePath, file_error
from d2dsim.scenario.readers.csv_rows import CELL_ERROR, MISSING, Sheet, split_sheet
from d2dsim.scenario.readers.encodings import MAX_FILE_BYTES, decode_stream
from d2dsim.scenario.readers.link_columns import squeezed
from d2dsim.scenario.readers.numbers import EITHER_MARK, NumberReader, is_number
from d2dsim.scenario.readers.workbooks import is_workbook, table_text

IN_DEGREES = "Project the places to metres; in SUMO, leave out --fcd-output.geo"

_HEADINGS = {
    "time": r"(t|time|timestamp|timesteptime)(s|sec|seconds|ms)?",
    "id": r"id|node|nodeid|vehicle|vehicleid",
    "x": r"(vehicle|pos)?xm?",
    "y": r"(vehicle|pos)?ym?",
    "degrees": r"(lat|latitude|lon|lng|long|longitude)(deg)?",
}


class Point(NamedTuple):
    """Where a node is. One with no node marks a timestep of FCD: no earlier point follows it."""

    line: int
    node: str | None
    time_s: float
    x_m: float = 0.0
    y_m: float = 0.0


def read_points(path: FilePath) -> Generator[Point, None, None]:
    """A file's points in its own order, plain or gzipped. Raises InputError."""
    name = printable(str(path))
    try:
        with open(path, "rb") as raw, gzip.GzipFile(fileobj=raw) as unpacked:
            start = raw.peek(4)
            file = cast("BinaryIO", unpacked) if start.startswith(b"\x1f\x8b") else raw
            whole = [table_text(raw.read(4 * MAX_FILE_BYTES), name)] if is_workbook(start) else None
            texts = iter(whole or decode_stream(file, name))
            head = next(texts, "")
            if head.lstrip().startswith("<"):
                yield from _fcd_points(chain([head], texts), name)
            elif sheet := split_sheet(head, name, lambda heading: bool(_role(heading)), texts):
                yield from _table_points(sheet, name)
            else:
                raise InputError(f"{name}: needs a header such as time,id,x,y, or SUMO's FCD XML")
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise InputError(f"{name}: is cut short or damaged; compress it again") from None
    except OSError as error:
        raise file_error(path, "cannot be read", error) from None


def _role(heading: str) -> str | None:
    word = squeezed(heading)
    return next((role for role, form in _HEADINGS.items() if re.fullmatch(form, word)), None)


def _columns(sheet: Sheet, name: str) -> list[int]:
    """Where the time, the id, x and y are. Other columns are skipped."""
    roles, place = list(map(_role, sheet.header.cells)), f"{name}, row {sheet.header.number}"
    if "degrees" in roles and "x" not in roles:
        raise InputError(f"{place}: has places in degrees. {IN_DEGREES}")
    for role in ("time", "id", "x", "y"):
        if roles.count(role) != 1:
            problem = f"has {roles.count(role) or 'no'} columns for {role}"
            raise InputError(f"{place}: {problem}. It needs one each of time (s), id, x and y (m)")
    for row in sheet.above:
        if not row.is_comment and sum(map(is_number, row.cells)) >= 3:
            problem = f"looks like a point, but is above the header in row {sheet.header.number}"
            raise InputError(f"{name}, row {row.number}: {problem}. Move the header up")
    return [roles.index(role) for role in ("time", "id", "x", "y")]


def _table_points(sheet: Sheet, name: str) -> Iterator[Point]:
    headings, numbers = sheet.header.cells, NumberReader(sheet.separator)
    time, node, x, y = columns = _columns(sheet, name)
    per_s = 1000 if squeezed(headings[time]).endswith("ms") else 1
    width = max(index for index, heading in enumerate(headings) if heading) + 1
    for row in sheet.below:
        cells, place = row.uncommented(sheet.separator).cells, f"{name}, row {row.number}"
        if cells == headings or _is_empty_timestep(cells, headings):
            continue
        if row.is_comment:
            if len(cells) >= width and all(is_number(cells[index]) for index in (time, x, y)):
                raise InputError(f"{place}: is a point or a comment. Delete the mark or the row")
            if sum(bool(_role(cell)) for cell in cells) == len(cells) > 3:
                raise InputError(f"{place}: is a second header. Join the tables under one")
            continue
        if len(cells) < (width if sheet.exact else max(columns) + 1) or any(cells[width:]):
            hint = "Between commas, write 1.5 and not 1,5" * (len(cells) > width)
            problem = f"has {len(cells)} cells, but the header has {width}"
            raise InputError(f"{place}: {problem}. {hint or 'Fill it in or delete it'}")
        values, index = [], node
        try:
            label = _node(cells[node])
            for index in (time, x, y):
                values.append(_finite(numbers.read(cells[index])))
        except ValueError as error:
            cell = f"column {printable(headings[index])} = {shown(cells[index])}"
            units = "Each row needs a time in seconds, an id, and x and y in metres."
            raise InputError(f"{place}, {cell}: {error} {units}") from None
        yield Point(row.number, label, values[0] / per_s, values[1], values[2])
    if numbers.doubtful:
        raise InputError(f"{name}: {shown(numbers.doubtful)} {EITHER_MARK}")


def _is_empty_timestep(cells: list[str], headings: list[str]) -> bool:
    """SUMO's xml2csv writes a row even for a time at which nobody is there."""
    return headings[0] == "timestep_time" and is_number(cells[0]) and not any(cells[1:])


def _node(text: str) -> str:
    if text in MISSING or CELL_ERROR.match(text):
        raise ValueError("is missing.")
    # NumPy's savetxt writes node 1 as 1.000000000000000000e+00.
    return f"{float(text):.17g}" if re.fullmatch(r"\d\.\d+e\+\d\d", text, re.ASCII) else text


def _finite(value: float) -> float:
    if not math.isfinite(value):
        raise ValueError("must be finite.")
    return value


def _fcd_points(texts: Iterator[str], name: str) -> Iterator[Point]:
    parser = expat.ParserCreate("UTF-8")  # The text is decoded already, whatever it declares.
    points: list[Point] = []
    root, time_s = "", -math.inf

    def refuse(problem: str) -> None:
        raise InputError(f"{name}, line {parser.CurrentLineNumber}: {problem}")

    def start(tag: str, keys: dict[str, str]) -> None:
        nonlocal root, time_s
        if (root := root or tag) != "fcd-export":
            refuse(f"this is <{printable(tag[:40])}>. Give the file of SUMO's --fcd-output")
        line, before_s = parser.CurrentLineNumber, time_s
        try:
            if tag == "timestep":
                time_s = _seconds(keys["time"])
                points.append(Point(line, None, time_s))
            elif tag in ("vehicle", "person", "container"):
                x_m, y_m = _finite(float(keys["x"])), _finite(float(keys["y"]))
                points.append(Point(line, keys["id"], _finite(time_s), x_m, y_m))
        except (KeyError, ValueError):
            refuse("a <timestep> needs a time, and each node in it an id and numbers for x and y")
        if time_s < before_s:
            refuse(f"time runs backwards, from {before_s:g} s to {time_s:g} s. Give one run")

    parser.StartElementHandler = start
    parser.StartDoctypeDeclHandler = lambda *_: refuse("FCD has no DOCTYPE or entities; delete it")
    try:
        for text in texts:
            parser.Parse(text)
            yield from points
            points.clear()
        parser.Parse("", True)
        yield from points
    except expat.ExpatError as error:
        problem = f"{expat.ErrorString(error.code)}. The XML is cut short or damaged"
        raise InputError(f"{name}, line {error.lineno}: {problem}; write it again") from None


def _seconds(time: str) -> float:
    """Seconds, or the [days:]hours:minutes:seconds of SUMO's --human-readable-time."""
    parts = zip(reversed(time.split(":")), (1, 60, 3600, 86400), strict=False)
    return _finite(sum(float(part) * unit_s for part, unit_s in parts))
