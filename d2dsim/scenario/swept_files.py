"""Keeps for a sweep the keys that say how to read a file, which loading would use up."""

import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from d2dsim.files import checked_path
from d2dsim.scenario.checks.tracks import FILE_KEYS
from d2dsim.scenario.overrides import is_overridden
from d2dsim.scenario.schema import Sweep
from d2dsim.scenario.stacks import OTHER_PATHS

USED_UP = {"population": ("file",), "gains": ("file", "variable"), "mobility": FILE_KEYS}
_CHOSEN_NODES = ("links", "cellular_nodes")
_NO_DEFAULT = ("variable", "unit", "rows", "stack_axis")
"""Keys without which some gains cannot be loaded."""


def keep_for_sweep(data: dict[str, Any], folder: Path, overrides: Mapping[str, Any]) -> None:
    """If a sweep varies a file, or how it is read, give the other such keys an axis of one value.

    A table that has no file of its own yet goes there whole, since it cannot be checked without.
    """
    sweep = data.get("sweep")
    if not isinstance(sweep, dict) or not isinstance(sweep.get("vary", {}), dict):
        return
    together = sweep.get("together")
    varied = dict(_axes([sweep.get("vary"), *(together if isinstance(together, list) else ())]))
    _fill_in_gains(data.get("gains"), varied)
    for table in ("gains", "mobility"):
        keys = data.get(table)
        if not isinstance(keys, dict) or not varied.keys() & {
            f"{table}.{k}" for k in USED_UP[table]
        }:
            continue
        if keys.get("matrix") is not None or keys.get("tracks"):  # It has been loaded before.
            continue
        if isinstance(file := keys.get("file"), str):
            start = Path() if is_overridden(f"{table}.file", overrides) else folder
            kept = {k: v for k, v in keys.items() if k in (*USED_UP[table], *_CHOSEN_NODES)}
            kept |= {k: keys[k] for k in OTHER_PATHS if isinstance(keys.get(k), str)}
            kept["file"] = os.path.abspath(start / checked_path(file))
        else:
            kept = data.pop(table) if f"{table}.file" in varied else {}
        for key, value in kept.items():
            if f"{table}.{key}" not in varied and value is not None:
                sweep.setdefault("vary", {})[f"{table}.{key}"] = [value]


def varies_gains(sweep: Sweep) -> bool:
    """Whether a sweep varies `[gains]`, or a key of it."""
    return any(key.partition(".")[0] == "gains" for key, _ in _axes([sweep.vary, *sweep.together]))


def _fill_in_gains(gains: Any, varied: Mapping[str, Any]) -> None:
    """A key that only the sweep gives takes its first value, so that the gains can be checked."""
    if not isinstance(gains, dict) or "gains.file" in varied:
        return
    for key in _NO_DEFAULT:
        values = varied.get(f"gains.{key}")
        is_open = gains.get(key) is None and (key != "variable" or gains.get("file"))
        if is_open and isinstance(values, list) and values:
            gains[key] = values[0]


def _axes(tables: list[Any]) -> Iterator[tuple[str, Any]]:
    """Each varied key, dotted, with its values."""
    for table in tables:
        for key, values in table.items() if isinstance(table, dict) else ():
            inner = [(f".{name}", each) for name, each in _axes([values])] or [("", values)]
            yield from ((key.strip('"') + name.rstrip('"'), each) for name, each in inner)
