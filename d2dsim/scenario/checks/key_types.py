"""Turns plain data into the schema's tables, and says which key is wrong and why.

msgspec judges every value's type and range. Its own messages have neither the value nor a
suggestion, so it is asked about one key at a time.
"""

import math
import re
from collections.abc import Callable, Iterator, Mapping
from functools import cache, partial
from typing import Any, TypeVar

import msgspec
from msgspec import inspect as types

from d2dsim.errors import InputError, printable, shown, suggestion
from d2dsim.scenario.schema import POWER_HINT, GainOrRow, Scenario

Table = TypeVar("Table", bound=msgspec.Struct)

_SCALARS = (bool, int, float, str)
_ANY_NUMBERS = (types.type_info(float), types.type_info(GainOrRow))
_PADDED = re.compile(r"[+-]?0\d{1,17}(\.\d+)?\Z", re.ASCII)
"""A shell's loop counts 08, 09, 10, and TOML takes no leading zero."""


class BadKey(InputError):
    """One key's value cannot be used. `problem` goes on from the value: "must be ..."."""

    def __init__(self, key: str, value: object, problem: str) -> None:
        super().__init__(key, value, problem)
        self.key = key
        self.value = value
        self.problem = problem

    def __str__(self) -> str:
        value = "" if self.value is None else f" = {shown(self.value)}"
        return f"{printable(self.key[:200])}{value}: {self.problem}"


def convert(data: Mapping[str, Any], table: type[Table]) -> Table:
    """Build a table of the schema from plain data. Raises BadKey for the first wrong key."""
    return msgspec.convert(_checked_table(data, table, ""), table)


def well_typed_copy(scenario: Scenario) -> Scenario | None:
    """A copy, if JSON gives every key back as it is. Quicker than `convert`, which says why not."""
    try:
        copy = msgspec.json.decode(msgspec.json.encode(scenario), type=Scenario)
    except (ValueError, TypeError):
        return None
    return copy if copy == scenario else None


def check_arguments(key: str, given: Mapping[str, Any], function: Callable[..., Any]) -> None:
    """Raise BadKey unless each value has the type and range that `function` declares for it."""
    for name, value in given.items():
        kind = function.__annotations__[name]
        if not _converts(value, kind) or not _is_plain(value):
            raise BadKey(
                f"{key}.{name}", value, f"must be {_allowed(bare(types.type_info(kind)))}."
            )


def accepts(table: type[msgspec.Struct], key: str, value: object) -> bool:
    """Whether a value has the type and the range of a table's key."""
    return _converts({key: value}, table)


def _converts(value: object, kind: Any) -> bool:
    try:
        msgspec.convert(value, kind)
    except (ValueError, OverflowError):
        return False
    return True


@cache
def fields_of(table: type[msgspec.Struct]) -> Mapping[str, types.Type]:
    """The keys of a table of the schema, with their types."""
    kind = types.type_info(table)
    assert isinstance(kind, types.StructType)
    return {field.name: field.type for field in kind.fields}


def bare(kind: types.Type) -> types.Type:
    """A key's type without its hint, and without the None that stands for leaving it out."""
    kind = _required(kind)
    return kind.type if isinstance(kind, types.Metadata) else kind


def _required(kind: types.Type) -> types.Type:
    if isinstance(kind, types.UnionType) and len(kind.types) == 2:
        first, second = kind.types
        return first if isinstance(second, types.NoneType) else kind
    return kind


def unit_hint(key: str, kind: types.Type) -> str:
    """A sentence on the likely mistake of units in this key, after a space; or nothing."""
    if isinstance(kind := _required(kind), types.Metadata):
        return f" {(kind.extra_json_schema or {})['description']}"
    return f" {POWER_HINT}" if key.endswith("_w") else ""


def _checked_table(data: Mapping[str, Any], table: type[msgspec.Struct], key: str) -> Any:
    fields = fields_of(table)
    prefix = f"{key}." if key else ""
    for name, value in data.items():
        if name not in fields:
            raise BadKey(f"{prefix}{name}", value, _unknown(str(name), fields))
    return {
        name: _checked(value, fields[name], prefix + name, partial(accepts, table, name))
        for name, value in data.items()
    }


def _checked(value: Any, declared: types.Type, key: str, fits: Callable[[Any], bool]) -> Any:
    """The value, with 3.0 or "03" as 3 where that is meant. `fits` asks msgspec about its place."""
    if (value is None or (type(value) in _SCALARS and _is_plain(value))) and fits(value):
        return value
    match kind := bare(declared):
        case types.StructType() if isinstance(value, Mapping):
            return _checked_table(value, kind.cls, key)
        case types.DictType() if isinstance(value, Mapping):
            if not _is_plain(list(map(str, value))):
                raise BadKey(key, None, "has a key that is not valid text.")
            return {
                str(name): _checked(each, kind.value_type, f"{key}.{name}", lambda v: fits({"": v}))
                for name, each in value.items()
            }
        case types.VarTupleType() if isinstance(value, list | tuple):
            if len(value) > (limit := kind.max_length or math.inf):
                raise BadKey(key, None, f"has {len(value)} entries; the limit is {limit}.")
            if kind.item_type in _ANY_NUMBERS and set(map(type, value)) == {float}:
                return value  # A matrix has a million of these, and checks of its own.
            return [
                _checked(each, kind.item_type, f"{key}.{number}", lambda v: fits([v]))
                for number, each in enumerate(value, 1)
            ]
        case types.UnionType(types=(number, types.VarTupleType() as row, *_)):
            return _checked(value, row if isinstance(value, list | tuple) else number, key, fits)
        case types.IntType() | types.LiteralType() if type(value) is float and value.is_integer():
            value = int(value)
        case types.IntType() | types.FloatType() if type(value) is str and _PADDED.match(value):
            return _checked(float(value) if "." in value else int(value), declared, key, fits)
    if _is_plain(value, in_sweep=isinstance(kind, types.AnyType)) and fits(value):
        return value
    raise BadKey(key, value, f"must be {_allowed(kind)}.{_hint(value, declared, key)}")


def _hint(value: object, declared: types.Type, key: str) -> str:
    kind = bare(declared)
    if not isinstance(value, str):
        finite = type(value) is int or (type(value) is float and math.isfinite(value))
        return unit_hint(key, declared) if finite else ""
    if isinstance(kind, types.LiteralType):
        return suggestion(value, map(str, kind.values))
    if isinstance(kind, types.IntType | types.FloatType) and re.search(r"\d", value):
        return f" Write it with no quotes, unit or comma.{unit_hint(key, declared)}"
    return ""


def _is_plain(value: object, *, in_sweep: bool = False) -> bool:
    """Whether a trace can hold a value, which msgspec does not ask. A sweep may hold any table."""
    if isinstance(value, str):
        return value.isascii() or not re.search("[\ud800-\udfff]", value)
    if isinstance(value, (int, float)):
        return abs(value) < 2**63 or (in_sweep and isinstance(value, float))
    if isinstance(value, list | tuple):
        return all(_is_plain(each, in_sweep=in_sweep) for each in value)
    if isinstance(value, Mapping):
        return in_sweep and _is_plain([*value, *value.values()], in_sweep=True)
    return in_sweep and value is None


def _allowed(kind: types.Type) -> str:
    match kind:
        case types.IntType():
            return f"a whole number from {kind.ge} to {kind.le}"
        case types.FloatType(ge=None, gt=None):
            return "a finite number"
        case types.FloatType(ge=None):
            end = f"below {kind.lt:g}" if kind.le is None else f"at most {kind.le:g}"
            return f"a number above {kind.gt:g} and {end}"
        case types.FloatType():
            end = f"below {kind.lt:g}" if kind.le is None else f"{kind.le:g}"
            return f"a number from {kind.ge:g} to {end}"
        case types.StrType():
            return f"text of at most {kind.max_length} characters" if kind.max_length else "text"
        case types.BoolType():
            return "true or false"
        case types.LiteralType():
            return "one of " + ", ".join(map(shown, kind.values))
        case types.VarTupleType():
            tables = isinstance(kind.item_type, types.StructType | types.DictType)
            return "a list of tables, each headed by [[...]]" if tables else "a list"
        case types.TupleType():
            return f"a list of {len(kind.item_types)}, each {_allowed(bare(kind.item_types[0]))}"
        case types.UnionType():
            return "a finite number, text, true, false or a list of those"
        case types.AnyType():
            return "made of numbers, text, true, false, lists and tables"
    return "a table"


def _unknown(name: str, fields: Mapping[str, object]) -> str:
    elsewhere = [key for key in _all_keys() if key.endswith(f".{name}")]
    hint = f" Did you mean {elsewhere[0]}?" if elsewhere else suggestion(name, fields)
    return f"unknown key.{hint or ' Allowed here: ' + ', '.join(fields) + '.'}"


def _all_keys() -> Iterator[str]:
    for table, declared in fields_of(Scenario).items():
        if isinstance(kind := bare(declared), types.StructType):
            yield from (f"{table}.{field.name}" for field in kind.fields)
