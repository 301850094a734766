"""What if every link lies as suits it best? Searches for an equilibrium through the protocol."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from statistics import fmean
from typing import NamedTuple

import numpy as np

from d2dsim.errors import InputWarning
from d2dsim.files import FilePath
from d2dsim.loading import rechecked
from d2dsim.random_streams import stream
from d2dsim.scenario.schema import Scenario
from d2dsim.scoring.evaluation import coupled_optimum
from d2dsim.study.incentives.argument_checks import (
    MAX_REPLICATIONS,
    check_plot,
    checked_count,
    checked_flag,
)
from d2dsim.study.incentives.best_response import Profile, Responder
from d2dsim.study.incentives.equilibrium_result import Equilibrium, Start, StrategicLink
from d2dsim.study.incentives.experiment import Experiment, interval, lying_stage
from d2dsim.study.incentives.link_rows import table_of
from d2dsim.study.incentives.search_runner import Searching
from d2dsim.study.incentives.strategy_range import StrategyRange, strategy_range
from d2dsim.study.incentives.taking_turns import Path, runs_a_start, take_turns
from d2dsim.study.incentives.terms import terms_of
from d2dsim.study.incentives.verdicts import gravest, verdict_on
from d2dsim.study.workers import pool

_APART, _APART_BY_CHANCE = 0.01, 0.1
"""Of the limit on power, or of the largest payment."""


def equilibrium(
    scenario: Scenario,
    *,
    strategy: str | None = None,
    option: str | None = None,
    bounds: Sequence[float] | None = None,
    whole: bool = False,
    coupled: bool = False,
    starts: int = 3,
    max_passes: int = 60,
    replications: int = 100,
    plot: FilePath | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Equilibrium:
    """Let the links take best responses in turn, from several `starts`, until none gains by moving.

    Each link tells the truth, or plays the kind `strategy` with its numeric `option` within
    `bounds`. The kind is that of `[strategy.all]` if left out, and else `scale`. Where runs are
    random, the figures come from `replications` fresh seeds. The rest is as in `audit`.

    >>> found = d2dsim.equilibrium(d2dsim.load_scenario("listed"), starts=1, workers=1)
    >>> found.converged, found.revenue < found.truthful_revenue
    (True, True)
    """
    scenario = rechecked(scenario, "equilibrium")
    whole, coupled = checked_flag("whole", whole), checked_flag("coupled", coupled)
    starts = checked_count("starts", starts, 1, 1000)
    max_passes = checked_count("max_passes", max_passes, 1, 10_000)
    replications = checked_count("replications", replications, 2, MAX_REPLICATIONS)
    choices = strategy_range(scenario, strategy, option, bounds, lying_stage(scenario, whole=whole))
    stage = choices.template.stage
    if plot is not None:
        check_plot(plot)
    if scenario.strategy.keys() - {"all"} or any(link.strategy for link in scenario.link):
        message = "single links' strategies have no effect here, since every link chooses its own"
        warnings.warn(message, InputWarning, stacklevel=2)

    links = range(1, scenario.link_count + 1)
    with pool(workers, scheduler) as run:
        experiment = Experiment(scenario, links, run, progress, stage=stage, coupled=coupled)
        responder, runner = Responder(experiment, choices, replications), experiment.runner
        profiles = dict(_starts(scenario, choices, starts))
        responders = [responder.for_start(number) for number in range(starts)]
        runs_each = runs_a_start(responder, len(links))
        runs_to_report = (starts + 1 + 2 * len(links)) * len(responder.fresh_seeds)
        runner.expect(starts * runs_each + runs_to_report)
        turns = [
            take_turns(own, profile, max_passes)
            for own, profile in zip(responders, profiles.values(), strict=True)
        ]
        paths = dict(zip(profiles, runner.side_by_side(turns, runs_each), strict=True))
        responder.random = any(each.random for each in responders)
        result = _Reporter(experiment, responder, choices).report(paths)
        runner.close()
    if plot is not None:
        from d2dsim.study.incentives.equilibrium_figure import draw

        draw(result, plot)
    return result


def _starts(
    scenario: Scenario, choices: StrategyRange, count: int
) -> Iterator[tuple[str, Profile]]:
    links, draws = range(1, scenario.link_count + 1), stream(scenario.seed, "equilibrium starts")
    yield "truth", dict.fromkeys(links)
    for name, share in [("low", 0.2), ("high", 0.8)][: count - 1]:
        yield name, dict.fromkeys(links, choices.start(share))
    for number in range(1, count - 2):
        yield f"random {number}", {link: choices.start(draws.random()) for link in links}


class _Figures(NamedTuple):
    """Arrays with a row for each seed. The last two have a column for each link."""

    settled: np.ndarray
    welfare: np.ndarray
    revenue: np.ndarray
    power_w: np.ndarray
    utility: np.ndarray


class _Reporter:
    def __init__(
        self, experiment: Experiment, responder: Responder, choices: StrategyRange
    ) -> None:
        self._experiment, self._responder, self._choices = experiment, responder, choices
        self._truth = self._measure({})

    def report(self, paths: dict[str, Path]) -> Equilibrium:
        """The first start that converged, or else the first."""
        ends = {name: self._measure(path.profiles[-1]) for name, path in paths.items()}
        chosen = min(paths, key=lambda name: paths[name].ending != "converged")
        path, end, truth = paths[chosen], ends[chosen], self._truth
        searches = [self._link(link, path, end) for link in path.best]
        links = tuple(self._experiment.runner.side_by_side(searches))
        ending = path.ending
        gainers = [link for link in links if link.verdict == "profitable"]
        if ending == "converged" and self._responder.random and gainers:
            ending = "unconfirmed"
        starts = tuple(
            Start(
                name=name,
                ending=ending if name == chosen else each.ending,
                passes=len(each.profiles) - 1,
                welfare=fmean(ends[name].welfare),
                revenue=fmean(ends[name].revenue),
                apart=self._are_apart(ends[name], end),
            )
            for name, each in paths.items()
        )
        worst = max(links, key=lambda link: link.regret)
        best_welfare, best_welfare_is = self._best_welfare()
        return Equilibrium(
            **terms_of(self._experiment, *self._choices.held()),
            option=self._choices.option,
            converged=ending == "converged",
            ending=ending,
            verdict=gravest(link.verdict for link in links),
            passes=len(path.profiles) - 1,
            starts_agree=not any(start.apart for start in starts),
            regret=worst.regret,
            regret_ci=worst.regret_ci,
            replications=len(end.welfare),
            settled_share=fmean(end.settled),
            welfare=fmean(end.welfare),
            welfare_ci=interval(end.welfare),
            truthful_welfare=fmean(truth.welfare),
            welfare_change_ci=interval(end.welfare - truth.welfare),
            best_welfare=best_welfare,
            best_welfare_is=best_welfare_is,
            efficiency=fmean(end.welfare) / best_welfare if best_welfare > 0 else None,
            revenue=fmean(end.revenue),
            revenue_ci=interval(end.revenue),
            truthful_revenue=fmean(truth.revenue),
            revenue_change_ci=interval(end.revenue - truth.revenue),
            links=links,
            starts=starts,
        )

    def _best_welfare(self) -> tuple[float, str]:
        """The welfare that efficiency is measured against, and what that is."""
        result = self._experiment.result
        if result.timeline or (result.assignment and self._responder.random):  # No one optimum.
            return fmean(self._truth.welfare), "the truthful welfare"
        where = " on the truthful run's blocks" if result.assignment else ""
        if self._experiment.coupled:
            blocks = [link.block for link in result.links]
            found = coupled_optimum(self._experiment.scenario, blocks=blocks).welfare
            return max(found, result.coupled_welfare), f"the best welfare found{where}"
        return result.optimum.welfare, f"the optimum{where}"

    def _measure(self, profile: Profile) -> _Figures:
        lies, seeds = self._responder.lies(profile), self._responder.fresh_seeds
        runs = self._experiment.runner.finish(self._experiment.measure(lies, seeds))
        return _Figures(
            settled=np.array([run.totals.settled for run in runs]),
            welfare=np.array([run.totals.welfare for run in runs]),
            revenue=np.array([run.totals.revenue for run in runs]),
            power_w=np.array(
                [[outcome.power_w for outcome in run.link_outcomes.values()] for run in runs]
            ),
            utility=np.array(
                [[outcome.utility for outcome in run.link_outcomes.values()] for run in runs]
            ),
        )

    def _are_apart(self, one: _Figures, other: _Figures) -> bool:
        share = _APART_BY_CHANCE if self._responder.random else _APART
        limit_w = self._experiment.scenario.radio.max_power_w
        return bool(
            np.abs((one.power_w - other.power_w).mean(axis=0)).max() > share * limit_w
            or np.abs((one.utility - other.utility).mean(axis=0)).max()
            > share * self._responder.stake + 1e-12
        )

    def _link(self, link: int, path: Path, end: _Figures) -> Searching[StrategicLink]:
        responder, choices, profile = self._responder, self._choices, path.profiles[-1]
        gains = yield from responder.gains_of_moving(
            link, profile, path.best[link], responder.fresh_seeds
        )
        regret, low, high = (max(gain, 0.0) for gain in (fmean(gains), *interval(gains)))
        values = [None if (x := each[link]) is None else choices.value(x) for each in path.profiles]
        utility = fmean(end.utility[:, link - 1])
        profitable = low > responder.resolution[link]
        return StrategicLink(
            id=link,
            name=self._experiment.result.links[link - 1].name,
            strategy=table_of(dict(responder.lies({link: profile[link]})).get(link)),
            choice=values[-1],
            power_w=fmean(end.power_w[:, link - 1]),
            truthful_power_w=fmean(self._truth.power_w[:, link - 1]),
            utility=utility,
            utility_ci=interval(end.utility[:, link - 1]),
            truthful_utility=fmean(self._truth.utility[:, link - 1]),
            regret=regret,
            regret_ci=(low, high),
            resolution=responder.resolution[link],
            verdict=verdict_on(
                self._experiment, gain=regret, utility=utility, profitable=profitable
            ),
            path=tuple(values),
        )
