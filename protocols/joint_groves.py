"""One Groves mechanism for the links and the microBS together: truthful from start to end.

An exchange pays links to move from where pricing left them, and so rewards a lie told in pricing.
Here there is no such start. Each link reports its value of every step of power from 0, and the
microBS takes the steps that maximise the reported values plus alpha times its own g. It forms its
target and g at equal shares, which no report can move. A link pays what its report costs the rest.
"""

import math
from collections.abc import Sequence
from itertools import accumulate, pairwise, takewhile
from typing import Annotated

import numpy as np
from msgspec import Meta

from protocols.center.market import Market
from protocols.center.preference import Floats
from protocols.center.settlement import ROUNDING, settle
from protocols.core.actions import Collect, Role
from protocols.core.mechanism import Mechanism, Outcome
from protocols.core.messages import Message, Money, Order, Watts
from protocols.core.number_formats import NumberFormat
from protocols.dual_pricing import NOBODY_ANSWERED
from protocols.link.role import LinkRole


class PowerGrid(Message, frozen=True):
    """The powers on offer: up to `steps` times `step_w`."""

    code = 45
    step_w: Watts
    steps: int


class StepValues(Message, frozen=True):
    """What each step of the grid adds to a link's value."""

    code = 46
    changes: tuple[Money, ...]


class GridQuoter(LinkRole):
    """Values every step of the grid."""

    def answer(self, request: PowerGrid) -> StepValues:
        powers_w = _powers_w(request, self.worth.max_power_w, self.wire.power)
        return StepValues(tuple(self.worth.change(*step) for step in pairwise(powers_w)))


def run(market: Market, *, steps: Annotated[int, Meta(ge=1, le=100)] = 20) -> Role[Outcome]:
    """The microBS's side. `steps` of the grid make one equal share of the budget."""
    preference = market.preference
    assert preference is not None  # The mechanism is steered.
    limit_w = market.conventions.max_power_w
    powers = market.wire.power
    step_w = max(powers.down(float(preference.start_w[0]) / steps), powers.least)
    supply = math.floor(min(market.budget_w, len(market.links) * limit_w) / step_w * (1 + ROUNDING))
    grid = PowerGrid(step_w, min(math.floor(limit_w / step_w * (1 + ROUNDING)), supply))
    powers_w = _powers_w(grid, limit_w, powers)
    assured = [preference.assured_gains(np.full(len(market.links), x)) for x in powers_w]
    steering = dict(zip(market.links, market.rules.alpha * np.array(assured).T, strict=True))

    reports: dict[int, StepValues] = yield Collect(grid)
    if not reports:
        return NOBODY_ANSWERED
    values = []
    for link, report in reports.items():
        # Of a malformed report, the usable beginning counts.
        usable = list(takewhile(math.isfinite, report.changes))[: grid.steps]
        for (from_w, to_w), change in zip(pairwise(powers_w), usable, strict=False):
            market.monitor.quote(link, from_w, to_w, change)
        values.append(np.cumsum([0.0, *usable, *[0.0] * (grid.steps - len(usable))]))

    chosen = _choose(values, [steering[link] for link in reports], supply)
    orders = {
        link: Order(powers_w[taken], 0.0 - tax)
        for link, (taken, tax) in zip(reports, chosen, strict=True)
    }
    yield from settle(market, orders)
    return Outcome("settled", "the powers are the best for the links and the microBS together")


def _powers_w(grid: PowerGrid, limit_w: float, powers: NumberFormat) -> list[float]:
    return [powers.down(min(taken * grid.step_w, limit_w)) for taken in range(grid.steps + 1)]


def _choose(
    values: Sequence[Floats], steering: Sequence[Floats], supply: int
) -> list[tuple[int, float]]:
    """Each link's steps and tax, by dynamic programming, which is exact for any report.

    A table holds the most worth that some links reach with at most 0, 1, ... `supply` steps.
    """
    worths = [value + steer for value, steer in zip(values, steering, strict=True)]
    tables = list(accumulate(worths[:-1], _with_link, initial=np.zeros(supply + 1)))
    after = np.zeros(supply + 1)
    left = supply
    chosen = []
    for before, worth, steer in zip(tables[::-1], worths[::-1], steering[::-1], strict=True):
        taken = int(np.argmax(before[left::-1][: len(worth)] + worth[: left + 1]))
        # What the others and the microBS reach, for each number of steps that this link might get.
        rest = steer + [
            np.max(before[: supply - k + 1] + after[supply - k :: -1]) for k in range(len(worth))
        ]
        chosen.append((taken, float(rest.max() - rest[taken])))
        after = _with_link(after, worth)
        left -= taken
    return chosen[::-1]


def _with_link(table: Floats, worth: Floats) -> Floats:
    """The table after one more link, with these worths, has joined."""
    joined: Floats = table + worth[0]
    for taken in range(1, len(worth)):
        np.maximum(joined[taken:], table[:-taken] + worth[taken], out=joined[taken:])
    return joined


MECHANISM = Mechanism(
    run,
    GridQuoter,
    (PowerGrid, StepValues),
    max_links=200,
    steered=True,
    reads=("alpha",),
    needs_assured_gains=True,
)
