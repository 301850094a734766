"""One run of a sweep: the task that a worker is given, and the row that it gives back."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import d2dsim
from d2dsim.errors import printable
from d2dsim.scenario.checks.key_types import convert
from d2dsim.scenario.schema import Scenario
from d2dsim.simulation import prepare, run
from d2dsim.study.sweep.axes import Settings
from d2dsim.study.sweep.grid import overridden
from d2dsim.study.sweep.metrics import ERROR, MEASURED, STATUSES, Values
from d2dsim.world.site_cache import SiteCache

_LONGEST_REASON = 500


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

    def observations(self) -> Values:
        """A value for each of METRICS. A run that raised says only that it raised."""
        if self.status == ERROR:
            return (*(1 if each == ERROR else None for each in STATUSES), *self.values)
        return (*(int(each == self.status) for each in STATUSES), *self.values)


def perform(base: Mapping[str, Any], sites: SiteCache, task: Task) -> Row:
    """Do one run. Whatever it raises becomes a row with the status `error`."""
    values: Values = (None,) * len(MEASURED)
    try:
        scenario = convert(overridden(base, task.overrides, task.seed), Scenario)
        header = prepare(scenario, sites)  # The grid has checked every point.
        result = run(header, None, sites=sites)
        values = tuple(metric.of(result, scenario) for metric in MEASURED.values())
        status = str(result.status)
        reason = result.reason
    except Exception as error:
        status = ERROR
        reason = f"{type(error).__name__}: {error}"
    reason = printable(str(reason)[:_LONGEST_REASON])
    return Row(task.point, task.replication, task.seed, status, reason, values, d2dsim.__version__)
