"""What to call a run, so that agents' work is not put down to a protocol."""

from d2dsim.trace.records import Header

AGENTS = "agents"
"""The name of a run in which every link sets its power as an agent, so that no protocol runs."""


def run_name(header: Header) -> str:
    """The protocol's name, with a word on any agents."""
    protocol = header.scenario.protocol.name
    agents = header.agents
    if not (agents and agents.links):
        return protocol
    if agents.action == "power" and len(agents.links) == len(header.cell.links):
        return AGENTS
    return f"agents with {protocol}"
