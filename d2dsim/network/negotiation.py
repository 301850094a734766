"""A negotiation as a value, and the books that the microBS opens for it."""

import math
from collections.abc import Collection, Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
from msgspec.structs import replace

from d2dsim.network.context import Context
from d2dsim.network.limits import outlook_on, tolerable_w
from d2dsim.network.sensor import Sensor
from d2dsim.registries import find
from d2dsim.world.cell import Block
from d2dsim.world.floors import cellular_floor
from d2dsim.world.units import from_db
from protocols.center.consistency import ConsistencyMonitor
from protocols.center.market import Market, WarmStart
from protocols.center.preference import Outlook
from protocols.core.wire import WireFormat
from protocols.negotiation import PreferenceSettings


class Negotiation(NamedTuple):
    """The terms of one negotiation. From `held_w` on, they are what the last one left behind."""

    block: Block
    links: tuple[int, ...]
    budget_w: float
    cellular_gain_db: float
    held_w: dict[int, float] | None = None
    """The powers that are still on air. Settlement keeps them up to date."""
    departed: Collection[int] = ()
    silent_at_bs_w: float = 0.0
    """What the links that take no part may still put into the microBS."""
    renewal_ms: float = math.inf
    """How often the links' leases must be renewed."""
    hands_over: bool = False
    """Whether the roles start from a clean slate, so that every link needs a new order."""
    warm_start: WarmStart | None = None
    memory: Mapping[str, Any] = MappingProxyType({})

    @classmethod
    def of(cls, block: Block) -> "Negotiation":
        """The first negotiation of a block, among all its links."""
        return cls(block, block.links, block.budget_w, block.cellular_gain_db)


class Bookkeeper:
    """Opens the microBS's books for a negotiation, with only what the microBS may know."""

    def __init__(self, context: Context, sensor: Sensor, wire: WireFormat) -> None:
        self._context = context
        self._wire = wire
        self._scenario = context.scenario
        self._gain_to_bs = sensor.gain_to_bs
        self._has_floor = bool(cellular_floor(context.scenario))

    def under_floor(self, negotiation: Negotiation) -> Negotiation:
        """The terms with a budget so low that the cellular user keeps its floor under any shares.

        A mechanism that can keep the floor for itself among several links is left the whole budget.
        """
        links = negotiation.links
        if not (self._has_floor and links):
            return negotiation
        if self._context.mechanism.keeps_cellular_rate and len(links) > 1:
            return negotiation
        outlook = self.outlook(negotiation, links)
        most_w = self._max_interference_w(negotiation, outlook)
        gain = float(outlook.gain_to_bs.max())
        if gain * negotiation.budget_w <= most_w:
            return negotiation
        budget_w = most_w / gain
        block = replace(negotiation.block, budget_w=budget_w)
        return negotiation._replace(budget_w=budget_w, block=block)

    def open_market(
        self, negotiation: Negotiation, first_w: dict[int, float]
    ) -> tuple[Market, PreferenceSettings]:
        """Fresh books, in which the links start from `first_w`."""
        context = self._context
        scenario = context.scenario
        links = negotiation.links
        outlook = self.outlook(negotiation, links)
        market = Market(
            links=links,
            budget_w=negotiation.budget_w,
            conventions=outlook.conventions,
            rules=scenario.protocol,
            reserved_w=first_w,
            monitor=ConsistencyMonitor(links, scenario.radio.max_power_w, self._wire),
            outlook=outlook,
            max_interference_w=self._max_interference_w(negotiation, outlook),
            is_prepaid=bool(scenario.assignment and scenario.assignment.links_per_block == 1),
            has_floor=self._has_floor,
            clock=lambda: context.env.now / 1e6,
            traced=context.sink is not None,
            held_w={} if negotiation.held_w is None else negotiation.held_w,
            departed=negotiation.departed,
            awaiting_handover=set(links if negotiation.hands_over else ()),
            warm_start=negotiation.warm_start,
            memory=dict(negotiation.memory),
            renewal_ms=negotiation.renewal_ms,
            uncorrected=context.uncorrected,
            wire=self._wire,
        )
        center = scenario.center
        target_w = [context.cell.links[link - 1].target_w for link in links]
        return market, PreferenceSettings(
            preference=find("preference", center.valuation),
            options=center.options,
            outlook=outlook,
            target_w=None if None in target_w else np.array(target_w),
            rule=center.target,
            spread_w=center.spread_w or 0.0,
        )

    def outlook(self, negotiation: Negotiation, links: Sequence[int]) -> Outlook:
        """What the microBS can measure for itself of a block and some of its links."""
        gain_to_bs = [self._gain_to_bs[link] for link in links]
        cellular_gain = from_db(negotiation.cellular_gain_db)
        cell = self._context.cell
        return outlook_on(self._scenario, cell, negotiation.block, gain_to_bs, cellular_gain)

    def _max_interference_w(self, negotiation: Negotiation, outlook: Outlook) -> float:
        """The most that a negotiation's links may put into the microBS."""
        return max(float(tolerable_w(self._scenario, outlook)) - negotiation.silent_at_bs_w, 0.0)
