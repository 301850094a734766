"""One run of a timeline, stepped a period at a time. It knows links by id, and no PettingZoo."""

from collections.abc import Collection, Iterable, Mapping

import numpy as np

from d2dsim.learning.gains_ahead import GainsAhead
from d2dsim.learning.observations import Observation, Observer
from d2dsim.learning.rewards import StepScorer
from d2dsim.network.assembly import TimelineNetwork
from d2dsim.network.clock import Phase, to_ns
from d2dsim.result import Result
from d2dsim.simulation import start
from d2dsim.time_grid import TimeGrid
from d2dsim.trace.records import Header, Sink


class Episode:
    """A run whose header names its agents. It stands at the start of a step, or at its end.

    An agent is `live` from the first step that starts with its link there, until that link has
    gone for good. `earnings` are those of the last step.
    """

    def __init__(self, header: Header, sink: Sink | None) -> None:
        self._run, timeline = start(header, sink), header.scenario.timeline
        network = self._run.network
        assert timeline and isinstance(network, TimelineNetwork)
        self._network, self._steering = network, network.steering
        self._leases = {k: node.membership for k, node in self._steering.nodes.items()}
        self._periods, self._end_ns = TimeGrid(timeline.period_ms), to_ns(timeline.duration_ms)

        network.site.world.keep_gains()
        mean = timeline.knowledge == "mean"
        samples = measured = GainsAhead(network, TimeGrid(timeline.sample_ms))
        if mean or self._periods.step_ns % samples.grid.step_ns:
            measured = GainsAhead(network, self._periods, mean=mean)
        self._scorer = StepScorer(network, samples)
        self._observer = Observer(network, measured, self._end_ns)

        self.live: list[int] = []
        self.earnings = np.zeros((2, len(network.links) + 1))
        self._advance(0)

    @property
    def now_ms(self) -> float:
        """The run's time."""
        return self._network.env.now / 1e6

    @property
    def ended(self) -> bool:
        """Whether the timeline is over."""
        return self._network.env.now >= self._end_ns

    def step(self, actions: Mapping[int, float]) -> None:
        """Run one period."""
        start_ns, self._steering.actions = self._network.env.now, actions
        end_ns = min(self._periods.next_after(start_ns), self._end_ns)
        self._advance(end_ns)
        self.earnings = self._scorer.earnings(start_ns, end_ns)

    def wait_for_agents(self) -> None:
        """While no agent is live, run on until one is, or to the end."""
        while not (self.live or self.ended):
            self.step({})

    def observe(self, links: Collection[int]) -> dict[int, Observation]:
        """What these agents see now. An id may be that of an arrival which this world lacks."""
        count = len(self._run.network.links)
        seen = self._observer.observe((link for link in links if link <= count), self.earnings)
        return seen | {link: self._observer.absent() for link in links if link > count}

    def earned(self, links: Iterable[int]) -> dict[int, tuple[float, float]]:
        """These agents' values and transfers over the last step."""
        value, transfer = self.earnings.tolist()
        return {k: (value[k], transfer[k]) if k < len(value) else (0.0, 0.0) for k in links}

    def finish(self) -> Result:
        """Score the run, and write the end of its trace."""
        return self._run.finish()

    def close(self) -> None:
        """Free the fading. A run is full of cycles, and many could pile up before a collection."""
        self._network.site.world.forget()

    def _advance(self, t_ns: int) -> None:
        """Go to a time, with the arrivals, departures and crashes that are due at it."""
        self._run.network.advance(t_ns, through=Phase.FAULT)
        here = [link for link, lease in self._leases.items() if lease.present]
        if here != self.live:
            self.live = sorted([*here, *filter(self._returns, {*self.live}.difference(here))])

    def _returns(self, link: int) -> bool:
        """Whether a link that is away will be back within the timeline."""
        network = self._network
        joins_ns = (to_ns(join_ms) for join_ms, _ in network.site.cell.links[link - 1].visits_ms)
        is_due = any(network.env.now < join_ns < self._end_ns for join_ns in joins_ns)
        return is_due and link not in network.presence.crashed
