"""The part of a scenario that a cell and its site may depend on.

Runs share a site if they agree in this part, so a key that a site read from anywhere else would
give a wrong number in silence. To rule that out, every cell and every site is built from a copy of
the scenario that has this part alone. Reading any other key of the copy raises an error.

A new table is left out until it is listed here. A new key counts as an input by itself, if its
table is kept whole.
"""

import marshal
from functools import cache
from typing import Any, TypeVar

import msgspec
from msgspec.structs import replace

from d2dsim.scenario.schema import Assignment, Center, Scenario, Timeline

Table = TypeVar("Table", bound=msgspec.Struct)

_READABLE: dict[type[msgspec.Struct], tuple[str, ...]] = {
    Scenario: (
        "radio",
        "cell",
        "population",
        "link",
        "gains",
        "timeline",
        "mobility",
        "assignment",
        "center",
    ),
    Timeline: ("duration_ms", "knowledge", "arrivals_per_s", "mean_stay_s"),
    Assignment: ("links_per_block",),
    Center: ("a", "sigma"),
}
"""The keys that are kept of each of these tables. Any other table that is kept, is kept whole."""


def site_inputs(scenario: Scenario) -> Scenario:
    """A copy of the scenario in which only the keys that a site may depend on can be read.

    The run's own seed is not among them. `cell.seed` is always set in its place.
    """
    cell = replace(scenario.cell, seed=scenario.cell_seed)
    return replace(_restricted(scenario), cell=cell)


def site_key(scenario: Scenario) -> bytes:
    """The inputs as bytes, which are equal for two scenarios only if their sites are."""
    # Unlike JSON and MessagePack, this format holds every number and text exactly. Version 2 is
    # the last that gives equal data equal bytes.
    return marshal.dumps(msgspec.to_builtins(site_inputs(scenario)), 2)


def _restricted(table: Table) -> Table:
    """A copy with the readable keys. The others hold their defaults, and refuse to be read."""
    kind = getattr(table, "restricts", type(table))
    values = {key: getattr(table, key) for key in _READABLE[kind]}
    for key, value in values.items():
        if type(value) in _READABLE:
            values[key] = _restricted(value)
    restricted: Table = _restricted_class(kind)(**values)
    return restricted


@cache
def _restricted_class(kind: type[msgspec.Struct]) -> Any:
    """A subclass of a table, in which a property that raises hides each key that is left out."""
    subclass = msgspec.defstruct(
        f"{kind.__name__}Inputs", [], bases=(kind,), namespace={"restricts": kind}, kw_only=True
    )
    for key in kind.__struct_fields__:
        if key not in _READABLE[kind]:
            setattr(subclass, key, _refusal(f"{kind.__name__}.{key}"))
    return subclass


def _refusal(name: str) -> property:
    def refuse(_: object) -> None:
        raise RuntimeError(f"a site cannot depend on {name}, unless {__name__} lists that key")

    return property(refuse)
