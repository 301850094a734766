"""Where the links are at the start."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from d2dsim.random_streams import stream
from d2dsim.scenario.schema import ListedLink, Scenario
from d2dsim.world.geometry import Floats, Points, around, in_hexagon
from d2dsim.world.trajectories import Track


class Places(NamedTuple):
    """Each link's transmitter and receiver."""

    tx: Points
    rx: Points


def place_links(scenario: Scenario) -> Places | None:
    """The links' positions: listed, drawn or from tracks. None for listed links that have none."""
    if not scenario.placed:
        return None
    if scenario.tracks:
        return _on_tracks(scenario)
    if scenario.link:
        return _listed(scenario.link)
    return _drawn(scenario)


def _listed(links: Sequence[ListedLink]) -> Places:
    xy = np.array([[link.tx_x_m, link.tx_y_m, link.rx_x_m, link.rx_y_m] for link in links], float)
    return Places(xy[:, 0] + 1j * xy[:, 1], xy[:, 2] + 1j * xy[:, 3])


def _drawn(scenario: Scenario) -> Places:
    """Each link takes a row of the draws, so a larger population begins with the smaller one."""
    uniforms = stream(scenario.cell_seed, "placement").random((scenario.link_count, 5))
    return drawn_places(scenario, uniforms)


def _on_tracks(scenario: Scenario) -> Places:
    """The starts of the tracks. A receiver with no track is at a drawn offset from its sender."""
    tx, rx = _drawn(scenario)
    for index, nodes in enumerate(scenario.mobility.links):
        sender, *receiver = (first_place(scenario, node) for node in nodes)
        rx[index] = receiver[0] if receiver else sender + rx[index] - tx[index]
        tx[index] = sender
    return Places(tx, rx)


def drawn_places(scenario: Scenario, uniforms: Floats) -> Places:
    """Turn rows of five uniform numbers into links that are uniform over the cell."""
    population = scenario.population
    tx = in_hexagon(uniforms[:, :3], scenario.cell.radius_m)
    rx = around(tx, uniforms[:, 3:], population.min_distance_m, population.max_distance_m)
    return Places(tx, rx)


def first_place(scenario: Scenario, node: str) -> complex:
    """Where a node of the user's file is at time 0."""
    return complex(Track(scenario.tracks[node]).at(np.zeros(1))[0])
