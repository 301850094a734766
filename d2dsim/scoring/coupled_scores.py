"""What powers really give, with the links interfering with each other."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from d2dsim.network.limits import outlook_on
from d2dsim.scenario.schema import Scenario
from d2dsim.world.cell import Block, Cell, conventions_of, true_worths
from d2dsim.world.geometry import Floats
from d2dsim.world.world import BlockGains
from protocols.center.preference import Outlook
from protocols.link.worth import Worth
from protocols.link.worth_array import WorthArray


class LinkScores(NamedTuple):
    """Arrays shaped like the powers. The SINR is linear."""

    sinr: Floats
    rate: Floats
    value: Floats


class CoupledScorer:
    """Scores one cell's links by their true valuations. `truths` saves making those again."""

    def __init__(self, scenario: Scenario, cell: Cell, truths: Sequence[Worth] = ()) -> None:
        self.truths = truths or true_worths(scenario, cell)
        self._scenario = scenario
        self._cell = cell
        self._conventions = conventions_of(scenario)

    def links(
        self, links: Sequence[int], gain: Floats, interference_w: Floats, power_w: Floats
    ) -> LinkScores:
        """For arrays with these links on their last axis."""
        sinr_per_w = gain / (self._cell.noise_w + interference_w)
        sinr = sinr_per_w * power_w
        worths = WorthArray([self.truths[k - 1] for k in links])
        rate = np.log1p(sinr) / math.log(self._conventions.log_base)
        return LinkScores(sinr, rate, worths.values(sinr_per_w, power_w))

    def on_block(self, links: Sequence[int], gains: BlockGains, power_w: Floats) -> LinkScores:
        """The same, from the gains among the links."""
        return self.links(links, gains.own, gains.interference_w(power_w), power_w)

    def welfare_at_shares(
        self, links: Sequence[int], sinr: Floats, power_w: Floats, shares: Floats
    ) -> Floats:
        """The sum of all these links' values, if every rate kept only a share of itself."""
        nats = np.multiply.outer(shares, np.log1p(sinr))
        sinr_per_w = np.divide(np.expm1(nats), power_w, out=np.ones(nats.shape), where=sinr > 0)
        values = WorthArray([self.truths[k - 1] for k in links]).values(sinr_per_w, power_w)
        welfare: Floats = np.where(sinr > 0, values, 0.0).reshape(len(shares), -1).sum(axis=1)
        return welfare

    def outlook(self, block: Block, gains: BlockGains) -> Outlook:
        """The cellular user's uplink under these gains. For many times, its figures are arrays."""
        return outlook_on(self._scenario, self._cell, block, gains.to_bs, gains.cellular_to_bs)
