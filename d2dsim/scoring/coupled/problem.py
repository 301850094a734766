"""The welfare of one block's links when they interfere, and the limits on their powers."""

from collections.abc import Sequence

import numpy as np

from protocols.link.worth import Worth
from protocols.link.worth_array import Floats, WorthArray


class Problem:
    """Maximise `welfare(share)` over shares from 0 to 1 with `loads @ share <= 1`.

    A share is a link's power over the most that it could have alone. Interference is counted with
    the receiver's floor and in units of it, so it starts at 1. Links are on an array's last axis.
    """

    def __init__(
        self,
        worths: Sequence[Worth],
        gain: Floats,
        floor_w: Floats,
        limits: Sequence[tuple[Floats, float]],
    ) -> None:
        """Each of `limits` is a pair of weights and the most that `weights @ power_w` may be."""
        self.worths = worths
        self.count = len(worths)
        self.array = WorthArray(worths)
        self.limit_w = np.array([worth.max_power_w for worth in worths], dtype=float)
        for weights, most in limits:
            over = weights * self.limit_w > most
            self.limit_w[over] = most / weights[over]
        loads = [
            weights * self.limit_w / most
            for weights, most in limits
            if weights @ self.limit_w > most > 0
        ]
        self.loads: Floats = np.reshape(loads, (-1, self.count))
        """A row for each limit that can bind."""
        self.snr_per_w = gain.diagonal() / floor_w
        self.cross = gain * self.limit_w / floor_w[:, None]
        self.reach: Floats = np.maximum(self.cross.max(axis=0), 1.0)
        """Below a share of 1 / reach, a link is under every receiver's floor."""
        np.fill_diagonal(self.cross, 0.0)

    def interference(self, share: Floats) -> Floats:
        """The floor and the interference at each receiver, in units of its floor."""
        return np.asarray(1 + share @ self.cross.T)

    def values(self, share: Floats, interference: Floats) -> Floats:
        """What each link's share is worth to it."""
        return self.array.values(self.snr_per_w / interference, share * self.limit_w)

    def welfare(self, share: Floats) -> Floats:
        """The sum of the values."""
        return np.asarray(self.values(share, self.interference(share)).sum(axis=-1))

    def gradient(self, share: Floats) -> Floats:
        """The derivatives of `welfare`."""
        interference = self.interference(share)
        by_power, by_sinr = self.array.slopes(self.snr_per_w / interference, share * self.limit_w)
        return np.asarray(by_power * self.limit_w - (by_sinr / interference) @ self.cross)

    def feasible(self, share: Floats) -> Floats:
        """The shares, scaled down together if they pass a limit."""
        overload = (share @ self.loads.T).max(axis=-1, initial=1.0, keepdims=True)
        return np.asarray(share / overload)

    def share_at(self, level: Floats) -> Floats:
        """The shares at levels from 0 to 1, which start at no power and rise evenly in decibels."""
        return np.minimum(np.expm1(level * np.log1p(self.reach)) / self.reach, 1.0)
