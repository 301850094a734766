"""A matrix of gains from text, a workbook, .npy, .npz or .mat. Nothing is unpickled."""

import io
import re
import zipfile
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from d2dsim.errors import InputError, printable, shown
from d2dsim.files import FilePath
from d2dsim.scenario.checks.key_types import BadKey
from d2dsim.scenario.readers.csv_rows import MISSING, SEPARATORS, TextRow, is_comment, rows_of
from d2dsim.scenario.readers.encodings import read_bytes
from d2dsim.scenario.readers.numbers import EITHER_MARK, NumberReader, is_number
from d2dsim.scenario.readers.workbooks import is_workbook, table_text
from d2dsim.scenario.schema import MAX_MATRIX_LINKS

_MAX_BYTES = 64 << 20
_UNIT = re.compile(r"(?<=[\d.]) ?dB\b", re.IGNORECASE)


class Matrix(NamedTuple):
    """An array that is not yet checked, and the labels of its rows and columns, if it has any."""

    values: Any
    row_labels: Sequence[str] = ()
    column_labels: Sequence[str] = ()
    says_db: bool = False


def read_matrix(path: FilePath, variable: str | None) -> Matrix:
    """Read a file, whose kind its first bytes tell. Raises InputError."""
    data, name = read_bytes(path, _MAX_BYTES), printable(str(path))
    try:
        if data.startswith(b"MATLAB") or _is_mat_4(data, name):
            return Matrix(_from_mat(data, name, variable))
        if is_workbook(data) and b"xl/workbook.xml" not in data:
            return Matrix(_from_npz(data, name, variable))
        array = np.load(io.BytesIO(data), allow_pickle=False) if data[:6] == b"\x93NUMPY" else None
    except InputError:
        raise
    except Exception as error:  # NumPy, SciPy and zipfile have a dozen kinds of error for damage.
        if "pickle" in str(error):
            problem = "holds Python objects, which are never unpickled. Save an array of floats"
        else:
            problem = f"is damaged ({printable(str(error)[:100])}). Save the matrix again"
        raise InputError(f"{name}: {problem}") from None
    if variable is not None:
        raise BadKey("gains.variable", variable, "is for .npz and .mat files; leave it out.")
    if data.startswith((b"\x80", b"\x89HDF")):
        raise InputError(f"{name}: is a pickle or HDF5, which is not read. Save it as .npy or CSV")
    return parse_matrix(table_text(data, name), name) if array is None else Matrix(array)


def _is_mat_4(data: bytes, name: str) -> bool:
    return name.lower().endswith(".mat") and 0 in data[:4]


def _from_npz(data: bytes, name: str, variable: str | None) -> Any:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        shapes = {}
        for part in archive.namelist():
            if not part.endswith(".npy"):
                raise InputError(f"{name}: is a zip archive, and no .npz or .xlsx. Unpack it")
            with archive.open(part) as file:
                version = np.lib.format.read_magic(file)
                one, two = np.lib.format.read_array_header_1_0, np.lib.format.read_array_header_2_0
                shapes[part.removesuffix(".npy")] = (one if version == (1, 0) else two)(file)[0]
    if variable is None and {"data", "format", "shape"} <= shapes.keys():
        raise InputError(f"{name}: holds a sparse matrix. Save its .toarray() with numpy.save")
    return np.load(io.BytesIO(data), allow_pickle=False)[_chosen(shapes, name, variable)]


def _from_mat(data: bytes, name: str, variable: str | None) -> Any:
    from scipy.io import loadmat, whosmat

    if data.startswith(b"MATLAB 7.3"):
        raise InputError(f"{name}: is of version 7.3. In MATLAB, save it again with '-v7'")
    file: Any = io.BytesIO(data)
    shapes = {each: shape for each, shape, _ in whosmat(file)}
    chosen = _chosen(shapes, name, variable)
    return loadmat(file, variable_names=[chosen])[chosen]


def _chosen(shapes: Mapping[str, tuple[int, ...]], name: str, variable: str | None) -> str:
    """The variable that was named, or the only one, or the only one that is a matrix."""
    matrices = [each for each, shape in shapes.items() if len(shape) > 1 and min(shape) > 1]
    if variable is None and len(candidates := matrices or list(shapes)) == 1:
        variable = candidates[0]
    if variable is None or variable not in shapes:
        held = printable(", ".join(shapes)[:300]) or "it has none"
        raise BadKey("gains.variable", variable, f"must name a variable of {name}: {held}.")
    if np.prod(shapes[variable], dtype=float) > MAX_MATRIX_LINKS**2:
        size = f"has the shape {shapes[variable]}; the limit is {MAX_MATRIX_LINKS} links"
        raise InputError(f"{name}: {shown(variable)} {size}")
    return variable


def parse_matrix(text: str, name: str) -> Matrix:
    """The numbers of a text, without the titles, comments and labels around them."""
    lines = ("" if is_comment(line.lstrip(" ")) else line for line in text.split("\n"))
    with_units = "\n".join(lines).rstrip()
    text, says_db = _UNIT.sub("", with_units), _UNIT.search(with_units.rpartition("\n")[2])
    last = re.sub(r'"[^"]*"', "", text.rstrip().rpartition("\n")[2])
    separator = next((each for each in SEPARATORS if each in last), " ")
    rows = _without_margins(list(rows_of([text], separator, name)))
    start = next((i for i, row in enumerate(rows) if any(map(is_number, row.cells))), None)
    if start is None:
        raise InputError(f"{name}: has no numbers. It needs a row of N gains for each of N links")
    header, rows = rows[start - 1].cells if start else [], rows[start:]
    width = len(rows[-1].cells)
    if not width - 1 <= len(header) <= width or (len(header) == 1 < width - 1):
        header = []  # It is a title.
    if not header and len(rows) > 1 and _is_numbering(rows[0].cells, len(rows) - 1, width):
        header, rows = rows[0].cells, rows[1:]
    labels = [row.cells[0] for row in rows]
    in_words = all(each not in MISSING and not is_number(each) for each in labels)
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
    return Matrix(values, labels * skip, header[skip - width :], bool(says_db))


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
    is_corner = corner in ([], [""]) or (len(corner) == 1 < count and not is_number(corner[0]))
    return width == count + 1 and whole and is_corner


def _counts(cells: list[str]) -> bool:
    return any(cells == [str(first + i) for i in range(len(cells))] for first in (0, 1))


def _gain(numbers: NumberReader, row: TextRow, index: int, name: str) -> float:
    text = row.cells[index]
    try:
        return numbers.read(text)
    except ValueError as error:
        hint = " Where there is no path, write 0, or -inf in dB." * (text in MISSING)
        if re.search(r"\d[ij]\)?$", text):
            hint = " It is complex; give the power gains, abs(h)**2."
        place = f"{name}, row {row.number}, column {index + 1} = {shown(text)}"
        raise InputError(f"{place}: {error}{hint}") from None
