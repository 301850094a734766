"""The power that a set of transmitters puts into a set of receivers."""

from dataclasses import dataclass

import numpy as np

from d2dsim.world.geometry import Floats, Points
from d2dsim.world.propagation import CloseIn, linear, rayleigh

_PATHS_AT_ONCE = 1 << 18


@dataclass(frozen=True)
class Paths:
    """A path-loss model and the streams for its paths. Equal streams give equal paths."""

    model: CloseIn
    shadowing: np.random.Generator
    fading: np.random.Generator | None

    def draw(self, receivers: Points, senders: Points) -> tuple[Floats, Floats]:
        """Each path's mean gain in dB and its fade, with a row for each receiver."""
        mean_db = self.model.shadowed_gain_db(np.abs(receivers[:, None] - senders), self.shadowing)
        if self.fading is None:
            return mean_db, np.ones(mean_db.shape)
        return mean_db, rayleigh(self.fading, mean_db.shape)

    def received_w(
        self, receivers: Points, senders: Points, power_w: Floats | float, *, paired: bool = False
    ) -> Floats:
        """The total at each receiver. If `paired`, sender i is receiver i's own and is left out."""
        total_w = np.zeros(len(receivers))
        rows = max(1, _PATHS_AT_ONCE // max(1, len(senders)))  # Bounds memory in large cells.
        for first in range(0, len(receivers), rows):
            mean_db, fade = self.draw(receivers[first : first + rows], senders)
            gain = linear(mean_db) * fade
            if paired:
                np.fill_diagonal(gain[:, first : first + rows], 0.0)
            total_w[first : first + rows] = (gain * power_w).sum(axis=1)
        return total_w
