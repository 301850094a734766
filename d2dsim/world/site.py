"""A site: all that follows from a drawn cell alone, whatever protocol runs in it."""

from functools import cached_property

from d2dsim.scenario.schema import Scenario
from d2dsim.world.cell import Cell, conventions_of, true_worths
from d2dsim.world.world import World
from protocols.link.worth import Worth, worth_of


class Site:
    """A cell with its world and its links' true valuations, which are in the order of their ids."""

    def __init__(self, scenario: Scenario, cell: Cell) -> None:
        self.cell = cell
        self.world = World(scenario, cell)
        self.truths = true_worths(scenario, cell)
        self._reporting = conventions_of(scenario, as_reported=True)

    @cached_property
    def truths_as_reported(self) -> list[Worth]:
        """The valuations that truthful links report from, which may be means over the fading."""
        if self._reporting == self.truths[0].conventions:
            return self.truths
        return [worth_of(truth.profile, self._reporting) for truth in self.truths]
