"""Which protocols can run a scenario, and the settings under which each one does."""

from collections.abc import Iterable
from typing import Any

from msgspec.structs import replace

from d2dsim.errors import InputError, shown
from d2dsim.loading import checked
from d2dsim.registries import find, names
from d2dsim.scenario.checks.key_types import BadKey
from d2dsim.scenario.schema import Scenario
from d2dsim.scenario.stages import option_takers, stages_for
from d2dsim.study.sweep.axes import Settings
from protocols.core.registry import options_for


def fitting(scenario: Scenario) -> tuple[list[str], dict[str, str]]:
    """Every known protocol that can run the scenario, and why each of the others cannot."""
    reasons = {name: misfit(scenario, name) for name in names("protocol")}
    left_out = {name: reason for name, reason in reasons.items() if reason}
    return [name for name in reasons if name not in left_out], left_out


def chosen(scenario: Scenario, protocols: Any) -> list[str]:
    """The protocols that were asked for, each once. Raises InputError if one does not fit."""
    given = list(protocols) if isinstance(protocols, Iterable) else []
    given = [protocols] if isinstance(protocols, str) else given
    if not given or not all(isinstance(name, str) for name in given):
        wanted = 'must be one or more names, such as ["dual_pricing", "wmmse"]'
        raise InputError(f"protocols = {shown(protocols)}: {wanted}")
    for name in given:
        if reason := misfit(scenario, name):
            raise InputError(f"protocol {shown(name)}: {reason}")
    return list(dict.fromkeys(map(str, given)))


def misfit(scenario: Scenario, name: str) -> str | None:
    """Why a protocol cannot run the scenario, if it cannot."""
    data = scenario.to_dict()
    try:
        for key, value in settings_for(scenario, name).items():
            data["protocol"][key.removeprefix("protocol.")] = value
        checked(data)
    except LookupError as error:
        return str(error)
    except BadKey as error:
        return error.problem if error.key == "protocol.name" else str(error)
    return None


def settings_for(scenario: Scenario, name: str) -> Settings:
    """The protocol's name, without what the scenario sets for another protocol alone."""
    rules = scenario.protocol
    find("protocol", name)
    under_it = replace(scenario, protocol=replace(rules, name=name))
    settings: Settings = {"protocol.name": name}
    if rules.options:
        settings["protocol.options"] = {
            name: value
            for role in option_takers(under_it)
            for name, value in options_for(role, rules.options).items()
        }
    if rules.asynchronous:
        settings["protocol.asynchronous"] = stages_for(under_it)[0].can_be_asynchronous
    return settings
