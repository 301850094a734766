"""What a step was worth to each link.

The samples are those of the run's time averages: the same times, statuses and gains. The run scores
them a hundred at a time and skips the warm-up, whereas an agent needs each step's at once.
"""

from collections import deque
from collections.abc import Iterator

import numpy as np

from d2dsim.learning.gains_ahead import GainsAhead, Stretch
from d2dsim.network.assembly import Network
from d2dsim.time_grid import TimeGrid
from d2dsim.world.geometry import Floats

Earnings = Floats
"""Two rows with a column for each id: the links' mean values over a step, and their transfers. A
link earns nothing while it is not there."""

_NO_BLOCK = 0
_NANOSECONDS = TimeGrid(1e-6)


class StepScorer:
    """Make it before the network runs, and ask it for each step in turn."""

    def __init__(self, network: Network, samples: GainsAhead) -> None:
        self._network, self._samples = network, samples
        self._unseen = deque(network.presence.history)
        network.presence.on_status.append(self._unseen.append)
        self._power_w, self._rent = np.zeros((2, len(network.links) + 1))
        self._block_of = [_NO_BLOCK] * (len(network.links) + 1)
        self._blocks: dict[int, tuple[int, ...]] = {}

    def earnings(self, start_ns: int, end_ns: int) -> Earnings:
        """Over the samples of a step that has been run. If it has none, its middle stands in."""
        grid = self._samples.grid
        points = range(grid.first_from(start_ns), grid.first_from(end_ns))
        parts = self._sampled(points) if points else self._at((start_ns + end_ns) // 2)
        earnings = np.zeros((2, len(self._rent)))
        for stretch, rows in parts:
            ids, power_w = stretch.ids, self._power_w[stretch.ids]
            earnings[0][ids] += stretch.summed_values(rows, power_w)
            earnings[1][ids] += len(rows) * self._rent[ids]
        return earnings / len(points) if len(points) > 1 else earnings

    def _sampled(self, points: range) -> Iterator[tuple[Stretch, range]]:
        """Each block's stretch and its rows, for each run of samples in which no status changes."""
        samples, first = self._samples, points.start
        while first < points.stop:
            self._catch_up(samples.grid.at(first))
            end = points.stop
            if self._unseen:
                end = min(end, samples.grid.first_from(self._unseen[0].t_ns))
            for block, links in self._blocks.items():
                point = first
                while point < end:
                    stretch = samples.around(block, links, point)
                    start, stop = stretch.points.start, min(stretch.points.stop, end)
                    yield stretch, range(point - start, stop - start)
                    point = stop
            first = end

    def _at(self, t_ns: int) -> Iterator[tuple[Stretch, range]]:
        self._catch_up(t_ns)
        for block, links in self._blocks.items():
            yield self._samples.over(block, links, range(t_ns, t_ns + 1), _NANOSECONDS), range(1)

    def _catch_up(self, t_ns: int) -> None:
        """Take in the statuses up to and at a time."""
        unseen, nodes, block_of = self._unseen, self._network.links, self._block_of
        while unseen and unseen[0].t_ns <= t_ns:
            status = unseen.popleft()
            link = status.link
            self._power_w[link], self._rent[link] = status.power_w, status.rent
            block = nodes[link - 1].block_id if status.present else _NO_BLOCK
            if block != block_of[link]:
                self._move(link, block)

    def _move(self, link: int, block: int) -> None:
        """Put a link on a block, or take it off the one that it is on."""
        changed, self._block_of[link] = block or self._block_of[link], block
        if links := {*self._blocks.pop(changed, ())} ^ {link}:
            self._blocks[changed] = tuple(sorted(links))
