"""What to call a run, so that agents' work is not put down to a protocol."""

from d2dsim.trace.records import Header


def run_name(header: Header) -> str:
    """The protocol's name, with a word on any agents."""
    protocol, agents = header.scenario.protocol.name, header.agents
    if not (agents and agents.links):
        return protocol
    if agents.action == "power" and len(agents.links) == len(header.cell.links):
        return "agents"
    return f"agents with {protocol}"
