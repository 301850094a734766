"""What an agent sees: only what its own link can measure, has heard, or was paid."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from d2dsim.learning.gains_ahead import GainsAhead
from d2dsim.learning.rewards import Earnings
from d2dsim.network.channels.medium import Medium
from d2dsim.network.nodes.agents import AgentNode
from d2dsim.scoring.coupled_scores import CoupledScorer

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

_DB_A_UNIT = 50
_MONEY = slice(ENTRIES.index("full_power_value"), ENTRIES.index("price") + 1)
_LEAST_SNR = 1e-30


class Observer:
    """`measured` has the gains as the links can know them, at the start of every step."""

    def __init__(
        self,
        medium: Medium,
        nodes: Mapping[int, AgentNode],
        scorer: CoupledScorer,
        measured: GainsAhead,
        duration_ns: int,
    ) -> None:
        self._medium, self._nodes, self._scorer, self._measured = medium, nodes, scorer, measured
        self._duration_ns, self._max_w = duration_ns, medium.scenario.radio.max_power_w
        self._weight = np.array([1.0, *(link.weight for link in medium.cell.links)])

    def observe(
        self, links: Sequence[int], actions: Mapping[int, float], earnings: Earnings
    ) -> NDArray[np.float32]:
        """A row of `ENTRIES` for each of these links, now, after a step with these figures."""
        ids, now_ns = np.array(links, int), self._medium.env.now
        entries = np.array(
            [
                *self._channels(now_ns)[:, ids],
                earnings.value[ids],
                earnings.transfer[ids],
                [self._nodes[link].heard_price * self._max_w for link in links],
                [actions.get(link, 0.0) for link in links],
                [now_ns / self._duration_ns] * len(links),
            ]
        )
        entries[_MONEY] = np.arcsinh(entries[_MONEY] / self._weight[ids])
        return entries.T.clip(-BOUND, BOUND).astype(np.float32, order="C")

    def _channels(self, now_ns: int) -> NDArray[np.float64]:
        """The first five entries, with a column for each id. An absent link's are 0."""
        medium, noise_w = self._medium, self._medium.cell.noise_w
        entries, on_air_w = np.zeros((5, len(self._weight))), np.array(medium.power_w)
        for block, links in medium.present.items():
            if self._nodes.keys().isdisjoint(links):
                continue
            ids, gains = np.array(links), self._measured.at(block, links, now_ns)
            power_w, full_w = on_air_w[ids], np.full(len(ids), self._max_w)
            interference_w = gains.interference_w(power_w)
            snr = np.maximum(gains.own * full_w / noise_w, _LEAST_SNR)
            entries[:, ids] = (
                np.ones(len(ids)),
                10 / _DB_A_UNIT * np.log10(snr),
                10 / _DB_A_UNIT * np.log10(1 + interference_w / noise_w),
                power_w / full_w,
                self._scorer.links(links, gains.own, interference_w, full_w).value,
            )
        return entries
