"""The best number of steps for each link, with as many sold as bought, by dynamic programming.

A table holds the most worth that some links reach for each net number of steps bought. Whole
tables would take time and memory in the square of all the steps, so they are pruned. Put any price
on a step: a balanced choice is worth the sum of the links' best profits, less what each forgoes.
Dropping all that forgoes more than some slack thus changes no result that forgoes less, and the
slack is widened until every result does.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from protocols.center.preference import Floats

_FEW_STEPS = 2_000
_LEAST_SLACK = 1e-10  # Of all the worths together, and far above their rounding errors.


def best_steps(
    worths: Sequence[Floats], sides: Sequence[int]
) -> tuple[list[int], float, list[float]]:
    """Choose how many steps each link takes, with as many sold as bought, for the most worth.

    `worths[i][k]` is the worth of link i's first k steps, and `sides[i]` is -1 if it sells and +1
    if it buys. Returns the steps, their worth W, and W without each link in turn.
    """
    if sum(map(len, worths)) <= _FEW_STEPS:
        return _Search(worths, sides).choose()
    price = _clearing_price(worths, sides)
    slack = _LEAST_SLACK * sum(float(abs(each).max()) + abs(price) * len(each) for each in worths)
    while slack < math.inf:
        search = _Search(worths, sides, price, slack)
        steps, total, without = search.choose()
        most = sum(search.profits)
        forgone = most - min(total, *map(sum, zip(without, search.profits, strict=True)))
        if forgone <= slack / 2:
            return steps, total, without
        slack = min(16 * slack, 4 * forgone)
    return _Search(worths, sides).choose()


def _clearing_price(worths: Sequence[Floats], sides: Sequence[int]) -> float:
    """The price at which as many steps are bid for as offered, if worths fall along each ladder."""
    quotes = [side * np.diff(worth) for worth, side in zip(worths, sides, strict=True)]
    bids = sum(len(each) for each, side in zip(quotes, sides, strict=True) if side > 0)
    ranked = np.sort(np.concatenate(quotes))
    return float(ranked[max(bids - 1, 0)]) if len(ranked) else 0.0


class _Table(NamedTuple):
    """The most worth that some links reach at each net number of steps, from `lowest` up.

    `profit` is the sum of their best profits at the search's price.
    """

    lowest: int
    worth: Floats
    profit: float

    def nets(self) -> NDArray[np.intp]:
        return self.lowest + np.arange(len(self.worth))

    def at(self, nets: NDArray[np.intp]) -> Floats:
        places = nets - self.lowest
        held = (places >= 0) & (places < len(self.worth))
        return np.where(held, self.worth.take(places, mode="clip"), -np.inf)


_NOBODY = _Table(0, np.zeros(1), 0.0)


class _Search:
    """The choice among all that forgoes at most `slack` at this price."""

    def __init__(
        self,
        worths: Sequence[Floats],
        sides: Sequence[int],
        price: float = 0.0,
        slack: float = math.inf,
    ) -> None:
        self._worths = worths
        self._sides = sides
        self._price = price
        self._slack = slack
        self.profits: list[float] = []
        self._options: list[list[int]] = []
        for worth, side in zip(worths, sides, strict=True):
            profit = worth - price * side * np.arange(len(worth))
            best = float(profit.max())
            self.profits.append(best)
            self._options.append(np.flatnonzero(~(profit < best - slack)).tolist())

    def choose(self) -> tuple[list[int], float, list[float]]:
        steps = [0] * len(self._sides)
        without = [0.0] * len(self._sides)
        after = _NOBODY
        net = 0
        total = 0.0
        for link, before in self._backwards():
            worth = self._worths[link]
            side = self._sides[link]
            without[link] = float(np.max(before.at(-after.nets()) + after.worth))
            reached = before.at(net - side * np.arange(len(worth))) + worth
            steps[link] = int(np.argmax(reached))
            if after is _NOBODY:
                total = float(reached[steps[link]])
            after = self._with_link(after, link)
            net -= side * steps[link]
        return steps, total, without

    def _backwards(self) -> Iterator[tuple[int, _Table]]:
        """Each link from the last, with the table of those before it. Few are held at once."""
        count = len(self._sides)
        stride = max(math.isqrt(count), 32)
        marks = [_NOBODY]
        for start in range(0, count - stride, stride):
            marks.append(self._onwards(marks[-1], start, start + stride)[-1])
        for start in reversed(range(0, count, stride)):
            tables = self._onwards(marks.pop(), start, min(start + stride, count) - 1)
            yield from reversed(list(enumerate(tables, start)))

    def _onwards(self, table: _Table, start: int, stop: int) -> list[_Table]:
        tables = [table]
        for link in range(start, stop):
            tables.append(self._with_link(tables[-1], link))
        return tables

    def _with_link(self, table: _Table, link: int) -> _Table:
        """The table after one more link has joined."""
        options = self._options[link]
        side = self._sides[link]
        least = min(side * options[0], side * options[-1])
        worth = np.full(len(table.worth) + options[-1] - options[0], -np.inf)
        for taken in options:
            part = worth[side * taken - least :][: len(table.worth)]
            np.maximum(part, table.worth + self._worths[link][taken], out=part)
        joined = _Table(table.lowest + least, worth, table.profit + self.profits[link])
        if self._slack == math.inf:
            return joined
        kept = np.flatnonzero(worth - self._price * joined.nets() >= joined.profit - self._slack)
        return _Table(joined.lowest + int(kept[0]), worth[kept[0] : kept[-1] + 1], joined.profit)
