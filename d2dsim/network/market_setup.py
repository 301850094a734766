"""What the microBS starts a negotiation with: only what it may know."""

from collections.abc import Sequence

import numpy as np

from d2dsim.network.medium import Medium
from d2dsim.registries import find
from d2dsim.world.cell import Block, background_w, conventions_of
from d2dsim.world.units import from_db
from protocols.center.consistency import ConsistencyMonitor
from protocols.center.market import Market
from protocols.center.preference import Outlook
from protocols.negotiation import PreferenceSettings


def open_market(medium: Medium, block: Block) -> tuple[Market, PreferenceSettings]:
    """Fresh books for a negotiation among the links of `block`, over its budget."""
    scenario, center = medium.scenario, medium.scenario.center
    outlook = outlook_of(medium, block, block.links)
    market = Market(
        links=block.links,
        budget_w=block.budget_w,
        conventions=outlook.conventions,
        rules=scenario.protocol,
        reserved_w={link: medium.links[link - 1].first_w for link in block.links},
        monitor=ConsistencyMonitor(block.links, scenario.radio.max_power_w),
        outlook=outlook,
        max_interference_w=float(outlook.tolerable_interference_w(center.keep_cellular_rate)),
        traced=medium.sink is not None,
    )
    target_w = [medium.cell.links[link - 1].target_w for link in block.links]
    return market, PreferenceSettings(
        preference=find("preference", center.valuation),
        options=center.options,
        outlook=outlook,
        target_w=None if None in target_w else np.array(target_w),
        rule=center.target,
        spread_w=center.spread_w or 0.0,
    )


def outlook_of(medium: Medium, block: Block, links: Sequence[int]) -> Outlook:
    """What the microBS can measure for itself of a block and some of its links."""
    scenario = medium.scenario
    return Outlook(
        a=block.a,
        sigma=block.sigma,
        conventions=conventions_of(scenario, as_reported=True),
        gain_to_bs=np.array([medium.gain_to_bs[link] for link in links]),
        cellular_signal_w=scenario.radio.cellular_power_w * from_db(block.cellular_gain_db),
        background_w=background_w(medium.cell, block),
    )
