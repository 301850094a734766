"""Chooses the source of a scenario's path gains."""

from collections.abc import Sequence

from d2dsim.scenario.schema import Scenario
from d2dsim.world.blocks import BlockPlan
from d2dsim.world.paths.given import GivenMatrix, GivenSeries
from d2dsim.world.paths.modelled import DrawnPaths, KeyedPaths, ModelledPaths
from d2dsim.world.paths.source import PathSource
from d2dsim.world.placement import Places


def path_source(
    scenario: Scenario, plans: Sequence[BlockPlan], places: Places | None
) -> PathSource:
    """The source for a cell with these blocks, whose links start at these places."""
    model: ModelledPaths
    if scenario.assignment:
        model = KeyedPaths(scenario, plans, places)
    else:
        model = DrawnPaths(scenario, plans, places)
    if scenario.gains is None:
        return model
    if scenario.gains.step_ms is None:
        return GivenMatrix(scenario.gains, model)
    return GivenSeries(scenario.gains, model)
