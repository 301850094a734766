"""Puts the nodes of a cell on a channel, and runs them."""

from collections.abc import Callable

from d2dsim.network.admission.assigner import Assigner, SnapshotAssigner
from d2dsim.network.admission.waiting_list import WaitingList
from d2dsim.network.channels.catalog import make_channel
from d2dsim.network.channels.copying_medium import CopyingMedium
from d2dsim.network.channels.faults import schedule_faults
from d2dsim.network.channels.medium import Channel, Medium, Probe
from d2dsim.network.clock import Alarm, Clock, Phase, to_ns
from d2dsim.network.nodes.agents import AGENT_NODES, Steering
from d2dsim.network.nodes.center import CenterNode
from d2dsim.network.nodes.draws import NewDraws, SeededDraws
from d2dsim.network.nodes.link import LinkNode
from d2dsim.network.outcomes import LinkStatus
from d2dsim.network.schedules.continuous import Continuous
from d2dsim.network.schedules.periodic import Periodic
from d2dsim.network.schedules.snapshot import Snapshot
from d2dsim.network.schedules.timeline import TimelineSchedule
from d2dsim.network.schedules.unmanaged import Unmanaged
from d2dsim.scenario.schema import Timeline
from d2dsim.scenario.stages import is_built_in, messages_for, stages_for
from d2dsim.trace.records import Header, Sink
from d2dsim.world.cell import true_worths

Progress = Callable[[int, int], None]

_EVENTS_A_REPORT = 16


class Network:
    """A cell's nodes. Its first records go to `sink` as it is made.

    A replay puts the trace in the place of the `channel`, the `draws` and the world's `probe`.
    """

    def __init__(
        self,
        header: Header,
        sink: Sink | None,
        channel: Callable[[Medium], Channel] = make_channel,
        draws: NewDraws = SeededDraws,
        probe: Probe | None = None,
    ) -> None:
        scenario = header.scenario
        cell = header.cell
        env = Clock()
        stages = stages_for(scenario)
        timeline = scenario.timeline
        new_medium = Medium if is_built_in(scenario) else CopyingMedium
        self.medium = medium = new_medium(env, header, messages_for(scenario), sink, probe)
        medium.channel = channel(medium)
        # Made first, this comes before all else at its instant.
        stop = Alarm(env, to_ns(timeline.duration_ms), Phase.FAULT) if timeline else None

        self.history: list[LinkStatus] = []
        """In a timeline, the links' changes of status that the scorer has not yet taken."""
        truths = true_worths(scenario, cell, as_reported=True)
        agents = header.agents
        kinds = dict.fromkeys(agents.links, AGENT_NODES[agents.action]) if agents else {}
        self.links = [
            kinds.get(link.id, LinkNode)(medium, link, stages, truth, draws, self.history)
            for link, truth in zip(cell.links, truths, strict=True)
        ]
        schedule_faults(env, scenario.fault, {node.id: node.crash for node in self.links}, sink)
        self.steering = None
        if agents and timeline:
            self.steering = Steering(medium, self.links, timeline.period_ms)
        self.centers = [CenterNode(medium, each, stages, self.links, draws) for each in cell.blocks]
        self.assigner: Assigner | None = None
        self.snapshots = [] if timeline else self._start_snapshots(draws)
        self.timelines = self._start_timelines(timeline, draws) if timeline else []
        self._end = stop or env.all_of([each.process for each in self.snapshots])

    def _start_snapshots(self, draws: NewDraws) -> list[Snapshot]:
        medium = self.medium
        assigner = None
        if medium.scenario.assignment:
            assigner = self.assigner = SnapshotAssigner(medium, self.links, draws)
        return [Snapshot(medium, center, assigner) for center in self.centers]

    def _start_timelines(self, timeline: Timeline, draws: NewDraws) -> list[TimelineSchedule]:
        medium = self.medium
        mechanism = stages_for(self.medium.scenario)[-1]
        assigner = None
        if medium.scenario.assignment:
            assigner = self.assigner = WaitingList(medium, self.centers, draws, timeline)
        schedule = Periodic if mechanism.center and not mechanism.continuous else Continuous
        if len(medium.unmanaged) == len(self.links):
            schedule = Unmanaged
        return [schedule(medium, center, timeline, assigner) for center in self.centers]

    @property
    def schedules(self) -> list[Snapshot | TimelineSchedule]:
        """Each block's schedule."""
        return [*self.snapshots, *self.timelines]

    @property
    def ended(self) -> bool:
        """Whether the timeline is over. A snapshot is when no role can go on."""
        medium = self.medium
        if self.timelines or not medium.self_timed:
            return self._end.processed
        if medium.env.peek() == medium.env.now:
            return False
        if medium.in_flight:
            return not any(any(snapshot.running()) for snapshot in self.snapshots)
        return all(node.activity.is_stuck for each in self.snapshots for node in each.running())

    def advance(self, t_ns: int, through: Phase = Phase.PAUSE) -> None:
        """Do all that happens before a time, and at it `through` a phase. Stop at the end."""
        env = self.medium.env
        pause = Alarm(env, t_ns - env.now, through)
        while not (pause.processed or self.ended):
            env.step()

    def run(self, progress: Progress | None = None) -> None:
        """Run to the end. Copies may still be in flight then."""
        env = self.medium.env
        events = 0
        while not self.ended:
            if progress and not events % _EVENTS_A_REPORT:
                progress(*self._work())
            env.step()
            events += 1
        for snapshot in self.snapshots if self.medium.self_timed else ():
            snapshot.conclude()

    def _work(self) -> tuple[int, int]:
        """How much is done, and the most that there can be."""
        scenario = self.medium.scenario
        if scenario.timeline:
            return self.medium.env.now, to_ns(scenario.timeline.duration_ms)
        most = scenario.protocol.max_rounds * len(stages_for(scenario))
        return min(max(center.poller.rounds for center in self.centers), most), most
