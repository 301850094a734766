"""Dotted keys such as `channel.loss` or `link.2.epsilon`, applied to a scenario's plain data."""

import os
import re
from collections.abc import Iterable, Mapping
from typing import Any

from d2dsim.errors import InputError, shown
from d2dsim.scenario.key_types import BadKey
from d2dsim.scenario.readers.toml import parse_toml
from d2dsim.scenario.schema import MAX_NESTING

_LISTS = ("link", "fault")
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


def apply_overrides(data: dict[str, Any], overrides: Mapping[str, Any]) -> None:
    """Set each key in `data`. Lists count from 1, and the index after the last adds an entry."""
    for key, value in overrides.items():
        names = str(key).split(".")
        if len(names) > MAX_NESTING or not all(names):
            raise BadKey(str(key), value, "is not a key; write one like channel.loss.")
        node: Any = data
        for depth, name in enumerate(names):
            place: str | int = name
            if isinstance(node, list):
                place = _index(node, name, key, value)
            elif not isinstance(node, dict):
                raise BadKey(key, value, f"{'.'.join(names[:depth])} is a value, not a table.")
            if depth == len(names) - 1:
                node[place] = plain(value, key)
            else:
                if isinstance(node, dict) and node.get(name) is None:
                    node[name] = [] if depth == 0 and name in _LISTS else {}
                node = node[place]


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


def plain(value: Any, key: str = "the scenario", depth: int = 0) -> Any:
    """A deep copy made of dicts, lists and Python's own scalars, NumPy's included."""
    if depth > MAX_NESTING:
        raise BadKey(key, None, f"is nested more than {MAX_NESTING} deep.")
    if isinstance(value, Mapping):
        return {str(name): plain(each, key, depth + 1) for name, each in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain(each, key, depth + 1) for each in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value.tolist() if hasattr(value, "tolist") else value
