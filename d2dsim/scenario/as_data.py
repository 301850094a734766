"""A `Scenario` as plain data, to be checked again: a program may have built it itself."""

import math
from typing import Any

import msgspec

from d2dsim.errors import InputError
from d2dsim.scenario.default_shadowing import drop_default_shadowing
from d2dsim.scenario.overrides import plain
from d2dsim.scenario.schema import Scenario

_AS_IF_LEFT_OUT = {"end_ms": math.inf, "interference_dbm": -math.inf}


def as_data(scenario: Scenario) -> dict[str, Any]:
    """Unlike `to_dict`, this keeps a number that is not finite, so that the checks refuse it.

    But in a link or a fault, NaN is a missing value, as it is in a link table. So is an end that
    never comes, and no interference.
    """
    data: dict[str, Any] = msgspec.to_builtins(scenario, str_keys=True, enc_hook=_plain_or_refuse)
    for entries in data["link"], data["fault"]:
        for entry in entries if isinstance(entries, list | tuple) else ():
            if isinstance(entry, dict):
                entry.update({key: None for key, each in entry.items() if _is_missing(key, each)})
    drop_default_shadowing(data)
    return data


def _is_missing(key: str, value: object) -> bool:
    return isinstance(value, float) and (math.isnan(value) or value == _AS_IF_LEFT_OUT.get(key))


def _plain_or_refuse(value: object) -> object:
    if (other := plain(value)) is value:
        raise InputError(f"a scenario cannot hold a value of type {type(value).__name__}")
    return other
