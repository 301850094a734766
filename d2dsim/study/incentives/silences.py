"""The silences that an audit tries on a timeline.

A link that misses a negotiation keeps the power and the rent that it had, until its lease runs out.
"""

import math
from itertools import product

from d2dsim.network.clock import to_ns
from d2dsim.scenario.defaults import is_silence, lease_ms
from d2dsim.scenario.schema import Strategy
from d2dsim.study.incentives.experiment import Experiment
from d2dsim.time_grid import TimeGrid

_MOST_LENGTHS = 8


class Silences:
    """One link's silences: from the start of any period, for up to a lease."""

    def __init__(self, experiment: Experiment, link: int) -> None:
        timeline, means = experiment.scenario.timeline, experiment.result.timeline
        assert timeline is not None
        assert means is not None
        self._period_ns, self._end_ns = to_ns(timeline.period_ms), to_ns(timeline.duration_ms)
        self._periods = TimeGrid(timeline.period_ms)
        self._lease_ns = to_ns(lease_ms(experiment.scenario))
        self._negotiation_ns = means.negotiating_share * self._end_ns / max(means.negotiations, 1)
        self._visits_ms = experiment.cell.links[link - 1].visits_ms
        periods = math.ceil(self._lease_ns / self._period_ns)
        self._stride_ns = math.ceil(periods / _MOST_LENGTHS) * self._period_ns
        """The difference between two lengths of the grid: a period, unless those are very short."""

    def grid(self) -> list[Strategy]:
        """Silences of each length, from each period in which the link is there."""
        starts_ns = [
            start_ns
            for start_ns in map(self._periods.at, range(self._periods.first_from(self._end_ns)))
            if any(
                join_ms * 1e6 < start_ns + self._period_ns and start_ns < leave_ms * 1e6
                for join_ms, leave_ms in self._visits_ms
            )
        ]
        lengths_ns = range(self._stride_ns, self._lease_ns + self._stride_ns, self._stride_ns)
        return self._distinct([(t, t + length) for t, length in product(starts_ns, lengths_ns)])

    def around(self, silence: Strategy) -> list[Strategy]:
        """Silences that end a little sooner or later, and those that begin within the negotiation.

        A link that hears the first requests has its lease renewed by them.
        """
        start_ns, end_ns = (to_ns(ms) for ms in span_ms(silence))
        starts_ns = start_ns, start_ns + round(min(self._negotiation_ns, self._period_ns) / 2)
        ends_ns = [end_ns + quarters * self._stride_ns // 4 for quarters in range(-3, 5)]
        near = self._distinct([(t, end) for t, end in product(starts_ns, ends_ns) if t < end])
        return [each for each in near if each != silence]

    def _distinct(self, spans_ns: list[tuple[int, int]]) -> list[Strategy]:
        cut = dict.fromkeys((t, min(end, t + self._lease_ns, self._end_ns)) for t, end in spans_ns)
        silences = (
            Strategy(kind="silence", options={"start_ms": start_ns / 1e6, "end_ms": end_ns / 1e6})
            for start_ns, end_ns in cut
            if start_ns < end_ns
        )
        return [each for each in silences if is_silence(each)]  # A user's part may have the name.


def span_ms(silence: Strategy) -> tuple[float, float]:
    """When a silence starts and ends."""
    start_ms, end_ms = silence.options["start_ms"], silence.options["end_ms"]
    assert isinstance(start_ms, float)
    assert isinstance(end_ms, float)
    return start_ms, end_ms
