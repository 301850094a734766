"""The search for the most profitable lie of one link, or of a pair.

Every lie meets the same seeds as the truth, so gains are paired. Where runs are random, all lies
get a few seeds and only the most promising get more. The winner's luck is part of its score here,
so its gain must be estimated again on other seeds.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from statistics import fmean

from d2dsim.scenario.schema import Strategy
from d2dsim.study.incentives.experiment import Experiment, Lies, LinkOutcome, is_steady
from d2dsim.study.incentives.lies import OFFSETS, Family
from d2dsim.study.incentives.search_runner import Searching

_FEWEST_SEEDS = 16
_HEATS = ((10, 4), (4, 1))
"""How many lies go on to each heat, and what the seeds are divided by for it."""


@dataclass
class Candidate:
    """A lie, with its gain and the first liar's outcome for each seed so far."""

    lies: Lies
    gains: list[float] = field(default_factory=list)
    link_outcomes: list[LinkOutcome] = field(default_factory=list)

    @property
    def gain(self) -> float:
        """The mean gain."""
        return fmean(self.gains)


class Search:
    """The lies tried so far, and the `best` of them. It runs one seed until chance shows itself."""

    def __init__(self, experiment: Experiment, links: Sequence[int], seeds: Sequence[int]) -> None:
        self.random = (
            not is_steady(experiment.scenario) or experiment.truthful(seeds[:1])[0].used_randomness
        )
        self.candidates: list[Candidate] = []
        self._experiment, self._links, self._seeds = experiment, links, seeds

    def try_all(self, strategies: Iterable[Sequence[Strategy]]) -> Searching[list[Candidate]]:
        """Try each set of strategies, which has one for each link of the search."""
        new = [Candidate(tuple(zip(self._links, each, strict=True))) for each in strategies]
        self.candidates += new
        if not self.random:
            yield from self._run(new, 1)
        if self.random:
            yield from self._run(self.candidates, _first_seeds(len(self._seeds)))
        return new

    def try_family(self, family: Family) -> Searching[None]:
        """Try a family's lies on a grid, and close in on the best if it gains."""
        grid = yield from self.try_all([family(x)] for x in OFFSETS)
        tried = dict(zip(OFFSETS, grid, strict=True))
        for _ in range(2 if self.random else 8):
            best = max(tried, key=lambda offset: (tried[offset].gain, -abs(offset)))
            if tried[best].gain <= 0:
                return
            line = sorted([0.0, *tried])
            place = line.index(best)
            neighbors = line[max(place - 1, 0) : place] + line[place + 1 : place + 2]
            between = [best + (far - best) * share for far in neighbors for share in (1 / 3, 2 / 3)]
            closer = yield from self.try_all([family(x)] for x in between)
            tried |= zip(between, closer, strict=True)

    def leaders(self, count: int, among: Sequence[Candidate] | None = None) -> list[Candidate]:
        """The most profitable lies. Of those that did just the same, the first tried stands."""
        distinct = {tuple(each.gains): each for each in reversed(among or self.candidates)}
        effective = [each for each in reversed(distinct.values()) if any(each.gains)]
        return sorted(effective, key=lambda each: -each.gain)[:count]

    def best(self) -> Searching[Candidate | None]:
        """The most profitable lie, or the least harmful; None if no lie changed anything."""
        running = self.candidates
        for count, divisor in _HEATS if self.random else ():
            running = self.leaders(count, running)
            yield from self._run(running, math.ceil(len(self._seeds) / divisor))
        if not (leaders := self.leaders(1, running)):
            return None
        # Several families often reach one optimum. Then the first tried, the plainest, is named.
        return next(
            (each for each in running if each.gain > 0.99999 * leaders[0].gain > 0), leaders[0]
        )

    def _run(self, candidates: Sequence[Candidate], seed_count: int) -> Searching[None]:
        seeds = self._seeds[:seed_count]
        truthful = self._experiment.truthful(seeds)
        wanted = [(each, k) for each in candidates for k in range(len(each.gains), len(seeds))]
        runs = [(each.lies, seeds[k]) for each, k in wanted]
        outcomes = yield from self._experiment.play(runs, self._links)
        for (each, k), played in zip(wanted, outcomes, strict=True):
            each.gains.append(self._experiment.gain(self._links, truthful[k], played))
            each.link_outcomes.append(played.link_outcomes[self._links[0]])
            self.random |= played.used_randomness


def expected_runs(families: int, others: int, seeds: int | None) -> int:
    """About how many runs a search takes, with its last on fresh seeds. None: it is not random."""
    if seeds is None:
        return families * (len(OFFSETS) + 24) + others
    first = min(_first_seeds(seeds), seeds)
    heats = sum(count * max(seeds // divisor - first, 0) for count, divisor in _HEATS)
    return (families * (len(OFFSETS) + 6) + others) * first + heats


def _first_seeds(seeds: int) -> int:
    return max(_FEWEST_SEEDS, seeds // 16)
