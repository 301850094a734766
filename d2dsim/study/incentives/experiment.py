"""Experiments on one cell: runs through the real protocol, with given lies and seeds."""

import math
from collections.abc import Callable, Collection, Iterable, Sequence
from functools import cached_property, partial
from statistics import fmean
from typing import Any, NamedTuple

from msgspec.structs import replace

from d2dsim import simulation
from d2dsim.network.assembly import Network
from d2dsim.result import Result
from d2dsim.scenario.defaults import with_silences
from d2dsim.scenario.schema import Scenario, Strategy
from d2dsim.scenario.stages import stages_for
from d2dsim.study.incentives.search_runner import Searching, SearchRunner
from d2dsim.study.intervals import Moments
from d2dsim.study.workers import Run
from d2dsim.trace.records import Header
from d2dsim.world.cell import true_worths
from protocols.core.actions import StageName
from protocols.core.mechanism import Mechanism
from protocols.link.worth import Worth

Lies = tuple[tuple[int, Strategy], ...]
"""The links that lie, each with its strategy."""


class LinkOutcome(NamedTuple):
    """What a link has at the end of a run, and its block's price."""

    power_w: float
    transfer: float
    price: float | None
    utility: float | None = None
    """None if the run was not scored, since the power and the transfer tell it."""


class Totals(NamedTuple):
    """The whole cell's figures in one run. On a timeline, the first three are means over time."""

    settled: float
    welfare: float
    revenue: float
    center_gain: float


_NOT_SCORED = Totals(math.nan, math.nan, math.nan, math.nan)


class RunOutcome(NamedTuple):
    """One run: each watched link's outcome, and whether the mechanism left anything to chance."""

    link_outcomes: dict[int, LinkOutcome]
    used_randomness: bool
    totals: Totals


class _Task(NamedTuple):
    """One run to make. With no `links`, it is scored and all links are watched."""

    lies: Lies
    seed: int
    links: tuple[int, ...] | None
    tolerance: float


class Experiment:
    """One cell, in which every link is truthful unless it is told to lie."""

    def __init__(
        self,
        scenario: Scenario,
        watched: Sequence[int],
        run: Run,
        progress: Callable[[int, int], None] | None,
        *,
        stage: StageName | None,
        coupled: bool,
    ) -> None:
        truthful = replace(
            scenario,
            cell=replace(scenario.cell, seed=scenario.cell_seed),
            link=tuple(replace(link, strategy=None) for link in scenario.link),
            strategy={},
        )
        header = simulation.prepare(truthful)
        self.scenario, self.cell = header.scenario, header.cell
        self.result = (first := simulation.start(header, None)).finish()
        """The truthful run, with the scenario's own seed and tolerance."""
        if scenario.assignment and not scenario.timeline:  # The channels follow from the blocks.
            self.truths = [link.knowledge.truth for link in first.network.links]
        self.stage = stage
        """The stage that lies are kept to, if any."""
        aware = stages_for(scenario)[-1].interference_aware
        self.coupled = coupled or aware or bool(scenario.timeline)
        """Whether links are judged under true interference."""
        self.searched = self.scenario
        """The scenario of all runs but `measure`'s. It may have a finer tolerance."""
        self.runner = SearchRunner(run, partial(_play, header, self.coupled), progress)
        self._header, self._watched = header, watched
        self._truthful: dict[int, RunOutcome] = {}

    @cached_property
    def truths(self) -> list[Worth]:
        """Each link's true valuation."""
        return true_worths(self.scenario, self.cell)

    def __getstate__(self) -> dict[str, Any]:
        """A copy that travels to a worker can `play` and judge, but makes no runs itself."""
        kept = ("scenario", "cell", "searched", "_truthful")
        return {name: getattr(self, name) for name in kept}

    def sharpen(self, tolerance: float) -> None:
        """Search at this tolerance. Call it before the first run."""
        self.searched = _with_tolerance(self.scenario, tolerance)

    def result_at(self, tolerance: float) -> Result:
        """The truthful run at another tolerance."""
        scenario = _with_tolerance(self.scenario, tolerance)
        return simulation.run(replace(self._header, scenario=scenario), None)

    def truthful(self, seeds: Sequence[int]) -> list[RunOutcome]:
        """The runs with no lie. All searches share them, so they are made at once."""
        if new := [seed for seed in seeds if seed not in self._truthful]:
            played = self.runner.finish(self.play([((), seed) for seed in new], self._watched))
            self._truthful.update(zip(new, played, strict=True))
        return [self._truthful[seed] for seed in seeds]

    def play(
        self, runs: Sequence[tuple[Lies, int]], links: Sequence[int]
    ) -> Searching[list[RunOutcome]]:
        """The outcome for these links of each run's lies and seed, in the order given."""
        return (yield [_Task(*run, tuple(links), self.searched.protocol.tolerance) for run in runs])

    def measure(self, lies: Lies, seeds: Sequence[int]) -> Searching[list[RunOutcome]]:
        """Every link's outcome and the totals for each seed, as `simulate` would give them."""
        return (yield [_Task(lies, seed, None, self.scenario.protocol.tolerance) for seed in seeds])

    def gain(self, links: Iterable[int], truthful: RunOutcome, lying: RunOutcome) -> float:
        """What these links gain together, by their true valuations. Accurate in saturation."""
        pairs = (
            (self.truths[k - 1], truthful.link_outcomes[k], lying.link_outcomes[k]) for k in links
        )
        return math.fsum(
            truth.change(before.power_w, after.power_w) + (after.transfer - before.transfer)
            if before.utility is None or after.utility is None
            else after.utility - before.utility
            for truth, before, after in pairs
        )

    def utility(self, links: Iterable[int], played: RunOutcome) -> float:
        """The sum of these links' true utilities."""
        link_outcomes = ((self.truths[link - 1], played.link_outcomes[link]) for link in links)
        return math.fsum(
            truth.value(outcome.power_w) + outcome.transfer
            if outcome.utility is None
            else outcome.utility
            for truth, outcome in link_outcomes
        )


def interval(values: Collection[float]) -> tuple[float, float]:
    """The 95% interval of the mean over seeds. One value is its own interval."""
    mean, estimate = fmean(values), Moments(map(float, values)).allowing_for_skew()
    if estimate.low is None or estimate.high is None:
        return mean, mean
    return min(estimate.low, mean), max(estimate.high, mean)


def is_steady(scenario: Scenario) -> bool:
    """Whether the channel and the links' measurements are the same on every seed."""
    channel = scenario.channel
    lossless = channel.model == "bernoulli" and not (channel.loss or channel.jitter_ms)
    return (lossless or channel.model == "ideal") and not scenario.sensing.error_db


def lying_stage(scenario: Scenario, *, whole: bool) -> StageName | None:
    """The stage that lies are kept to, so that an exchange's start and target stay as they are."""
    has_exchange = stages_for(scenario)[-1].stage == "exchange"
    return "exchange" if has_exchange and not (whole and pricing_of(scenario)) else None


def pricing_of(scenario: Scenario) -> Mechanism | None:
    """The mechanism that hands out the budget, unless the scenario gives an exchange's start."""
    return next((each for each in stages_for(scenario) if each.stage == "pricing"), None)


def utility_of(result: Result, link: int, *, coupled: bool) -> float:
    """What a link is judged by."""
    scores = result.links[link - 1]
    if result.timeline:
        return scores.mean_utility or 0.0
    return scores.coupled_value + scores.transfer if coupled else scores.utility


def _with_tolerance(scenario: Scenario, tolerance: float) -> Scenario:
    return replace(scenario, protocol=replace(scenario.protocol, tolerance=tolerance))


def _play(truthful: Header, coupled: bool, task: _Task) -> RunOutcome:
    strategies = {str(link): strategy for link, strategy in task.lies}
    scenario = replace(truthful.scenario, seed=task.seed, strategy=strategies)
    header = replace(truthful, scenario=with_silences(_with_tolerance(scenario, task.tolerance)))
    if coupled or scenario.assignment or task.links is None:
        run = simulation.start(header, None)
        network, result = run.network, run.finish()
        prices = {link: block.price for block in result.blocks for link in block.links}
        link_outcomes = {
            k.id: LinkOutcome(
                k.power_w, k.transfer, prices.get(k.id), utility_of(result, k.id, coupled=coupled)
            )
            for k in result.links
            if task.links is None or k.id in task.links
        }
        totals = _totals(result, coupled=coupled)
    else:  # Each link's channel is known beforehand, and scoring would double the time.
        network, totals = simulation.negotiate(header, None), _NOT_SCORED
        link_outcomes = {link: _unscored_outcome(network, link) for link in task.links}
    nodes = network.assigner, *network.centers, *network.links
    return RunOutcome(link_outcomes, any(node.used_randomness for node in nodes if node), totals)


def _totals(result: Result, *, coupled: bool) -> Totals:
    settled = float(result.status in ("settled", "no_trade"))
    if means := result.timeline:
        if means.negotiations:  # A continuous protocol has none, and its status stands.
            settled = means.settled_share or 0.0
        return Totals(settled, means.welfare, means.revenue, result.center.gain)
    welfare = result.coupled_welfare if coupled else result.welfare
    return Totals(settled, welfare, 0.0 - result.center.paid, result.center.gain)


def _unscored_outcome(network: Network, link: int) -> LinkOutcome:
    node, block = network.links[link - 1], network.context.cell.links[link - 1].block
    prices = (center.outcome.price for center in network.centers if center.block.id == block)
    return LinkOutcome(
        node.transmitter.power_w,
        math.fsum(entry.amount for entry in node.transmitter.books),
        next(prices, None),
    )
