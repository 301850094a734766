"""The meter of the airtime, spectrum and energy that signalling takes."""

from dataclasses import dataclass

from d2dsim.network.context import Context
from d2dsim.network.presence import Presence
from d2dsim.trace.records import Air, Cost, Send


@dataclass
class Usage:
    """Spectrum, in resource blocks times slots, and the energy of all nodes."""

    block_slots: float = 0
    energy_j: float = 0.0


class Meter:
    """The use of the radio so far. `scored` has only what began at `scored_from_ns` or later."""

    def __init__(self, context: Context, presence: Presence, scored_from_ns: int) -> None:
        self.airtime_ns = 0
        self.block_slots: float = 0
        self.access_block_slots = 0.0
        """The part of `block_slots` that carried no frame."""
        self.collisions = 0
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
        self.collisions += air.collided
        self.energy_j[frame.node] += air.energy_j
        listeners = [node for node in frame.to if node not in self._crashed]
        for node in listeners:
            self.energy_j[node] += air.receive_energy_j
        if air.start_ns >= self.scored_from_ns:
            self.scored.block_slots += air.block_slots
            self.scored.energy_j += air.energy_j + len(listeners) * air.receive_energy_j
        if self._sink:
            self._sink(air)

    def charge(self, cost: Cost) -> None:
        """Count and trace any other use of the radio."""
        self.airtime_ns += cost.air_ns
        self.block_slots += cost.block_slots
        self.energy_j[cost.node] += cost.energy_j
        if cost.purpose != "frames":
            self.access_block_slots += cost.block_slots
        if cost.start_ns >= self.scored_from_ns:
            self.scored.block_slots += cost.block_slots
            self.scored.energy_j += cost.energy_j
        if self._sink:
            self._sink(cost)
