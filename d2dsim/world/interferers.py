"""The four sources of interference on one block (the paper's Section VI)."""

from functools import cached_property

import numpy as np

from d2dsim.random_streams import stream
from d2dsim.scenario.schema import Radio, Scenario
from d2dsim.world.blocks import BlockPlan
from d2dsim.world.geometry import Floats, Points, in_hexagon, neighbor_centers
from d2dsim.world.paths import Paths
from d2dsim.world.placement import Places, first_place
from d2dsim.world.propagation import CloseIn, linear


def intra_cell(radio: Radio) -> CloseIn:
    """The model for D2D links and all else within the cell: UMi street canyon, NLOS."""
    return CloseIn(radio.carrier_ghz, radio.path_loss_exponent, radio.shadowing_db)


def inter_cell(radio: Radio) -> CloseIn:
    """The model for paths from other cells: UMa, NLOS."""
    return CloseIn(radio.carrier_ghz, radio.inter_cell_exponent, radio.inter_cell_shadowing_db)


def equal_share_w(scenario: Scenario, budget_w: float, count: int) -> float:
    """Each of so many links' power when they share a budget equally."""
    return min(budget_w / max(count, 1), scenario.radio.max_power_w)


class Interferers:
    """Everything that transmits on a block at the start. Asking twice gives the same paths."""

    def __init__(self, scenario: Scenario, plan: BlockPlan, places: Places) -> None:
        self._scenario, self._plan = scenario, plan
        members = np.array(plan.links) - 1
        self._tx, self._rx = places.tx[members], places.rx[members]
        self._intra_cell = intra_cell(scenario.radio)

    @cached_property
    def cellular_user(self) -> complex:
        """Where this cell's cellular user is."""
        scenario, nodes = self._scenario, self._scenario.mobility.cellular_nodes
        if scenario.tracks and nodes:
            return first_place(scenario, nodes[self._plan.id - 1])
        return complex(self._cellular_users[0])

    def paths_between_links(self) -> tuple[Floats, Floats]:
        """Mean gains in dB, and fades, with a row for each receiver. The diagonal is not used."""
        return self._paths("own links", self._intra_cell).draw(self._rx, self._tx)

    def paths_from_cellular_user(self) -> tuple[Floats, Floats]:
        """The same, with one column."""
        paths = self._paths("own cellular user", self._intra_cell)
        return paths.draw(self._rx, np.array([self.cellular_user]))

    def from_own_links_w(self, power_w: Floats | float) -> Floats:
        """At each receiver, from the other links of the block at these powers."""
        paths = self._paths("own links", self._intra_cell)
        return paths.between_links_w(self._rx, self._tx, power_w)

    def from_outside_w(self) -> Floats:
        """At each receiver, from all seven cells' cellular users and the neighbours' links."""
        mean_db, fade = self.paths_from_cellular_user()
        own_w = (linear(mean_db) * fade)[:, 0] * self._scenario.radio.cellular_power_w
        return own_w + self.from_neighbors_w(self._rx, "at links")

    def at_bs_w(self) -> float:
        """The mean power that the neighbouring cells put into the microBS."""
        return float(self.from_neighbors_w(np.zeros(1, complex), "at microBS", faded=False)[0])

    def from_neighbors_w(self, receivers: Points, name: str, *, faded: bool = True) -> Floats:
        """At any receivers, from the six cells around. `name` picks the random streams."""
        scenario, radio = self._scenario, self._scenario.radio
        power_w = scenario.cell.neighbor_power_w
        if power_w is None:
            power_w = equal_share_w(scenario, self._plan.budget_w, len(self._neighbor_links) // 6)
        users = self._paths(f"neighbor users {name}", inter_cell(radio), faded=faded)
        links = self._paths(f"neighbor links {name}", inter_cell(radio), faded=faded)
        from_users_w = users.received_w(receivers, self._cellular_users[1:], radio.cellular_power_w)
        return from_users_w + links.received_w(receivers, self._neighbor_links, power_w)

    @cached_property
    def _cellular_users(self) -> Points:
        centers = neighbor_centers(self._scenario.cell.radius_m)
        return self._scatter("cellular users", np.concatenate(([0], centers)))

    @cached_property
    def _neighbor_links(self) -> Points:
        layout = self._scenario.cell
        count = len(self._plan.links) if layout.neighbor_links is None else layout.neighbor_links
        return self._scatter("neighbor links", np.tile(neighbor_centers(layout.radius_m), count))

    def _scatter(self, name: str, centers: Points) -> Points:
        draws = stream(self._scenario.cell_seed, f"placement of {name}", self._plan.id)
        return centers + in_hexagon(draws.random((len(centers), 3)), self._scenario.cell.radius_m)

    def _paths(self, name: str, model: CloseIn, *, faded: bool = True) -> Paths:
        faded = faded and self._scenario.radio.fading == "rayleigh"
        return Paths(model, faded, self._scenario.cell_seed, name, self._plan.id)
