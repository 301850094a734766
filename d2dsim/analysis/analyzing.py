"""Works out a trace's timing and overhead in one pass, in bounded memory."""

from collections.abc import Sequence
from typing import Any

from d2dsim.analysis.analysis_result import Analysis, BlockAnalysis, LinkAnalysis
from d2dsim.analysis.cost_settings import cost_settings
from d2dsim.analysis.distribution import spreads
from d2dsim.analysis.polls import InconsistentRecord
from d2dsim.analysis.tallies import Tally, traffic_figures
from d2dsim.analysis.tracking import RunTracker
from d2dsim.analysis.waits import WaitWatcher
from d2dsim.analysis.welfare import WelfareTracker
from d2dsim.errors import InputError, shown
from d2dsim.files import FilePath
from d2dsim.trace import records
from d2dsim.trace.reader import Trace, read_trace
from d2dsim.trace.run_name import run_name
from d2dsim.world.cell import Link
from protocols.core.membership import CELL_WIDE


def analyze(trace: FilePath | Trace) -> Analysis:
    """Where the time and the bytes of a recorded run went.

    A cut-off trace is analysed as far as it goes: see `Analysis.complete`. Raises InputError if
    the file is not a trace that this version reads.

    >>> trace = d2dsim.record(d2dsim.load_scenario("listed"))
    >>> analysis = d2dsim.analyze(trace)
    >>> analysis.round_time.mean_ms, analysis.timeouts
    (2.0, 0)
    """
    return Analyzer(read_trace(trace)).run()


class Analyzer:
    """The analysis of one trace. Call `run` once."""

    def __init__(self, trace: Trace, watch: WaitWatcher | None = None) -> None:
        self._trace = trace
        self._header = trace.assigned_header
        self._tracker = RunTracker(trace.header, watch)
        self.waits = self._tracker.waits
        self.flights = self._tracker.flights
        self.welfare = WelfareTracker(self._header)
        self._damage: str | None = None
        self._handlers = dict(self._tracker.handlers)
        self._handlers[records.Power] = self.welfare.power
        self._handlers[records.Samples] = self.welfare.samples

    def run(self, observers: Sequence[records.Sink] = ()) -> Analysis:
        """Read the trace. Each observer is shown every record too, which saves it a pass."""
        handler_of = self._handlers.get
        count = 0
        now_ns = 0
        for record in self._trace:
            count += 1
            now_ns = record.t_ns
            handler = handler_of(type(record))
            if handler:
                try:
                    handler(record)
                except InconsistentRecord as inconsistency:
                    if self._damage is None:
                        self._damage = f"line {self._trace.line}: {inconsistency}"[:300]
            for observe in observers:
                observe(record)
        try:
            return self._analysis(count, now_ns)
        except (OverflowError, ValueError):
            raise InputError(f"{self._trace.name}: it holds numbers too large to add up") from None

    def _analysis(self, count: int, now_ns: int) -> Analysis:
        flights = self.flights
        scenario = self._header.scenario
        tallies: dict[int, list[Tally]] = {block: [] for block in self._tracker.polls_by_block}
        for tally in flights.tallies.values():
            tally.flush()
            tallies[tally.block].append(tally)
        parts = {block: self._block(block, each, now_ns) for block, each in tallies.items()}
        assignment = parts.get(CELL_WIDE)
        blocks = tuple(parts[block.id] for block in self._header.cell.blocks)
        last = max(blocks, key=lambda block: block.duration_ns)
        traffic = traffic_figures([*flights.tallies.values()], flights.charges)
        status = self._tracker.result.get("status")
        return Analysis(
            protocol=run_name(self._header),
            channel=scenario.channel.model,
            status=status if isinstance(status, str) else None,
            complete=self._trace.complete,
            damage=self._damage or self._disagreement(traffic, last, now_ns) or self._trace.damage,
            records=count,
            settings=cost_settings([scenario]),
            duration_ns=now_ns,
            duration_ms=now_ns / 1e6,
            rounds=max(block.rounds for block in blocks),
            timeouts=sum(part.timeouts for part in parts.values()),
            critical_block=last.id,
            critical_path=self._tracker.polls_by_block[last.id].critical_path(now_ns),
            round_time=self.waits.round_time.spread(),
            round_time_by_stage=spreads(self.waits.by_stage),
            slowest_rounds=tuple(self.waits.slowest_rounds),
            latency=flights.latency.spread(),
            latency_by_direction=spreads(flights.latency_by_direction),
            latency_by_type=spreads(flights.latency_by_type),
            center_energy_j=flights.nodes[0].energy_j,
            welfare=self.welfare.welfare(None),
            coupled_welfare=self.welfare.coupled(self._tracker.result),
            equal_power_welfare=self.welfare.equal_power(),
            net_welfare=self._timeline_figure("net_welfare"),
            control_khz=self._timeline_figure("control_khz"),
            welfare_unavailable=self.welfare.unavailable,
            links=tuple(map(self._link, self._header.cell.links)),
            blocks=blocks,
            assignment=assignment,
            **traffic,
        )

    def _block(self, block: int, tallies: list[Tally], now_ns: int) -> BlockAnalysis:
        polls = self._tracker.polls_by_block[block]
        duration_ns = self._tracker.finish_block(block, now_ns)
        return BlockAnalysis(
            id=block,
            duration_ns=duration_ns,
            duration_ms=duration_ns / 1e6,
            rounds=polls.rounds,
            timeouts=polls.timeouts,
            critical_path=polls.critical_path(duration_ns),
            round_time=polls.round_time.spread(),
            latency=self.flights.latency_by_block[block].spread(),
            welfare=self.welfare.welfare(block) if block else None,
            **traffic_figures(tallies),
        )

    def _timeline_figure(self, name: str) -> float | None:
        """A number of the result's `timeline`, if the trace has it."""
        means = self._tracker.result.get("timeline")
        found = means.get(name) if isinstance(means, dict) else None
        return float(found) if isinstance(found, int | float) else None

    def _link(self, link: Link) -> LinkAnalysis:
        tally = self.flights.nodes[link.id]
        return LinkAnalysis(
            id=link.id,
            name=link.name,
            block=link.block,
            up_sent=tally.up_sent,
            up_bytes=tally.up_bytes,
            up_airtime_ms=tally.up_airtime_ns / 1e6,
            down_sent=tally.down_sent,
            down_bytes=tally.down_bytes,
            down_airtime_ms=tally.down_airtime_ns / 1e6,
            delivered=tally.delivered,
            lost=tally.lost,
            missed_deadlines=self.waits.missed_deadlines[link.id],
            held_ms=self.waits.held_ns.get(link.id, 0.0) / 1e6,
            given_up=link.id in self._tracker.given_up,
            control_energy_j=tally.energy_j,
            bs_gain_db=link.bs_gain_db,
        )

    def _disagreement(
        self, traffic: dict[str, Any], last: BlockAnalysis, now_ns: int
    ) -> str | None:
        """How the end record differs from what the others add up to, if it does."""
        if not self._trace.complete:
            return None
        claims = self._tracker.result.get("messages")
        for name in ("sent", "bytes", "delivered", "lost", "duplicates", "airtime_ms"):
            claimed = claims.get(name) if isinstance(claims, dict) else None
            found = getattr(traffic["messages"], name)
            if claimed != found:
                return f"the result has {name} = {shown(claimed)}; the records, {shown(found)}"
        still_open = any(polls.seq is not None for polls in self._tracker.polls_by_block.values())
        if not self._tracker.is_timeline and (last.duration_ns != now_ns or still_open):
            return "the run does not end when its last block does"
        return None
