"""What makes two scenarios the same, in this release and in any other."""

import hashlib
import json
from collections.abc import Collection, Iterator, Mapping
from functools import cache
from typing import Any

import msgspec
from msgspec.structs import replace

from d2dsim.errors import printable, shown
from d2dsim.propagation.built_in import CloseIn
from d2dsim.scenario.default_shadowing import default_shadowing_db, without_default_shadowing
from d2dsim.scenario.overrides import is_overridden
from d2dsim.scenario.schema import Radio, Scenario
from d2dsim.scenario.stacks import OTHER_PATHS, links_of_gains

_ENTRY = "given"
_BULKY = {
    "gains.matrix": "links",
    **{f"gains.{key}": "entries" for key in OTHER_PATHS},
    "mobility.tracks": "tracks",
    "mobility.away": "nodes",
}
_OF_LOADING = ("every_node", "file", "variable")
"""Keys that say how a scenario was loaded, and that no run reads."""


def essence(value: Any) -> Any:
    """A scenario, or a part of one, as plain data without the keys that have their defaults.

    So it does not change when a later release adds a key.
    """
    if isinstance(value, Scenario):
        value = without_default_shadowing(value)
    if isinstance(value, msgspec.Struct):
        default = _default(type(value))
        names = (name for name in value.__struct_fields__ if name not in _OF_LOADING)
        given = ((name, getattr(value, name)) for name in names)
        return {name: essence(each) for name, each in given if each != getattr(default, name)}
    if isinstance(value, tuple) and value and type(value[0]) is float:
        return list(value)
    if isinstance(value, dict):
        return {name: essence(each) for name, each in value.items()}
    return [essence(each) for each in value] if isinstance(value, tuple) else value


@cache
def _default(table: type[msgspec.Struct]) -> msgspec.Struct:
    return Scenario(radio=Radio()) if table is Scenario else table()


def digest(data: object) -> str:
    """A fingerprint of plain data that does not depend on the order of its keys."""
    return hashlib.sha256(json.dumps(data, sort_keys=True).encode()).hexdigest()[:32]


def point_digest(scenario: Scenario) -> str:
    """The fingerprint of a point, whether or not its default shadowing is written out."""
    if scenario.radio.shadowing_db == default_shadowing_db(scenario.radio):
        scenario = replace(scenario, radio=replace(scenario.radio, shadowing_db=None))
    return digest(essence(scenario))


def difference(old: Mapping[str, Any], new: Mapping[str, Any], varied: Collection[str]) -> str:
    """The first way in which two essences differ outside the varied keys, or nothing."""
    there = dict(_leaves(old, ""))
    here = dict(_leaves(new, ""))
    for leaves in there, here:  # Under a model with another default, the points' digests differ.
        if leaves.get("radio.shadowing_db") == CloseIn.shadowing_db:
            del leaves["radio.shadowing_db"]
    for key in there | here:
        ignored = is_overridden(key, varied)
        ignored |= key == "timeline" and any(each.startswith("timeline.") for each in varied)
        if there.get(key) != here.get(key) and not ignored:
            return f"{printable(key)} is {_said(there.get(key))} there, {_said(here.get(key))} here"
    return ""


def _leaves(value: Any, key: str) -> Iterator[tuple[str, Any]]:
    if isinstance(value, Mapping):
        if key == "timeline":  # One with no keys is still a timeline.
            yield key, _ENTRY
        for name, each in value.items():
            yield from _leaves(each, f"{key}.{name}" if key else name)
    elif isinstance(value, list):
        for number, each in enumerate(value, 1):
            yield f"{key}.{number}", _ENTRY  # A fault with no keys is still a fault.
            yield from _leaves(each, f"{key}.{number}")
    else:
        yield key, value


def _said(value: object) -> str:
    return "the default" if value is None else _ENTRY if value is _ENTRY else shown(value)


def condensed(value: Any, key: str = "") -> Any:
    """Plain data with a short label in place of any gain matrix or tracks that it holds."""
    if key in _BULKY and isinstance(value, Mapping | list | tuple) and value:
        count = links_of_gains({"matrix": value}) if key == "gains.matrix" else len(value)
        return f"{count} {_BULKY[key]} #{digest(value)[:16]}"
    if isinstance(value, Mapping) and key in ("", "gains", "mobility"):
        return {name: condensed(each, f"{key}.{name}".lstrip(".")) for name, each in value.items()}
    return value
