"""The checks of what a program hands to the environment."""

import math
from collections.abc import Collection, Iterable, Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np

from d2dsim.errors import InputError, shown, suggestion
from d2dsim.scenario.schema import Scenario, Timeline


def require_timeline(scenario: Scenario) -> Timeline:
    """The scenario's timeline, which an episode cannot do without."""
    if scenario.timeline is None:
        raise InputError(
            "parallel_env needs a scenario with a [timeline]: an episode lasts for "
            "timeline.duration_ms, and a step for timeline.period_ms"
        )
    return scenario.timeline


def require_choice(argument: str, value: object, choices: Collection[str]) -> None:
    """Raise InputError unless the value is one of the choices."""
    if not (isinstance(value, str) and value in choices):
        allowed = " or ".join(map(shown, choices))
        hint = suggestion(value, choices)
        raise InputError(f"{argument} = {shown(value)}: must be {allowed}.{hint}")


def checked_links(agents: Any, scenario: Scenario) -> list[int]:
    """The ids of the links that learn, in any world of the scenario."""
    most = _most_links(scenario)
    if agents is None:
        return list(range(1, most + 1))
    is_list = isinstance(agents, Iterable) and not isinstance(agents, str | bytes | Mapping)
    if not (links := list(agents) if is_list else []):
        raise InputError(f"agents = {shown(agents)}: must list links' ids, such as [1, 2]")
    for link in links:
        if not (_is_whole(link) and 1 <= link <= most):
            raise InputError(f"agents: {shown(link)} is not a link's id; they are 1 to {most}")
    return sorted({int(link) for link in links})


def checked_seed(seed: Any) -> int:
    """A whole number. The scenario's own check sees to its range."""
    if not _is_whole(seed):
        raise InputError(f"seed = {shown(seed)}: must be a whole number")
    return int(seed)


def checked_action(agent: str, action: Any, low: float, high: float) -> float:
    """The one number of an action, clipped to its range."""
    try:
        number = np.asarray(action).item()
    except ValueError:  # It holds several things, or none.
        number = None
    if type(number) is float and low <= number <= high:
        return number
    if isinstance(number, bool) or not isinstance(number, Real) or number != number:
        problem = f"must be one number, from {low:g} to {high:g}, and not {shown(action)}"
        raise InputError(f"the action of {agent} {problem}")
    return low if number < low else float(number) if number < high else high


def _most_links(scenario: Scenario) -> int:
    """A count that the links of a world exceed less than once in a billion worlds."""
    timeline = require_timeline(scenario)
    if not (mean := timeline.arrivals_per_s * timeline.duration_ms / 1000):
        return scenario.link_count
    return scenario.link_count + math.ceil(mean + 6 * math.sqrt(mean) + 6)


def _is_whole(value: object) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)
