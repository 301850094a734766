"""The facts of a run that never change."""

from dataclasses import dataclass

from d2dsim.network.clock import Clock, to_ns
from d2dsim.scenario.schema import Scenario
from d2dsim.time_grid import TimeGrid
from d2dsim.trace.records import Sink
from d2dsim.versions import DRIFTING_GRID
from d2dsim.world.cell import Cell
from protocols.core.mechanism import Mechanism


@dataclass(frozen=True, slots=True)
class Context:
    """A run's clock, scenario and cell, and where its records go. It holds no state."""

    env: Clock
    scenario: Scenario
    cell: Cell
    stages: tuple[Mechanism, ...]
    """The mechanisms that run on each block, in order."""
    sink: Sink | None
    """None if the run is not traced, so that no record need be made."""
    uncorrected: frozenset[str]
    """In the replay of an old trace, the corrections that its run went without."""

    def grid(self, step_ms: float) -> TimeGrid:
        """The multiples of a step. Before its correction, the step itself was rounded."""
        return TimeGrid(to_ns(step_ms) / 1e6 if DRIFTING_GRID in self.uncorrected else step_ms)

    @property
    def mechanism(self) -> Mechanism:
        """The protocol that the scenario names, which is the last stage."""
        return self.stages[-1]
