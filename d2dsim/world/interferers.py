"""The four sources of interference on one block (the paper's Section VI)."""

import numpy as np

from d2dsim.random_streams import stream
from d2dsim.scenario.schema import Radio, Scenario
from d2dsim.world.blocks import BlockPlan
from d2dsim.world.geometry import Floats, Points, in_hexagon, neighbor_centers
from d2dsim.world.paths import Paths
from d2dsim.world.placement import Places
from d2dsim.world.propagation import CloseIn


def intra_cell(radio: Radio) -> CloseIn:
    """The model for D2D links and all else within the cell: UMi street canyon, NLOS."""
    return CloseIn(radio.carrier_ghz, radio.path_loss_exponent, radio.shadowing_db)


def inter_cell(radio: Radio) -> CloseIn:
    """The model for paths from other cells: UMa, NLOS."""
    return CloseIn(radio.carrier_ghz, radio.inter_cell_exponent, radio.inter_cell_shadowing_db)


class Interferers:
    """Everything that transmits on a block. Asking twice gives the same paths twice."""

    def __init__(self, scenario: Scenario, plan: BlockPlan, places: Places) -> None:
        self._scenario = scenario
        self._block = plan.id
        members = np.array(plan.links) - 1
        self._tx, self._rx = places.tx[members], places.rx[members]
        self.equal_share_w = self._share_w(plan.budget_w, len(plan.links))

        count = scenario.cell.neighbor_links
        count = len(plan.links) if count is None else count
        self._neighbor_share_w = self._share_w(plan.budget_w, count)
        centers = neighbor_centers(scenario.cell.radius_m)
        self._cellular_users = self._scatter("cellular users", np.append(0, centers))
        self._neighbor_links = self._scatter("neighbor links", np.tile(centers, count))

    @property
    def cellular_user(self) -> complex:
        """Where this cell's cellular user is."""
        return complex(self._cellular_users[0])

    def from_own_links_w(self, power_w: Floats | float) -> Floats:
        """At each receiver, from the other links of the block at these powers."""
        paths = self._paths("own links", intra_cell(self._scenario.radio))
        return paths.received_w(self._rx, self._tx, power_w, paired=True)

    def from_outside_w(self) -> Floats:
        """At each receiver, from all seven cells' cellular users and the neighbours' links."""
        radio = self._scenario.radio
        paths = self._paths("own cellular user", intra_cell(radio))
        own_w = paths.received_w(self._rx, self._cellular_users[:1], radio.cellular_power_w)
        return own_w + self._from_neighbors_w(self._rx, "at links", faded=True)

    def at_bs_w(self) -> float:
        """The mean power that the neighbouring cells put into the microBS."""
        return float(self._from_neighbors_w(np.zeros(1, complex), "at microBS", faded=False)[0])

    def _from_neighbors_w(self, receivers: Points, name: str, *, faded: bool) -> Floats:
        radio = self._scenario.radio
        users = self._paths(f"neighbor users {name}", inter_cell(radio), faded=faded)
        links = self._paths(f"neighbor links {name}", inter_cell(radio), faded=faded)
        from_users_w = users.received_w(receivers, self._cellular_users[1:], radio.cellular_power_w)
        return from_users_w + links.received_w(
            receivers, self._neighbor_links, self._neighbor_share_w
        )

    def _share_w(self, budget_w: float, count: int) -> float:
        return min(budget_w / max(count, 1), self._scenario.radio.max_power_w)

    def _scatter(self, name: str, centers: Points) -> Points:
        uniforms = self._stream(f"placement of {name}").random((len(centers), 3))
        return centers + in_hexagon(uniforms, self._scenario.cell.radius_m)

    def _paths(self, name: str, model: CloseIn, *, faded: bool = True) -> Paths:
        faded = faded and self._scenario.radio.fading == "rayleigh"
        fading = self._stream(f"fading from {name}") if faded else None
        return Paths(model, self._stream(f"shadowing from {name}"), fading)

    def _stream(self, name: str) -> np.random.Generator:
        return stream(self._scenario.cell_seed, name, self._block)
