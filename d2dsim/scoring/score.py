"""Turns a finished network into a result. Unlike the microBS, a scorer sees everything.

Every run is scored in the same steps: take each block's last negotiation, measure the physical
layer under its powers, score the links and the blocks, and add them up. A `Scorer` for each kind of
run says how to measure, and adds the figures that only that kind has.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import partial

import numpy as np
from msgspec.structs import replace

from d2dsim.network.assembly import Network, Progress, TimelineNetwork
from d2dsim.network.limits import equal_powers_w
from d2dsim.network.outcomes import EndedNegotiation, LinkOutcome
from d2dsim.result import BlockResult, LinkResult, Result
from d2dsim.scoring.assignment_score import with_rented_blocks, with_sold_blocks
from d2dsim.scoring.block_score import BlockScore
from d2dsim.scoring.cell_score import cell_result, with_collisions_named
from d2dsim.scoring.coupled_scores import CoupledScorer, LinkScores
from d2dsim.scoring.floor_counts import added_up, count_floors
from d2dsim.scoring.net_welfare import NetWelfare
from d2dsim.scoring.time_averages import BUDGET_ROUNDING, TimeAverages
from d2dsim.trace.records import End, FloorCounts, Measure
from d2dsim.world.geometry import Floats
from d2dsim.world.interferers import equal_share_w
from d2dsim.world.units import dbm_to_w, from_db, gains_to_db
from d2dsim.world.world import World

Endings = Sequence[EndedNegotiation]


class ScoredRun:
    """A run that has been started. Advance its `network` to any times, and then finish it."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self._scorer = _scorer_for(network)

    def finish(self, progress: Progress | None = None) -> Result:
        """Run to the end, score the run, and write its last two records."""
        self.network.run(progress)
        result = self._scorer.score()
        if sink := self.network.context.sink:
            sink(End(self.network.env.now, 0, result.to_dict()))
        return result


def _scorer_for(network: Network) -> "Scorer":
    if isinstance(network, TimelineNetwork):
        return TimelineScorer(network)
    return AssignedSnapshotScorer(network) if network.assigner else SnapshotScorer(network)


class Scorer(ABC):
    """Scores one run. Create it before the run starts."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self._scenario = network.context.scenario
        self._cell = network.context.cell
        self._world = network.site.world
        self._coupled = CoupledScorer(self._scenario, self._cell, network.site.truths)

    def score(self) -> Result:
        """The result of the run, which has ended."""
        network = self._network
        network.channel.on_run_end()
        endings = [schedule.last_negotiation() for schedule in network.schedules]
        outcomes = self._link_outcomes(endings)
        power_w = np.array([outcome.power_w for outcome in outcomes])
        measure = network.sensor.measure(Measure, 0, partial(self._measure, endings, power_w))

        gain_db = measure.gain_db or [link.gain_db for link in self._cell.links]
        gain = np.array([from_db(each) for each in gain_db])
        coupled = self._coupled.links(self._ids, gain, np.array(measure.interference_w), power_w)
        blocks = [
            BlockScore(network, ending, self._ended_ns(ending), measure, coupled.value)
            for ending in endings
        ]
        result = cell_result(network, blocks, outcomes, coupled)
        result = self._completed(result, endings, coupled, power_w)
        return with_collisions_named(result, network.wire.counters)

    @abstractmethod
    def _measure(self, endings: Endings, power_w: Floats) -> Measure:
        """The physical layer under these powers, when each block's last negotiation ended."""

    @abstractmethod
    def _ended_ns(self, ending: EndedNegotiation) -> int:
        """When a block's part in the run ended."""

    @abstractmethod
    def _completed(
        self, result: Result, endings: Endings, coupled: LinkScores, power_w: Floats
    ) -> Result:
        """The result with the figures that only this kind of run has."""

    @property
    def _ids(self) -> range:
        return range(1, len(self._cell.links) + 1)

    def _link_outcomes(self, endings: Endings) -> list[LinkOutcome]:
        """Every link's outcome. One that was in no block's last negotiation has nothing."""
        known = {link: outcome for ending in endings for link, outcome in ending.links.items()}
        crashed = self._network.presence.crashed
        return [
            known.get(link) or LinkOutcome(truth, 0.0, 0.0, (), link in crashed)
            for link, truth in zip(self._ids, self._coupled.truths, strict=True)
        ]

    def _measure_blocks(self, endings: Endings, t_ms: Sequence[float], power_w: Floats) -> Measure:
        """The gains and the interference among the links on each block, each at its own time."""
        interference_w = np.zeros(len(self._cell.links))
        gain_db = np.array([link.gain_db for link in self._cell.links])
        for ending, block_ms in zip(endings, t_ms, strict=True):
            gains = self._world.gains_at(ending.block.id, ending.present, block_ms)
            members = np.array(ending.present, int) - 1
            interference_w[members] = gains.interference_w(power_w[members])
            gain_db[members] = gains_to_db(gains.own)
        now = self._network.env.now
        return Measure(now, 0, tuple(interference_w.tolist()), gain_db=tuple(gain_db.tolist()))


class SnapshotScorer(Scorer):
    """Scores a snapshot, beside equal power and net of its signalling."""

    def _measure(self, endings: Endings, power_w: Floats) -> Measure:
        interference_w = self._world.interference_at_start_w(power_w)
        aged_db = self._aged_gains_db(endings)
        return Measure(self._network.env.now, 0, tuple(interference_w.tolist()), aged_db)

    def _ended_ns(self, ending: EndedNegotiation) -> int:
        return ending.ended_ns

    def _completed(
        self, result: Result, endings: Endings, coupled: LinkScores, power_w: Floats
    ) -> Result:
        values = (self._values_at_equal_power(ending) for ending in endings if ending.present)
        baseline = math.fsum(value for on_block in values for value in on_block)
        payback_ms = None
        if result.messages.block_slots is not None:
            net = NetWelfare(self._scenario)
            welfare = self._coupled.welfare_at_shares(self._ids, coupled.sinr, power_w, net.shares)
            payback_ms = net.payback_ms(welfare, baseline, result.messages.block_slots)
        return replace(
            result,
            equal_power_welfare=baseline,
            payback_ms=payback_ms,
            over_budget=any(_is_over_budget(block, result.links) for block in result.blocks),
        )

    def _aged_gains_db(self, endings: Endings) -> tuple[float, ...] | None:
        """Each link's gain when its block's allocation took effect, if anything moves."""
        if not self._scenario.radio.speed_kmh:
            return None
        lag_s = {ending.block.id: ending.effect_ns / 1e9 for ending in endings}
        lags_s = [lag_s.get(block, 0.0) for block in self._network.presence.block_of[1:]]
        return tuple(self._final_world().aged_gains_db(lags_s, self._scenario.seed).tolist())

    def _final_world(self) -> World:
        """The world with each link on the block that it has at the end."""
        return self._world

    def _equal_power_w(self, ending: EndedNegotiation) -> float:
        budget_w = self._cell.blocks[ending.block.id - 1].budget_w
        return float(equal_powers_w(self._scenario, budget_w, ending.outlook)[0])

    def _values_at_equal_power(self, ending: EndedNegotiation) -> list[float]:
        """The true values on a block. The cell was drawn with the interference of equal shares."""
        equal_w = self._equal_power_w(ending)
        budget_w = self._cell.blocks[ending.block.id - 1].budget_w
        lowered = equal_w / equal_share_w(self._scenario, budget_w, len(ending.present))
        values = []
        for number in ending.present:
            truth = self._coupled.truths[number - 1]
            if lowered < 1:
                link = self._cell.links[number - 1]
                outside_w = dbm_to_w(link.outside_dbm)
                from_links_w = dbm_to_w(link.interference_dbm) - outside_w
                floor_w = self._cell.noise_w + outside_w + lowered * from_links_w
                truth = truth.at(from_db(link.gain_db) / floor_w)
            values.append(truth.value(equal_w))
        return values


class AssignedSnapshotScorer(SnapshotScorer):
    """Scores a snapshot whose links' channels follow from the blocks that they were assigned."""

    def _measure(self, endings: Endings, power_w: Floats) -> Measure:
        measure = self._measure_blocks(endings, [0.0] * len(endings), power_w)
        return replace(measure, aged_gain_db=self._aged_gains_db(endings))

    def _completed(
        self, result: Result, endings: Endings, coupled: LinkScores, power_w: Floats
    ) -> Result:
        result = super()._completed(result, endings, coupled, power_w)
        floors = added_up(self._floors(ending, result) for ending in endings)
        return with_sold_blocks(result, self._network, floors)

    def _final_world(self) -> World:
        blocks = [block or None for block in self._network.presence.block_of[1:]]
        return World(self._scenario, self._world.assigned(blocks))

    def _values_at_equal_power(self, ending: EndedNegotiation) -> list[float]:
        """The true values on a block, whose links were sounded at these very powers."""
        equal_w = self._equal_power_w(ending)
        return [ending.links[link].truth.value(equal_w) for link in ending.present]

    def _floors(self, ending: EndedNegotiation, result: Result) -> FloorCounts:
        links = [result.links[link - 1] for link in ending.present]
        power_w = np.array([link.power_w for link in links])
        sinr = np.array([0.0 if link.sinr_db is None else from_db(link.sinr_db) for link in links])
        return count_floors(self._scenario, ending.outlook, power_w, sinr)


class TimelineScorer(Scorer):
    """Scores a timeline: its last negotiations, and its means over time."""

    def __init__(self, network: TimelineNetwork) -> None:
        super().__init__(network)
        self._averages = TimeAverages(network, self._coupled)

    def _measure(self, endings: Endings, power_w: Floats) -> Measure:
        return self._measure_blocks(endings, [ending.ended_ns / 1e6 for ending in endings], power_w)

    def _ended_ns(self, ending: EndedNegotiation) -> int:
        return self._network.env.now

    def _completed(
        self, result: Result, endings: Endings, coupled: LinkScores, power_w: Floats
    ) -> Result:
        averages = self._averages
        over_time = averages.finish()
        links = tuple(replace(link, **averages.of_link(link.id)) for link in result.links)
        result = replace(result, timeline=over_time, links=links)
        if self._network.assigner:
            return with_rented_blocks(result, self._network, averages.floors, averages.count)
        return result


def _is_over_budget(block: BlockResult, links: Sequence[LinkResult]) -> bool:
    on_air_w = math.fsum(links[link - 1].power_w for link in block.links)
    return on_air_w > block.budget_w * (1 + BUDGET_ROUNDING)
