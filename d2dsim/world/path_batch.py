"""The paths from a set of transmitters to a set of receivers, drawn together at the start."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from d2dsim.random_streams import stream
from d2dsim.world.fading import rayleigh
from d2dsim.world.geometry import Floats
from d2dsim.world.nodes import Nodes
from d2dsim.world.path_loss import PathLoss, linear

_PATHS_AT_ONCE = 6_000
"""Bounds the memory of a large cell. Small arrays are also faster, as their memory is reused."""
_MOST_LINKS_KEPT = 500


@dataclass(frozen=True)
class PathBatch:
    """Paths under one model of loss, whose seed, name and block pick their random streams.

    Equal batches draw alike. The draws go row by row, so a receiver's paths do not depend on the
    receivers after it.
    """

    model: PathLoss
    faded: bool
    seed: int
    name: str
    block: int

    def draw(self, receivers: Nodes, senders: Nodes) -> tuple[Floats, Floats]:
        """Each path's mean gain in dB and its fade, with a row for each receiver."""
        return next(self._draw_rows(receivers, senders, len(receivers.ids)))

    def received_w(self, receivers: Nodes, senders: Nodes, power_w: float) -> Floats:
        """The total at each receiver, with every sender at this power."""
        rows = self._gain_rows(receivers, senders)
        total_w: Floats = np.concatenate([gain.sum(axis=1) for gain in rows]) * power_w
        return total_w

    def between_links_w(self, receivers: Nodes, senders: Nodes, power_w: Floats | float) -> Floats:
        """The total at each link's receiver, from every link's sender but its own."""
        rows: Iterable[Floats]
        if len(receivers.ids) <= _MOST_LINKS_KEPT:
            ids = receivers.ids.tobytes()
            rows = _kept_cross_rows(self, ids, receivers.places.tobytes(), senders.places.tobytes())
        else:
            rows = self._cross_rows(receivers, senders)
        return np.concatenate([(gain * power_w).sum(axis=1) for gain in rows])

    def _cross_rows(self, receivers: Nodes, senders: Nodes) -> Iterator[Floats]:
        """The linear gains a few rows at a time, with 0 for each link's own path."""
        first = 0
        for gain in self._gain_rows(receivers, senders):
            np.fill_diagonal(gain[:, first : first + len(gain)], 0.0)
            first += len(gain)
            yield gain

    def _gain_rows(self, receivers: Nodes, senders: Nodes) -> Iterator[Floats]:
        """The linear gains, a few rows at a time."""
        rows = max(1, _PATHS_AT_ONCE // max(1, len(senders.ids)))
        return (linear(db) * fade for db, fade in self._draw_rows(receivers, senders, rows))

    def _draw_rows(
        self, receivers: Nodes, senders: Nodes, rows: int
    ) -> Iterator[tuple[Floats, Floats]]:
        shadowing = stream(self.seed, f"shadowing from {self.name}", self.block)
        fading = stream(self.seed, f"fading from {self.name}", self.block) if self.faded else None
        for first in range(0, len(receivers.ids), rows):
            some = receivers.as_rows(slice(first, first + rows))
            mean_db = self.model.shadowed_gain_db(senders, some, shadowing)
            fade = rayleigh(fading, mean_db.shape) if fading else np.ones(mean_db.shape)
            yield mean_db, fade


@lru_cache(8)
def _kept_cross_rows(paths: PathBatch, links: bytes, rx: bytes, tx: bytes) -> list[Floats]:
    """The gains between links, kept because a run needs them to draw its cell and to score it.

    The arrays come as bytes, which can be the key of a cache.
    """
    ids = np.frombuffer(links, np.int64)
    receivers = Nodes(ids, np.frombuffer(rx, complex))
    senders = Nodes(ids, np.frombuffer(tx, complex))
    return list(paths._cross_rows(receivers, senders))
