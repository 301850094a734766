"""Keeps for a sweep the keys that say how to read a file, which loading would use up."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from msgspec.structs import asdict

from d2dsim.files import checked_path
from d2dsim.scenario.checks.tracks import FILE_KEYS
from d2dsim.scenario.overrides import dotted, is_overridden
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
    varied = varied_values(sweep)
    _fill_in_gains(data.get("gains"), varied)
    for table in ("gains", "mobility"):
        keys = data.get(table)
        is_varied = any(f"{table}.{k}" in varied for k in USED_UP[table])
        if not (is_varied and isinstance(keys, dict)):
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


def varied_values(sweep: Mapping[str, Any]) -> dict[str, Any]:
    """Each varied key of a `[sweep]` table that is not checked yet, dotted, with its values."""
    together = sweep.get("together")
    tables = [sweep.get("vary"), *(together if isinstance(together, list | tuple) else ())]
    axes = (dotted(table) for table in tables if isinstance(table, dict))
    return {key: values for axis in axes for key, values in axis.items()}


def varies_gains(sweep: Sweep) -> bool:
    """Whether a sweep varies `[gains]`, or a key of it."""
    return any(key.partition(".")[0] == "gains" for key in varied_values(asdict(sweep)))


def _fill_in_gains(gains: Any, varied: Mapping[str, Any]) -> None:
    """A key that only the sweep gives takes its first value, so that the gains can be checked."""
    if not isinstance(gains, dict) or "gains.file" in varied:
        return
    for key in _NO_DEFAULT:
        values = varied.get(f"gains.{key}")
        is_open = gains.get(key) is None and (key != "variable" or gains.get("file"))
        if is_open and isinstance(values, list) and values:
            gains[key] = values[0]
