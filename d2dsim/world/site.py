"""A site: all that follows from a drawn cell alone, whatever protocol runs in it."""

import copy
from collections.abc import Callable, Hashable, Sequence
from typing import Any, TypeVar

from d2dsim.scenario.schema import Scenario
from d2dsim.world.cell import Cell, conventions_of, true_worths
from d2dsim.world.site_inputs import site_inputs
from d2dsim.world.world import World
from protocols.link.worth import Worth, worth_of

Solution = TypeVar("Solution")


class Site:
    """A cell with its world, its links' true valuations, and the optima that were found for them.

    Nothing in it depends on a run, so one site can serve many runs, one after another.
    """

    truths: list[Worth]
    """Each link's true valuation, in the order of their ids."""
    truths_as_reported: list[Worth]
    """The valuations that truthful links report from, which may be means over the fading."""

    def __init__(self, scenario: Scenario, cell: Cell) -> None:
        self._inputs = site_inputs(scenario)
        self.cell = cell
        self.world = World(self._inputs, cell)
        self._make_truths()

    def with_new_truths(self) -> "Site":
        """A site with the same cell and world, whose valuations are made afresh."""
        site = copy.copy(self)
        site._make_truths()
        return site

    def optimum(
        self,
        solve: Callable[[Sequence[Worth], float], Solution],
        truths: Sequence[Worth],
        budget_w: float,
    ) -> Solution:
        """`solve(truths, budget_w)`, which is remembered for these very valuations and budget."""
        key = (solve, *truths, budget_w)
        if key not in self._optima:
            if len(self._optima) >= 2 * len(self.cell.blocks):
                del self._optima[next(iter(self._optima))]
            self._optima[key] = solve(truths, budget_w)
        solution: Solution = self._optima[key]
        return solution

    def _make_truths(self) -> None:
        self.truths = true_worths(self._inputs, self.cell)
        reporting = conventions_of(self._inputs, as_reported=True)
        if reporting == conventions_of(self._inputs):
            self.truths_as_reported = self.truths
        else:
            self.truths_as_reported = [worth_of(truth.profile, reporting) for truth in self.truths]
        self._optima: dict[Hashable, Any] = {}
