"""Puts a run together. This is where its kind decides the form of each part, once.

| part        | snapshot                        | timeline                                      |
| ----------- | ------------------------------- | --------------------------------------------- |
| membership  | `Permanent`                     | `Lease`, `AssignedLease` or `Visit`           |
| transmitter | `Transmitter`                   | `RentingTransmitter`                          |
| sensor      | reads the world at time 0       | follows the clock                             |
| schedule    | `Snapshot`, `AssignedSnapshot`  | `Periodic`, `Continuous` or `Unmanaged`       |
| assigner    | `SnapshotAssigner`              | `WaitingList`                                 |
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

from d2dsim.network.admission.assigner import Assigner, SnapshotAssigner
from d2dsim.network.admission.waiting_list import WaitingList
from d2dsim.network.channels.catalog import make_channel
from d2dsim.network.channels.medium import Channel, Medium
from d2dsim.network.channels.meter import Meter
from d2dsim.network.clock import Alarm, Clock, Phase, to_ns
from d2dsim.network.context import Context
from d2dsim.network.faults import schedule_faults
from d2dsim.network.membership.center_side import Roster
from d2dsim.network.membership.link_side import AssignedLease, Lease, Permanent, Visit
from d2dsim.network.nodes.activity import Watchdog
from d2dsim.network.nodes.agents import AGENT_NODES, Steering
from d2dsim.network.nodes.center import CenterNode
from d2dsim.network.nodes.draws import NewDraws, SeededDraws
from d2dsim.network.nodes.link import LinkNode, Tenure
from d2dsim.network.nodes.node import Parts, Processor
from d2dsim.network.nodes.transmitter import RentingTransmitter, Transmitter
from d2dsim.network.presence import Presence
from d2dsim.network.schedules.continuous import Continuous, Unmanaged
from d2dsim.network.schedules.periodic import Periodic
from d2dsim.network.schedules.snapshot import AssignedSnapshot, Snapshot
from d2dsim.network.schedules.timeline import TimelineSchedule
from d2dsim.network.sensor import Probe, Sensor, live
from d2dsim.network.wire import CopyingWire, Wire
from d2dsim.scenario.defaults import lease_ms
from d2dsim.scenario.schema import Timeline
from d2dsim.scenario.stages import is_built_in, messages_for, stages_for
from d2dsim.trace.records import Agents, Header, Sink
from d2dsim.versions import UNMETERED, corrections_after
from d2dsim.world.site import Site

Progress = Callable[[int, int], None]

_EVENTS_A_REPORT = 16
_STEPS_A_ROUND = 50
"""In a snapshot, a role may wake by its timer or transmit so often for each of `max_rounds`."""
_LONGEST_QUEUE_MS = 5_000
"""In a snapshot, a role that makes a frame wait longer is flooding the channel."""
_NO_AGENTS = Agents("report", links=())


class Inputs(NamedTuple):
    """All that comes into a run from outside its nodes. A replay puts the trace in each place."""

    channel: Callable[[Medium], Channel] = make_channel
    draws: NewDraws = SeededDraws
    probe: Probe = live


LIVE = Inputs()


def assemble(header: Header, site: Site, sink: Sink | None, inputs: Inputs = LIVE) -> "Network":
    """The network of a run, at time 0. Its first records go to `sink` as it is made."""
    if timeline := header.scenario.timeline:
        return TimelineNetwork(header, site, sink, inputs, timeline)
    return SnapshotNetwork(header, site, sink, inputs)


class Network(ABC):
    """A cell's nodes on a channel, and the parts that they share."""

    links: list[LinkNode]
    centers: list[CenterNode]
    schedules: Sequence[Snapshot | TimelineSchedule]
    assigner: Assigner | None = None

    def __init__(
        self,
        header: Header,
        site: Site,
        sink: Sink | None,
        inputs: Inputs,
        *,
        new_sensor: Callable[..., Sensor],
        scored_from_ns: int,
        most_steps: float,
        longest_queue_ms: float,
    ) -> None:
        scenario = header.scenario
        uncorrected = frozenset(each.name for each in corrections_after(header.version))
        self.site = site
        self.env = Clock()
        self.context = Context(
            self.env, scenario, header.cell, stages_for(scenario), sink, uncorrected
        )
        self._agents = header.agents or _NO_AGENTS
        unmanaged = self._agents.links if self._agents.action == "power" else ()
        new_wire = Wire if is_built_in(scenario) else CopyingWire

        self.wire = new_wire(self.context, messages_for(scenario))
        self.presence = Presence(header.cell, unmanaged)
        self.sensor = new_sensor(self.context, site.world, self.presence, inputs.probe)
        self.meter = Meter(self.context, self.presence, scored_from_ns)
        self.channel = inputs.channel(
            Medium(self.context, site.world, self.wire, self.presence, self.sensor, self.meter)
        )
        self.wire.channel = self.channel
        self._watchdog = Watchdog(self.context, self.wire, most_steps, longest_queue_ms)
        self._processor = Processor()
        self._parts = Parts(
            self.context, self.wire, self.presence, self.sensor, self._watchdog, inputs.draws
        )

    @property
    @abstractmethod
    def ended(self) -> bool:
        """Whether the run is over. Copies may still be in flight then."""

    @property
    def meters_spectrum(self) -> bool:
        """Whether the cost of signalling is known. A channel that delivers for free books none."""
        is_free = self.wire.counters.delivered > 0 and not self.meter.block_slots
        return self.channel.has_spectrum and (not is_free or UNMETERED in self.context.uncorrected)

    def advance(self, t_ns: int, through: Phase = Phase.PAUSE) -> None:
        """Do all that happens before a time, and at it `through` a phase. Stop at the end."""
        pause = Alarm(self.env, t_ns - self.env.now, through)
        while not (pause.processed or self.ended):
            self.env.step()

    def run_through(self, t_ns: float) -> None:
        """Do all that happens up to and at a time. Unlike `advance`, this leaves no mark.

        It adds no event to the queue, and the clock stays at the last one.
        """
        while self.env.peek() <= t_ns and not self.ended:
            self.env.step()

    def run(self, progress: Progress | None = None) -> None:
        """Run to the end."""
        step = self.env.step
        events = 0
        while not self.ended:
            if progress and not events % _EVENTS_A_REPORT:
                progress(*self._work())
            step()
            events += 1

    def close(self) -> None:
        """Take a finished network apart, after which nothing of it can be read.

        Its parts refer to each other in circles. Left to the garbage collector, those take an
        eighth of the time of a short run.
        """
        self.env.forget_events()
        assigners = [self.assigner] if self.assigner else []
        for part in (*self.links, *self.centers, *assigners, *self.schedules):
            vars(part).clear()
        for shared in (self.wire, self.sensor, self._watchdog):
            vars(shared).clear()

    @abstractmethod
    def _work(self) -> tuple[int, int]:
        """How much is done, and the most that there can be."""

    def _add_links(self, tenure_of: Callable[[int], Tenure]) -> None:
        """Make the links, each on its terms, and script their faults."""
        context = self.context
        kinds = dict.fromkeys(self._agents.links, AGENT_NODES[self._agents.action])
        self.links = [
            kinds.get(link.id, LinkNode)(self._parts, link, truth, tenure_of(link.id))
            for link, truth in zip(context.cell.links, self.site.truths_as_reported, strict=True)
        ]
        schedule_faults(context, lambda link: self.links[link - 1].crash())

    def _add_centers(self, *, take_newcomers: bool) -> None:
        self.centers = [
            CenterNode(
                self._parts, self._processor, block, self.links, takes_newcomers=take_newcomers
            )
            for block in self.context.cell.blocks
        ]


class SnapshotNetwork(Network):
    """One negotiation on each block. It ends when every role has returned, or none can go on."""

    schedules: list[Snapshot]

    def __init__(self, header: Header, site: Site, sink: Sink | None, inputs: Inputs) -> None:
        super().__init__(
            header,
            site,
            sink,
            inputs,
            new_sensor=partial(Sensor, follows_clock=False, mean=False),
            scored_from_ns=0,
            most_steps=_STEPS_A_ROUND * header.scenario.protocol.max_rounds,
            longest_queue_ms=_LONGEST_QUEUE_MS,
        )
        tenure = Tenure(partial(Permanent, self.presence), Transmitter)
        self._add_links(lambda _link: tenure)
        self._add_centers(take_newcomers=False)
        if header.scenario.assignment:
            assigner = SnapshotAssigner(self._parts, self._processor, self.links)
            self.assigner = assigner
            self.schedules = [
                AssignedSnapshot(self.context, center, self.presence, assigner)
                for center in self.centers
            ]
        else:
            self.schedules = [Snapshot(self.context, center) for center in self.centers]
        self._centers_done = self.env.all_of([each.process for each in self.schedules])

    @property
    def ended(self) -> bool:
        if not self._watchdog.self_timed:
            return self._centers_done.processed
        if self.env.peek() == self.env.now:
            return False
        running = (node for snapshot in self.schedules for node in snapshot.running())
        if self.wire.counters.in_flight:
            return not any(running)
        return all(node.activity.is_stuck for node in running)

    def run(self, progress: Progress | None = None) -> None:
        super().run(progress)
        if self._watchdog.self_timed:
            for snapshot in self.schedules:
                snapshot.conclude()

    def _work(self) -> tuple[int, int]:
        most = self.context.scenario.protocol.max_rounds * len(self.context.stages)
        return min(max(center.poller.rounds for center in self.centers), most), most


class TimelineNetwork(Network):
    """Links that come and go, and blocks that negotiate until the timeline ends."""

    schedules: list[TimelineSchedule]
    steering: Steering

    def __init__(
        self, header: Header, site: Site, sink: Sink | None, inputs: Inputs, timeline: Timeline
    ) -> None:
        super().__init__(
            header,
            site,
            sink,
            inputs,
            new_sensor=partial(Sensor, follows_clock=True, mean=timeline.knowledge == "mean"),
            scored_from_ns=to_ns(timeline.warmup_ms),
            most_steps=math.inf,
            longest_queue_ms=math.inf,  # Congestion is a result, and the timeline ends anyway.
        )
        self.timeline = timeline
        self._is_assigned = header.scenario.assignment is not None
        self._lease_ns = to_ns(lease_ms(header.scenario))
        # Made first, this comes before all else at its instant.
        self._stop = Alarm(self.env, to_ns(timeline.duration_ms), Phase.FAULT)
        self._add_links(self._tenure_of)
        if header.agents:
            periods = self.context.grid(timeline.period_ms)
            self.steering = Steering(self.env, self.sensor, self.links, periods)
        self._add_centers(take_newcomers=self._is_assigned)
        self._add_schedules()

    @property
    def ended(self) -> bool:
        return self._stop.processed

    def _work(self) -> tuple[int, int]:
        return self.env.now, to_ns(self.timeline.duration_ms)

    def _tenure_of(self, link: int) -> Tenure:
        mechanism = self.context.mechanism
        lease = AssignedLease if self._is_assigned else Lease
        if mechanism.center is None or link in self.presence.unmanaged:
            lease = Visit
        return Tenure(
            partial(lease, self.context, self.wire, self.presence, self.sensor, self._lease_ns),
            RentingTransmitter,
            starts_on=self.wire.format.power,
            starts_warm=self.timeline.warm_start and self.context.stages[0].starts_warm,
        )

    def _add_schedules(self) -> None:
        new_roster = partial(Roster, self.context, self.wire, self.presence)
        rosters = {
            center.block.id: new_roster(center.block.id, center.poller, self._lease_ns)
            for center in self.centers
        }
        first_assignment = None
        if self._is_assigned:
            self.assigner = WaitingList(
                self._parts, self._processor, self.centers, rosters, self.timeline
            )
            first_assignment = self.assigner.first
        schedule = self._kind_of_schedule()
        self.schedules = [
            schedule(self._parts, center, rosters[center.block.id], self.timeline, first_assignment)
            for center in self.centers
        ]

    def _kind_of_schedule(self) -> type[Periodic | Continuous]:
        mechanism = self.context.mechanism
        if len(self.presence.unmanaged) == len(self.links):
            return Unmanaged
        return Periodic if mechanism.center and not mechanism.continuous else Continuous
