"""Keeps for a sweep the keys that say how to read a file, which loading would use up."""

import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from d2dsim.files import checked_path
from d2dsim.scenario.checks.tracks import FILE_KEYS
from d2dsim.scenario.overrides import is_overridden

USED_UP = {"population": ("file",), "gains": ("file", "variable"), "mobility": FILE_KEYS}
_CHOSEN_NODES = ("links", "cellular_nodes")


def keep_for_sweep(data: dict[str, Any], folder: Path, overrides: Mapping[str, Any]) -> None:
    """If a sweep varies a file, or how it is read, give the other such keys an axis of one value.

    A table that has no file of its own yet goes there whole, since it cannot be checked without.
    """
    sweep = data.get("sweep")
    if not isinstance(sweep, dict) or not isinstance(sweep.get("vary", {}), dict):
        return
    together = sweep.get("together")
    varied = set(_keys([sweep.get("vary"), *(together if isinstance(together, list) else ())]))
    for table in ("gains", "mobility"):
        keys = data.get(table)
        if not isinstance(keys, dict) or not varied & {f"{table}.{k}" for k in USED_UP[table]}:
            continue
        if keys.get("matrix") is not None or keys.get("tracks"):  # It has been loaded before.
            continue
        if isinstance(file := keys.get("file"), str):
            start = Path() if is_overridden(f"{table}.file", overrides) else folder
            kept = {k: v for k, v in keys.items() if k in (*USED_UP[table], *_CHOSEN_NODES)}
            kept["file"] = os.path.abspath(start / checked_path(file))
        else:
            kept = data.pop(table) if f"{table}.file" in varied else {}
        for key, value in kept.items():
            if f"{table}.{key}" not in varied and value is not None:
                sweep.setdefault("vary", {})[f"{table}.{key}"] = [value]


def _keys(axes: list[Any]) -> Iterator[str]:
    for axis in axes:
        for key, values in axis.items() if isinstance(axis, dict) else ():
            inner = [f".{each}" for each in _keys([values])] or [""]
            yield from (key.strip('"') + each.rstrip('"') for each in inner)
