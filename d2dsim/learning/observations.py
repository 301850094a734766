"""What an agent sees: only what its own link can measure, has heard, or was paid."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from d2dsim.learning.gains_ahead import GainsAhead
from d2dsim.learning.rewards import Earnings
from d2dsim.network.channels.medium import Medium
from d2dsim.network.nodes.agents import AgentNode
from d2dsim.world.geometry import Floats

ENTRIES = (
    "present",
    "snr",
    "interference",
    "power",
    "full_power_value",
    "value",
    "transfer",
    "price",
    "action",
    "time",
)
"""docs/guide/learning.md defines each."""
BOUND = 10.0
"""No entry is further from 0."""

_RATIOS = slice(ENTRIES.index("snr"), ENTRIES.index("interference") + 1)
_MONEY = slice(ENTRIES.index("full_power_value"), ENTRIES.index("price") + 1)
_DB_A_UNIT = 50
_LEAST_RATIO = 1e-30
_ABSENT = 0.0, 1.0, 1.0, 0.0, 0.0


class Observer:
    """`measured` has the gains as the links can know them, at the start of every step."""

    def __init__(
        self, medium: Medium, nodes: Mapping[int, AgentNode], measured: GainsAhead, end_ns: int
    ) -> None:
        self._medium, self._nodes, self._measured, self._end_ns = medium, nodes, measured, end_ns
        self._max_w = medium.scenario.radio.max_power_w
        self._weight = np.array([1.0, *(link.weight for link in medium.cell.links)])
        self._absent: Floats = np.outer(_ABSENT, np.ones(len(self._weight)))

    def observe(
        self, links: Sequence[int], actions: Mapping[int, float], earnings: Earnings
    ) -> NDArray[np.float32]:
        """A row of `ENTRIES` for each of these links, now, after a step with these figures."""
        ids = np.array(links)
        entries = np.empty((len(ENTRIES), len(ids)))
        *_, value, transfer, price, action, time = entries
        entries[: len(_ABSENT)] = self._channels().take(ids, axis=1)
        value[:], transfer[:] = earnings.value[ids], earnings.transfer[ids]
        price[:] = [self._nodes[link].heard_price * self._max_w for link in links]
        action[:] = [actions.get(link, 0.0) for link in links]
        time[:] = self._medium.env.now / self._end_ns
        entries[_RATIOS] = 10 / _DB_A_UNIT * np.log10(entries[_RATIOS] + _LEAST_RATIO)
        entries[_MONEY] = np.arcsinh(entries[_MONEY] / self._weight[ids])
        return np.minimum(np.maximum(entries, -BOUND), BOUND).T.astype(np.float32, order="C")

    def _channels(self) -> Floats:
        """The first five entries before they are scaled, with a column for each id."""
        medium, measured, max_w = self._medium, self._measured, self._max_w
        point, noise_w = min(medium.env.now // measured.step_ns, measured.last), medium.cell.noise_w
        entries, on_air_w = self._absent.copy(), np.array(medium.power_w)
        present, snr, interference, power, full_power_value = entries
        for block, links in medium.present.items():
            if self._nodes.keys().isdisjoint(links):
                continue
            stretch = measured.around(block, links, point)
            ids, row = stretch.ids, point - stretch.points.start
            gain, power_w = stretch.own[row], on_air_w[ids]
            floor_w = stretch.floor_w(row, power_w)
            present[ids], power[ids] = 1.0, power_w / max_w
            snr[ids], interference[ids] = gain * (max_w / noise_w), floor_w / noise_w
            full_power_value[ids] = stretch.worths.values(gain / floor_w, max_w)
        return entries
