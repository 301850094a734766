"""One run of a sweep: the task that a worker is given, and the row that it gives back."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import msgspec

import d2dsim
from d2dsim.analysis.run_timing import TimingAnalyzer
from d2dsim.errors import printable
from d2dsim.scenario.checks.key_types import convert
from d2dsim.scenario.schema import Scenario
from d2dsim.simulation import prepare, run
from d2dsim.study.sweep.axes import Settings
from d2dsim.study.sweep.grid import overridden
from d2dsim.study.sweep.metrics import ERROR, MEASURED, OF_RESULT, OF_TIMING, STATUSES, Values
from d2dsim.world.site_cache import SiteCache

_LONGEST_REASON = 500
_COLUMN = {metric: column for column, metric in enumerate(MEASURED)}
_NO_TIMING: Values = (None,) * len(OF_TIMING)
_decode_curve = msgspec.json.Decoder(list[tuple[float, float | None]]).decode


class Task(NamedTuple):
    """A run to do. `point` is the store's id."""

    point: int
    replication: int
    seed: int
    overrides: Settings


class Row(NamedTuple):
    """A finished run. `values` follows MEASURED, and the reason of an error is its message."""

    point: int
    replication: int
    seed: int
    status: str
    reason: str
    values: Values
    version: str
    welfare_curve: str | None = None
    """The steps of the run's welfare against time, as JSON. None if it was not analysed."""

    @property
    def is_timeline(self) -> bool:
        """Whether the run was a timeline."""
        return self.value("timeline_welfare") is not None

    def value(self, metric: str) -> float | None:
        """One of MEASURED, as it is stored."""
        return self.values[_COLUMN[metric]]

    def welfare_steps(self) -> list[tuple[float, float | None]]:
        """Each time in ms at which the welfare changes, and its value; None if not finite."""
        return _decode_curve(self.welfare_curve or "[]")

    def without_timing(self) -> "Row":
        """The same run, as it would be if it had not been analysed."""
        return self._replace(values=self.values[: len(OF_RESULT)] + _NO_TIMING, welfare_curve=None)

    def observations(self) -> Values:
        """A value for each of METRICS. A run that raised says only that it raised.

        A metric that was measured and never reached, such as a payback time, is infinite.
        """
        if self.status == ERROR:
            return (*(1 if each == ERROR else None for each in STATUSES), *self.values)
        values = list(self.values)
        for metric in self._measured_thresholds():
            if self.value(metric) is None:
                values[_COLUMN[metric]] = math.inf
        return (*(int(each == self.status) for each in STATUSES), *values)

    def _measured_thresholds(self) -> Iterator[str]:
        """Those of BY_MEDIAN that this run measured, so that an empty one means never."""
        if self.is_timeline:
            if self.value("timeline_net_welfare") is not None:
                yield "timeline_break_even_khz"
            return
        block_slots = self.value("messages_block_slots")
        # A channel that books nothing for what is sent has not modelled its cost.
        if block_slots or (block_slots == 0 and not self.value("messages_sent")):
            yield "payback_ms"
        if self.welfare_curve not in (None, "[]"):
            yield "time_to_99_ms"


def perform(base: Mapping[str, Any], sites: SiteCache, task: Task, analyze: bool = False) -> Row:
    """Do one run. Whatever it raises becomes a row with the status `error`."""
    try:
        scenario = convert(overridden(base, task.overrides, task.seed), Scenario)
        header = prepare(scenario, sites)  # The grid has checked every point.
        analyzer = TimingAnalyzer(header) if analyze else None
        result = run(header, analyzer.observe if analyzer else None, sites=sites)
        values = tuple(metric.of(result, scenario) for metric in OF_RESULT.values())
        if analyzer:
            timing, steps = analyzer.finish()
            values += tuple(metric.of(timing, scenario) for metric in OF_TIMING.values())
            curve = msgspec.json.encode(steps).decode()
        else:
            values += _NO_TIMING
            curve = None
        status = str(result.status)
        reason = result.reason
    except Exception as error:
        values = (None,) * len(MEASURED)
        curve = None
        status = ERROR
        reason = f"{type(error).__name__}: {error}"
    reason = printable(str(reason)[:_LONGEST_REASON])
    version = d2dsim.__version__
    return Row(task.point, task.replication, task.seed, status, reason, values, version, curve)
