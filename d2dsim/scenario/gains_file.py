"""Puts a scenario's gains into its data, from `gains.file` or from arrays."""

import os
import re
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from d2dsim.errors import InputWarning, printable
from d2dsim.scenario.checks.gain_values import MATRIX
from d2dsim.scenario.checks.gains import COMPLEX, check_listed_size, check_shape
from d2dsim.scenario.checks.key_types import BadKey, convert
from d2dsim.scenario.named_files import NamedFiles, table_in
from d2dsim.scenario.overrides import is_overridden
from d2dsim.scenario.readers.arrays import Matrix, counted_axes
from d2dsim.scenario.readers.matrices import read_gains
from d2dsim.scenario.schema import Scenario
from d2dsim.scenario.stacks import (
    OTHER_PATHS,
    Array,
    Stack,
    as_floats,
    links_of_gains,
    remembered,
    stack_of,
)

_END_LABELS = {
    "receivers": re.compile(r"(rx|receiver)[ _]?\d+", re.IGNORECASE),
    "transmitters": re.compile(r"(tx|transmitter)[ _]?\d+", re.IGNORECASE),
}


class GainsFile:
    """The gains' part of loading a scenario."""

    def __init__(self, files: NamedFiles) -> None:
        self._files = files
        self.name: str | None = None
        """The file that was read, for messages."""
        self.stack: Stack | None = None
        """The file's stack, held until a scenario holds it."""

    def take(self, data: dict[str, Any]) -> None:
        """Read `gains.file`, or tidy `gains.matrix`; and likewise the other paths."""
        gains = table_in(data, "gains")
        if self._keeps_its_stack(gains):
            named = {key: gains.get(key) for key in ("file", "variable", "fingerprint")}
            loaded = convert({"gains": named}, Scenario).gains
            assert loaded
            self.name = printable(str(loaded.file))
            self.stack = stack_of(loaded)
        elif path := self._files.take_path(data, "gains", lambda: gains.get("matrix"), MATRIX):
            self._take_matrix(data, self._read(gains, path), path)
        elif (given := gains.get("matrix")) is not None:
            self._take_matrix(data, given if isinstance(given, Matrix) else Matrix(given), None)
        else:
            return
        for key in OTHER_PATHS:
            if gains.get(key) is not None:
                gains[key] = _other_paths(gains[key], f"gains.{key}", gains.get("unit"))
        self._files.set_count(data, links_of_gains(gains) or 1, "gains")

    def _keeps_its_stack(self, gains: dict[str, Any]) -> bool:
        """Whether the data has been loaded before, and no override asks for other gains."""
        if gains.get("fingerprint") is None:
            return False
        keys = ("file", "variable", "matrix")
        given = {key for key in keys if f"gains.{key}" in self._files.overrides}
        if not given and not any(isinstance(gains.get(key), str) for key in OTHER_PATHS):
            return True
        del gains["fingerprint"]
        if given - {"variable"} and not is_overridden("gains.variable", self._files.overrides):
            gains.pop("variable", None)
        return False

    def _read(self, gains: dict[str, Any], path: Path) -> Matrix:
        self.name = printable(str(path))
        variable = gains.pop("variable", None)
        named = {key: gains[key] for key in OTHER_PATHS if isinstance(gains.get(key), str)}
        matrix, others = read_gains(path, None if variable is None else str(variable), named)
        gains |= others
        return matrix

    def _take_matrix(self, data: dict[str, Any], matrix: Matrix, path: Path | None) -> None:
        gains = data["gains"]
        unit = data["gains"].get("unit")
        if matrix.says_db and unit in ("linear", "amplitude"):
            raise BadKey(MATRIX, None, 'has values marked dB: set gains.unit = "db".')
        _check_labels(matrix, data.get("link"))
        _warn_of_swapped_ends(matrix.row_labels, gains.get("rows"))
        if (array := _numbers(matrix.values, MATRIX, unit)) is None:
            gains["matrix"] = matrix.values
            return
        array = array.reshape(counted_axes(array.shape))
        if array.shape[2:] == (1,) and array.shape[1] > 1 and gains.get("stack_axis") != "last":
            array = array[..., 0]
        check_shape(array.shape)
        if path and array.ndim == 3:
            fingerprint, self.stack = remembered(array)
            gains |= {"file": os.path.abspath(path), "variable": matrix.variable}
            gains |= {"fingerprint": fingerprint, "matrix": None}
        else:
            check_listed_size(MATRIX, array.size)
            gains["matrix"] = as_floats(array, unit).tolist()


def _other_paths(given: Any, key: str, unit: object) -> Any:
    if isinstance(given, str):
        raise BadKey(key, given, "must be gains, or the name of a variable of gains.file.")
    if (array := _numbers(given, key, unit)) is None:
        return given
    check_listed_size(key, array.size)
    array = as_floats(array.squeeze(), unit)
    return (array if key == "gains.cellular_to_bs" else np.atleast_1d(array)).tolist()


def _numbers(values: Any, key: str, unit: object) -> Array | None:
    """An array of numbers. None for a list that is no such thing: the check of types says why."""
    try:
        array = np.asarray(values.toarray() if hasattr(values, "toarray") else values)
    except ValueError:  # Its rows differ in length.
        return None
    if array.dtype.kind == "c" and unit != "amplitude":
        raise BadKey(key, None, COMPLEX)
    if array.dtype.kind in "fiuc":
        return array
    if isinstance(values, list):
        return None
    raise BadKey(key, None, "must be an array of numbers, but has other things in it.")


def _check_labels(matrix: Matrix, links: Any) -> None:
    """Labels are not used, so the same ones in another order would mix up the links."""
    listed = links if isinstance(links, list) else []
    names = [str(link.get("name")) for link in listed if isinstance(link, dict)]
    rows = list(matrix.row_labels)
    columns = list(matrix.column_labels)
    for these, those, what in [
        (_without_ends(rows), _without_ends(columns), "its columns"),
        (rows or columns, names, "the links' names"),
    ]:
        if these != those and sorted(these) == sorted(those):
            problem = f"has its labels in another order than {what}. Put them in one order."
            raise BadKey(MATRIX, None, problem)


def _without_ends(labels: Sequence[str]) -> list[str]:
    """The labels rx2 and tx2 stand for the same link."""
    ends = _END_LABELS.values()
    if any(all(map(end.fullmatch, labels)) for end in ends):
        return [re.sub(r"\D", "", label) for label in labels]
    return list(labels)


def _warn_of_swapped_ends(labels: Sequence[str], rows: object) -> None:
    for end, label in _END_LABELS.items():
        if labels and all(map(label.fullmatch, labels)) and rows in tuple({*_END_LABELS} - {end}):
            doubt = f'gains.rows is "{rows}", but the matrix\'s rows are labelled as {end}'
            warnings.warn(doubt, InputWarning, stacklevel=2)
