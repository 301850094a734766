"""Experiments on one cell: runs through the real protocol, with given lies and seeds."""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import NamedTuple, TypeVar

from msgspec.structs import replace

from d2dsim import simulation
from d2dsim.network.assembly import Network
from d2dsim.result import Result
from d2dsim.scenario.schema import Scenario, Strategy
from d2dsim.scenario.stages import stages_for
from d2dsim.scoring.evaluation import coupled_optimum
from d2dsim.scoring.score import ScoredRun
from d2dsim.study.incentives.run_count import RunCount
from d2dsim.study.workers import Run
from d2dsim.trace.records import Header
from d2dsim.world.cell import true_worths
from protocols.core.actions import StageName

Lies = tuple[tuple[int, Strategy], ...]
"""The links that lie, each with its strategy."""
Answer = TypeVar("Answer")


class LinkOutcome(NamedTuple):
    """What a link has at the end of a run, and its block's price."""

    power_w: float
    transfer: float
    price: float | None
    utility: float | None = None
    """Under true interference or over a timeline, where power and transfer do not tell it."""


class RunOutcome(NamedTuple):
    """One run: the lot of each watched link, and whether the mechanism left anything to chance."""

    lots: dict[int, LinkOutcome]
    drew: bool


class Experiment:
    """Holds the cell fixed, with every link truthful unless it is told to lie."""

    def __init__(
        self, scenario: Scenario, watched: Sequence[int], run: Run, count: RunCount
    ) -> None:
        truthful = replace(
            scenario,
            cell=replace(scenario.cell, seed=scenario.cell_seed),
            link=tuple(replace(link, strategy=None) for link in scenario.link),
            strategy={},
        )
        self.header = self._as_given = simulation.prepare(truthful)
        self.truths = true_worths(self.header.scenario, self.header.cell)
        self.result = simulation.run(self.header, None)
        """The truthful run, with the scenario's own seed and tolerance."""
        self.coupled = bool(scenario.timeline) or stages_for(scenario)[-1].interference_aware
        """Whether links are judged under true interference."""
        self._watched, self._run, self._count = tuple(watched), run, count
        self._truthful: dict[int, RunOutcome] = {}

    def set_tolerance(self, tolerance: float) -> None:
        """Change the protocol's tolerance for all but `measure`, before the first run."""
        self.header = with_tolerance(self.header, tolerance)

    def truthful(self, seeds: Sequence[int]) -> list[RunOutcome]:
        """The runs with no lie, which all links' experiments share."""
        new = [seed for seed in seeds if seed not in self._truthful]
        played = self.play([((), seed) for seed in new], self._watched)
        self._truthful.update(zip(new, played, strict=True))
        return [self._truthful[seed] for seed in seeds]

    def play(self, runs: Sequence[tuple[Lies, int]], links: Sequence[int]) -> list[RunOutcome]:
        """Each run's outcome for these links, in the order given."""
        play = _play_and_score if self.coupled else _play
        return self._each(partial(play, tuple(links)), self.header, runs)

    def measure(
        self, figures: Callable[[Result], Answer], lies: Lies, seeds: Sequence[int]
    ) -> list[Answer]:
        """Figures from the whole result for each seed, as `simulate` would give it."""
        return self._each(partial(_measure, figures), self._as_given, [(lies, x) for x in seeds])

    def gain(self, links: Iterable[int], truthful: RunOutcome, lying: RunOutcome) -> float:
        """What these links gain together, by their true valuations. Accurate in saturation."""
        pairs = ((self.truths[k - 1], truthful.lots[k], lying.lots[k]) for k in links)
        return math.fsum(
            truth.change(before.power_w, after.power_w) + (after.transfer - before.transfer)
            if before.utility is None or after.utility is None
            else after.utility - before.utility
            for truth, before, after in pairs
        )

    def utility(self, links: Iterable[int], played: RunOutcome) -> float:
        """The sum of these links' true utilities."""
        lots = ((self.truths[link - 1], played.lots[link]) for link in links)
        return math.fsum(
            truth.value(lot.power_w) + lot.transfer if lot.utility is None else lot.utility
            for truth, lot in lots
        )

    def best_welfare(self) -> float:
        """The most welfare that the cell is known to allow. A timeline has only the truth's."""
        if self.result.timeline:
            return self.result.timeline.welfare
        if self.coupled:
            return max(
                coupled_optimum(self._as_given.scenario).welfare, self.result.coupled_welfare
            )
        return self.result.optimum.welfare

    def _each(
        self, function: Callable[[Header], Answer], header: Header, runs: Sequence[tuple[Lies, int]]
    ) -> list[Answer]:
        answers = {}
        for index, answer in self._run(partial(_told, function, header), enumerate(runs)):
            answers[index] = answer
            self._count.add()
        return [answers[index] for index in range(len(runs))]


def is_steady(scenario: Scenario) -> bool:
    """Whether the channel does the same on every seed."""
    channel = scenario.channel
    lossless = channel.model == "bernoulli" and not (channel.loss or channel.jitter_ms)
    return lossless or channel.model == "ideal"


def lying_stage(scenario: Scenario, *, whole: bool) -> StageName | None:
    """The stage that lies are kept to, so that an exchange's start and target stay as they are."""
    return "exchange" if stages_for(scenario)[-1].stage == "exchange" and not whole else None


def utility_of(result: Result, link: int, *, coupled: bool) -> float:
    """What a link is judged by."""
    scores = result.links[link - 1]
    if result.timeline:
        return scores.mean_utility or 0.0
    return scores.coupled_value + scores.transfer if coupled else scores.utility


def with_tolerance(header: Header, tolerance: float) -> Header:
    """The same run, with another `protocol.tolerance`."""
    rules = replace(header.scenario.protocol, tolerance=tolerance)
    return replace(header, scenario=replace(header.scenario, protocol=rules))


def _told(
    function: Callable[[Header], Answer], header: Header, task: tuple[int, tuple[Lies, int]]
) -> tuple[int, Answer]:
    index, (lies, seed) = task
    strategies = {str(link): strategy for link, strategy in lies}
    scenario = replace(header.scenario, seed=seed, strategy=strategies)
    return index, function(replace(header, scenario=scenario))


def _measure(figures: Callable[[Result], Answer], header: Header) -> Answer:
    return figures(simulation.run(header, None))


def _play(links: Sequence[int], header: Header) -> RunOutcome:
    network = simulation.negotiate(header, None)
    lots = {link: _lot(network, link) for link in links}
    return RunOutcome(lots, any(center.draws for center in network.centers))


def _play_and_score(links: Sequence[int], header: Header) -> RunOutcome:
    network = Network(header, None)
    result, lots = ScoredRun(network).finish(), {}
    prices = {link: block.price for block in result.blocks for link in block.links}
    for link in links:
        scores, utility = result.links[link - 1], utility_of(result, link, coupled=True)
        lots[link] = LinkOutcome(scores.power_w, scores.transfer, prices.get(link), utility)
    return RunOutcome(lots, any(center.draws for center in network.centers))


def _lot(network: Network, link: int) -> LinkOutcome:
    node, block = network.links[link - 1], network.medium.cell.links[link - 1].block
    prices = (center.outcome.price for center in network.centers if center.block.id == block)
    return LinkOutcome(
        node.power_w, math.fsum(entry.amount for entry in node.books), next(prices, None)
    )
