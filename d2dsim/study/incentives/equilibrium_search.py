"""What if every link lies as suits it best? Searches for an equilibrium through the protocol."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from d2dsim.errors import InputWarning
from d2dsim.files import FilePath
from d2dsim.loading import rechecked
from d2dsim.random_streams import stream
from d2dsim.result import Result
from d2dsim.scenario.schema import Scenario
from d2dsim.scenario.stages import stages_for
from d2dsim.study.incentives import argument_checks
from d2dsim.study.incentives.best_response import Profile, Responder, with_interval
from d2dsim.study.incentives.equilibrium_result import Equilibrium, Start, StrategicLink
from d2dsim.study.incentives.experiment import Experiment, lying_stage, utility_of
from d2dsim.study.incentives.link_rows import table_of
from d2dsim.study.incentives.run_count import RunCount
from d2dsim.study.incentives.strategy_range import StrategyRange, strategy_range
from d2dsim.study.incentives.taking_turns import Path, runs_a_start, take_turns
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
    """
    scenario, whole = (
        rechecked(scenario, "equilibrium"),
        argument_checks.checked_flag("whole", whole),
    )
    starts = argument_checks.checked_count("starts", starts, 1, 1000)
    max_passes = argument_checks.checked_count("max_passes", max_passes, 1, 10_000)
    replications = argument_checks.checked_count(
        "replications", replications, 2, argument_checks.MAX_REPLICATIONS
    )
    choices = strategy_range(scenario, strategy, option, bounds, lying_stage(scenario, whole=whole))
    if plot is not None:
        argument_checks.check_plot(plot)
    if scenario.strategy.keys() - {"all"} or any(link.strategy for link in scenario.link):
        message = "single links' strategies have no effect here, since every link chooses its own"
        warnings.warn(message, InputWarning, stacklevel=2)

    links = range(1, scenario.link_count + 1)
    with pool(workers, scheduler) as run:
        count = RunCount(progress)
        experiment = Experiment(scenario, links, run, count)
        responder, paths = Responder(experiment, choices, replications), {}
        for done, (name, start) in enumerate(_starts(scenario, choices, starts), 1):
            later = (starts - done) * runs_a_start(responder, len(links))
            later += (starts + 1 + 2 * len(links)) * len(responder.fresh_seeds)
            paths[name] = take_turns(responder, start, max_passes, count, later)
        count.expect((starts + 1 + 2 * len(links)) * len(responder.fresh_seeds))
        result = _Reporter(experiment, responder, choices).report(paths)
        count.finish()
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
        links = tuple(self._link(link, path, end) for link in path.best)
        ending = path.ending
        gainers = [link for link in links if link.regret_ci[0] > link.resolution]
        if ending == "converged" and self._responder.random and gainers:
            ending = "unconfirmed"
        starts = tuple(
            Start(
                name=name,
                ending=ending if name == chosen else each.ending,
                passes=len(each.profiles) - 1,
                welfare=_mean(ends[name].welfare),
                revenue=_mean(ends[name].revenue),
                apart=self._are_apart(ends[name], end),
            )
            for name, each in paths.items()
        )
        worst = max(links, key=lambda link: link.regret)
        scenario, best_welfare = self._experiment.header.scenario, self._experiment.best_welfare()
        return Equilibrium(
            protocol=scenario.protocol.name,
            option=self._choices.option,
            start_held=len(stages_for(scenario)) > 1 and self._choices.template.stage == "exchange",
            coupled=self._experiment.coupled,
            converged=ending == "converged",
            ending=ending,
            passes=len(path.profiles) - 1,
            starts_agree=not any(start.apart for start in starts),
            regret=worst.regret,
            regret_ci=worst.regret_ci,
            replications=len(end.welfare),
            settled_share=_mean(end.settled),
            welfare=_mean(end.welfare),
            welfare_ci=_interval(end.welfare),
            truthful_welfare=_mean(truth.welfare),
            welfare_change_ci=_interval(end.welfare - truth.welfare),
            best_welfare=best_welfare,
            efficiency=_mean(end.welfare) / best_welfare if best_welfare > 0 else None,
            revenue=_mean(end.revenue),
            revenue_ci=_interval(end.revenue),
            truthful_revenue=_mean(truth.revenue),
            revenue_change_ci=_interval(end.revenue - truth.revenue),
            links=links,
            starts=starts,
        )

    def _measure(self, profile: Profile) -> _Figures:
        lies, seeds = self._responder.lies(profile), self._responder.fresh_seeds
        runs = self._experiment.measure(partial(_figures_of, self._experiment.coupled), lies, seeds)
        return _Figures(*map(np.array, zip(*runs, strict=True)))

    def _are_apart(self, one: _Figures, other: _Figures) -> bool:
        share = _APART_BY_CHANCE if self._responder.random else _APART
        limit_w = self._experiment.header.scenario.radio.max_power_w
        return bool(
            np.abs((one.power_w - other.power_w).mean(axis=0)).max() > share * limit_w
            or np.abs((one.utility - other.utility).mean(axis=0)).max()
            > share * self._responder.stake + 1e-12
        )

    def _link(self, link: int, path: Path, end: _Figures) -> StrategicLink:
        responder, choices, profile = self._responder, self._choices, path.profiles[-1]
        gains = responder.gain(link, profile, path.best[link], responder.fresh_seeds)
        regret, low, high = (max(gain, 0.0) for gain in gains)
        values = [None if (x := each[link]) is None else choices.value(x) for each in path.profiles]
        return StrategicLink(
            id=link,
            name=self._experiment.result.links[link - 1].name,
            strategy=table_of(dict(responder.lies({link: profile[link]})).get(link)),
            choice=values[-1],
            power_w=_mean(end.power_w[:, link - 1]),
            truthful_power_w=_mean(self._truth.power_w[:, link - 1]),
            utility=_mean(end.utility[:, link - 1]),
            utility_ci=_interval(end.utility[:, link - 1]),
            truthful_utility=_mean(self._truth.utility[:, link - 1]),
            regret=regret,
            regret_ci=(low, high),
            resolution=responder.resolution[link],
            path=tuple(values),
        )


def _figures_of(coupled: bool, result: Result) -> tuple[object, ...]:
    power_w = [link.power_w for link in result.links]
    utility = [utility_of(result, link.id, coupled=coupled) for link in result.links]
    if over_time := result.timeline:
        return (
            over_time.settled_share or 0.0,
            over_time.welfare,
            over_time.revenue,
            power_w,
            utility,
        )
    settled = result.status in ("settled", "no_trade")
    welfare = result.coupled_welfare if coupled else result.welfare
    return settled, welfare, 0.0 - result.center.paid, power_w, utility


def _mean(values: np.ndarray) -> float:
    return with_interval(values.tolist())[0]


def _interval(values: np.ndarray) -> tuple[float, float]:
    return with_interval(values.tolist())[1:]
