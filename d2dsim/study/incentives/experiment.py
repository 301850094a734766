"""An audit's experiments: one cell, run through the real protocol with given lies and seeds."""

import math
from collections.abc import Iterable, Sequence
from functools import partial
from typing import NamedTuple

from msgspec.structs import replace

from d2dsim import simulation
from d2dsim.network.assembly import Network
from d2dsim.scenario.schema import Scenario, Strategy
from d2dsim.study.workers import Run
from d2dsim.trace.records import Header
from d2dsim.world.cell import true_worths

Lies = tuple[tuple[int, Strategy], ...]
"""The links that lie, each with its strategy."""


class LinkOutcome(NamedTuple):
    """What a link has at the end of a run, and its block's price."""

    power_w: float
    transfer: float
    price: float | None


class RunOutcome(NamedTuple):
    """One run: the lot of each watched link, and whether the mechanism left anything to chance."""

    lots: dict[int, LinkOutcome]
    drew: bool


class Experiment:
    """Holds the cell fixed, with every link truthful unless it is told to lie."""

    def __init__(self, scenario: Scenario, watched: Sequence[int], run: Run) -> None:
        truthful = replace(
            scenario,
            cell=replace(scenario.cell, seed=scenario.cell_seed),
            link=tuple(replace(link, strategy=None) for link in scenario.link),
            strategy={},
        )
        self.header = simulation.prepare(truthful)
        self.truths = true_worths(self.header.scenario, self.header.cell)
        self._watched, self._run = tuple(watched), run
        self._truthful: dict[int, RunOutcome] = {}

    def set_tolerance(self, tolerance: float) -> None:
        """Change the price search's tolerance, before the first run."""
        scenario = self.header.scenario
        rules = replace(scenario.protocol, tolerance=tolerance)
        self.header = replace(self.header, scenario=replace(scenario, protocol=rules))

    def truthful(self, seeds: Sequence[int]) -> list[RunOutcome]:
        """The runs with no lie, which all links' experiments share."""
        new = [seed for seed in seeds if seed not in self._truthful]
        self._truthful.update(zip(new, self.play([((), seed) for seed in new]), strict=True))
        return [self._truthful[seed] for seed in seeds]

    def play(self, runs: Sequence[tuple[Lies, int]]) -> list[RunOutcome]:
        """Each run's outcome, in the order given."""
        outcomes = dict(self._run(partial(_play, self.header, self._watched), enumerate(runs)))
        return [outcomes[index] for index in range(len(runs))]

    def gain(self, links: Iterable[int], truthful: RunOutcome, lying: RunOutcome) -> float:
        """What these links gain together, by their true valuations. Accurate in saturation."""
        pairs = ((self.truths[k - 1], truthful.lots[k], lying.lots[k]) for k in links)
        return math.fsum(
            truth.change(before.power_w, after.power_w) + (after.transfer - before.transfer)
            for truth, before, after in pairs
        )

    def utility(self, links: Iterable[int], played: RunOutcome) -> float:
        """The sum of these links' true utilities."""
        lots = ((self.truths[link - 1], played.lots[link]) for link in links)
        return math.fsum(truth.value(lot.power_w) + lot.transfer for truth, lot in lots)

    def center_gain(self, lies: Lies, seeds: Sequence[int]) -> float:
        """The mean of what the exchange adds for the microBS."""
        return math.fsum(self._run(partial(_center_gain, self.header, lies), seeds)) / len(seeds)


def _told(header: Header, lies: Lies, seed: int) -> Header:
    strategies = {str(link): strategy for link, strategy in lies}
    return replace(header, scenario=replace(header.scenario, seed=seed, strategy=strategies))


def _play(
    header: Header, watched: Sequence[int], task: tuple[int, tuple[Lies, int]]
) -> tuple[int, RunOutcome]:
    index, (lies, seed) = task
    network = simulation.negotiate(_told(header, lies, seed), None)
    lots = {link: _lot(network, link) for link in [link for link, _ in lies] or watched}
    return index, RunOutcome(lots, any(center.draws for center in network.centers))


def _lot(network: Network, link: int) -> LinkOutcome:
    node, block = network.links[link - 1], network.medium.cell.links[link - 1].block
    prices = (center.outcome.price for center in network.centers if center.block.id == block)
    return LinkOutcome(
        node.power_w, math.fsum(entry.amount for entry in node.books), next(prices, None)
    )


def _center_gain(header: Header, lies: Lies, seed: int) -> float:
    return simulation.run(_told(header, lies, seed), None).center.gain
