"""Dotted keys such as `channel.loss` or `link.2.epsilon`, applied to a scenario's plain data."""

import math
import os
import re
import sys
from collections.abc import Iterable, Iterator, Mapping
from decimal import Decimal
from fractions import Fraction
from typing import Any

from d2dsim.errors import InputError, printable, shown
from d2dsim.plain_data import json_data
from d2dsim.scenario.checks.key_types import BadKey, bare, fields_of
from d2dsim.scenario.readers.arrays import Matrix
from d2dsim.scenario.readers.link_frame import links_of
from d2dsim.scenario.readers.movements import PointFrame
from d2dsim.scenario.readers.toml import parse_toml
from d2dsim.scenario.schema import MAX_NESTING, Scenario

_LISTS = ("link", "fault")
_SCALARS = {bool, int, float, complex, str, type(None)}
_BARE_POINT = re.compile(r"[+-]?(\.\d+|\d+\.)([eE][+-]?\d+)?", re.ASCII)


def parse_settings(settings: Iterable[str]) -> dict[str, Any]:
    """Read `KEY=VALUE` pairs. A value is TOML; what is not valid TOML is taken as text."""
    overrides: dict[str, Any] = {}
    for setting in settings:
        key, equals, text = setting.partition("=")
        if not equals or not key.strip():
            raise InputError(f"--set {shown(setting)}: write KEY=VALUE, as in channel.loss=0.2")
        overrides.pop(key.strip(), None)  # A key that is given again applies in its later place.
        overrides[key.strip()] = _value(text.strip())
    return overrides


def _value(text: str) -> Any:
    if _BARE_POINT.fullmatch(text):
        return float(text)
    try:
        data = parse_toml(f"value = {text}")
    except InputError:
        return text
    return data["value"] if len(data) == 1 else text


def dotted(table: Mapping[str, Any]) -> dict[str, Any]:
    """A table's values by their dotted keys.

    `channel.loss` without quotes, as `--set` writes it, takes the place of the quoted key.
    """
    entries = list(_entries(table, ()))
    flat = {".".join(path): values for path, values in entries}
    return flat | {".".join(path): values for path, values in entries if len(path) > 1}


def _entries(table: Mapping[str, Any], path: tuple[str, ...]) -> Iterator[tuple[Any, Any]]:
    for name, value in table.items():
        here = (*path, re.sub(r"(?<![^.])0+(?=\d)", "", name.strip('"')))
        if isinstance(value, Mapping) and value:
            yield from _entries(value, here)
        else:
            yield here, value


def is_overridden(key: str, overrides: Iterable[str]) -> bool:
    """Whether an override gives this key, or a table that it is in."""
    return any(f"{key}.".startswith(f"{each}.") for each in overrides)


def apply_overrides(data: dict[str, Any], overrides: Mapping[str, Any]) -> list[str]:
    """Set each key in `data`. Lists count from 1, and the index after the last adds an entry.

    Gives a warning for each table that was replaced by one without some of its keys.
    """
    losses = []
    for key, value in overrides.items():
        names = str(key).split(".")
        if len(names) > MAX_NESTING or not all(names):
            raise BadKey(str(key), value, "is not a key; write one like channel.loss.")
        node: Any = data
        for depth, name in enumerate(names):
            place: Any = name
            if isinstance(node, list):
                place = _index(node, name, key, value)
            elif not isinstance(node, dict):
                raise BadKey(key, value, f"{'.'.join(names[:depth])} is a value, not a table.")
            if depth == len(names) - 1:
                old = node[place] if isinstance(node, list) else node.get(place)
                node[place] = plain(value, key)
                if lost := _lost_keys(key, old, node[place]):
                    losses.append(
                        f"the override of {printable(key)} replaces the whole table, and loses "
                        f"{printable(', '.join(lost)[:500])}. To keep them, override single keys"
                    )
            else:
                if isinstance(node, dict) and node.get(name) is None:
                    node[name] = [] if depth == 0 and name in _LISTS else {}
                node = node[place]
    return losses


def written_keys(key: str, table: Any) -> list[str]:
    """The dotted keys that someone wrote in a table; none if `to_dict` wrote them all."""
    default = _defaults(key)
    if not isinstance(table, dict) or (len(default) > 2 and table.keys() >= default.keys()):
        return []
    return [f"{key}.{name}" for name in table]


def _defaults(key: str) -> dict[str, Any]:
    kind = fields_of(Scenario).get(key)
    table = getattr(bare(kind), "cls", None) if kind else None
    return json_data(table()) if table else {}


def _lost_keys(key: str, old: Any, new: Any) -> list[str]:
    """The keys that `new` lacks, unless all of them had their defaults anyway."""
    if not (isinstance(old, dict) and isinstance(new, dict)):
        return []
    default = _defaults(key)
    written = written_keys(key, old)
    gone = [name for name in old if name not in new]
    changed = [name for name in gone if old[name] != default.get(name)]
    return [f"{key}.{name}" for name in (gone if written and changed else changed)]


def _index(entries: list[Any], name: str, key: str, value: object) -> int:
    # A new fault is useful, but a new link would silently replace a drawn population.
    last = len(entries) + (not key.startswith("link."))
    if not (name.isascii() and name.isdigit() and len(name) < 10 and 1 <= int(name) <= last):
        problem = f"needs a number from 1 to {last} in place of {shown(name)}."
        drawn = "there are no listed links; a drawn link's strategy is strategy.ID."
        raise BadKey(key, value, problem if last else drawn)
    if int(name) > len(entries):
        entries.append({})
    return int(name) - 1


def plain(value: Any, key: str = "", depth: int = 0) -> Any:
    """A deep copy made of dicts, lists and Python's own scalars, from NumPy's and pandas' too."""
    if type(value) in _SCALARS:
        return value
    if depth > MAX_NESTING:
        raise BadKey(key.partition(".")[0], None, f"is nested more than {MAX_NESTING} deep.")
    if (pandas := sys.modules.get("pandas")) is not None:  # Or else no value can be of pandas.
        if isinstance(value, pandas.DataFrame) and key == "gains.matrix":
            rows, columns = ([str(label) for label in axis] for axis in value.axes)
            return Matrix(plain(value.to_numpy(), key, depth), rows, columns)
        value = _from_pandas(value, key, pandas)
    if isinstance(value, Mapping):
        return {
            str(name): plain(each, f"{key}.{name}" if key else str(name), depth + 1)
            for name, each in value.items()
        }
    if isinstance(value, list | tuple | range):
        if set(map(type, value)) <= _SCALARS:
            return list(value)
        return [plain(each, key, depth + 1) for each in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, Decimal | Fraction):
        return float(value)
    if getattr(getattr(value, "dtype", None), "kind", "") in ("m", "M"):
        return value  # A NumPy time would turn into a bare count of nanoseconds.
    for method in ("toarray", "tolist"):  # SciPy's sparse matrices, and NumPy's values.
        if hasattr(value, method) and not isinstance(value, type):
            other = getattr(value, method)()
            return float(other) if type(other) is type(value) else plain(other, key, depth + 1)
    return value


def _from_pandas(value: Any, key: str, pandas: Any) -> Any:
    if isinstance(value, pandas.DataFrame):
        if key == "mobility.tracks":
            return PointFrame(value)
        return links_of(value) if key == "link" else value.to_numpy()
    is_table = isinstance(value, pandas.Series) and (key in fields_of(Scenario) or not key)
    if is_table and all(isinstance(label, str) for label in value.index):
        return value.dropna().to_dict()
    return math.nan if value is pandas.NA else value
