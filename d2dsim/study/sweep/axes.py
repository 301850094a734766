"""The axes of a sweep, read from a scenario's `[sweep]` table."""

import json
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from d2dsim.errors import printable
from d2dsim.scenario.checks.key_types import BadKey
from d2dsim.scenario.overrides import dotted
from d2dsim.scenario.schema import Sweep

Settings = dict[str, Any]
"""Dotted keys with their values."""


class Axis(NamedTuple):
    """Keys that vary in step. Each of `steps` has a value for each key."""

    keys: tuple[str, ...]
    steps: tuple[tuple[Any, ...], ...]

    def settings(self, step: int) -> Settings:
        """The keys' values at one step."""
        return dict(zip(self.keys, self.steps[step], strict=True))


def axes_of(sweep: Sweep) -> tuple[Axis, ...]:
    """An axis for each key of `vary`, then one for each table of `together`. Raises BadKey."""
    groups = [("sweep.vary", {key: values}) for key, values in dotted(sweep.vary).items()]
    groups += [(f"sweep.together.{n}", dotted(each)) for n, each in enumerate(sweep.together, 1)]
    seen: set[str] = set()
    for where, group in groups:
        for key, values in group.items():
            _check_key(f'{where}."{key}"', key, values, seen)
            seen.add(key)
        if len({len(values) for values in group.values()}) != 1:
            lengths = ", ".join(f"{printable(key)} has {len(each)}" for key, each in group.items())
            raise BadKey(where, None, f"needs lists of one length; {lengths or 'it has none'}.")
    return tuple(Axis(tuple(g), tuple(zip(*g.values(), strict=True))) for _, g in groups)


def _check_key(where: str, key: str, values: object, seen: set[str]) -> None:
    if key == "seed":
        problem = "is what replications vary; set sweep.replications, or vary cell.seed."
    elif key.partition(".")[0] == "sweep":
        problem = "a sweep cannot vary its own table."
    elif key in seen:
        problem = "is on two axes; a key can be on one only."
    elif not isinstance(values, list | tuple) or not values:
        raise BadKey(
            where,
            values,
            'must be a list of one or more values, such as [0.0, 0.1] or ["sem", "esem"].',
        )
    elif key == "population" and any(isinstance(v, Mapping) and v.get("file") for v in values):
        problem = 'cannot name a file; vary "population.file".'
    else:
        return
    raise BadKey(where, None, problem)


def in_order(settings: Settings) -> Settings:
    """In the order to apply them: a table before its own keys, and entry 2 before entry 10."""
    order = sorted(settings, key=lambda key: [name.zfill(9) for name in key.split(".")])
    return {key: settings[key] for key in order}


def as_text(value: object) -> str:
    """A value as `--set` reads it: text as it is, and anything else as TOML."""
    return "" if value is None else printable(value if isinstance(value, str) else _toml(value))


def described(settings: Settings) -> str:
    """Settings on one line, each cut short enough for a message."""
    texts = {printable(key): as_text(value) for key, value in settings.items()}
    return ", ".join(f"{k}={v if len(v) <= 60 else v[:57] + '...'}" for k, v in texts.items())


def _toml(value: object) -> str:
    match value:
        case Mapping():
            pairs = (f"{_toml_key(k)} = {_toml(v)}" for k, v in value.items() if v is not None)
            return "{" + ", ".join(pairs) + "}"
        case list() | tuple():
            return "[" + ", ".join(map(_toml, value)) + "]"
        case str() | bool():
            text = json.dumps(value, ensure_ascii=False)
            return "".join(c if printable(c) == c else f"\\u{ord(c):04x}" for c in text)
    return str(value)


def _toml_key(key: str) -> str:
    return key if re.fullmatch(r"[\w-]+", key, re.ASCII) else _toml(key)
