"""The mechanisms that a scenario runs, and their messages."""

from d2dsim.registries import find
from d2dsim.scenario.schema import Scenario
from protocols.core import membership
from protocols.core.mechanism import Mechanism
from protocols.core.messages import Message
from protocols.negotiation import messages_of, stages_of


def stages_for(scenario: Scenario) -> tuple[Mechanism, ...]:
    """The mechanisms that this scenario runs, in order."""
    start_given = bool(scenario.link) and scenario.link[0].start_w is not None
    return stages_of(find("protocol", scenario.protocol.name), start_given=start_given)


def messages_for(scenario: Scenario) -> tuple[type[Message], ...]:
    """Every type of message that a run of this scenario can send."""
    return messages_of(stages_for(scenario)) + (membership.MESSAGES if scenario.timeline else ())
