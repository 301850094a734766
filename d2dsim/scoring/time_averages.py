"""A timeline's scores: the world is sampled on a grid, under whatever powers were on air.

Samples are scored in batches after the fact. The world does not depend on who looks at it, so this
disturbs nothing, and memory does not grow with the duration.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np
from msgspec.structs import astuple
from numpy.typing import NDArray

from d2dsim.network.assembly import TimelineNetwork
from d2dsim.network.clock import Alarm, Phase, Waiting, to_ns
from d2dsim.network.limits import equal_powers_w
from d2dsim.network.outcomes import LinkStatus
from d2dsim.network.schedules.timeline import TimelineSchedule, warm_up_ns
from d2dsim.result import TimelineResult
from d2dsim.scoring.coupled_scores import CoupledScorer
from d2dsim.scoring.floor_counts import added_up, count_floors
from d2dsim.scoring.net_welfare import BLOCK_SLOT_KHZ_MS, NetWelfare
from d2dsim.trace.records import FloorCounts, Samples
from d2dsim.versions import NEVER_JOINED
from d2dsim.world.cell import Block
from d2dsim.world.geometry import Floats

SAMPLES_A_RECORD = 100
_PATHS_AT_ONCE = 100_000
BUDGET_ROUNDING = 1e-9


def samples_at_once(links: int) -> int:
    """For how many samples the gains among so many links are worked out in one go."""
    return max(_PATHS_AT_ONCE // (links + 1) ** 2, 1)


class _Batch(NamedTuple):
    """Links' statuses, with a row for each sample and a column for each of `links`."""

    t_ns: NDArray[np.int64]
    links: list[int]
    present: NDArray[np.bool_]
    power_w: Floats
    rent: Floats
    measured_ns: Floats
    on_block: Floats


@dataclass
class _Sums:
    """Sums over the samples so far. `aged` counts the terms of `age_ns`."""

    welfare: float = 0.0
    cellular_rate: float = 0.0
    power_w: float = 0.0
    equal_power_welfare: float = 0.0
    equal_power_rate: float = 0.0
    equal_power_w: float = 0.0
    over_budget: int = 0
    age_ns: float = 0.0
    aged: int = 0
    present_ns: int = 0
    """The time after the warm-up for which each link was there, added up."""


class TimeAverages:
    """Samples a timeline's welfare. Create it before the run starts.

    A sample sees all that happened at its instant.
    """

    def __init__(self, network: TimelineNetwork, scorer: CoupledScorer) -> None:
        timeline = network.timeline
        self._network = network
        self._scenario = network.context.scenario
        self._cell = network.context.cell
        self._scorer = scorer
        self._duration_ns = to_ns(timeline.duration_ms)
        self._warm_up_ns = warm_up_ns(network.context, timeline)
        self._grid = network.context.grid(timeline.sample_ms)
        first = self._grid.first_from(to_ns(timeline.warmup_ms))
        self._points = range(first, self._grid.first_from(self._duration_ns))
        self.count = len(self._points)
        self.floors = FloorCounts()
        self._latest: dict[int, LinkStatus] = {}  # Of the links that are present.
        self._blocks_in_use: set[int] = set()
        self._sums = _Sums()
        self._net = NetWelfare(self._scenario) if network.channel.has_spectrum else None
        self._at_shares = np.zeros(len(self._net.shares) if self._net else 0)
        # Sums for each link, by its id.
        self._samples, self._rate, self._value, self._rent = np.zeros((4, len(network.links) + 1))
        self._present_ns = [0] * (len(network.links) + 1)
        network.env.process(self._run())

    def of_link(self, link: int) -> dict[str, float | None]:
        """The fields of a link's result. Its means are over the time that it was present."""
        samples = self._samples[link]
        present_ms = self._present_ns[link] / 1e6
        if not samples:
            return {"present_ms": present_ms}
        return {
            "mean_rate": float(self._rate[link] / samples),
            "mean_utility": float((self._value[link] + self._rent[link]) / samples),
            "present_ms": present_ms,
        }

    def finish(self) -> TimelineResult:
        """The cell's figures. Call it once, when the run has ended, and before `of_link`."""
        self._take_history()
        for status in self._latest.values():
            self._count_presence(status, self._duration_ns)
        schedules = self._network.schedules
        counts = [each.counts() for each in self._schedules_in_use()]
        ended = sum(each.ended for each in counts)
        busy_ns = sum(each.busy_ns for each in counts)
        scored_ns = self._duration_ns - self._warm_up_ns
        seconds = self._duration_ns / 1e9
        assigner = self._network.assigner
        paid_for_blocks = assigner.ledger.paid if assigner else 0
        net = self._net if self._network.meters_spectrum else None
        return TimelineResult(
            welfare=self._sums.welfare / self.count,
            equal_power_welfare=self._sums.equal_power_welfare / self.count,
            sum_rate=float(self._rate.sum()) / self.count,
            cellular_rate=self._sums.cellular_rate / self.count,
            revenue=0.0 - float(self._rent.sum()) / self.count,
            paid=math.fsum(schedule.paid() for schedule in schedules) + paid_for_blocks,
            negotiations=max(schedule.counts().begun for schedule in schedules),
            settled_share=sum(each.settled for each in counts) / ended if ended else None,
            negotiating_share=busy_ns / len(counts) / scored_ns,
            mean_rounds=sum(each.rounds for each in counts) / ended if ended else None,
            mean_age_ms=self._sums.age_ns / self._sums.aged / 1e6 if self._sums.aged else None,
            mean_links=self._sums.present_ns / scored_ns,
            bytes_per_s=self._network.wire.counters.bytes / seconds,
            control_energy_j_per_s=math.fsum(self._network.meter.energy_j) / seconds,
            mean_power_w=self._sums.power_w / self.count,
            over_budget_share=self._sums.over_budget / self.count / len(counts),
            **(self._net_figures(net) if net else {}),
        )

    def _net_figures(self, net: NetWelfare) -> dict[str, float | None]:
        """What the signalling after the warm-up cost, in spectrum and in energy."""
        meter = self._network.meter
        radio = self._scenario.radio
        scored_ms = (self._duration_ns - meter.scored_from_ns) / 1e6
        control_khz = BLOCK_SLOT_KHZ_MS * meter.scored.block_slots / scored_ms
        control_w = 1000 * meter.scored.energy_j / scored_ms
        circuit_w = self._samples[1:] @ [link.circuit_power_w for link in self._cell.links]
        bits_a_rate = 1000 * radio.bandwidth_khz / (math.log(2) if radio.log_base == "e" else 1)

        def bits_per_j(rate: float, power_w: float) -> float | None:
            return float(bits_a_rate * rate / (power_w + circuit_w)) if circuit_w else None

        welfare = self._at_shares / self.count
        baseline = self._sums.equal_power_welfare / self.count
        return {
            "control_khz": control_khz,
            "net_welfare": net.at(welfare, control_khz),
            "break_even_khz": net.break_even_khz(welfare, baseline, control_khz),
            "bits_per_j": bits_per_j(self._rate.sum(), self._sums.power_w + control_w * self.count),
            "equal_power_bits_per_j": bits_per_j(
                self._sums.equal_power_rate, self._sums.equal_power_w
            ),
        }

    def _run(self) -> Waiting[None]:
        env = self._network.env
        for first in range(0, self.count, SAMPLES_A_RECORD):
            t_ns = self._grid.times_ns(self._points[first : first + SAMPLES_A_RECORD])
            yield Alarm(env, int(t_ns[-1]) - env.now, Phase.SAMPLE)
            batch = self._batch(t_ns)
            self._add(batch, self._network.sensor.measure(Samples, 0, partial(self._score, batch)))

    def _take_history(self) -> list[LinkStatus]:
        """The statuses that held at some time since the last call, in order."""
        statuses = [*self._latest.values(), *self._network.presence.history]
        for status in self._network.presence.history:
            if before := self._latest.pop(status.link, None):
                self._count_presence(before, status.t_ns)
            if status.present:
                self._latest[status.link] = status
        self._network.presence.history.clear()
        return statuses

    def _count_presence(self, status: LinkStatus, until_ns: int) -> None:
        """Count the time for which a link was there with this status."""
        self._present_ns[status.link] += until_ns - status.t_ns
        if until_ns < self._warm_up_ns:
            return
        self._sums.present_ns += until_ns - max(status.t_ns, self._warm_up_ns)
        if status.on_block:
            self._blocks_in_use.add(self._network.presence.block_of[status.link])

    def _schedules_in_use(self) -> list[TimelineSchedule]:
        """Those of the blocks that had a link after the warm-up, or all if none had."""
        schedules = self._network.schedules
        in_use = self._blocks_in_use
        if NEVER_JOINED in self._network.context.uncorrected:
            in_use = {each.center.block.id for each in schedules if each.center.block.links}
        return [each for each in schedules if each.center.block.id in in_use] or schedules

    def _batch(self, t_ns: NDArray[np.int64]) -> _Batch:
        statuses = self._take_history()
        links = sorted({status.link for status in statuses if status.present})
        # Each sample gets the number of its link's latest status. Number 0 is an absent link's.
        absent = LinkStatus(0, 0, False, 0.0, 0.0, math.nan, False)
        cells = chain.from_iterable(map(astuple, [absent, *statuses]))
        table = np.fromiter(cells, float).reshape(len(statuses) + 1, -1).T
        since_ns = table[0]
        ids = table[1]
        fields = table[2:]
        numbers = np.flatnonzero(np.isin(ids, links))
        rows = t_ns.searchsorted(since_ns[numbers])
        latest = np.zeros((len(t_ns), len(links)), int)
        np.maximum.at(latest, (rows, np.searchsorted(links, ids[numbers])), numbers)
        present, *figures = fields[:, np.maximum.accumulate(latest)]
        return _Batch(t_ns, links, present > 0, *figures)

    def _add(self, batch: _Batch, samples: Samples) -> None:
        self._sums.welfare += math.fsum(samples.welfare)
        self._sums.equal_power_welfare += math.fsum(samples.equal_power_welfare)
        self._sums.cellular_rate += math.fsum(samples.cellular_rate)
        self._rate[batch.links] += samples.rate
        self._value[batch.links] += samples.value
        self._samples[batch.links] += batch.present.sum(axis=0)
        self._rent[batch.links] += batch.rent.sum(axis=0)
        self._at_shares += samples.welfare_at_shares or 0.0
        self._sums.equal_power_rate += samples.equal_power_rate
        self._sums.equal_power_w += samples.equal_power_w
        if samples.floors:
            self.floors = added_up([self.floors, samples.floors])
        self._sums.power_w += float(batch.power_w.sum())
        for block in self._cell.blocks:
            on_air_w = batch.power_w @ self._on(block, batch)
            self._sums.over_budget += int((on_air_w > block.budget_w * (1 + BUDGET_ROUNDING)).sum())
        age_ns = batch.t_ns[:, None] - batch.measured_ns
        self._sums.age_ns += float(np.nansum(age_ns))
        self._sums.aged += int(np.isfinite(age_ns).sum())

    def _score(self, batch: _Batch) -> Samples:
        scorer = self._scorer
        blocks = self._cell.blocks
        net = self._net
        scenario = self._scenario
        floors = []
        rate, value = np.zeros((2, *batch.power_w.shape))
        equal_power_welfare, cellular_rate = np.zeros((2, len(batch.t_ns)))
        at_shares = np.zeros(len(self._at_shares))
        equal_rate = 0.0
        equal_w = 0.0
        for block in blocks:
            for rows, columns in self._stretches(batch, block):
                links = tuple(batch.links[column] for column in columns)
                gains = self._network.site.world.gains(block.id, links, batch.t_ns[rows] / 1e6)
                power_w = batch.power_w[rows, columns]
                outlook = scorer.outlook(block, gains)
                scores = scorer.on_block(links, gains, power_w)
                rate[rows, columns] = scores.rate
                value[rows, columns] = scores.value
                cellular_rate[rows] += outlook.cellular_rate((gains.to_bs * power_w).sum(axis=1))
                if scenario.assignment:
                    floors.append(count_floors(scenario, outlook, power_w, scores.sinr))
                if not links:
                    continue
                baseline_w = equal_powers_w(scenario, block.budget_w, outlook)
                equal = scorer.on_block(links, gains, baseline_w)
                equal_power_welfare[rows] += equal.value.sum(axis=1)
                if net:
                    at_shares += scorer.welfare_at_shares(links, scores.sinr, power_w, net.shares)
                    equal_rate += float(equal.rate.sum())
                    equal_w += float(baseline_w.sum())
        return Samples(
            self._network.env.now,
            0,
            first_ns=int(batch.t_ns[0]),
            welfare=tuple(value.sum(axis=1).tolist()),
            equal_power_welfare=tuple(equal_power_welfare.tolist()),
            cellular_rate=tuple((cellular_rate / len(blocks)).tolist()),
            links=tuple(batch.links),
            rate=tuple(rate.sum(axis=0).tolist()),
            value=tuple(value.sum(axis=0).tolist()),
            welfare_at_shares=tuple(at_shares.tolist()),
            equal_power_rate=equal_rate,
            equal_power_w=equal_w,
            floors=added_up(floors) if floors else None,
        )

    def _on(self, block: Block, batch: _Batch) -> NDArray[np.bool_]:
        """Which of a batch's links are on a block."""
        block_of = self._network.presence.block_of
        return np.array([block_of[link] == block.id for link in batch.links], bool)

    def _stretches(self, batch: _Batch, block: Block) -> Iterator[tuple[slice, list[int]]]:
        """Runs of samples in which the same links are on a block, with those links' columns."""
        present = (batch.on_block > 0) & self._on(block, batch)
        changes = np.flatnonzero((present[1:] != present[:-1]).any(axis=1)) + 1
        for first, end in pairwise([0, *changes.tolist(), len(present)]):
            columns = np.flatnonzero(present[first]).tolist()
            step = samples_at_once(len(columns))
            for row in range(first, end, step):
                yield slice(row, min(row + step, end)), columns
