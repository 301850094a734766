"""The mechanisms that a scenario runs, and their messages."""

from d2dsim.registries import find
from d2dsim.scenario.schema import Scenario
from protocols.assignment.methods import METHODS, completed
from protocols.core import membership
from protocols.core.mechanism import Mechanism
from protocols.core.messages import Grant, Message
from protocols.negotiation import MECHANISMS, messages_of, stages_of


def stages_for(scenario: Scenario) -> tuple[Mechanism, ...]:
    """The mechanisms that this scenario runs, in order."""
    start_given = bool(scenario.link) and scenario.link[0].start_w is not None
    return stages_of(find("protocol", scenario.protocol.name), start_given=start_given)


def method_for(scenario: Scenario) -> Mechanism:
    """The mechanism that gives out the blocks, in a scenario that has an `[assignment]`."""
    assert scenario.assignment
    return completed(find("assignment", scenario.assignment.method))


def is_built_in(scenario: Scenario) -> bool:
    """Whether none of the scenario's mechanisms is a user's own."""
    own_method = scenario.assignment and scenario.assignment.method not in METHODS.built_in
    return MECHANISMS.is_built_in(stages_for(scenario)[-1]) and not own_method


def messages_for(scenario: Scenario) -> tuple[type[Message], ...]:
    """Every type of message that a run of this scenario can send."""
    messages = messages_of(stages_for(scenario))
    if scenario.timeline:
        messages += membership.MESSAGES
    if scenario.assignment:
        messages += (membership.BlockRequest, Grant, *method_for(scenario).messages)
    return messages
