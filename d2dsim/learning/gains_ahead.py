"""The gains on a grid of times, worked out for many steps at once.

The world does not depend on what the agents do, and a call for many times costs little more than
one for a single time.
"""

import math
from bisect import bisect_right
from collections.abc import Sequence

import numpy as np

from d2dsim.network.assembly import TimelineNetwork
from d2dsim.network.clock import to_ns
from d2dsim.scoring.time_averages import SAMPLES_A_RECORD, samples_at_once
from d2dsim.time_grid import TimeGrid
from d2dsim.world.geometry import Floats
from d2dsim.world.world import BlockGains
from protocols.link.worth import Worth
from protocols.link.worth_array import WorthArray


class Stretch:
    """Some links of a block at some `points` of a grid, with a row of gains for each point."""

    def __init__(
        self,
        links: tuple[int, ...],
        points: range,
        gains: BlockGains,
        noise_w: float,
        truths: Sequence[Worth],
    ) -> None:
        self.links, self.ids, self.points = links, np.array(links), points
        self.worths = WorthArray([truths[link - 1] for link in links])
        self.snr_per_w = gains.own / noise_w
        self._cross, self._outside, self._noise_w = (
            gains.cross,
            1 + gains.outside_w / noise_w,
            noise_w,
        )

    def floor(self, rows: int | slice, power_w: Floats) -> Floats:
        """Each receiver's noise and interference over its noise, with the links at these powers."""
        floor: Floats = self._outside[rows] + self._cross[rows].dot(power_w / self._noise_w)
        return floor

    def summed_values(self, rows: range, power_w: Floats) -> Floats:
        """What these powers are worth to each link, summed over some rows."""
        # NumPy is much faster on one row alone than on a table of one row.
        index = rows.start if len(rows) == 1 else slice(rows.start, rows.stop)
        values = self.worths.values(self.snr_per_w[index] / self.floor(index, power_w), power_w)
        return values if len(rows) == 1 else values.sum(axis=0)


class GainsAhead:
    """The gains at the points of a `grid`, whose `last` is before the timeline's end.

    Stretches end where those of the run's time averages do, so that both use the same gains.
    """

    def __init__(self, network: TimelineNetwork, grid: TimeGrid, *, mean: bool = False) -> None:
        timeline, site = network.timeline, network.site
        self.grid, self._site, self._mean = grid, site, mean
        self.last = grid.first_from(to_ns(timeline.duration_ms)) - 1
        self._first_scored = grid.first_from(to_ns(timeline.warmup_ms))
        self._changes = {block.id: [self.last + 1] for block in site.cell.blocks}
        """The points at which a link has come or gone."""
        for link in site.cell.links:
            times_ms = (ms for visit in link.visits_ms for ms in visit if ms < math.inf)
            points = [grid.first_from(to_ns(ms)) for ms in times_ms]
            for block in [link.block] if link.block else self._changes:
                self._changes[block] += points
        for points in self._changes.values():
            points.sort()
        self._stretches: dict[int, Stretch] = {}

    def around(self, block: int, links: tuple[int, ...], point: int) -> Stretch:
        """A stretch that holds this point."""
        stretch = self._stretches.get(block)
        if not (stretch and point in stretch.points and links == stretch.links):
            changes = self._changes[block]
            next_record = point + SAMPLES_A_RECORD - (point - self._first_scored) % SAMPLES_A_RECORD
            next_change = changes[bisect_right(changes, point)]
            points = range(
                point, min(point + samples_at_once(len(links)), next_record, next_change)
            )
            stretch = self._stretches[block] = self.over(block, links, points, self.grid)
        return stretch

    def over(self, block: int, links: tuple[int, ...], points: range, grid: TimeGrid) -> Stretch:
        """A stretch on any grid."""
        site, t_ms = self._site, grid.times_ns(points) / 1e6
        gains = site.world.gains(block, links, t_ms, mean=self._mean)
        return Stretch(links, points, gains, site.cell.noise_w, site.truths)
