"""The mechanisms that a scenario runs, and their messages."""

from collections.abc import Callable

from d2dsim.registries import find
from d2dsim.scenario.schema import Scenario
from protocols.assignment.methods import METHODS, completed
from protocols.center.price_updates import PriceUpdate
from protocols.core import membership
from protocols.core.mechanism import Mechanism
from protocols.core.messages import Grant, Message
from protocols.negotiation import MECHANISMS, messages_of


def stages_for(scenario: Scenario) -> tuple[Mechanism, ...]:
    """The mechanisms that this scenario runs, in order."""
    rules = scenario.protocol
    steps_for(scenario)  # Roles look these up by name, so any that is installed is loaded now.
    mechanism = find("protocol", rules.name)
    start_given = bool(scenario.link) and scenario.link[0].start_w is not None
    if mechanism.stage == "exchange" and not start_given:
        return find("protocol", rules.pricing), mechanism
    return (mechanism,)


def option_takers(scenario: Scenario) -> list[Callable[..., object]]:
    """The roles and steps whose keyword-only parameters are the scenario's `protocol.options`."""
    rules = scenario.protocol
    mechanisms = [find("protocol", rules.name)]
    if mechanisms[0].stage == "exchange":
        mechanisms.append(find("protocol", rules.pricing))
    roles = [role for mechanism in mechanisms for role in mechanism.option_takers]
    return [*roles, *steps_for(scenario)]


def steps_for(scenario: Scenario) -> tuple[PriceUpdate, Callable[..., object]]:
    """The scenario's price update and its matching."""
    rules = scenario.protocol
    return find("price_update", rules.price_update), find("matching", rules.matching)


def method_for(scenario: Scenario) -> Mechanism:
    """The mechanism that gives out the blocks, in a scenario that has an `[assignment]`."""
    assert scenario.assignment
    return completed(find("assignment", scenario.assignment.method))


def is_built_in(scenario: Scenario) -> bool:
    """Whether none of the scenario's mechanisms is a user's own."""
    own_method = scenario.assignment and scenario.assignment.method not in METHODS.built_in
    return all(map(MECHANISMS.is_built_in, stages_for(scenario))) and not own_method


def messages_for(scenario: Scenario) -> tuple[type[Message], ...]:
    """Every type of message that a run of this scenario can send."""
    messages = messages_of(stages_for(scenario))
    if scenario.timeline:
        messages += membership.MESSAGES
    if scenario.assignment:
        messages += (membership.BlockRequest, Grant, *method_for(scenario).messages)
    return messages
