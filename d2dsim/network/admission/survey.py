"""The books that the microBS opens for an assignment, from what the links have measured."""

from collections.abc import Collection, Mapping
from functools import partial

import numpy as np

from d2dsim.network.context import Context
from d2dsim.network.limits import outlook_on, tolerable_w
from d2dsim.network.presence import Presence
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
    """What the links of a survey may have on every block, beside those that hold places."""

    def __init__(
        self,
        context: Context,
        presence: Presence,
        rules: Assignment,
        survey: Survey,
        holders: Holders,
    ) -> None:
        self.survey = survey
        self._scenario = context.scenario
        self._blocks = context.cell.blocks
        self._rules = rules
        self._holders = holders
        self._outlooks = [
            outlook_on(context.scenario, context.cell, block, survey.gain_to_bs, cellular_gain)
            for block, cellular_gain in zip(self._blocks, survey.cellular_gain, strict=True)
        ]
        self._limits_w = self._equal_shares_w()
        for row, link in enumerate(survey.links):
            if own := presence.block_of[link] or self._scenario.block_named_by(link):
                self._limits_w[row, np.arange(len(self._blocks)) != own - 1] = 0.0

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
            [~self._limits_w.any(axis=1), best_sinr < link_floor(self._scenario)],
            ["cellular_floor", "link_floor"],
            "no_place",
        )
        return dict(zip(self.survey.links, reasons.tolist(), strict=True))

    def _equal_shares_w(self) -> Floats:
        scenario = self._scenario
        places = self._rules.links_per_block
        shares_w = [equal_share_w(scenario, b.budget_w, places) for b in self._blocks]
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
