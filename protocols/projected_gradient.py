"""Groves taxes on projected gradient ascent (the remark that ends the paper's Section IV).

The links solve N + 1 problems side by side: problem 0 shares the budget among all, and problem k
among all but the link in seat k. The microBS only passes their reports on, checks that the shares
stand still, and settles. Every round's shares keep the budget, so it may also stop early.

From equal shares, each link reports its value, marginal value and step in every problem, and every
link projects share + step x marginal value onto the limits and the budget. The ascent ends when no
problem's shares have moved by over `tolerance` x budget in two rounds running.

By default, a link's step is the inverse of its own curvature, between its share and its best
response to the last projection's multiplier. The projection is weighted by those steps. One fixed
step for all links is slow or unstable where their curvatures differ.
"""

import math
from functools import lru_cache
from itertools import chain
from typing import Annotated

import numpy as np
from msgspec import Meta

from protocols.center.market import Market
from protocols.center.settlement import settle
from protocols.core.actions import Announce, Collect, Role
from protocols.core.mechanism import Mechanism, Outcome
from protocols.core.messages import Message, Money, Notice, Order, PricePerWatt, Watts
from protocols.core.rules import MAX_ROUNDS
from protocols.dual_pricing import NOBODY_ANSWERED, note_price
from protocols.link.gradient_step import ascend, own_step
from protocols.link.role import LinkRole


class Seat(Notice, frozen=True):
    """A link's place among `seats`, or 0 for none, and its step, or 0 to choose its own."""

    code = 42
    seat: int
    seats: int
    budget_w: float
    step: float


class Gradients(Message, frozen=True):
    """The last round's reports, seat after seat. Empty at first, when the shares are equal."""

    code = 43
    share_w: tuple[Watts, ...]
    marginal: tuple[float, ...]
    step: tuple[float, ...]


class Gradient(Message, frozen=True):
    """A link's share in each problem, its value and marginal value there, and its next step.

    The value is a shortfall from the link's best, as in Groves pricing. `price` is the budget's
    multiplier in the projection that gave problem 0's shares.
    """

    code = 44
    share_w: tuple[Watts, ...]
    marginal: tuple[float, ...]
    step: tuple[float, ...]
    shortfall: tuple[Money, ...]
    price: PricePerWatt


_FIRST = Gradients((), (), ())


class Climber(LinkRole):
    """Works out its next share in each problem from everyone's reports."""

    def hear(self, notice: Notice) -> None:
        assert isinstance(notice, Seat)
        self._seat = notice

    def answer(self, request: Gradients) -> Gradient:
        seat = self._seat
        worth = self.worth
        if not seat.seat:  # It sat a round out. Any report earns it a seat again.
            return Gradient((), (), (), (), 0.0)
        shares_w, prices = _next_shares(request, seat.seats, seat.budget_w, worth.max_power_w)
        share_w = shares_w[seat.seat - 1]
        best_w = worth.best_response(0.0)
        return Gradient(
            tuple(share_w),
            tuple(map(worth.marginal, share_w)),
            tuple(seat.step or own_step(worth, *at) for at in zip(share_w, prices, strict=True)),
            tuple(worth.change(power_w, best_w) for power_w in share_w),
            prices[0] or 0.0,
        )


@lru_cache(4)  # Every link of a block works out the same, so the simulator does it once.
def _next_shares(
    last: Gradients, seats: int, budget_w: float, max_power_w: float
) -> tuple[list[list[float]], list[float] | list[None]]:
    """Each seat's share in each problem, and each problem's multiplier."""
    present = 1 - np.eye(seats, seats + 1, 1)
    if not last.share_w:
        equal_w = np.minimum(budget_w / np.maximum(present.sum(axis=0), 1), max_power_w)
        return (present * equal_w).tolist(), [None] * (seats + 1)
    share_w = np.reshape(last.share_w, present.shape)
    marginal = np.reshape(last.marginal, present.shape)
    step = np.reshape(last.step, present.shape)
    shares_w, prices = ascend(share_w, marginal, step, present * max_power_w, budget_w)
    return shares_w.tolist(), prices.tolist()


def run(
    market: Market,
    *,
    step: Annotated[float, Meta(gt=0, le=1e12)] | None = None,
    rounds: Annotated[int, Meta(ge=1, le=MAX_ROUNDS)] | None = None,
) -> Role[Outcome]:
    """The microBS's side. `step` fixes one step for all; `rounds` settles after that many."""
    reporting = list(market.links)
    seated: list[int] = []
    history: list[list[Gradient]] = []
    for _ in range(market.rules.max_rounds):
        if reporting != seated:
            seated = reporting
            history = []
            relay = _FIRST
            turn = 0
            terms = len(seated), market.wire.floats.down(market.budget_w), float(step or 0)
            seats = {link: seat for seat, link in enumerate(seated, 1)}
            yield Announce({link: Seat(seats.get(link, 0), *terms) for link in market.links})
        reports: dict[int, Gradient] = yield Collect(relay)
        if not reports:
            return NOBODY_ANSWERED
        reporting = list(reports)
        if reporting != seated:
            continue  # Every problem counted on other links, so all start again.
        latest = list(reports.values())
        history = [*history[-2:], latest]
        price = latest[0].price
        turn += 1
        if relay is not _FIRST:
            yield note_price(market, price, math.fsum(each.share_w[0] for each in latest))

        converged = _stand_still(history, market, step)
        if converged or turn == rounds:
            yield from settle(market, _orders(reports, converged=converged))
            if converged:
                return Outcome("settled", "the shares stand still", price)
            return Outcome("settled", f"stopped as asked, after {turn} rounds")
        relay = _relayed(latest)
    return Outcome("not_converged", f"the shares kept moving for {market.rules.max_rounds} rounds")


def _relayed(reports: list[Gradient]) -> Gradients:
    """The message that passes a round's reports on to every link."""
    return Gradients(
        share_w=tuple(chain.from_iterable(report.share_w for report in reports)),
        marginal=tuple(chain.from_iterable(report.marginal for report in reports)),
        step=tuple(chain.from_iterable(report.step for report in reports)),
    )


def _stand_still(history: list[list[Gradient]], market: Market, step: float | None) -> bool:
    """Whether no problem's shares have moved by more than the tolerance in two rounds running."""
    if len(history) < 3 or not market.rules.tolerance:
        return False
    shares_w = np.array([[each.share_w for each in reports] for reports in history])
    scale_w = np.float64(market.budget_w)
    if step:  # Too small a step must not pass for convergence.
        pull_w = step * np.abs([each.marginal for each in history[-1]]).sum(axis=0)
        scale_w = np.minimum(scale_w, pull_w)
    moved_w = np.abs(np.diff(shares_w, axis=0)).sum(axis=1)
    return bool((moved_w <= market.rules.tolerance * scale_w).all())


def _orders(reports: dict[int, Gradient], *, converged: bool) -> dict[int, Order]:
    """Each link's share of problem 0, and what the others would gain in the problem without it."""
    orders = {}
    for seat, (link, own) in enumerate(reports.items(), 1):
        others = (each for each in reports.values() if each is not own)
        tax = math.fsum(each.shortfall[0] - each.shortfall[seat] for each in others)
        # At the optimum only rounding makes a tax negative. Before it, a floor would reward lies.
        if converged and (tax < 0 or not own.share_w[0]):
            tax = 0.0
        orders[link] = Order(own.share_w[0], 0.0 - tax)
    return orders


MECHANISM = Mechanism(
    run, Climber, (Seat, Gradients, Gradient), max_links=200, reads=("max_rounds", "tolerance")
)
