"""The meter of the airtime, spectrum and energy that signalling takes."""

from dataclasses import dataclass

from d2dsim.network.context import Context
from d2dsim.network.presence import Presence
from d2dsim.trace.records import Air, Send


@dataclass
class Usage:
    """Spectrum, in resource blocks times slots, and the energy of all nodes."""

    block_slots: int = 0
    energy_j: float = 0.0


class Meter:
    """The use of the radio so far. `scored` has only what began at `scored_from_ns` or later."""

    def __init__(self, context: Context, presence: Presence, scored_from_ns: int) -> None:
        self.airtime_ns = 0
        self.block_slots = 0
        self.energy_j = [0.0] * (len(context.cell.links) + 1)
        """Each node's, by id."""
        self.scored = Usage()
        self.scored_from_ns = scored_from_ns
        self._crashed = presence.crashed
        self._sink = context.sink

    def account(self, frame: Send, air: Air) -> None:
        """Count and trace one transmission of a frame."""
        self.airtime_ns += air.air_ns
        self.block_slots += air.block_slots
        self.energy_j[frame.node] += air.energy_j
        listeners = [node for node in frame.to if node not in self._crashed]
        for node in listeners:
            self.energy_j[node] += air.receive_energy_j
        if air.start_ns >= self.scored_from_ns:
            self.scored.block_slots += air.block_slots
            self.scored.energy_j += air.energy_j + len(listeners) * air.receive_energy_j
        if self._sink:
            self._sink(air)
