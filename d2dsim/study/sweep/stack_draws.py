"""Deals out a stack of gains among a sweep's runs. It stays in this process, and is read once."""

from collections.abc import Mapping
from typing import Any

from d2dsim.scenario.checks.key_types import BadKey
from d2dsim.scenario.schema import Gains, Scenario, Timeline
from d2dsim.scenario.stacks import has_draw_per_replication, in_use, is_stack, matrices_of
from d2dsim.study.sweep.axes import Settings
from d2dsim.study.sweep.identity import essence


class StackDraws:
    """Gives each run its own `[gains]`: draw k for replication k, or its part of a series."""

    def __init__(self, base: Scenario, replications: int) -> None:
        self._base_gains = base.gains if is_stack(base.gains) else None
        self._replications = replications
        self._points: dict[int, tuple[Gains, Timeline | None]] = {}
        self._distinct: dict[Gains, Gains] = {}

    def add(self, point: int, scenario: Scenario) -> None:
        """Take in a checked point. Raises BadKey if it has fewer draws than replications."""
        gains = scenario.gains
        if gains is None or not (is_stack(gains) or self._base_gains):
            return
        self._points[point] = self._distinct.setdefault(gains, gains), scenario.timeline
        if (
            has_draw_per_replication(gains)
            and (count := len(matrices_of(gains))) < self._replications
        ):
            raise BadKey(
                "sweep.replications",
                self._replications,
                f"is more than the stack's {count:,} draws, of which each replication takes its "
                "own. Use fewer, or give gains.draw to repeat one.",
            )

    def shared(self, base: Mapping[str, Any]) -> Mapping[str, Any]:
        """The base scenario's data that every run is sent."""
        return {key: each for key, each in base.items() if key != "gains" or not self._base_gains}

    def of_run(self, point: int, replication: int, overrides: Settings) -> Settings:
        """A point's overrides, with the gains that one of its runs uses."""
        if point not in self._points:
            return overrides
        gains, timeline = self._points[point]
        used = in_use(gains, timeline, replication if has_draw_per_replication(gains) else None)
        others = {key: each for key, each in overrides.items() if key.partition(".")[0] != "gains"}
        return others | {"gains": essence(used)}
