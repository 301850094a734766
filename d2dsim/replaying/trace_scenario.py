"""A trace's scenario, to be run again with other keys.

A header has the defaults written out. An override must move those that follow it, as it would in
the scenario's file: `channel.preset` the preset's slots, and `population.count` the budget. So a
key that has the very value of its default is left open again.
"""

from collections.abc import Iterator, Mapping
from typing import Any

from msgspec.structs import replace

from d2dsim.errors import InputError
from d2dsim.files import FilePath
from d2dsim.loading import load_for_output
from d2dsim.scenario.checks.rules import check
from d2dsim.scenario.defaults import resolved, with_silences
from d2dsim.scenario.schema import Scenario
from d2dsim.trace.reader import Trace
from d2dsim.trace.records import Header
from d2dsim.versions import corrections_after

_RESOLVED_TABLES = ("radio", "protocol", "center", "channel")


def scenario_of(
    trace: Trace, overrides: Mapping[str, Any] | None, output: FilePath | None = None
) -> Scenario:
    """The trace's scenario with these overrides, checked. `output` is as in `load_for_output`."""
    check_runnable(trace, trace.header.scenario)
    return load_for_output(_with_open_defaults(trace.header), overrides, output)


def check_runnable(trace: Trace, scenario: Scenario) -> None:
    """Raise InputError if a trace's scenario breaks a rule, or names a part that is not here."""
    try:
        check(scenario)
    except InputError as error:
        raise InputError(f"{trace.name}: its scenario cannot be run here: {error}") from None


def corrections_since(header: Header) -> list[str]:
    """The corrections since a trace was written that may move its scenario's numbers."""
    corrections = corrections_after(header.version)
    return [each.name for each in corrections if each.can_move(header.scenario)]


def reasons_to_differ(trace: Trace) -> Iterator[str]:
    """The warnings that a run of the trace's scenario may not be the trace's run."""
    header = trace.header
    check_runnable(trace, header.scenario)
    only = "This runs only its scenario"
    try:
        trace.refuse_if_flawed()
    except InputError as flaw:
        yield f"{flaw}. {only}, for which its header is enough"
    if header.what_if:
        yield (
            f"{trace.name} was made by what-if. {only}, with none of the luck that was kept or "
            "the fates that were changed. To keep those, use d2dsim what-if"
        )
    if header.agents:
        yield f"learning agents steered the links of {trace.name}. {only}, without them"
    if corrections := corrections_since(header):
        yield (
            f"the numbers may differ from those of {trace.name}, since d2dsim has corrected "
            f"{'; '.join(corrections)}"
        )


def _with_open_defaults(header: Header) -> Scenario:
    """The header's scenario, less all that `resolved` would write out again as it is."""
    first_block = header.cell.blocks[0].links
    whole = resolved(header.scenario, first_block)
    scenario = header.scenario
    silences = set(with_silences(replace(scenario, fault=())).fault)
    scripted = replace(scenario, fault=tuple(k for k in scenario.fault if k not in silences))
    if resolved(scripted, first_block) == whole:
        scenario = scripted
    for name in _RESOLVED_TABLES:
        for key in _optional_keys(getattr(scenario, name)):
            opened = replace(scenario, **{name: replace(getattr(scenario, name), **{key: None})})
            if resolved(opened, first_block) == whole:
                scenario = opened
    return scenario


def _optional_keys(table: Any) -> list[str]:
    """The keys that have a value in this table, and may be left out."""
    blank = type(table)()
    keys = table.__struct_fields__
    return [key for key in keys if getattr(blank, key) is None and getattr(table, key) is not None]
