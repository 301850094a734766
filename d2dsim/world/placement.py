"""Where the links are at the start."""

from typing import NamedTuple

import numpy as np

from d2dsim.random_streams import stream
from d2dsim.scenario.schema import Scenario
from d2dsim.world.geometry import Points, around, in_hexagon


class Places(NamedTuple):
    """Each link's transmitter and receiver."""

    tx: Points
    rx: Points


def place_links(scenario: Scenario) -> Places | None:
    """The links' positions, listed or drawn; None for listed links that have none."""
    if scenario.link:
        if scenario.link[0].tx_x_m is None:
            return None
        xy = np.array([[k.tx_x_m, k.tx_y_m, k.rx_x_m, k.rx_y_m] for k in scenario.link], float)
        return Places(xy[:, 0] + 1j * xy[:, 1], xy[:, 2] + 1j * xy[:, 3])
    population = scenario.population
    # A row a link, so that a larger population begins with the smaller one.
    uniforms = stream(scenario.cell_seed, "placement").random((population.count, 5))
    tx = in_hexagon(uniforms[:, :3], scenario.cell.radius_m)
    rx = around(tx, uniforms[:, 3:], population.min_distance_m, population.max_distance_m)
    return Places(tx, rx)
