"""A negotiation as a value, and the books that the microBS opens for it."""

from collections.abc import Collection, Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from d2dsim.network.channels.medium import Medium
from d2dsim.registries import find
from d2dsim.scenario.defaults import lease_ms
from d2dsim.world.cell import Block, background_w, conventions_of
from d2dsim.world.units import from_db
from protocols.center.consistency import ConsistencyMonitor
from protocols.center.market import Market, WarmStart
from protocols.center.preference import Outlook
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


def open_market(
    medium: Medium, negotiation: Negotiation, first_w: dict[int, float]
) -> tuple[Market, PreferenceSettings]:
    """Fresh books, with only what the microBS may know. The links start from `first_w`."""
    scenario, center, links = medium.scenario, medium.scenario.center, negotiation.links
    outlook = outlook_of(medium, negotiation, links)
    tolerable_w = float(outlook.tolerable_interference_w(center.keep_cellular_rate))
    market = Market(
        links=links,
        budget_w=negotiation.budget_w,
        conventions=outlook.conventions,
        rules=scenario.protocol,
        reserved_w=first_w,
        monitor=ConsistencyMonitor(links, scenario.radio.max_power_w),
        outlook=outlook,
        max_interference_w=max(tolerable_w - negotiation.silent_at_bs_w, 0.0),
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
    scenario, block = medium.scenario, negotiation.block
    return Outlook(
        a=block.a,
        sigma=block.sigma,
        conventions=conventions_of(scenario, as_reported=True),
        gain_to_bs=np.array([medium.gain_to_bs[link] for link in links]),
        cellular_signal_w=scenario.radio.cellular_power_w * from_db(negotiation.cellular_gain_db),
        background_w=background_w(medium.cell, block),
    )
