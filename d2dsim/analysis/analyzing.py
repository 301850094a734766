"""A trace in, its timing and overhead out: one pass, in memory that does not grow with the run."""

from collections.abc import Callable, Sequence
from typing import Any

from d2dsim.analysis.analysis_result import Analysis, BlockAnalysis, LinkAnalysis
from d2dsim.analysis.distribution import spreads
from d2dsim.analysis.messages_in_flight import Flights
from d2dsim.analysis.polls import BlockPolls, InconsistentRecord
from d2dsim.analysis.tallies import Tally, traffic_figures
from d2dsim.analysis.waits import Waits, WaitWatcher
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
    """
    return Analyzer(read_trace(trace)).run()


class Analyzer:
    """Analyses one trace, once."""

    def __init__(self, trace: Trace, watch: WaitWatcher | None = None) -> None:
        self._trace = trace
        self._header = trace.assigned_header
        self.waits = Waits(watch)
        self._is_timeline = trace.header.scenario.timeline is not None
        self._polls_by_block = {
            block: BlockPolls(block, self.waits) for block in trace.header.addressed_blocks
        }
        self.flights = Flights(trace.header, self._polls_by_block, self.waits)
        self.welfare = WelfareTracker(self._header)
        self._given_up: set[int] = set()
        self._result: dict[str, Any] = {}
        self._damage: str | None = None
        self._handlers: dict[type, Callable[[Any], None]] = {
            records.Send: self.flights.send,
            records.Deliver: self.flights.deliver,
            records.Drop: self.flights.drop,
            records.Air: self.flights.air,
            records.FaultChange: self.waits.fault,
            records.Presence: self.waits.presence,
            records.Power: self.welfare.power,
            records.Stage: self._on_block(BlockPolls.begin),
            records.Open: self._on_block(BlockPolls.open),
            records.Timeout: self._on_block(BlockPolls.timeout),
            records.Close: self._on_block(BlockPolls.close),
            records.Compute: self._on_block(BlockPolls.compute),
            records.GiveUp: self._give_up,
            records.Negotiation: self._on_block(BlockPolls.begin_negotiation),
            records.NegotiationEnd: self._on_block(BlockPolls.end_negotiation),
            records.Samples: self.welfare.samples,
            records.End: lambda record: self._result.update(record.result),
        }
        if assignment := self._polls_by_block.get(CELL_WIDE):
            self._handlers[records.Survey] = assignment.begin_negotiation
            self._handlers[records.AssignmentEnd] = self._end_assignment

    def run(self, observers: Sequence[records.Sink] = ()) -> Analysis:
        """Read the trace. Each observer is shown every record too, which saves it a pass."""
        handler_of = self._handlers.get
        count = 0
        record = None
        for record in self._trace:
            count += 1
            if handler := handler_of(type(record)):
                try:
                    handler(record)
                except InconsistentRecord as inconsistency:
                    self._damage = self._damage or f"line {self._trace.line}: {inconsistency}"[:300]
            for observe in observers:
                observe(record)
        try:
            return self._analysis(count, record.t_ns if record else 0)
        except (OverflowError, ValueError):
            raise InputError(f"{self._trace.name}: it holds numbers too large to add up") from None

    def _give_up(self, record: records.GiveUp) -> None:
        self._given_up.add(record.link)
        self._on_block(BlockPolls.give_up)(record)

    def _end_assignment(self, record: records.AssignmentEnd) -> None:
        assignment, *blocks = self._polls_by_block.values()
        assignment.end_negotiation(record)
        for block in () if self._is_timeline else blocks:
            block.start_after(assignment)

    def _on_block(self, method: Callable[[BlockPolls, Any], None]) -> Callable[[Any], None]:
        def handle(record: Any) -> None:
            if record.block not in self._polls_by_block:
                raise InconsistentRecord(f"there is no block {shown(record.block)}")
            method(self._polls_by_block[record.block], record)

        return handle

    def _analysis(self, count: int, now_ns: int) -> Analysis:
        flights = self.flights
        scenario = self._header.scenario
        tallies: dict[int, list[Tally]] = {block: [] for block in self._polls_by_block}
        for tally in flights.tallies.values():
            tally.flush()
            tallies[tally.block].append(tally)
        parts = {block: self._block(block, each, now_ns) for block, each in tallies.items()}
        assignment = parts.get(CELL_WIDE)
        blocks = tuple(parts[k.id] for k in self._header.cell.blocks)
        last = max(blocks, key=lambda block: block.duration_ns)
        traffic = traffic_figures([*flights.tallies.values()])
        status = self._result.get("status")
        return Analysis(
            protocol=run_name(self._header),
            channel=scenario.channel.model,
            status=status if isinstance(status, str) else None,
            complete=self._trace.complete,
            damage=self._damage or self._disagreement(traffic, last, now_ns) or self._trace.damage,
            records=count,
            duration_ns=now_ns,
            duration_ms=now_ns / 1e6,
            rounds=max(block.rounds for block in blocks),
            timeouts=sum(part.timeouts for part in parts.values()),
            critical_block=last.id,
            critical_path=self._polls_by_block[last.id].critical_path(now_ns),
            round_time=self.waits.round_time.spread(),
            round_time_by_stage=spreads(self.waits.by_stage),
            slowest_rounds=tuple(self.waits.slowest_rounds),
            latency=flights.latency.spread(),
            latency_by_direction=spreads(flights.latency_by_direction),
            latency_by_type=spreads(flights.latency_by_type),
            center_energy_j=flights.nodes[0].energy_j,
            welfare=self.welfare.welfare(None),
            coupled_welfare=self.welfare.coupled(self._result),
            equal_power_welfare=self.welfare.equal_power(),
            net_welfare=self._over_time("net_welfare"),
            control_khz=self._over_time("control_khz"),
            welfare_unavailable=self.welfare.unavailable,
            links=tuple(map(self._link, self._header.cell.links)),
            blocks=blocks,
            assignment=assignment,
            **traffic,
        )

    def _block(self, block: int, tallies: list[Tally], now_ns: int) -> BlockAnalysis:
        polls = self._polls_by_block[block]
        duration_ns = now_ns
        if polls.seq is None and not self._is_timeline:
            duration_ns = min(max(polls.closed_ns, self._ended_ns(block, now_ns)), now_ns)
        polls.finish(duration_ns)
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

    def _over_time(self, name: str) -> float | None:
        """A number of the result's `timeline`, if the trace has it."""
        means = self._result.get("timeline")
        found = means.get(name) if isinstance(means, dict) else None
        return float(found) if isinstance(found, int | float) else None

    def _ended_ns(self, block: int, now_ns: int) -> int:
        """When a block's roles returned. One may sleep until then, which only the result shows."""
        try:
            (ended_ms,) = (k["duration_ms"] for k in self._result["blocks"] if k["id"] == block)
            return round(float(ended_ms) * 1e6)
        except (LookupError, TypeError, ValueError):
            return now_ns if len(self._polls_by_block) == 1 else 0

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
            given_up=link.id in self._given_up,
            control_energy_j=tally.energy_j,
            bs_gain_db=link.bs_gain_db,
        )

    def _disagreement(
        self, traffic: dict[str, Any], last: BlockAnalysis, now_ns: int
    ) -> str | None:
        """How the end record differs from what the others add up to, if it does."""
        if not self._trace.complete:
            return None
        claims = self._result.get("messages")
        for name in ("sent", "bytes", "delivered", "lost", "duplicates", "airtime_ms"):
            claimed = claims.get(name) if isinstance(claims, dict) else None
            if claimed != (found := getattr(traffic["messages"], name)):
                return f"the result has {name} = {shown(claimed)}; the records, {shown(found)}"
        still_open = any(polls.seq is not None for polls in self._polls_by_block.values())
        if not self._is_timeline and (last.duration_ns != now_ns or still_open):
            return "the run does not end when its last block does"
        return None
