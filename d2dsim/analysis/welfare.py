"""The true worth of the powers on air as a run goes on, against the reference optimum."""

import math
from collections.abc import Callable, Mapping
from typing import Any

from d2dsim.analysis.analysis_result import Welfare
from d2dsim.errors import InputError, printable
from d2dsim.scoring.optimum import solve
from d2dsim.trace.records import Header, Power, Samples
from d2dsim.world.cell import true_worths
from protocols.link.worth import Worth

_NEAR = 0.01
_UNWORKABLE = (ArithmeticError, TypeError, ValueError)

WelfareWatcher = Callable[[int, float], None]
"""A function that is given each time at which the cell's welfare changes, and its new value."""


class _Total:
    """The welfare of some links, and when it first came near their optimum.

    It is compared with the optimum only after all the changes of an instant.
    """

    def __init__(
        self, optimum: float, values: dict[int, float], watch: WelfareWatcher | None = None
    ) -> None:
        self._watch = watch
        self._optimum = optimum
        self._values = values
        self._total = math.fsum(values.values())
        self._changed_ns = 0
        self._reached_ns: int | None = None

    def set(self, t_ns: int, link: int, value: float) -> None:
        if t_ns != self._changed_ns:
            self._end_instant()
            self._changed_ns = t_ns
        before = self._values[link]
        self._values[link] = value
        self._total += value - before
        # A user's valuation of no power may be -inf, or so large that it swamps a running sum.
        is_moderate = abs(before) <= 1e3 * abs(self._optimum)
        if not is_moderate and value != before:
            self._total = math.fsum(self._values.values())

    def welfare(self) -> Welfare:
        self._end_instant()
        return Welfare(
            optimum=self._optimum,
            final=math.fsum(self._values.values()),
            time_to_99_ms=None if self._reached_ns is None else self._reached_ns / 1e6,
        )

    def _end_instant(self) -> None:
        if self._watch:
            self._watch(self._changed_ns, self._total)
        if self._reached_ns is None and self._optimum - self._total <= _NEAR * abs(self._optimum):
            self._reached_ns = self._changed_ns


class WelfareTracker:
    """The welfare of each block and of the cell. If that is unknown, `unavailable` says why."""

    def __init__(self, header: Header, watch: WelfareWatcher | None = None) -> None:
        self._watch = watch
        self.unavailable: str | None = None
        self.worths: list[Worth] = []
        self._links = header.cell.links
        self._totals: dict[int | None, _Total] = {}
        self._sampled = 0
        self._coupled_sum = 0.0
        self._equal_power_sum = 0.0
        if header.scenario.timeline:
            self.unavailable = "a timeline has no one optimum to reach"
            return
        try:
            self._start(header)
        except InputError as error:
            self.unavailable = str(error)
        except _UNWORKABLE as error:
            self.unavailable = printable(f"the cell's optimum cannot be found: {error}")

    def power(self, power: Power) -> None:
        """Take in a change of a link's power."""
        if self.unavailable or not power.node:
            return
        block = self._links[power.node - 1].block
        if block is not None:
            try:
                value = float(self.worths[power.node - 1].value(power.power_w))
                for total in self._totals[block], self._totals[None]:
                    total.set(power.t_ns, power.node, value)
            except _UNWORKABLE:
                self.unavailable = f"link {power.node} cannot value a power of {power.power_w} W"

    def samples(self, samples: Samples) -> None:
        """Take in more samples of a timeline's welfare."""
        self._sampled += len(samples.welfare)
        self._coupled_sum += sum(samples.welfare)
        self._equal_power_sum += sum(samples.equal_power_welfare)

    def coupled(self, result: Mapping[str, Any]) -> float | None:
        """The welfare under true interference: a timeline's mean so far, or else the result's."""
        if self._sampled:
            return self._coupled_sum / self._sampled
        found = result.get("coupled_welfare")
        return float(found) if isinstance(found, int | float) else None

    def equal_power(self) -> float | None:
        """A timeline's mean welfare so far under equal power; None in a snapshot."""
        return self._equal_power_sum / self._sampled if self._sampled else None

    def welfare(self, block: int | None) -> Welfare | None:
        """A block's figures, or with None the cell's."""
        return None if self.unavailable else self._totals[block].welfare()

    def _start(self, header: Header) -> None:
        worths = true_worths(header.scenario, header.cell)
        self.worths = worths
        optima: list[float] = []
        everyone: dict[int, float] = {}
        for block in header.cell.blocks:
            optimum = solve([worths[link - 1] for link in block.links], block.budget_w)
            optima.append(optimum.welfare)
            values = {link: float(worths[link - 1].value(0.0)) for link in block.links}
            self._totals[block.id] = _Total(optimum.welfare, values)
            everyone |= values
        self._totals[None] = _Total(math.fsum(optima), everyone, self._watch)
