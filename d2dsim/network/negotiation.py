"""A negotiation as a value, and the books that the microBS opens for it."""

from collections.abc import Collection, Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
from msgspec.structs import replace

from d2dsim.network.channels.medium import Medium
from d2dsim.network.limits import outlook_on, tolerable_w
from d2dsim.registries import find
from d2dsim.scenario.defaults import lease_ms
from d2dsim.world.cell import Block
from d2dsim.world.floors import cellular_floor
from d2dsim.world.units import from_db
from protocols.center.consistency import ConsistencyMonitor
from protocols.center.market import Market, WarmStart
from protocols.center.preference import Outlook
from protocols.core.mechanism import Mechanism
from protocols.core.membership import RENEWALS_A_LEASE
from protocols.negotiation import PreferenceSettings


class Negotiation(NamedTuple):
    """These links, this budget, and from `held_w` on what the last negotiation left behind."""

    block: Block
    links: tuple[int, ...]
    budget_w: float
    cellular_gain_db: float
    held_w: dict[int, float] | None = None
    """The powers that are still on air. Settlement keeps them up to date."""
    departed: Collection[int] = ()
    silent_at_bs_w: float = 0.0
    """What the links that take no part may still put into the microBS."""
    hands_over: bool = False
    """Whether the roles start from a clean slate, so that every link needs a new order."""
    warm_start: WarmStart | None = None
    memory: Mapping[str, Any] = MappingProxyType({})

    @classmethod
    def of(cls, block: Block) -> "Negotiation":
        """The first negotiation of a block, among all its links."""
        return cls(block, block.links, block.budget_w, block.cellular_gain_db)

    def under_floor(self, medium: Medium, mechanism: Mechanism) -> "Negotiation":
        """With a budget so low that the cellular user keeps its floor, however it is shared out.

        A mechanism that can keep the floor for itself among several links is left the whole budget.
        """
        if not (cellular_floor(medium.scenario) and self.links):
            return self
        if mechanism.keeps_cellular_rate and self.links[1:]:
            return self
        outlook = outlook_of(medium, self, self.links)
        most_w = self.max_interference_w(medium, outlook)
        gain = float(outlook.gain_to_bs.max())
        if gain * self.budget_w <= most_w:
            return self
        budget_w = most_w / gain
        return self._replace(budget_w=budget_w, block=replace(self.block, budget_w=budget_w))

    def max_interference_w(self, medium: Medium, outlook: Outlook) -> float:
        """The most that its links may put into the microBS."""
        return max(float(tolerable_w(medium.scenario, outlook)) - self.silent_at_bs_w, 0.0)


def open_market(
    medium: Medium, negotiation: Negotiation, first_w: dict[int, float]
) -> tuple[Market, PreferenceSettings]:
    """Fresh books, with only what the microBS may know. The links start from `first_w`."""
    scenario = medium.scenario
    center = medium.scenario.center
    links = negotiation.links
    outlook = outlook_of(medium, negotiation, links)
    market = Market(
        links=links,
        budget_w=negotiation.budget_w,
        conventions=outlook.conventions,
        rules=scenario.protocol,
        reserved_w=first_w,
        monitor=ConsistencyMonitor(links, scenario.radio.max_power_w),
        outlook=outlook,
        max_interference_w=negotiation.max_interference_w(medium, outlook),
        is_prepaid=bool(scenario.assignment and scenario.assignment.links_per_block == 1),
        has_floor=bool(cellular_floor(scenario)),
        clock=lambda: medium.env.now / 1e6,
        traced=medium.sink is not None,
        departed=negotiation.departed,
        warm_start=negotiation.warm_start,
        memory=dict(negotiation.memory),
        uncorrected=medium.uncorrected,
    )
    if negotiation.held_w is not None:
        market.held_w = negotiation.held_w
        market.renewal_ms = lease_ms(scenario) / RENEWALS_A_LEASE
    if negotiation.hands_over:
        market.awaiting_handover = set(links)
    target_w = [medium.cell.links[link - 1].target_w for link in links]
    return market, PreferenceSettings(
        preference=find("preference", center.valuation),
        options=center.options,
        outlook=outlook,
        target_w=None if None in target_w else np.array(target_w),
        rule=center.target,
        spread_w=center.spread_w or 0.0,
    )


def outlook_of(medium: Medium, negotiation: Negotiation, links: Sequence[int]) -> Outlook:
    """What the microBS can measure for itself of a block and some of its links."""
    gain_to_bs = [medium.gain_to_bs[link] for link in links]
    cellular_gain = from_db(negotiation.cellular_gain_db)
    return outlook_on(medium.scenario, medium.cell, negotiation.block, gain_to_bs, cellular_gain)
