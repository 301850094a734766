"""What a step was worth to each link.

The samples are those of the run's time averages: the same times, statuses and valuations. The run
scores them a hundred at a time and skips the warm-up, whereas an agent needs each step's at once.
"""

from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from d2dsim.learning.gains_ahead import GainsAhead
from d2dsim.network.assembly import Network
from d2dsim.scoring.coupled_scores import CoupledScorer
from d2dsim.world.geometry import Floats
from d2dsim.world.world import BlockGains


class Earnings(NamedTuple):
    """Means over a step, by link id. A link earns nothing while it is not there."""

    value: Floats
    transfer: Floats


class StepScorer:
    """Make it before the network runs, and ask it for each step in turn."""

    def __init__(self, network: Network, scorer: CoupledScorer, samples: GainsAhead) -> None:
        self._network, self._scorer, self._samples = network, scorer, samples
        self._unseen = deque(network.history)
        network.medium.on_status.append(self._unseen.append)
        self._power_w, self._rent = np.zeros((2, len(network.links) + 1))
        self._present: dict[int, int] = {}  # Each link that is there, with its block.
        self._blocks: dict[int, tuple[int, ...]] | None = None

    def earnings(self, start_ns: int, end_ns: int) -> Earnings:
        """Over the samples of a step that has been run. If it has none, its middle stands in."""
        points = range(self._samples.first_from(start_ns), self._samples.first_from(end_ns))
        value, transfer = np.zeros((2, len(self._power_w)))
        for links, gains in self._sampled(points) if points else self._at((start_ns + end_ns) // 2):
            ids = np.array(links)
            values = self._scorer.on_block(links, gains, self._power_w[ids]).value
            value[ids] += values.sum(axis=0)
            transfer[ids] += len(values) * self._rent[ids]
        count = max(len(points), 1)
        return Earnings(value / count, transfer / count)

    def _sampled(self, points: range) -> Iterator[tuple[tuple[int, ...], BlockGains]]:
        """Each block's links and gains, for each run of samples in which no status changes."""
        samples, first = self._samples, points.start
        while first < points.stop:
            blocks, end = self._catch_up(first * samples.step_ns), points.stop
            if self._unseen:
                end = min(end, samples.first_from(self._unseen[0].t_ns))
            for block, links in blocks.items():
                left = range(first, end)
                while left:
                    gains = samples.first_of(block, links, left)
                    yield links, gains
                    left = left[len(gains.own) :]
            first = end

    def _at(self, t_ns: int) -> Iterator[tuple[tuple[int, ...], BlockGains]]:
        for block, links in self._catch_up(t_ns).items():
            yield links, self._network.medium.world.gains(block, links, np.array([t_ns / 1e6]))

    def _catch_up(self, t_ns: int) -> dict[int, tuple[int, ...]]:
        """Take in the statuses up to and at a time, and give the links on each block then."""
        unseen, present = self._unseen, self._present
        while unseen and unseen[0].t_ns <= t_ns:
            status = unseen.popleft()
            link = status.link
            self._power_w[link], self._rent[link] = status.power_w, status.rent
            if status.present != (link in present):
                self._blocks = None
                if status.present:
                    present[link] = self._network.links[link - 1].block_id
                else:
                    del present[link]
        if self._blocks is None:
            self._blocks = {}
            for link, block in sorted(present.items()):
                self._blocks[block] = (*self._blocks.get(block, ()), link)
        return self._blocks
