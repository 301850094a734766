"""The shadowing of a scenario that gives none.

A run takes None for that, and gives each model of path loss its own. But programs read a number
from a loaded scenario's `radio.shadowing_db`. So loading shows the close-in model's, and marks it
as a default, which no other model then inherits.
"""

from typing import Any

from msgspec.structs import replace

from d2dsim.propagation.built_in import CloseIn
from d2dsim.scenario.schema import Radio, Scenario


def default_shadowing_db(radio: Radio) -> float | None:
    """That of the close-in model, if every path follows it. Other paths have each their own."""
    return CloseIn.shadowing_db if radio.propagation == radio.bs_propagation == "close_in" else None


def shadowing_written_out(radio: Radio) -> Radio:
    """The table with that default in the place of None, where there is one."""
    if radio.shadowing_db is not None:
        return radio
    return replace(radio, shadowing_db=default_shadowing_db(radio))


def show_default_shadowing(scenario: Scenario) -> Scenario:
    """The scenario as `load_scenario` returns it."""
    radio = scenario.radio
    shadowing_db = default_shadowing_db(scenario.radio)
    if radio.shadowing_db is not None or shadowing_db is None:
        return scenario
    return replace(
        scenario, radio=replace(radio, shadowing_db=shadowing_db, default_shadowing=True)
    )


def drop_default_shadowing(data: dict[str, Any]) -> None:
    """Undo that in a scenario's data, unless the number has been changed since."""
    radio = data.get("radio")
    if isinstance(radio, dict) and radio.get("default_shadowing") is True:
        radio["default_shadowing"] = False
        if radio.get("shadowing_db") == CloseIn.shadowing_db:
            radio["shadowing_db"] = None


def without_default_shadowing(scenario: Scenario) -> Scenario:
    """The same for a scenario."""
    if not (radio := scenario.radio).default_shadowing:
        return scenario
    given_db = None if radio.shadowing_db == CloseIn.shadowing_db else radio.shadowing_db
    return replace(scenario, radio=replace(radio, shadowing_db=given_db, default_shadowing=False))
