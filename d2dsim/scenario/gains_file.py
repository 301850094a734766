"""Puts a scenario's gains into its data, from `gains.file` or from an array."""

from typing import Any

import numpy as np

from d2dsim.errors import printable
from d2dsim.scenario.checks.gains import NO_PATH_DB, check_shape
from d2dsim.scenario.checks.key_types import BadKey
from d2dsim.scenario.named_files import NamedFiles, table_in
from d2dsim.scenario.readers.matrices import Matrix, read_matrix


class GainsFile:
    """The gains' part of loading a scenario."""

    def __init__(self, files: NamedFiles) -> None:
        self._files = files
        self.name: str | None = None
        """The file that was read, for messages."""

    def take(self, data: dict[str, Any]) -> None:
        """Read `gains.file`, or tidy `gains.matrix`."""
        gains = table_in(data, "gains")
        if path := self._files.take_path(
            data, "gains", lambda: gains.get("matrix"), "gains.matrix"
        ):
            variable, self.name = gains.pop("variable", None), printable(str(path))
            matrix = read_matrix(path, None if variable is None else str(variable))
        elif (given := gains.get("matrix")) is not None:
            matrix = given if isinstance(given, Matrix) else Matrix(given)
        else:
            return
        if matrix.says_db and gains.get("unit") == "linear":
            raise BadKey("gains.matrix", None, 'has values marked dB: set gains.unit = "db".')
        _check_labels(matrix, data.get("link"))
        gains["matrix"] = _rows(matrix.values, in_db=gains.get("unit") == "db")
        self._files.set_count(data, len(gains["matrix"]), "gains")


def _check_labels(matrix: Matrix, links: Any) -> None:
    """Labels are not used, so the same ones in another order would mix up the links."""
    listed = links if isinstance(links, list) else []
    names = [str(link.get("name")) for link in listed if isinstance(link, dict)]
    rows, columns = list(matrix.row_labels), list(matrix.column_labels)
    for these, those, what in [
        (rows, columns, "its columns"),
        (rows or columns, names, "the links' names"),
    ]:
        if these != those and sorted(these) == sorted(those):
            problem = f"has its labels in another order than {what}. Put them in one order."
            raise BadKey("gains.matrix", None, problem)


def _rows(values: Any, *, in_db: bool) -> Any:
    """Rows of floats. What is no array at all is left for the check of types."""
    try:
        array = np.asarray(values.toarray() if hasattr(values, "toarray") else values)
    except ValueError:  # Its rows differ in length.
        return values
    if array.dtype.kind == "c":
        raise BadKey("gains.matrix", None, "is complex. Give the power gains, abs(h)**2.")
    if array.dtype.kind not in "fiu" and isinstance(values, list):
        return values
    if array.dtype.kind not in "fiu" or array.ndim != 2:
        found = f"the shape {array.shape}" if array.dtype.kind in "fiu" else "other things in it"
        raise BadKey("gains.matrix", None, f"must be one N x N array of numbers, but has {found}.")
    check_shape(*array.shape)
    array = array.astype(float)
    return (np.maximum(array, NO_PATH_DB) if in_db else array).tolist()
