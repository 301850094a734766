"""The four sources of interference on one block (the paper's Section VI).

They are the block's other links, its cellular user, and the cellular users and the links of the six
neighbouring cells.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, lru_cache

import numpy as np

from d2dsim.random_streams import stream
from d2dsim.scenario.schema import MAX_MOVING_LINKS, Scenario
from d2dsim.world.blocks import BlockPlan
from d2dsim.world.geometry import Floats, Points, in_hexagon, neighbor_centers
from d2dsim.world.nodes import MICRO_BS, Nodes, cellular_id, nodes
from d2dsim.world.path_batch import PathBatch
from d2dsim.world.path_loss import PathLoss, PathLosses, linear
from d2dsim.world.placement import Places, first_place

_PATHS_AT_ONCE = 16_000


def equal_share_w(scenario: Scenario, budget_w: float, count: int) -> float:
    """Each of so many links' power when they share a budget equally."""
    return min(budget_w / max(count, 1), scenario.radio.max_power_w)


class Interferers:
    """Everything that transmits on a block at the start. Asking twice gives the same paths.

    The paths to the receivers of `links` are drawn together, a row for each. Any other link has
    streams of its own, so that it moves no draw of these. `places` has every link of the cell.
    """

    def __init__(
        self,
        scenario: Scenario,
        plan: BlockPlan,
        links: Sequence[int],
        places: Places,
        losses: PathLosses,
    ) -> None:
        self._scenario = scenario
        self._plan = plan
        self._places = places
        self._losses = losses
        self.links = np.array(links, np.int64)
        self._tx = Nodes(self.links, places.tx[self.links - 1])
        self._rx = Nodes(self.links, places.rx[self.links - 1])

    @cached_property
    def cellular_user(self) -> Nodes:
        """This cell's cellular user."""
        scenario = self._scenario
        block = self._plan.id
        named = scenario.mobility.cellular_nodes
        if named and scenario.tracks:
            return nodes(cellular_id(block), first_place(scenario, named[block - 1]))
        return nodes(cellular_id(block), self._cellular_users[0])

    @cached_property
    def paths_between_links(self) -> tuple[Floats, Floats]:
        """Mean gains in dB, and fades, with a row for each receiver. The diagonal is not used."""
        return self._batch("own links", self._losses.between_devices).draw(self._rx, self._tx)

    @cached_property
    def paths_from_cellular_user(self) -> tuple[Floats, Floats]:
        """Mean gains in dB, and fades, with a row for each receiver and one column."""
        paths = self._batch("own cellular user", self._losses.between_devices)
        return paths.draw(self._rx, self.cellular_user)

    def from_own_links_w(self, power_w: Floats | float) -> Floats:
        """The interference at each receiver from the block's other links, at these powers."""
        paths = self._batch("own links", self._losses.between_devices)
        return paths.between_links_w(self._rx, self._tx, power_w)

    def from_outside_w(self) -> Floats:
        """The interference at each receiver from all cellular users and the neighbours' links."""
        mean_db, fade = self.paths_from_cellular_user
        own_w = (linear(mean_db) * fade)[:, 0] * self._scenario.radio.cellular_power_w
        return own_w + self._from_neighbors_w(self._rx, "at links")

    def at_bs_w(self) -> float:
        """The mean power that the neighbouring cells put into the microBS."""
        return float(self._from_neighbors_w(MICRO_BS, "at microBS", faded=False)[0])

    def at_latecomer_w(self, link: int, rx: complex) -> float:
        """The neighbouring cells' interference at a link that is not one of `links`."""
        return float(self._from_neighbors_w(nodes(link, rx), f"at link {link}")[0])

    def neighbors_of(self, links: Sequence[int]) -> "Neighbors":
        """The neighbouring cells, as the receivers of any links hear them."""
        senders = np.concatenate([self._cellular_users[1:], self._neighbor_links])
        received_w = np.array([self._heard_w(link) for link in links])
        start = self._places.rx[np.array(links, int) - 1]
        return Neighbors(senders, start, received_w, self._scenario.radio.inter_cell_exponent)

    @cached_property
    def _heard_w(self) -> Callable[[int], Floats]:
        """`_new_heard_w` with a cache, as a block's links change often and most of them stay."""
        return lru_cache(2 * MAX_MOVING_LINKS)(self._new_heard_w)

    def _new_heard_w(self, link: int) -> Floats:
        """What a link's receiver takes in at its first place, from each neighbouring sender."""
        if link in self._heard_by_links_w:
            return self._heard_by_links_w[link]
        receiver = nodes(link, self._places.rx[link - 1])
        return self._by_neighbor_w(receiver, f"at link {link}").ravel()

    @cached_property
    def _heard_by_links_w(self) -> dict[int, Floats]:
        """The same for each of `links`, whose paths are drawn together."""
        rows = self._by_neighbor_w(self._rx, "at links") if len(self.links) else ()
        return dict(zip(self.links.tolist(), rows, strict=True))

    def _from_neighbors_w(self, receivers: Nodes, name: str, *, faded: bool = True) -> Floats:
        """The neighbouring cells' total power at each receiver."""
        users_w, links_w = (
            paths.received_w(receivers, senders, power_w)
            for paths, senders, power_w in self._neighbors(name, faded=faded)
        )
        return users_w + links_w

    def _by_neighbor_w(self, receivers: Nodes, name: str) -> Floats:
        """The power at each receiver, with a column for each neighbouring sender."""
        columns = []
        for paths, senders, power_w in self._neighbors(name, faded=True):
            mean_db, fade = paths.draw(receivers, senders)
            columns.append(linear(mean_db) * fade * power_w)
        return np.hstack(columns)

    def _neighbors(self, name: str, *, faded: bool) -> Iterator[tuple[PathBatch, Nodes, float]]:
        """The six cells' cellular users, and then their links. `name` picks the random streams."""
        scenario = self._scenario
        model = self._losses.from_other_cells
        link_w = scenario.cell.neighbor_power_w
        if link_w is None:
            link_w = equal_share_w(scenario, self._plan.budget_w, len(self._neighbor_links) // 6)
        for kind, places, power_w in (
            ("users", self._cellular_users[1:], scenario.radio.cellular_power_w),
            ("links", self._neighbor_links, link_w),
        ):
            paths = self._batch(f"neighbor {kind} {name}", model, faded=faded)
            yield paths, Nodes(np.zeros(len(places), np.int64), places), power_w

    @cached_property
    def _cellular_users(self) -> Points:
        """The places of this cell's cellular user, and then of the six neighbours'."""
        centers = neighbor_centers(self._scenario.cell.radius_m)
        return self._scatter("cellular users", np.concatenate(([0], centers)))

    @cached_property
    def _neighbor_links(self) -> Points:
        """The places of the neighbouring cells' transmitting links."""
        layout = self._scenario.cell
        count = self._plan.size if layout.neighbor_links is None else layout.neighbor_links
        return self._scatter("neighbor links", np.tile(neighbor_centers(layout.radius_m), count))

    def _scatter(self, name: str, centers: Points) -> Points:
        """A uniform place in the cell around each of these centres."""
        draws = stream(self._scenario.cell_seed, f"placement of {name}", self._plan.id)
        return centers + in_hexagon(draws.random((len(centers), 3)), self._scenario.cell.radius_m)

    def _batch(self, name: str, model: PathLoss, *, faded: bool = True) -> PathBatch:
        faded = faded and self._scenario.radio.fading == "rayleigh"
        return PathBatch(model, faded, self._scenario.cell_seed, name, self._plan.id)


class Neighbors:
    """What the neighbouring cells put into some receivers, wherever those go.

    The senders stand still. Each path keeps its shadowing and its fade, and its loss follows its
    length. `received_w` is at the places `start`, with a column for each sender.
    """

    def __init__(self, senders: Points, start: Points, received_w: Floats, exponent: float) -> None:
        self._x_m = senders.real.copy()
        self._y_m = senders.imag.copy()
        self._exponent = exponent
        self._at_one_metre_w = received_w / self._decay(start)

    def received_w(self, receivers: Points) -> Floats:
        """The total power at receivers in these places. Both have a row for each time."""
        total_w = np.empty(receivers.shape)
        step = max(_PATHS_AT_ONCE // max(self._at_one_metre_w.size, 1), 1)
        for first in range(0, len(receivers), step):
            decay = self._decay(receivers[first : first + step])
            total_w[first : first + step] = np.einsum("trs,rs->tr", decay, self._at_one_metre_w)
        return total_w

    def _decay(self, receivers: Points) -> Floats:
        """Each path's length, of 1 m at least, to the power of minus the exponent.

        A moving run spends much of its time here, so the arithmetic is done in place.
        """
        east = receivers.real[..., None] - self._x_m
        north = receivers.imag[..., None] - self._y_m
        decay: Floats = np.square(east, out=east)
        decay += np.square(north, out=north)
        np.log(np.maximum(decay, 1, out=decay), out=decay)
        decay *= -self._exponent / 2
        return np.exp(decay, out=decay)
