"""The floors on the SINRs that an `[assignment]` sets."""

import math

import numpy as np
from numpy.typing import ArrayLike

from d2dsim.scenario.schema import Scenario
from d2dsim.world.geometry import Floats
from d2dsim.world.units import from_db

_MARGIN = 1 + 1e-8
"""Orders may pass a limit by rounding, and must still keep the floor."""


def cellular_floor(scenario: Scenario) -> float:
    """The linear SINR that each cellular user must keep; 0 if there is no floor."""
    floor_db = scenario.assignment.min_cellular_sinr_db if scenario.assignment else None
    return 0.0 if floor_db is None else from_db(floor_db)


def link_floor(scenario: Scenario) -> float:
    """The linear SINR that a link must reach to be admitted; 0 if there is no floor."""
    floor_db = scenario.assignment.min_link_sinr_db if scenario.assignment else None
    return 0.0 if floor_db is None else from_db(floor_db)


def bearable_w(scenario: Scenario, signal_w: ArrayLike, background_w: ArrayLike) -> Floats:
    """The most interference at the microBS under which a cellular user keeps its floor."""
    floor = cellular_floor(scenario)
    if not floor:
        return np.full(np.shape(signal_w), math.inf)
    most_w: Floats = np.maximum(np.asarray(signal_w) / (floor * _MARGIN) - background_w, 0.0)
    return most_w
