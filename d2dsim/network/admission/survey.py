"""What is measured before an assignment, and the books that the microBS opens on it."""

from collections import defaultdict
from collections.abc import Collection, Mapping
from functools import partial

import numpy as np

from d2dsim.network.channels.medium import Medium
from d2dsim.network.limits import outlook_on, tolerable_w
from d2dsim.network.nodes.measuring import moment_known
from d2dsim.scenario.schema import Assignment
from d2dsim.trace.records import Survey
from d2dsim.world.floors import link_floor
from d2dsim.world.geometry import Floats
from d2dsim.world.interferers import equal_share_w
from protocols.assignment.block_market import BlockMarket
from protocols.core.membership import Refusal

Holders = Mapping[int, Collection[int]]
"""The links that hold a place on each block, or may do."""

_LEAST_W = 1e-9
"""A block that leaves a link less than this is closed to it."""


class Prospects:
    """Some waiting links' prospects on every block. Making it measures them."""

    def __init__(
        self, medium: Medium, rules: Assignment, links: tuple[int, ...], holders: Holders
    ) -> None:
        self._medium = medium
        self._rules = rules
        self._holders = holders
        self.survey = survey = medium.measure(Survey, 0, partial(self._take, links))
        medium.sound(links, survey.gain_to_bs)
        on_blocks = zip(medium.cell.blocks, survey.cellular_gain, strict=True)
        outlook_of = partial(outlook_on, medium.scenario, medium.cell)
        self._outlooks = [outlook_of(block, survey.gain_to_bs, gain) for block, gain in on_blocks]
        self._limits_w = self._equal_shares_w()
        for row, link in enumerate(links):
            if own := medium.block_of[link] or medium.scenario.block_named_by(link):
                self._limits_w[row, np.arange(len(self._outlooks)) != own - 1] = 0.0

    def market(self) -> BlockMarket:
        """Fresh books, with only what the microBS may know."""
        links = self.survey.links
        holders = self._holders
        room = {block: self._rules.links_per_block - len(held) for block, held in holders.items()}
        neighbors: dict[int, set[int]] = {link: set() for link in links}
        for group in self.survey.neighbors:
            for link in neighbors.keys() & group:
                neighbors[link] |= {*group} - {link}
        limits_w = self._limits_w * [places > 0 for places in room.values()]
        held_block = {link: block for block, held in holders.items() for link in held}
        for row, link in enumerate(links):
            limits_w[row, [held_block[k] - 1 for k in neighbors[link] if k in held_block]] = 0.0
        by_link = partial(zip, links, strict=True)
        costs = self._costs(limits_w)
        return BlockMarket(links, room, dict(by_link(limits_w)), dict(by_link(costs)), neighbors)

    def refusals(self) -> dict[int, Refusal]:
        """For the scorer: why each link has no block, if it answers and gets none."""
        best_sinr = (self._limits_w * self.survey.sinr_per_w).max(axis=1)
        reasons = np.select(
            [~self._limits_w.any(axis=1), best_sinr < link_floor(self._medium.scenario)],
            ["cellular_floor", "link_floor"],
            "no_place",
        )
        return dict(zip(self.survey.links, reasons.tolist(), strict=True))

    def _equal_shares_w(self) -> Floats:
        scenario = self._medium.scenario
        places = self._rules.links_per_block
        shares_w = [equal_share_w(scenario, b.budget_w, places) for b in self._medium.cell.blocks]
        caused_w = [tolerable_w(scenario, outlook) / places for outlook in self._outlooks]
        with np.errstate(divide="ignore", invalid="ignore"):  # No path leads to the microBS.
            bearable_w = caused_w / np.array(self.survey.gain_to_bs)[:, None]
        limits_w: Floats = np.where(bearable_w < _LEAST_W, 0.0, np.fmin(shares_w, bearable_w))
        return limits_w

    def _costs(self, limits_w: Floats) -> Floats:
        """A link's share of the cellular rate that is lost if links like it fill the block."""
        places = self._rules.links_per_block
        lost = [
            outlook.cellular_rate(0.0) - outlook.cellular_rate(places * outlook.gain_to_bs * each_w)
            for outlook, each_w in zip(self._outlooks, limits_w.T, strict=True)
        ]
        return self._rules.cellular_weight / places * np.column_stack(lost)

    def _take(self, links: tuple[int, ...]) -> Survey:
        medium = self._medium
        t_ms, mean = moment_known(self._medium)
        gains = medium.world.lone_gains(links, t_ms, mean=mean)
        sinr_per_w = gains.own / (medium.cell.noise_w + gains.outside_w)
        everyone = sorted({*links}.union(*self._holders.values()))
        within = defaultdict(list)
        for link, areas in zip(everyone, medium.world.reuse_areas(everyone, t_ms), strict=True):
            for area in areas:
                within[area].append(link)
        return Survey(
            medium.env.now,
            0,
            links=links,
            sinr_per_w=tuple(map(tuple, sinr_per_w.tolist())),
            gain_to_bs=tuple(gains.to_bs.tolist()),
            cellular_gain=tuple(gains.cellular_to_bs.tolist()),
            neighbors=tuple(sorted({tuple(group) for group in within.values() if group[1:]})),
        )
