"""One link's best strategy while the others keep theirs, found through the real protocol."""

from collections.abc import Mapping, Sequence
from copy import copy
from functools import partial
from itertools import product
from statistics import fmean
from typing import NamedTuple

from d2dsim.random_streams import stream
from d2dsim.study.incentives.experiment import Experiment, Lies, is_steady
from d2dsim.study.incentives.gain_resolution import sharpen, tolerated
from d2dsim.study.incentives.peak_search import next_places
from d2dsim.study.incentives.search_runner import Searching, Stretch
from d2dsim.study.incentives.strategy_range import StrategyRange
from d2dsim.study.intervals import Moments

Place = float | None
Profile = Mapping[int, Place]
"""Each link's place in the range of strategies."""

_PRECISION = 1e-9
"""The least gain that counts, as a share of the largest payment."""
_FEWEST_SEEDS = 8
_NEARBY = 0.01
_MOST_BATCHES = 40
_MESSAGES_OF_A_QUICK_RUN = 2_000


class Response(NamedTuple):
    """The best place that was found for a link, and the place that it takes."""

    best: Place
    taken: Place
    moved: bool
    """Whether it gains enough to count, or goes back to the truth."""


class _Turn(NamedTuple):
    """What a worker's copy of a responder found, and whether it met chance on the way."""

    response: Response
    random: bool


class Responder:
    """Where runs are random, a few seeds search, others confirm a move, and fresh ones report."""

    def __init__(self, experiment: Experiment, choices: StrategyRange, replications: int) -> None:
        self._experiment, self._choices = experiment, choices
        scenario = experiment.scenario
        sharpen(experiment, any_search=True)
        self._draws = stream(scenario.seed, "turns")
        seeds = stream(scenario.seed, "equilibrium").integers(2**53, size=(replications, 3))
        self._seeds: list[list[int]] = seeds.T.tolist()
        (truthful,) = experiment.truthful(self._seeds[0][:1])
        self.random = truthful.used_randomness or not is_steady(scenario)
        sent = experiment.result.messages.sent
        self._runs_are_quick = sent < _MESSAGES_OF_A_QUICK_RUN and not scenario.timeline
        utilities = (experiment.utility([link], truthful) for link in truthful.link_outcomes)
        self.stake = max(abs(outcome.transfer) for outcome in truthful.link_outcomes.values())
        self.stake = self.stake or max(map(abs, utilities))
        self.resolution = {
            link: _PRECISION * self.stake + tolerated(experiment, link)
            for link in truthful.link_outcomes
        }

    @property
    def search_seeds(self) -> list[int]:
        """The seeds that every strategy is tried on."""
        return self._seeds[0][: max(_FEWEST_SEEDS, len(self._seeds[0]) // 8) if self.random else 1]

    @property
    def fresh_seeds(self) -> list[int]:
        """The seeds that have no say in any link's choice."""
        return self._seeds[2] if self.random else [self._experiment.scenario.seed]

    def for_start(self, number: int) -> "Responder":
        """A responder of its own for a start, counted from 0, so that no start sways another."""
        own = copy(self)
        if number:
            own._draws = stream(self._experiment.scenario.seed, "turns", number)
        return own

    def shuffled(self, links: Sequence[int]) -> list[int]:
        """An order for the links' turns."""
        return [links[index] for index in self._draws.permutation(len(links))]

    def lies(self, profile: Profile) -> Lies:
        """The strategies of the links that do not tell the truth."""
        return tuple((k, self._choices.strategy(x)) for k, x in profile.items() if x is not None)

    def gains(
        self, link: int, profile: Profile, places: Sequence[Place], seeds: Sequence[int]
    ) -> Searching[list[list[float]]]:
        """What the link gains at each place over its outcome in one truthful run, seed by seed."""
        told = [self.lies({**profile, link: place}) for place in places]
        played = yield from self._experiment.play([*product(told, seeds)], [link])
        self.random |= any(run.used_randomness for run in played)
        (origin,) = self._experiment.truthful(self._seeds[0][:1])
        gains = [self._experiment.gain([link], origin, run) for run in played]
        return [gains[start : start + len(seeds)] for start in range(0, len(gains), len(seeds))]

    def gains_of_moving(
        self, link: int, profile: Profile, place: Place, seeds: Sequence[int]
    ) -> Searching[list[float]]:
        """What the link gains by moving to this place, seed by seed."""
        if place == profile[link]:
            return [0.0]
        return _differences(*(yield from self.gains(link, profile, [place, profile[link]], seeds)))

    def take_turn(self, link: int, profile: Profile, *, thorough: bool) -> Searching[Response]:
        """As `respond`, but all on one worker if the runs are quick and other starts go on."""
        if self.random or not self._runs_are_quick or self._experiment.runner.searches_left < 2:
            return (yield from self.respond(link, profile, thorough=thorough))
        answers = yield [Stretch(partial(self._turn, link, profile, thorough))]
        turn: _Turn = answers[0]
        self.random = turn.random
        return turn.response

    def _turn(self, link: int, profile: Profile, thorough: bool) -> Searching[_Turn]:
        response = yield from self.respond(link, profile, thorough=thorough)
        return _Turn(response, self.random)

    def respond(self, link: int, profile: Profile, *, thorough: bool) -> Searching[Response]:
        """Search the whole range if `thorough`, and else climb from where the link is."""
        was_random, now, least = self.random, profile[link], self.resolution[link]
        tried = yield from self._search(link, profile, thorough=thorough)
        if self.random != was_random:  # Chance has shown itself, and one seed will not do.
            return (yield from self.respond(link, profile, thorough=thorough))
        mean = {place: fmean(gains) for place, gains in tried.items()}
        best = max(mean, key=lambda x: (mean[x], x is None, x == now, -abs(x or 0.0)))
        gain = mean[best] - mean[now]
        if now is not None and mean[best] - mean[None] <= least / 4:
            best = None
            if self.random:
                gain = fmean((yield from self.gains_of_moving(link, profile, None, self._seeds[1])))
            if not self.random or gain >= -least / 4:
                return Response(None, None, moved=True)
        elif gain > least and self.random:
            gains = yield from self.gains_of_moving(link, profile, best, self._seeds[1])
            # It must gain by about a standard error or more.
            if fmean(gains) - _margin(gains) / 2 > least:
                return Response(best, best, moved=True)
        elif gain > least:
            return Response(best, best, moved=True)
        # A gain too small to count still brings a liar nearer, unless this pass is the proof.
        polish = now is not None and not (thorough or self.random)
        return Response(best, best if polish else now, moved=False)

    def _search(
        self, link: int, profile: Profile, *, thorough: bool
    ) -> Searching[dict[Place, list[float]]]:
        now, choices, seeds = profile[link], self._choices, self.search_seeds
        here, (first, last) = choices.truth if now is None else now, choices.ends
        places = set(choices.grid()) if thorough or here is None else set()
        if here is not None:
            reach = _NEARBY * min(last - first, 1.0) * (20 if self.random else 1)
            places |= {max(here - reach, first), here, min(here + reach, last)}
        batch: list[Place] = [None, *(x for x in sorted(places) if x == now or x != choices.truth)]
        tried: dict[Place, list[float]] = {}
        for _ in range(_MOST_BATCHES):
            tried |= zip(batch, (yield from self.gains(link, profile, batch, seeds)), strict=True)
            means = {place: fmean(gains) for place, gains in tried.items()}
            # Nothing is learnt by closing in further than the seeds can tell two places apart.
            margin = _margin(_differences(tried[max(means, key=means.__getitem__)], tried[now]))
            precision = max(self.resolution[link] / 4, margin, 1e-300)
            known = {x: mean for x, mean in means.items() if x is not None}
            if choices.truth is not None and choices.truth in places:
                known[choices.truth] = means[None]
            batch = [*next_places(known, choices.ends, precision)]
            is_level = max(known.values()) - min(known.values()) <= precision
            if is_level and now is not None and not thorough:  # A plateau gives no way to climb.
                return (yield from self._search(link, profile, thorough=True))
            if not batch:
                break
        return tried


def _differences(after: Sequence[float], before: Sequence[float]) -> list[float]:
    return [x - y for x, y in zip(after, before, strict=True)]


def _margin(values: Sequence[float]) -> float:
    """Half the width of Student's 95% interval for the mean, and 0 for a single value."""
    low = Moments(values).student().low
    return 0.0 if low is None else max(fmean(values) - low, 0.0)
