"""Puts the files that a scenario names into its data, so that no path enters a trace."""

import os
import warnings
from collections.abc import Callable, Mapping
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from d2dsim.errors import InputWarning, printable, shown, suggestion
from d2dsim.files import FilePath, checked_path, refuse_special, refuse_to_overwrite
from d2dsim.scenario.checks.gains import NO_PATH_DB, check_shape
from d2dsim.scenario.checks.key_types import BadKey, convert
from d2dsim.scenario.checks.tracks import FILE_KEYS
from d2dsim.scenario.overrides import is_overridden
from d2dsim.scenario.readers.link_table import LinkTable, read_table
from d2dsim.scenario.readers.matrices import Matrix, read_matrix
from d2dsim.scenario.readers.tracks import Track, Window
from d2dsim.scenario.schema import Mobility, Population, Scenario, Timeline

_DURATION = "timeline.duration_ms"


class InputFiles:
    """Made from a scenario's data before its overrides, and used on the data after them."""

    def __init__(
        self,
        data: Mapping[str, Any],
        folder: Path,
        overrides: Mapping[str, Any],
        output: FilePath | None,
    ) -> None:
        self._folder, self._overrides, self._output = folder, overrides, output
        self.table: LinkTable | None = None
        self.matrix_file: str | None = None
        mobility = _table(data, "mobility")
        was_loaded = mobility.get("tracks") and "file" in mobility  # `to_dict` gives every key.
        self._cut_at_ms = _longest_ms(data) if was_loaded else None
        implied = (_table(data, "gains").get("matrix"), mobility.get("links"))
        self._implied_counts = [len(each) for each in implied if isinstance(each, list) and each]

    def take_links(self, data: dict[str, Any]) -> None:
        """Read `population.file`."""
        if path := self._path(data, "population", lambda: data.get("link"), "link"):
            self.table = read_table(path)
            data["link"] = self.table.links

    def take_gains(self, data: dict[str, Any]) -> None:
        """Read `gains.file`, or tidy `gains.matrix`."""
        gains = _table(data, "gains")
        if path := self._path(data, "gains", lambda: gains.get("matrix"), "gains.matrix"):
            variable, self.matrix_file = gains.pop("variable", None), printable(str(path))
            matrix = read_matrix(path, None if variable is None else str(variable))
        elif (given := gains.get("matrix")) is not None:
            matrix = given if isinstance(given, Matrix) else Matrix(given)
        else:
            return
        if matrix.says_db and gains.get("unit") == "linear":
            raise BadKey("gains.matrix", None, 'has values marked dB: set gains.unit = "db".')
        _check_labels(matrix, data.get("link"))
        gains["matrix"] = _rows(matrix.values, in_db=gains.get("unit") == "db")
        self._count(data, len(gains["matrix"]), "gains")

    def take_tracks(self, data: dict[str, Any]) -> None:
        """Read `mobility.file`, and say which nodes form the links."""
        keys = _table(data, "mobility")
        path = self._path(data, "mobility", lambda: keys.get("tracks"), "mobility.tracks")
        keys |= {key: _ids(keys[key]) for key in ("links", "cellular_nodes") if key in keys}
        if not path and not keys.get("tracks"):
            return
        mobility = convert({"mobility": keys | {"tracks": {}}}, Scenario).mobility
        if mobility.model == Mobility().model and "mobility.model" not in self._overrides:
            keys["model"] = "file"
        if path:
            keys |= dict.fromkeys(FILE_KEYS)
        if data.get("timeline") is None:
            if path:
                message = "mobility.file has no effect without a [timeline]"
                warnings.warn(message, InputWarning, stacklevel=4)
            return
        convert({"timeline": data["timeline"]}, Scenario)
        if path:
            keys["tracks"] = _read_tracks(path, mobility, _longest_ms(data))
        elif not is_overridden("mobility.tracks", self._overrides):
            self._refuse_longer(data)
        if not mobility.links and isinstance(keys["tracks"], dict):
            keys["links"] = [
                [each] for each in keys["tracks"] if each not in mobility.cellular_nodes
            ]
        if keys.get("links"):
            self._count(data, len(keys["links"]), "mobility")

    def _refuse_longer(self, data: dict[str, Any]) -> None:
        if self._cut_at_ms is not None and (wanted_ms := _longest_ms(data)) > self._cut_at_ms:
            problem = f"is beyond the {self._cut_at_ms:g} ms that the movements were loaded for."
            again = "Give mobility.file again, with any bs_x_m, bs_y_m and start_s."
            raise BadKey(_DURATION, wanted_ms, f"{problem} {again}")

    def _path(
        self, data: dict[str, Any], table: str, content: Callable[[], Any], content_key: str
    ) -> Path | None:
        """Take out a table's `file`. From an override, it replaces the content that was there."""
        key, keys = f"{table}.file", _table(data, table)
        if isinstance(keys.get("file"), list) and table != "mobility":
            raise BadKey(key, None, f"must be a path. Give data itself as {content_key}.")
        if not isinstance(keys.get("file"), str):
            return None
        file, overridden = keys.pop("file"), is_overridden(key, self._overrides)
        if not file.strip():
            raise BadKey(key, file, "must name a file.")
        replaced = is_overridden(content_key, self._overrides)
        if content() and replaced and not overridden and table != "population":
            return None
        if content() and (replaced or not overridden):
            other = "[[link]]" if content_key == "link" else content_key
            raise BadKey(key, file, f"cannot be used with {other}; keep one of the two.")
        given = Path(checked_path(file))
        path = given if overridden else self._folder / given
        if not os.path.lexists(path):
            base = "the working directory" if path == given else "the scenario's folder"
            where = "" if given.is_absolute() else f" in {base}"
            raise BadKey(key, file, f"there is no such file{where}.")
        if self._output is not None:
            refuse_to_overwrite(path, self._output)
        refuse_special(path)
        return path

    def _count(self, data: dict[str, Any], count: int, table: str) -> None:
        """Let `population.count` follow, unless it was given along with this table or after it."""
        population = data.setdefault("population", {})
        if not isinstance(population, dict):
            return
        changed = any(key.partition(".")[0] in (table, "link") for key in self._overrides)
        changed |= "population.file" in self._overrides
        inherited = population.get("count") in [Population().count, *self._implied_counts]
        if changed and inherited and not is_overridden("population.count", self._overrides):
            del population["count"]
        if not data.get("link"):
            population.setdefault("count", count)


def _table(data: Mapping[str, Any], name: str) -> dict[str, Any]:
    """A table of data that is not checked yet; an empty one if it is anything else."""
    table = data.get(name)
    return table if isinstance(table, dict) else {}


def _longest_ms(data: Mapping[str, Any]) -> float:
    """The timeline's duration, or the longest that its sweep gives it."""
    sweep = _table(data, "sweep")
    together = sweep.get("together")
    found = [_table(data, "timeline").get("duration_ms", Timeline().duration_ms)]
    for axis in [sweep.get("vary"), *(together if isinstance(together, list) else ())]:
        if isinstance(axis, dict):
            values = axis.get(_DURATION) or _table(axis, "timeline").get("duration_ms")
            found += values if isinstance(values, list) else []
    numbers = (each for each in found if isinstance(each, int | float))
    return max(numbers, default=Timeline().duration_ms)


def _ids(value: Any) -> Any:
    if isinstance(value, list):
        return [_ids(each) for each in value]
    return str(value) if type(value) is int and abs(value) < 2**63 else value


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


def _read_tracks(path: Path, mobility: Mobility, duration_ms: float) -> dict[str, Track]:
    named = dict.fromkeys(chain(*mobility.links, mobility.cellular_nodes))
    window = Window(path, mobility.start_s, duration_ms, named if mobility.links else ())
    tracks = window.tracks(mobility.bs_x_m or 0.0, mobility.bs_y_m or 0.0)
    if absent := [node for node in named if node not in tracks]:
        key = "cellular_nodes" if absent[0] in mobility.cellular_nodes else "links"
        some = ", ".join(map(shown, list(window.latest)[:5]))
        hint = suggestion(absent[0], window.latest) or f" Its first nodes are {some}."
        raise BadKey(f"mobility.{key}", absent[0], f"is not a node of {window.name}.{hint}")

    def takes_part(track: Track) -> bool:
        return track[0][0] < duration_ms and track[-1][0] > 0 if track[1:] else not window.is_fcd

    tracks = {node: track for node, track in tracks.items() if node in named or takes_part(track)}
    if not mobility.links and tracks.keys() <= named.keys():
        span = f"{window.name} has times from {window.first_s:g} s to {window.last_s:g} s"
        problem = f"leaves no node for a link in the timeline; {span}."
        raise BadKey("mobility.start_s", mobility.start_s, problem)
    return tracks
