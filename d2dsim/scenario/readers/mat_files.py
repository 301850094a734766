"""The variables of a MATLAB file, up to `-v7`.

SciPy reads sparse matrices, structs and the format of version 4. It cannot list a file that holds
an object, such as a string, and it needs twice a complex array's size to read one. So the list and
the dense arrays come from the format's own elements: each is a type, a length and the data.
"""

import io
import math
import struct
import zlib
from collections.abc import Iterator
from functools import partial
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from d2dsim.errors import InputError, shown
from d2dsim.scenario.readers.arrays import Variable, unreadable

_HEADER_BYTES = 128
_PIECE_BYTES = 1 << 16
_MAX_CONTAINER_BYTES = 1 << 30

# An element's types, an array's classes, and the flag of a complex array.
_NUMBER_TYPES = {
    1: "i1",
    2: "u1",
    3: "i2",
    4: "u2",
    5: "i4",
    6: "u4",
    7: "f4",
    9: "f8",
    12: "i8",
    13: "u8",
}
_COMPRESSED = 15
_TEXT, _SPARSE, _SINGLE, _FUNCTION, _OBJECT = 4, 5, 7, 16, 17
_DENSE = range(6, 16)
_COMPLEX = 0x800

_HOLD_NO_GAINS = ("string", "datetime", "duration", "categorical")


def mat_variables(file: BinaryIO, name: str, *, with_fields: bool) -> dict[str, Variable]:
    """All that may be numbers. `with_fields` reads the structs, to list their fields as `s.G`."""
    header = file.read(_HEADER_BYTES)
    if header.startswith(b"MATLAB 7.3") or b"HDF5 schema" in header:
        raise InputError(f"{name}: is of version 7.3. In MATLAB, save it again with '-v7'")
    if not header.startswith(b"MATLAB"):
        return _of_version_4(file)
    order, variables = "<" if header.endswith(b"IM") else ">", {}
    for start in _starts(file, order):
        array = _Element(file, start, order).header()
        if not array.name or array.kind in (_TEXT, _FUNCTION) or array.of_class in _HOLD_NO_GAINS:
            continue
        if array.kind in _DENSE:
            variables[array.name] = Variable(array.shape, partial(_dense, file, start, order))
        elif array.kind == _SPARSE:
            variables[array.name] = Variable(array.shape, partial(_loaded, file, array.name))
        elif array.kind == _OBJECT or array.size > _MAX_CONTAINER_BYTES or not with_fields:
            variables[array.name] = _not_an_array(array.name, name)
        else:
            variables |= _fields(array.name, _loaded(file, array.name, simplify_cells=True), name)
    return variables


def _of_version_4(file: Any) -> dict[str, Variable]:
    from scipy.io import whosmat

    listed = ((each, shape) for each, shape, kind in whosmat(file) if kind != "char")
    return {each: Variable(shape, partial(_loaded, file, each)) for each, shape in listed}


def _loaded(file: Any, variable: str, **options: Any) -> Any:
    from scipy.io import loadmat

    return loadmat(file, variable_names=[variable], **options)[variable]


def _fields(variable: str, value: Any, name: str) -> dict[str, Variable]:
    if isinstance(value, dict):
        parts = (_fields(f"{variable}.{field}", each, name) for field, each in value.items())
        return {field: each for part in parts for field, each in part.items()}
    if _is_container(value):
        return {variable: _not_an_array(variable, name)} if _holds_a_matrix(value) else {}
    return {variable: Variable(np.shape(value), lambda: value)}


def _is_container(value: Any) -> bool:
    return isinstance(value, dict | list) or getattr(value, "dtype", None) == np.dtype(object)


def _holds_a_matrix(value: Any) -> bool:
    if not _is_container(value):
        return np.ndim(value) > 1
    parts = value.values() if isinstance(value, dict) else getattr(value, "flat", value)
    return any(map(_holds_a_matrix, parts))


def _not_an_array(variable: str, name: str) -> Variable:
    return unreadable(
        f"{name}: {shown(variable)} is not an array of numbers. Name a struct's field as s.G; "
        "save a cell array C as cat(3, C{:}), and a table T as table2array(T)"
    )


def _starts(file: BinaryIO, order: str) -> Iterator[int]:
    """Where each variable begins."""
    start, end = _HEADER_BYTES, file.seek(0, io.SEEK_END)
    while start < end:
        file.seek(start + 4)
        following = start + 8 + struct.unpack(f"{order}I", file.read(4))[0]
        if following > end:
            raise ValueError("it ends too early")
        yield start
        start = following


def _dense(file: BinaryIO, start: int, order: str) -> Any:
    element = _Element(file, start, order)
    array = element.header()
    real = np.float32 if array.kind == _SINGLE else np.float64
    values = np.empty(math.prod(array.shape), np.result_type(real, 1j) if array.complex else real)
    element.fill(values.real)
    if array.complex:
        element.fill(values.imag)
    element.finish()
    return values.reshape(array.shape, order="F")


class _Header(NamedTuple):
    """What stands before an array's values. `of_class` is an object's class."""

    name: str
    kind: int
    size: int
    shape: tuple[int, ...] = ()
    complex: bool = False
    of_class: str = ""


class _Element:
    """One variable's bytes, read in order, and unpacked as they are read."""

    def __init__(self, file: BinaryIO, start: int, order: str) -> None:
        file.seek(start)
        self._file, self._order = file, order
        kind, self._size = struct.unpack(f"{order}II", file.read(8))
        self._packed = zlib.decompressobj() if kind == _COMPRESSED else None
        if self._packed:
            _, self._size = struct.unpack(f"{order}II", self._read(8))

    def header(self) -> _Header:
        flags = struct.unpack_from(f"{self._order}I", self._part())[0]
        if (kind := flags & 0xFF) == _OBJECT:
            name, _, of_class = (self._part().decode("latin-1") for _ in range(3))
            return _Header(name, kind, self._size, of_class=of_class)
        shape = tuple(np.frombuffer(self._part(), f"{self._order}i4").tolist())
        name = self._part().decode("latin-1")
        return _Header(name, kind, self._size, shape, bool(flags & _COMPLEX))

    def fill(self, values: Any) -> None:
        """Read the next part into an array. MATLAB stores whole numbers in a narrower type."""
        kind, size, padding = self._tag()
        stored = np.dtype(self._order + _NUMBER_TYPES[kind])
        if size != values.size * stored.itemsize:
            raise ValueError("an array's size does not fit its shape")
        for first in range(0, values.size, _PIECE_BYTES):
            piece = values[first : first + _PIECE_BYTES]
            piece[:] = np.frombuffer(self._read(piece.size * stored.itemsize), stored)
        self._read(padding)

    def finish(self) -> None:
        """Let zlib come to its checksum."""
        if packed := self._packed:
            packed.decompress(packed.unconsumed_tail + self._file.read(64), 64)

    def _part(self) -> bytes:
        _, size, padding = self._tag()
        if size > _PIECE_BYTES:
            raise ValueError("a variable's header is too long")
        return self._read(size + padding)[:size]

    def _tag(self) -> tuple[int, int, int]:
        """A part's type, size and padding. One of up to four bytes has a tag of half the length."""
        (word,) = struct.unpack(f"{self._order}I", self._read(4))
        if size := word >> 16:
            return word & 0xFFFF, size, 4 - size
        (size,) = struct.unpack(f"{self._order}I", self._read(4))
        return word, size, -size % 8

    def _read(self, size: int) -> bytes:
        data = b"" if self._packed else self._file.read(size)
        while (packed := self._packed) and len(data) < size and not packed.eof:
            more = packed.unconsumed_tail or self._file.read(_PIECE_BYTES)
            data += packed.decompress(more, size - len(data))
            if not more:
                break
        if len(data) < size:
            raise ValueError("it ends too early")
        return data
