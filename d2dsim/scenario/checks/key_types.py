"""Checks plain data against the schema, key by key.

msgspec would refuse the same data, but its messages have neither the value nor a suggestion.
"""

import math
import re
from collections.abc import Callable, Iterator, Mapping
from functools import cache
from typing import Any, TypeVar

import msgspec
from msgspec import inspect as types

from d2dsim.errors import InputError, printable, shown, suggestion
from d2dsim.scenario.schema import POWER_HINT, Scenario
from protocols.core.registry import Option

Table = TypeVar("Table", bound=msgspec.Struct)

_ANY_FLOAT = types.FloatType()
_ANY_GAIN = (_ANY_FLOAT, types.type_info(float | tuple[float, ...]))
_OPTION = types.type_info(Option)
_PADDED = re.compile(r"[+-]?0\d{1,17}(\.\d+)?\Z", re.ASCII)
"""A shell's loop counts 08, 09, 10, and TOML takes no leading zero."""


class BadKey(InputError):
    """One key's value cannot be used. `problem` goes on from the value: "must be ..."."""

    def __init__(self, key: str, value: object, problem: str) -> None:
        super().__init__(key, value, problem)
        self.key, self.value, self.problem = key, value, problem

    def __str__(self) -> str:
        value = "" if self.value is None else f" = {shown(self.value)}"
        return f"{printable(self.key[:200])}{value}: {self.problem}"


def convert(data: Mapping[str, Any], table: type[Table]) -> Table:
    """Build a table of the schema from plain data. Raises BadKey for the first wrong key."""
    return msgspec.convert(_checked(data, _type_info(table), ""), table)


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
        if not fits(value, kind := bare(types.type_info(function.__annotations__[name]))):
            raise BadKey(f"{key}.{name}", value, f"must be {_allowed(kind)}.")


@cache
def _type_info(table: type[msgspec.Struct]) -> types.Type:
    return types.type_info(table)


@cache
def fields_of(table: type[msgspec.Struct]) -> Mapping[str, types.Type]:
    """The keys of a table of the schema, with their types."""
    kind = _type_info(table)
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


def _checked(value: Any, declared: types.Type, key: str) -> Any:
    if value is None and _required(declared) is not declared:
        return None
    match kind := bare(declared):
        case types.StructType() if isinstance(value, Mapping):
            fields = fields_of(kind.cls)
            for name in value:
                if name not in fields:
                    raise BadKey(_joined(key, name), value[name], _unknown(str(name), fields))
            return {k: _checked(v, fields[k], _joined(key, k)) for k, v in value.items()}
        case types.DictType() if isinstance(value, Mapping):
            if not all(_is_unicode(str(name)) for name in value):
                raise BadKey(key, None, "has a key that is not valid text.")
            return {str(k): _checked(v, kind.value_type, _joined(key, k)) for k, v in value.items()}
        case types.VarTupleType() if isinstance(value, list | tuple):
            if kind.max_length is not None and len(value) > kind.max_length:
                raise BadKey(
                    key, None, f"has {len(value)} entries; the limit is {kind.max_length}."
                )
            if kind.item_type in _ANY_GAIN and set(map(type, value)) == {float}:
                return value  # A matrix has a million of these, and checks of its own.
            return [_checked(v, kind.item_type, f"{key}.{i}") for i, v in enumerate(value, 1)]
        case types.UnionType(types=(number, types.VarTupleType() as row, *optional)):
            if value is None and optional:
                return None
            return _checked(value, row if isinstance(value, list | tuple) else number, key)
        case types.IntType() | types.LiteralType() if type(value) is float and value.is_integer():
            value = int(value)
        case types.IntType() | types.FloatType() if type(value) is str and _PADDED.match(value):
            return _checked(float(value) if "." in value else int(value), declared, key)
    if not fits(value, kind):
        raise BadKey(key, value, f"must be {_allowed(kind)}.{_hint(value, declared, key)}")
    return value


def _hint(value: object, declared: types.Type, key: str) -> str:
    kind = bare(declared)
    if not isinstance(value, str):
        finite = type(value) is int or (type(value) is float and math.isfinite(value))
        return unit_hint(key, declared) * finite
    if isinstance(kind, types.LiteralType):
        return suggestion(value, map(str, kind.values))
    if isinstance(kind, types.IntType | types.FloatType) and re.search(r"\d", value):
        return f" Write it with no quotes, unit or comma.{unit_hint(key, declared)}"
    return ""


def fits(value: Any, kind: types.Type) -> bool:
    """Whether a single value has this bare type, and is in its range."""
    match kind:
        case types.IntType() | types.FloatType():
            number = int if isinstance(kind, types.IntType) else int | float
            if isinstance(value, bool) or not isinstance(value, number):
                return False
            low = kind.gt if kind.ge is None else kind.ge
            high = kind.lt if kind.le is None else kind.le
            in_range = abs(value) < 2**63 if low is None or high is None else low <= value <= high
            return bool(in_range and value not in (kind.gt, kind.lt))
        case types.StrType():
            too_long = isinstance(value, str) and len(value) > (kind.max_length or math.inf)
            return isinstance(value, str) and not too_long and _is_unicode(value)
        case types.BoolType():
            return isinstance(value, bool)
        case types.LiteralType():
            return any(value == each and type(value) is type(each) for each in kind.values)
        case types.ListType():  # An option's.
            return isinstance(value, list | tuple) and all(fits(v, _OPTION) for v in value)
        case types.UnionType():
            return any(fits(value, each) for each in kind.types)
    return isinstance(kind, types.AnyType) and _is_plain(value)


def _is_plain(value: object) -> bool:
    if isinstance(value, Mapping):
        return all(map(_is_plain, [*value, *value.values()]))
    if isinstance(value, list | tuple):
        return all(map(_is_plain, value))
    if isinstance(value, int):
        return abs(value) < 2**63
    return _is_unicode(value) if isinstance(value, str) else isinstance(value, float | None)


def _is_unicode(text: str) -> bool:
    return text.isascii() or not any("\ud800" <= char <= "\udfff" for char in text)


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


def _joined(key: str, name: object) -> str:
    return f"{key}.{name}" if key else str(name)
