"""The points of a sweep, and the seeds of its replications."""

import hashlib
import math
import warnings
from collections.abc import Mapping
from typing import Any

from msgspec.structs import asdict, replace

from d2dsim.errors import InputError, InputWarning
from d2dsim.files import FilePath
from d2dsim.loading import checked
from d2dsim.scenario.as_data import as_data
from d2dsim.scenario.checks.input_warnings import SweepWarnings
from d2dsim.scenario.checks.key_types import convert
from d2dsim.scenario.drawn_paths import drawn_notes, drawn_paths
from d2dsim.scenario.overrides import apply_overrides, plain
from d2dsim.scenario.schema import MAX_REPLICATIONS, Fault, Scenario, Sweep
from d2dsim.study.sweep.axes import Settings, axes_of, described
from d2dsim.study.sweep.identity import condensed, essence, point_digest
from d2dsim.study.sweep.stack_draws import StackDraws
from d2dsim.study.sweep.varied_files import VariedFiles
from d2dsim.world.site_inputs import site_key

MAX_POINTS = 100_000
MAX_RUNS = MAX_REPLICATIONS

_SEEDS = 10**11
"""A spreadsheet rounds a number of twelve digits or more when it saves a CSV file."""


def replication_seed(seed: int, replication: int) -> int:
    """The seed of a replication. Each `seed` starts a series of its own at a scattered place.

    With `seed + replication`, sweeps from seeds 1 and 2 would share all but one of their runs.
    """
    start = int.from_bytes(hashlib.sha256(str(seed).encode()).digest()[:8])
    return (start + replication) % _SEEDS


def overridden(base: Mapping[str, Any], overrides: Settings, seed: int) -> dict[str, Any]:
    """The data of one run."""
    data: dict[str, Any] = plain(base)
    apply_overrides(data, {**overrides, "seed": seed})
    return data


class Grid:
    """Every combination of the axes' steps, numbered from 0 with the last axis moving fastest."""

    def __init__(self, scenario: Scenario, relative_to: FilePath) -> None:
        sweep = convert(plain(asdict(scenario.sweep)), Sweep)
        base = checked(as_data(replace(scenario, sweep=Sweep())))
        self.seed = base.seed
        self.replications = sweep.replications
        self.analyze = sweep.analyze
        self.axes = axes_of(sweep)
        self.keys = [key for axis in self.axes for key in axis.keys]
        self.shape = tuple(len(axis.steps) for axis in self.axes)
        self.size = math.prod(self.shape)
        _check_size(self.size, self.replications)
        self.base: dict[str, Any] = essence(base)
        self.faulty: dict[tuple[Fault, ...], list[int]] = {}
        """The snapshots among the points, by the faults that they script, once they are checked."""
        self.drawn_paths: dict[str, None] = {}
        self.drawn_notes: dict[str, None] = {}
        """What any checked point leaves to the model, of a channel that the user gives in part."""
        self.cell_number: dict[int, int] = {}
        """A number for each checked point, which is the same for points that have one cell."""
        self._cell_numbers: dict[int, int] = {}
        self.draws = StackDraws(base, self.replications)
        self.files = VariedFiles(self.base, relative_to, base.mobility.every_node)
        self._strides = [math.prod(self.shape[axis + 1 :]) for axis in range(len(self.shape))]

    def step(self, point: int, axis: int) -> int:
        """Where a point is on an axis."""
        return point // self._strides[axis] % self.shape[axis]

    def baseline(self, point: int, axis: int) -> int:
        """The point that is at the first step of an axis, and otherwise the same."""
        return point - self.step(point, axis) * self._strides[axis]

    def settings(self, point: int) -> Settings:
        """The varied keys at a point, as the user wrote them."""
        steps = (each.settings(self.step(point, axis)) for axis, each in enumerate(self.axes))
        return {key: value for step in steps for key, value in step.items()}

    def labels(self, point: int) -> Settings:
        """The settings as tables show them: a matrix or tracks would fill every row."""
        return {key: condensed(value, key) for key, value in self.settings(point).items()}

    def overrides(self, point: int) -> Settings:
        """What turns `base` into a point, in the order to apply it, with any file read."""
        return self.files.resolved(self.settings(point))

    def scenario(self, point: int) -> Scenario:
        """The checked scenario of a point's first replication."""
        return checked(overridden(self.base, self.overrides(point), replication_seed(self.seed, 1)))

    def run_scenario(self, point: int, replication: int) -> Scenario:
        """The checked scenario of one run, with its seed and its draw of any stack of gains."""
        overrides = self.draws.of_run(point, replication, self.overrides(point))
        seed = replication_seed(self.seed, replication)
        return checked(overridden(self.draws.shared(self.base), overrides, seed))

    def check(self) -> list[str]:
        """Check every point, and give their digests. Raises InputError for the first bad one."""
        points: dict[str, int] = {}
        doubts = SweepWarnings()
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("default")
            for point in range(self.size):
                if (twin := points.setdefault(self._checked_digest(point, doubts), point)) != point:
                    both = (described(self.labels(each)) for each in (twin, point))
                    raise InputError(f"the sweep has one point twice: {', and '.join(both)}")
            for doubt in doubts:
                warnings.warn(doubt, InputWarning, stacklevel=1)
        for category, message in dict.fromkeys((w.category, str(w.message)) for w in caught):
            warnings.warn(message, category, stacklevel=3)
        return list(points)

    def _checked_digest(self, point: int, doubts: SweepWarnings) -> str:
        try:
            scenario = self.scenario(point)
            self.draws.add(point, scenario)
        except InputError as error:
            raise InputError(f"sweep point {described(self.labels(point))}: {error}") from None
        doubts.add(scenario)
        self.cell_number[point] = self._cell_numbers.setdefault(hash(site_key(scenario)), point)
        self.drawn_paths |= dict.fromkeys(drawn_paths(scenario))
        self.drawn_notes |= dict.fromkeys(drawn_notes(scenario))
        if scenario.fault and scenario.timeline is None:
            self.faulty.setdefault(scenario.fault, []).append(point)
        return point_digest(replace(scenario, seed=self.seed))


def _check_size(points: int, replications: int) -> None:
    if points > MAX_POINTS:
        count = f"{points:,}" if points < 10**15 else "over 10^15"
        raise InputError(f"the sweep has {count} points; the limit is {MAX_POINTS:,}")
    if points * replications > MAX_RUNS:
        raise InputError(
            f"the sweep has {points * replications:,} runs, {replications:,} at each of "
            f"{points:,} points; the limit is {MAX_RUNS:,}"
        )
