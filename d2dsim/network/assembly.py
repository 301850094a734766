"""Puts the nodes of a cell on a channel, and runs them."""

from collections.abc import Callable
from dataclasses import dataclass

import simpy

from d2dsim.network.center_node import CenterNode, Draws
from d2dsim.network.clock import Alarm, Clock, Phase, to_ns
from d2dsim.network.copying_medium import CopyingMedium
from d2dsim.network.delay_channels import Bernoulli, GilbertElliott, Ideal
from d2dsim.network.faults import schedule_faults
from d2dsim.network.link_node import LinkNode
from d2dsim.network.medium import Channel, Medium, Probe
from d2dsim.network.radio_channel import RadioChannel
from d2dsim.network.timeline_center import TimelineCenter
from d2dsim.network.timeline_link import LinkStatus, TimelineLink
from d2dsim.registries import CHANNELS, find
from d2dsim.scenario.schema import Scenario
from d2dsim.scenario.stages import messages_for, stages_for
from d2dsim.trace.records import Sink
from d2dsim.world.cell import Cell, true_worths
from protocols.negotiation import MECHANISMS

Progress = Callable[[int, int], None]

CHANNELS.reserve(
    {
        "ideal": Ideal,
        "bernoulli": Bernoulli,
        "gilbert_elliott": GilbertElliott,
        "radio": RadioChannel,
    }
)
_EVENTS_A_REPORT = 16


@dataclass(frozen=True)
class Network:
    """A cell's nodes, ready to run or finished. A timeline's links add to `history`."""

    medium: Medium
    centers: list[CenterNode]
    links: list[LinkNode]
    history: list[LinkStatus]
    end: simpy.Event
    """The end of the timeline, or else of the last block's negotiation."""

    def run(self, progress: Progress | None = None) -> None:
        """Run to the end. Copies may still be in flight then."""
        if progress is None:
            self.medium.env.run(until=self.end)
            return
        events = 0
        while not self.end.processed:
            if not events % _EVENTS_A_REPORT:
                progress(*self._work())
            self.medium.env.step()
            events += 1

    def _work(self) -> tuple[int, int]:
        """How much is done, and the most that there can be."""
        scenario = self.medium.scenario
        if scenario.timeline:
            return self.medium.env.now, to_ns(scenario.timeline.duration_ms)
        most = scenario.protocol.max_rounds * len(stages_for(scenario))
        return min(max(center.poller.rounds for center in self.centers), most), most


def make_channel(medium: Medium) -> Channel:
    """The channel that the scenario names."""
    settings = medium.scenario.channel
    if settings.model == "bernoulli" and not (
        settings.loss or settings.jitter_ms or settings.duplicate
    ):
        return Ideal(medium)  # The same trace, without drawing numbers that change nothing.
    channel: Channel = find("channel", settings.model)(medium, **settings.options)
    return channel


def assemble(
    scenario: Scenario,
    cell: Cell,
    sink: Sink | None,
    channel: Callable[[Medium], Channel],
    draws: Callable[[Scenario, int], Draws],
    probe: Probe | None = None,
) -> Network:
    """Build the network of a resolved scenario. Its first records go to `sink` at once."""
    env, stages, timeline = Clock(), stages_for(scenario), scenario.timeline
    new_medium = Medium if MECHANISMS.is_built_in(stages[-1]) else CopyingMedium
    medium = new_medium(env, scenario, cell, messages_for(scenario), sink, probe)
    medium.channel = channel(medium)
    # Made first, this comes before all else at its instant.
    stop = Alarm(env, to_ns(timeline.duration_ms), Phase.FAULT) if timeline else None

    history: list[LinkStatus] = []
    for link, truth in zip(cell.links, true_worths(scenario, cell, as_reported=True), strict=True):
        first_w = link.start_w or 0.0 if stages[0].stage == "exchange" and link.block else 0.0
        if timeline:
            TimelineLink(medium, link.id, stages, truth, first_w, history)
        else:
            LinkNode(medium, link.id, stages, truth, first_w)
    schedule_faults(env, scenario.fault, {node.id: node.crash for node in medium.links}, sink)

    new_center = TimelineCenter if timeline else CenterNode
    centers = [new_center(medium, block, stages, draws) for block in cell.blocks]
    end = stop or env.all_of([center.process for center in centers])
    return Network(medium, centers, medium.links, history, end)
