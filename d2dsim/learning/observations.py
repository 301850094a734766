"""What an agent sees: only what its own link can measure, has heard, or was paid."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from d2dsim.learning.gains_ahead import GainsAhead, Stretch
from d2dsim.learning.rewards import Earnings
from d2dsim.network.assembly import TimelineNetwork
from d2dsim.world.geometry import Floats

ENTRIES = (
    "present",
    "snr",
    "interference",
    "power",
    "full_value",
    "value",
    "transfer",
    "price",
    "action",
    "time",
)
"""docs/guide/learning.md defines each."""
BOUND = 10.0
"""No entry is further from 0."""

Observation = NDArray[np.float32]

_PRESENT, _SNR, _INTERFERENCE, _POWER, _FULL, _VALUE, _TRANSFER, _PRICE, _ACTION, _TIME = range(10)
_UNITS_A_BEL = 10 / 50
_LEAST_SNR = 1e-30


class Observer:
    """`measured` has the gains as the links can know them, at the start of every step.

    Entries are worked out a block at a time, with a row for each entry and a column for each link.
    """

    def __init__(self, network: TimelineNetwork, measured: GainsAhead, end_ns: int) -> None:
        self._env, self._presence = network.env, network.presence
        self._steering, self._measured = network.steering, measured
        self._max_w, self._end_ns = network.context.scenario.radio.max_power_w, end_ns
        self._weight = np.array([1.0, *(link.weight for link in network.site.cell.links)])
        self._ahead: dict[int, tuple[Stretch, Floats]] = {}

    def observe(self, links: Iterable[int], earnings: Earnings) -> dict[int, Observation]:
        """What these links see now, after a step with these earnings. It may have others too."""
        wanted, seen = set(links), dict[int, Observation]()
        for block, present in self._presence.on_block.items():
            if not wanted.isdisjoint(present):
                ids, entries = self._measure(block, present)
                seen.update(zip(present, self._completed(entries, ids, earnings), strict=True))
        if away := [*wanted.difference(seen)]:
            entries = np.zeros((len(ENTRIES), len(away)))
            seen.update(zip(away, self._completed(entries, np.array(away), earnings), strict=True))
        return seen

    def absent(self) -> Observation:
        """What an agent sees whose link is not in this world."""
        seen = np.zeros(len(ENTRIES), np.float32)
        seen[_TIME] = self._env.now / self._end_ns
        return seen

    def _measure(self, block: int, links: tuple[int, ...]) -> tuple[NDArray[np.int64], Floats]:
        """The links' ids, and the entries that they get from the air."""
        on_air_w, measured = self._presence.power_w, self._measured
        point = min(measured.grid.last_by(self._env.now), measured.last)
        stretch = measured.around(block, links, point)
        if block not in self._ahead or self._ahead[block][0] is not stretch:
            self._ahead[block] = stretch, self._whatever_the_powers(stretch)
        row, power_w = point - stretch.points.start, np.array([on_air_w[k] for k in links])
        entries = self._ahead[block][1][row]
        entries[_INTERFERENCE] = _UNITS_A_BEL * np.log10(stretch.floor(row, power_w))
        entries[_POWER] = power_w / self._max_w
        return stretch.ids, entries

    def _whatever_the_powers(self, stretch: Stretch) -> Floats:
        """For each point of a stretch, the entries that no action changes."""
        entries = np.zeros((len(stretch.points), len(ENTRIES), len(stretch.links)))
        entries[:, _PRESENT] = 1
        entries[:, _SNR] = _UNITS_A_BEL * np.log10(stretch.snr_per_w * self._max_w + _LEAST_SNR)
        full = stretch.worths.values(stretch.snr_per_w, self._max_w)
        entries[:, _FULL] = np.arcsinh(full / self._weight[stretch.ids])
        return entries

    def _completed(
        self, entries: Floats, ids: NDArray[np.int64], earnings: Earnings
    ) -> NDArray[np.float32]:
        """With the links' own books filled in, and a row for each link."""
        steering, money = self._steering, entries[_VALUE : _PRICE + 1]
        entries[_VALUE : _TRANSFER + 1] = earnings.take(ids, axis=1)
        if not self._presence.unmanaged:  # Or else no agent hears a price.
            nodes = map(steering.nodes.get, ids.tolist())
            entries[_PRICE] = [node.heard_price * self._max_w if node else 0.0 for node in nodes]
        np.arcsinh(money / self._weight[ids], out=money)
        entries[_ACTION] = [steering.actions.get(link, 0.0) for link in ids.tolist()]
        entries[_TIME] = self._env.now / self._end_ns
        return np.minimum(np.maximum(entries, -BOUND), BOUND).T.astype(np.float32, order="C")
