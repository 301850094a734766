"""The ladder exchange: one round, any number of links, and truth is a dominant strategy.

Each link reports its change of value for every step toward its target. The microBS picks the
steps that maximise the reported changes plus alpha times its own assured gain g, and pays each
link what its presence adds, less its own reported change. That is a Groves mechanism.

Where worths fall along each ladder, the best choice pairs the best selling steps with the best
buying steps. They need not fall past an energy-efficiency peak, or in a lie, so the choice is
made by dynamic programming, which is exact for any report.
"""

import math
from collections.abc import Iterator
from itertools import pairwise, takewhile

import numpy as np

from protocols.center.market import Market
from protocols.center.settlement import settle
from protocols.center.step_choice import best_steps
from protocols.center.trading import Exchange, stepped
from protocols.core.actions import Collect, Note, Role
from protocols.core.mechanism import Mechanism, Outcome
from protocols.core.messages import Message, Money, Order, Watts
from protocols.core.number_formats import NumberFormat
from protocols.link.role import LinkRole


class Ladder(Message, frozen=True):
    """A link's ladder: `steps` moves of `move_w`, which is negative for a seller."""

    code = 16
    move_w: float
    steps: int
    target_w: Watts


class Changes(Message, frozen=True):
    """The link's change of value at each step of its ladder."""

    code = 17
    changes: tuple[Money, ...]


class LadderQuoter(LinkRole):
    """Values every step of its ladder."""

    def answer(self, request: Ladder) -> Changes:
        limit_w = self.worth.max_power_w
        rungs = _rungs(self.power_w, request.move_w, request.target_w, limit_w, self.wire.power)
        rungs_w = [self.power_w, *(next(rungs) for _ in range(request.steps))]
        changes = (self.worth.change(*step) for step in pairwise(rungs_w))
        return Changes(tuple(map(self.wire.money.down, changes)))


def run(market: Market) -> Role[Outcome]:
    """The microBS's side."""
    exchange = Exchange(market)
    side = exchange.side
    rules = market.rules
    if blocked := exchange.obstacle():
        return blocked
    money = market.wire.money
    step_w = market.wire.floats.nearest(rules.step_w)
    rungs_w, assured = _ladders(market, exchange, step_w)
    if exchange.obstacle(among=rungs_w):
        return Outcome("no_trade", "no seller, or no buyer, has a step that helps the microBS")

    reports = yield Collect(
        {
            link: Ladder(side[link] * step_w, len(rungs) - 1, exchange.target_w[link])
            for link, rungs in rungs_w.items()
        }
    )
    links = list(reports)
    changes = {}
    worths = []
    for link in links:
        # Of a malformed report, or one with a clipped loss, the usable beginning counts.
        reported = reports[link].changes[: len(assured[link]) - 1]
        usable = list(takewhile(lambda change: -money.most < change < math.inf, reported))
        for (from_w, to_w), change in zip(pairwise(rungs_w[link]), usable, strict=False):
            market.monitor.quote(link, from_w, to_w, change)
        changes[link] = np.cumsum([0.0, *usable])
        worths.append(changes[link] + rules.alpha * np.array(assured[link][: len(usable) + 1]))

    steps, total, without = best_steps(worths, [side[link] for link in links])
    orders = {}
    for link, taken, others in zip(links, steps, without, strict=True):
        if taken:
            transfer = money.up(max(total - others, 0.0) - changes[link][taken])
            if transfer + changes[link][taken] < 0 and transfer == money.most:
                return Outcome("no_trade", "a link's loss is more than an order can pay")
            orders[link] = Order(rungs_w[link][taken], transfer)
    if not orders:
        return Outcome("no_trade", "no pair of steps is worth taking")
    yield Note("ladder", {"links": links, "steps": steps, "worth": total})
    yield from settle(market, orders)
    # Raises follow cuts, so every step that a buyer acknowledged has its seller.
    bought = sum(
        taken
        for link, taken in zip(links, steps, strict=True)
        if side[link] > 0
        and market.power_w[link] == rungs_w[link][taken]
        and link not in market.unacknowledged
    )
    return Outcome("settled", "every pair of steps worth taking is taken", trades=bought)


def _rungs(
    start_w: float, move_w: float, target_w: float, max_power_w: float, powers: NumberFormat
) -> Iterator[float]:
    """The powers after each step, until the target is reached or passed or a limit is near."""
    power_w: float | None = start_w
    taken = 0
    while power_w is not None and (target_w - power_w) * move_w > 0:
        taken += 1
        power_w = stepped(start_w, taken * move_w, target_w, max_power_w, powers)
        if power_w is not None:
            yield power_w


def _ladders(
    market: Market, exchange: Exchange, step_w: float
) -> tuple[dict[int, list[float]], dict[int, list[float]]]:
    """Each link's powers from its start, and g at each, for as long as a step raises g."""
    preference = exchange.preference
    limit_w = market.conventions.max_power_w
    place = {link: index for index, link in enumerate(market.links)}
    climbing = {
        link: _rungs(
            market.power_w[link], side * step_w, exchange.target_w[link], limit_w, market.wire.power
        )
        for link, side in exchange.side.items()
    }
    rungs_w = {link: [market.power_w[link]] for link in exchange.side}
    assured = {link: [0.0] for link in exchange.side}
    while next_w := _next_rungs_w(climbing):
        power_w = market.allocation()
        power_w[[place[link] for link in next_w]] = list(next_w.values())
        gains = preference.assured_gains(power_w)
        # A step that ends as far past the target as it began before it gains only rounding.
        climbing = {k: climbing[k] for k in next_w if _rises(assured[k][-1], gains[place[k]])}
        for link in climbing:
            rungs_w[link].append(next_w[link])
            assured[link].append(float(gains[place[link]]))
    return {link: rungs for link, rungs in rungs_w.items() if len(rungs) > 1}, assured


def _next_rungs_w(climbing: dict[int, Iterator[float]]) -> dict[int, float]:
    """The next power of each link that has a rung left."""
    next_w = {link: next(rungs, None) for link, rungs in climbing.items()}
    return {link: power_w for link, power_w in next_w.items() if power_w is not None}


def _rises(before: float, after: float) -> bool:
    return after > before + 1e-12 * abs(before)


MECHANISM = Mechanism(
    run,
    LadderQuoter,
    (Ladder, Changes),
    "exchange",
    max_links=2_000,
    reads=("alpha", "step_w"),
    needs_assured_gains=True,
    max_steps=4_000,
)
