"""Puts the nodes of a cell on a channel, and hands each only what it may know."""

import gc
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from d2dsim.network.center_node import CenterNode, Draws
from d2dsim.network.clock import Clock
from d2dsim.network.delay_channels import Bernoulli, GilbertElliott, Ideal
from d2dsim.network.faults import schedule_faults
from d2dsim.network.link_node import LinkNode, StageRole
from d2dsim.network.medium import Channel, Medium
from d2dsim.network.radio_channel import RadioChannel
from d2dsim.registries import find
from d2dsim.scenario.checks import stages_for
from d2dsim.scenario.schema import Scenario
from d2dsim.trace.records import Sink
from d2dsim.world.cell import Block, Cell, Link, conventions_of, true_worths
from d2dsim.world.units import dbm_to_w, from_db
from protocols.center.consistency import ConsistencyMonitor
from protocols.center.market import Market
from protocols.center.preference import Outlook
from protocols.core.mechanism import Mechanism
from protocols.core.messages import Message
from protocols.link.strategy import Reporter
from protocols.link.worth import Worth
from protocols.negotiation import PreferenceSettings, messages_of, negotiate

_CHANNELS: dict[str, type[Channel]] = {
    "ideal": Ideal,
    "bernoulli": Bernoulli,
    "gilbert_elliott": GilbertElliott,
    "radio": RadioChannel,
}


@dataclass(frozen=True)
class Network:
    """A cell's nodes, ready to run or finished. `truths` is for scoring; no microBS sees it."""

    medium: Medium
    centers: list[CenterNode]
    links: list[LinkNode]
    truths: list[Worth]

    def run(self) -> None:
        """Run until the microBS has finished on every block. Copies may still be in flight."""
        env, thresholds = self.medium.env, gc.get_threshold()
        # A round's objects all die with the round. Letting the collector walk them, and with
        # them every link, doubles the cost of a message in a cell of 10,000.
        if thresholds[0]:
            gc.set_threshold(max(thresholds[0], 50 * len(self.links)))
        try:
            env.run(until=env.all_of([center.process for center in self.centers]))
        finally:
            gc.set_threshold(*thresholds)


def make_channel(medium: Medium) -> Channel:
    """The channel that the scenario names."""
    settings = medium.scenario.channel
    if settings.model == "bernoulli" and not (
        settings.loss or settings.jitter_ms or settings.duplicate
    ):
        return Ideal(medium)  # The same trace, without drawing numbers that change nothing.
    factory = _CHANNELS.get(settings.model) or find("channel", settings.model)
    return factory(medium, **settings.options)


def assemble(
    scenario: Scenario,
    cell: Cell,
    sink: Sink | None,
    channel: Callable[[Medium], Channel],
    draws: Callable[[Scenario, int], Draws],
) -> Network:
    """Build the network of a resolved scenario. Its first records go to `sink` at once."""
    stages, conventions = stages_for(scenario), conventions_of(scenario)
    medium = Medium(Clock(), scenario, cell, messages_of(stages), sink)
    medium.channel = channel(medium)

    truths = true_worths(scenario, cell)
    start_given = stages[0].stage == "exchange"
    links = [
        LinkNode(
            medium,
            link.id,
            link.start_w or 0.0 if start_given and link.block else 0.0,
            _parts(scenario, link, truth, stages),
        )
        for link, truth in zip(cell.links, truths, strict=True)
    ]
    schedule_faults(medium.env, scenario.fault, {node.id: node.crash for node in links}, sink)

    centers = []
    for block in cell.blocks:
        power_w = {link: links[link - 1].power_w for link in block.links}
        monitor = ConsistencyMonitor(block.links, conventions.max_power_w)
        market = Market(
            block.links, block.budget_w, conventions, scenario.protocol, power_w, monitor
        )
        role = negotiate(market, stages, _preference_settings(scenario, cell, block))
        centers.append(CenterNode(medium, block, market, role, draws(scenario, block.id)))
    return Network(medium, centers, links, truths)


def _parts(
    scenario: Scenario, link: Link, truth: Worth, stages: tuple[Mechanism, ...]
) -> dict[type[Message], StageRole]:
    strategy = scenario.strategy_of(link.id)
    parts: dict[type[Message], StageRole] = {}
    for stage in stages:
        role, reporter = stage.link(), None
        role.worth = truth
        if strategy and strategy.stage in (None, stage.stage):
            rounds = None if strategy.rounds is None else frozenset(strategy.rounds)
            function = find("strategy", strategy.kind)
            reporter = Reporter(
                truth, conventions_of(scenario), function, strategy.arguments(), rounds
            )
        parts |= dict.fromkeys(stage.messages, StageRole(role, reporter))
    return parts


def outlook_of(scenario: Scenario, cell: Cell, block: Block) -> Outlook:
    """What the microBS can measure of a block for itself."""
    return Outlook(
        a=block.a,
        sigma=block.sigma,
        conventions=conventions_of(scenario),
        gain_to_bs=np.array([from_db(cell.links[link - 1].bs_gain_db) for link in block.links]),
        cellular_signal_w=scenario.radio.cellular_power_w * from_db(block.cellular_gain_db),
        background_w=cell.noise_w + dbm_to_w(block.bs_interference_dbm),
    )


def _preference_settings(scenario: Scenario, cell: Cell, block: Block) -> PreferenceSettings:
    center = scenario.center
    target_w = [cell.links[link - 1].target_w for link in block.links]
    return PreferenceSettings(
        preference=find("preference", center.valuation),
        options=center.options,
        outlook=outlook_of(scenario, cell, block),
        target_w=None if None in target_w else np.array(target_w),
        rule=center.target,
        spread_w=center.spread_w or 0.0,
    )
