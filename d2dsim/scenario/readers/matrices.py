"""Gains from text, a workbook, .npy, .npz or .mat. Nothing is unpickled."""

import math
import warnings
import zipfile
from collections.abc import Mapping, Sequence
from functools import partial
from typing import IO, BinaryIO

import numpy as np

from d2dsim.errors import InputError, InputWarning, printable, shown
from d2dsim.files import FilePath, file_error
from d2dsim.scenario.checks.key_types import BadKey
from d2dsim.scenario.readers.arrays import LINKS_LIMIT, Matrix, Variable, unreadable
from d2dsim.scenario.readers.encodings import read_bytes
from d2dsim.scenario.readers.mat_files import mat_variables
from d2dsim.scenario.readers.matrix_text import MOST_CELLS, octave_variables, parse_matrix
from d2dsim.scenario.readers.workbooks import is_workbook, table_text
from d2dsim.scenario.schema import MAX_MATRIX_LINKS, MAX_STACK_GAINS

_MAX_TEXT_BYTES = 64 << 20
_NOT_READ = {
    b"\x80": "is a pickle, which is never unpickled. Save it as .npy or CSV",
    b"\x89HDF": "is HDF5, which is not read. Save it as .npy, or in Octave with -v7",
    b"Octave-1-": "is in Octave's binary format. In Octave, save it again with -v7",
}
_OBJECTS = "holds Python objects, which are never unpickled. Save an array of floats"
_SAVE_TENSOR = 'Save it as .npy, with numpy.save("gains.npy", tensor.numpy(force=True))'
_MATRIX = "variable"


def read_gains(
    path: FilePath, variable: str | None, others: Mapping[str, str]
) -> tuple[Matrix, dict[str, object]]:
    """A file's matrix or stack, and the variables that `others` names for keys of `[gains]`.

    Its first bytes tell the kind of file. Raises InputError.
    """
    name = printable(str(path))
    try:
        with open(path, "rb") as file:
            return _read(file, path, name, variable, others)
    except InputError:
        raise
    except Exception as error:  # NumPy, SciPy and zipfile have a dozen kinds of error for damage.
        if isinstance(error, OSError) and error.filename:
            raise file_error(path, "cannot be read", error) from None
        problem = f"is damaged ({printable(str(error)[:100])}). Save the matrix again"
        raise InputError(f"{name}: {problem}") from None


def _read(
    file: BinaryIO, path: FilePath, name: str, variable: str | None, others: Mapping[str, str]
) -> tuple[Matrix, dict[str, object]]:
    start, named = file.read(16), {_MATRIX: variable, **others}
    file.seek(0)
    for mark, problem in _NOT_READ.items():
        if start.startswith(mark):
            raise InputError(f"{name}: {problem}")
    if start[4:10] == b'\0\0\0\0{"':
        raise InputError(f"{name}: is a safetensors file, which is not read. {_SAVE_TENSOR}")
    if start.startswith(b"\x93NUMPY"):
        _refuse_names(named, name)
        return Matrix(_within_limits(_npy_variable(file, name), f"{name}:").read()), {}
    if start.startswith(b"MATLAB") or (name.lower().endswith(".mat") and 0 in start[:4]):
        in_structs = any(each is None or "." in each for each in named.values())
        variables = mat_variables(file, name, with_fields=in_structs)
    elif is_workbook(start) and "xl/workbook.xml" not in zipfile.ZipFile(file).namelist():
        variables = _npz_variables(zipfile.ZipFile(file), name, warn=variable is None)
    else:
        text = table_text(read_bytes(path, _MAX_TEXT_BYTES), name, MOST_CELLS)
        if not (variables := octave_variables(text, name)):
            _refuse_names(named, name)
            return parse_matrix(text, name), {}
    for key, each in others.items():  # A misspelt one would leave its variable among the matrices.
        _named(variables, key, each, name)
    if variable is None:
        named[_MATRIX] = _only_matrix(
            {k: v for k, v in variables.items() if k not in named.values()}
        )
    arrays = {key: _named(variables, key, each, name).read() for key, each in named.items()}
    return Matrix(arrays.pop(_MATRIX), variable=named[_MATRIX]), arrays


def _refuse_names(named: Mapping[str, str | None], name: str) -> None:
    for key, variable in named.items():
        if variable is not None:
            advice = "leave it out" if key == _MATRIX else "give the gains themselves"
            problem = f"names a variable, which is for .npz and .mat files, not {name}; {advice}."
            raise BadKey(f"gains.{key}", variable, problem)


def _npy_variable(file: IO[bytes], name: str) -> Variable:
    npy = np.lib.format
    one = npy.read_magic(file) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if one else npy.read_array_header_2_0)(file)
    if dtype.hasobject:
        return unreadable(f"{name}: {_OBJECTS}")
    file.seek(0)
    return Variable(shape, partial(npy.read_array, file, allow_pickle=False))


def _npz_variables(archive: zipfile.ZipFile, name: str, *, warn: bool) -> dict[str, Variable]:
    if not all(part.endswith(".npy") for part in archive.namelist()):
        raise InputError(f"{name}: {_other_archive(archive.namelist())}")
    variables = {
        part.removesuffix(".npy"): _npy_variable(archive.open(part), name)
        for part in archive.namelist()
    }
    if warn and {"data", "format", "shape"} <= variables.keys():
        raise InputError(f"{name}: holds a sparse matrix. Save its .toarray() with numpy.save")
    arrays = {each: found for each, found in variables.items() if found.shape is not None}
    if not warn or not arrays or arrays == variables or not (only := _only_matrix(arrays)):
        return variables
    objects = shown(next(each for each in variables if each not in arrays))
    doubt = f"{name}: the gains are taken from {shown(only)}, since {objects} holds Python objects"
    warnings.warn(f"{doubt}. Set gains.variable if that is right", InputWarning, stacklevel=2)
    return arrays


def _other_archive(members: Sequence[str]) -> str:
    """What a zip archive with these members is, and what to do about it."""
    if any(member.endswith("/data.pkl") for member in members):
        return f"is a PyTorch file, which is never unpickled. {_SAVE_TENSOR}"
    if "content.xml" in members:
        return "is an OpenDocument file. Save it as .xlsx or CSV"
    return "is a zip archive, and no .npz or .xlsx. Unpack it"


def _only_matrix(variables: Mapping[str, Variable]) -> str | None:
    """The only variable, or the only one that could be gains."""
    likely = [each for each, found in variables.items() if _could_be_gains(each, found.shape)]
    candidates = likely or list(variables)
    return candidates[0] if len(candidates) == 1 else None


def _could_be_gains(variable: str, shape: tuple[int, ...] | None) -> bool:
    if shape is None or any(shape.count(size) > 1 for size in shape if size > 1):
        return True
    # Gains of the wrong shape must not yield to a square of distances. A struct's field is more
    # likely a setting, such as the links' places.
    return len(shape) > 1 and min(shape) > 1 and "." not in variable


def _named(
    variables: Mapping[str, Variable], key: str, variable: str | None, name: str
) -> Variable:
    if variable is None or variable not in variables:
        held = printable(", ".join(variables)[:300]) or "it has none"
        raise BadKey(f"gains.{key}", variable, f"must name a variable of {name}: {held}.")
    return _within_limits(variables[variable], f"{name}: {shown(variable)}")


def _within_limits(variable: Variable, label: str) -> Variable:
    """Refuse by the shape alone, before anything is read."""
    shape = variable.shape or ()
    if len(shape) > 1 and sorted(shape)[-2] > MAX_MATRIX_LINKS:
        raise InputError(f"{label} has the shape {shape}; {LINKS_LIMIT}")
    if math.prod(shape) > MAX_STACK_GAINS:
        limit = f"the limit is {MAX_STACK_GAINS:,} gains. Split the stack among files"
        raise InputError(f"{label} has the shape {shape}; {limit}")
    return variable
