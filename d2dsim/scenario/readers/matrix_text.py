"""A matrix from text: rows of numbers, or the variables that Octave's `save` writes."""

import re
from functools import partial
from typing import Any

import numpy as np

from d2dsim.errors import InputError, shown
from d2dsim.scenario.readers.arrays import LINKS_LIMIT, Matrix, Variable, unreadable
from d2dsim.scenario.readers.csv_rows import (
    MAX_TITLE_ROWS,
    MISSING,
    SEPARATORS,
    TextRow,
    is_comment,
    rows_of,
)
from d2dsim.scenario.readers.numbers import EITHER_MARK, NumberReader, complex_parts, is_number
from d2dsim.scenario.schema import MAX_MATRIX_LINKS

MOST_CELLS = (MAX_MATRIX_LINKS + MAX_TITLE_ROWS) ** 2

_LONGEST_ROW = 1 << 20
_FILLED = re.compile(rf"[^\s{SEPARATORS}]")
_UNIT = re.compile(r"(?<=[\d.]) ?dB\b", re.IGNORECASE)
_SPACED_COMPLEX = re.compile(r"(?<=\d) ([+-]) +(?=[\d.,]+(?:[eE][+-]?\d+)?[ij]\b)")
_OCTAVE_VARIABLE = re.compile(r"^# name: (.+)\n# type: (.+)\n", re.MULTILINE)
_OCTAVE_SHAPE = re.compile(r"# rows: (\d+)\n# columns: (\d+)\n|# ndims: \d+\n([\d ]+)\n")
_OCTAVE_DENSE = re.compile(r"(global )?(float |u?int\d+ )?(complex )?(matrix|scalar)")


def octave_variables(text: str, name: str) -> dict[str, Variable]:
    """The variables of Octave's own text format, which it writes whatever the file's suffix."""
    _, *parts = _OCTAVE_VARIABLE.split(text)
    variables = {}
    for variable, kind, body in zip(parts[::3], parts[1::3], parts[2::3], strict=True):
        if "struct" in kind or kind == "cell":  # Their members would pass for variables.
            raise InputError(f"{name}: holds a {shown(kind)}. In Octave, save it again with -v7")
        found = _OCTAVE_SHAPE.match(body)
        sizes = " ".join(filter(None, found.groups())) if found else "1 1"
        shape, body = tuple(map(int, sizes.split())), body[found.end() if found else 0 :]
        if _OCTAVE_DENSE.fullmatch(kind):
            order = "F" if found and found[3] else "C"
            variables[variable] = Variable(shape, partial(_octave_array, body, shape, order))
        elif "string" not in kind:
            problem = f"{shown(variable)} is of the type {shown(kind)}. In Octave, save it with -v7"
            variables[variable] = unreadable(
                f"{name}: {problem}", shape if "matrix" not in kind else None
            )
    return variables


def _octave_array(body: str, shape: tuple[int, ...], order: Any) -> Any:
    """Octave writes a complex number as (re,im), and a missing one as NA."""
    values = np.array(re.sub(r"[(,)]", " ", body).replace("NA", "nan").split(), float)
    return (values.view(complex) if "(" in body else values).reshape(shape, order=order)


def parse_matrix(text: str, name: str) -> Matrix:
    """The numbers of a text, without the titles, comments and labels around them."""
    rows, separator, says_db = _rows(text, name)
    start = next((i for i, row in enumerate(rows) if any(map(_is_gain, row.cells))), None)
    if start is None:
        found = f", only cells such as {shown(rows[-1].cells[-1])}" if rows else ""
        wanted = "It needs a row of N gains for each of N links, written like -70.5 or 1e-9"
        raise InputError(f"{name}: has no numbers{found}. {wanted}")
    header, rows = rows[start - 1].cells if start else [], rows[start:]
    width = len(rows[-1].cells)
    if not width - 1 <= len(header) <= width or (len(header) == 1 < width - 1):
        header = []  # It is a title.
    if not header and len(rows) > 1 and _is_numbering(rows[0].cells, len(rows) - 1, width):
        header, rows = rows[0].cells, rows[1:]
    labels = [row.cells[0] for row in rows]
    in_words = all(each not in MISSING and not _is_gain(each) for each in labels)
    numbered = _counts(labels) or bool(header and all(map(str.isdigit, labels)))
    has_corner = len(header) == width and not header[0]
    skip = int(in_words or (numbered and (has_corner or width == len(rows) + 1)))

    numbers, values = NumberReader(separator), []
    for row in rows:
        if len(row.cells) != width:
            problem = f"has {len(row.cells)} cells, but row {rows[-1].number} has {width}"
            raise InputError(f"{name}, row {row.number}: {problem}. Give every gain, and no more")
        values.append([_gain(numbers, row, index, name) for index in range(skip, width)])
    if numbers.doubtful[:1].isdigit():  # No gain is -85125 dB.
        raise InputError(f"{name}: {shown(numbers.doubtful)} {EITHER_MARK}")
    return Matrix(values, labels if skip else [], header[skip - width :], says_db)


def _rows(text: str, name: str) -> tuple[list[TextRow], str, bool]:
    """The rows of cells, their separator, and whether the numbers are marked as dB."""
    lines = ["" if _is_aside(line.lstrip(" ")) else line for line in text.split("\n")]
    filled = [line for line in lines if _FILLED.search(line)]
    last = filled[-1] if filled else ""
    unquoted = re.sub(r'"[^"]*"', "", last)
    separator = next((each for each in SEPARATORS if each in unquoted), " ")
    _check_size(filled, separator, name)
    text = _tidied("\n".join(lines))
    return (
        _without_margins(list(rows_of([text], separator, name))),
        separator,
        bool(_UNIT.search(last)),
    )


def _is_aside(line: str) -> bool:
    """Whether a line is a comment, or the fence that Markdown puts around a matrix."""
    return is_comment(line) or line.startswith("```")


def _tidied(text: str) -> str:
    """Without units, and without the spaces that MATLAB shows within a complex number."""
    return _SPACED_COMPLEX.sub(r"\1", _UNIT.sub("", text))


def _check_size(lines: list[str], separator: str, name: str) -> None:
    """Refuse too large a matrix before its numbers are read."""
    last = _tidied(lines[-1][:_LONGEST_ROW]) if lines else ""
    width = sum(bool(cell.strip()) for cell in last.split(None if separator == " " else separator))
    if width > MAX_MATRIX_LINKS + 1:  # One may be a label.
        raise InputError(f"{name}: has rows of {width} cells; {LINKS_LIMIT}")
    if len(lines) > MAX_MATRIX_LINKS + MAX_TITLE_ROWS:
        stacks = "Text holds one matrix; save a stack as .npy, .npz or .mat"
        raise InputError(f"{name}: has {len(lines)} rows; {LINKS_LIMIT}. {stacks}")


def _without_margins(rows: list[TextRow]) -> list[TextRow]:
    """Drop the empty columns on either side."""
    filled = [[i for i, cell in enumerate(row.cells) if cell] for row in rows]
    left = min((each[0] for each in filled), default=0)
    right = max((each[-1] for each in filled), default=0)
    return [TextRow(row.number, row.cells[left : right + 1]) for row in rows]


def _is_numbering(cells: list[str], count: int, width: int) -> bool:
    """Whether a first row only numbers the `count` columns, as pandas does."""
    if width > 2 and cells in ([*map(str, range(width))], ["", *map(str, range(width - 1))]):
        return True  # Whatever the shape, so that a wrong one is named as such.
    if width == count:
        return _counts(cells)
    corner, labels = cells[:-count], cells[-count:]
    whole = len(set(labels)) == count and all(map(str.isdigit, labels))
    is_corner = corner in ([], [""]) or (len(corner) == 1 < count and not _is_gain(corner[0]))
    return width == count + 1 and whole and is_corner


def _counts(cells: list[str]) -> bool:
    return any(cells == [str(first + i) for i in range(len(cells))] for first in (0, 1))


def _is_gain(text: str) -> bool:
    return is_number(text) or complex_parts(text) is not None


def _gain(numbers: NumberReader, row: TextRow, index: int, name: str) -> complex:
    text = row.cells[index]
    try:
        if parts := complex_parts(text):
            return complex(*map(numbers.read, parts))
        return numbers.read(text)
    except ValueError as error:
        hint = " Where there is no path, write 0, or -inf in dB." if text in MISSING else ""
        place = f"{name}, row {row.number}, column {index + 1} = {shown(text)}"
        raise InputError(f"{place}: {error}{hint}") from None
