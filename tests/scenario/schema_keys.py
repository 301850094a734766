"""Every key of the schema, for tests that must cover them all."""

from msgspec import inspect as types

from d2dsim.scenario.checks.key_types import bare, fields_of
from d2dsim.scenario.schema import Scenario


def table_in(kind):
    """The table that a key holds, and whether it holds many of them."""
    kind = bare(kind)
    inner = getattr(kind, "item_type", None) or getattr(kind, "value_type", kind)
    return (inner.cls if isinstance(inner, types.StructType) else None), inner is not kind


def all_keys():
    """Dotted keys with their types. `N` stands for a link's or a fault's number."""
    keys = {}
    for name, kind in fields_of(Scenario).items():
        table, many = table_in(kind)
        if table is None:
            keys[name] = kind
        else:
            keys |= {f"{name}{'.N' * many}.{key}": each for key, each in fields_of(table).items()}
    return keys
