"""All that is asked of a run: it ends, it keeps the invariants, and it leaves no needless doubt."""

import signal
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import d2dsim
from d2dsim.analysis.invariants import InvariantChecker
from d2dsim.trace import records
from protocols.core.membership import JoinRequest, LeaveRequest, RollCall

MOST_RECORDS = 3_000_000
"""A run that writes more than this counts as a hang. Ordinary ones write a few hundred."""
MOST_CPU_S = 120.0
"""So does one that computes for longer, where the system can interrupt it."""


class Hang(BaseException):
    """A run went on for too long. No handler of errors on the way may swallow this."""


class Watch:
    """Show it every record of a run, with `observe`, and then ask for the `problems`."""

    def __init__(self, header: records.Header) -> None:
        self._invariants, self._records = InvariantChecker(header), 0
        self._debts = _Debts(header) if header.scenario.timeline else None
        scenario = header.scenario
        self._is_still = not (scenario.timeline and (scenario.radio.speed_kmh or scenario.tracks))
        self._outage: float | None = None
        self._scenario = scenario
        self._flagged: list[str] = []

    def observe(self, record: records.Record) -> None:
        self._records += 1
        if self._records > MOST_RECORDS:
            raise Hang(f"still running after {MOST_RECORDS} records")
        self._invariants.observe(record)
        if self._debts:
            self._debts.observe(record)
        if type(record) is records.End and (assignment := record.result.get("assignment")):
            self._outage = assignment["cellular_outage"]
        if type(record) is records.End:
            self._flagged = [
                f"flag: link {link['id']} is truthful, but {link['flag']}"
                for link in record.result["links"]
                if link.get("flag") and self._is_truthful(link["id"])
            ]

    def _is_truthful(self, link: int) -> bool:
        return link > self._scenario.link_count or self._scenario.strategy_of(link) is None

    def problems(self) -> list[str]:
        verdicts = self._invariants.verdicts()
        broken = [f"{v.name}: {v.violation or v.unchecked}" for v in verdicts if not v.ok]
        if self._is_still and self._outage:  # By the scorer, who sees the true gains.
            broken.append(f"floor: the cellular users' outage is {self._outage:.3g}")
        return broken + self._flagged + (self._debts.problems[:1] if self._debts else [])


class _Debts:
    """No order stays in doubt once its link has been heard again.

    A link that answers a poll or says that it leaves is reconciled before the block's next
    negotiation, and one that is on the roster, or has asked to be, is in that one's roll call.
    """

    def __init__(self, header: records.Header) -> None:
        self.problems: list[str] = []
        self._block_of = {link.id: link.block for link in header.cell.links}
        self._sends: dict[int, records.Send] = {}
        self._ordered: dict[int, int] = {}  # Each link in doubt, with the poll of its order.
        self._heard: set[int] = set()
        self._departed: set[int] = set()
        self._reclaimed: set[int] = set()
        self._to_call: set[int] = set()
        self._negotiating: set[int] = set()
        self._polling: set[int] = set()

    def observe(self, record: records.Record) -> None:
        match record:
            case records.Send():
                self._send(record)
            case records.Admit():
                self._block_of[record.node] = record.block
                self._departed.discard(record.node)
                self._reclaimed.discard(record.node)
            case records.Deliver(node=0):
                send = self._sends[record.id]
                if type(send.payload) is LeaveRequest and send.block:
                    self._departed.add(send.node)
                elif type(send.payload) is JoinRequest:
                    self._reclaimed.discard(send.node)
                    self._departed.discard(send.node)
            case records.Open() | records.Compute(node=0):
                self._polling.add(record.block)
            case records.Close() if record.block:
                self._polling.discard(record.block)
                for send in map(self._sends.__getitem__, record.counted):
                    if self._ordered.get(send.node) == send.seq:
                        del self._ordered[send.node]
                    elif send.node in self._ordered:
                        self._heard.add(send.node)
            case records.Reconcile() if record.block:
                self._ordered.pop(record.link, None)
                self._heard.discard(record.link)
            case records.Reclaim():
                self._reclaimed.add(record.link)
            case records.Negotiation():
                self._require_reconciled(record.block, record.t_ns)
                self._negotiating.add(record.block)
                self._to_call |= self._in_doubt(record.block) - self._reclaimed
            case records.NegotiationEnd():
                self._negotiating.discard(record.block)
                for link in self._to_call & self._in_doubt(record.block):
                    self.problems.append(f"debts: link {link} is left out of a roll call")
            case records.End():
                for block in set(self._block_of.values()) - self._negotiating - self._polling:
                    self._require_reconciled(block, record.t_ns)

    def _send(self, send: records.Send) -> None:
        if send.node:
            self._sends[send.id] = send
        elif send.type == "order":
            self._ordered[send.to[0]] = send.seq
        elif type(send.payload) is RollCall:
            self._to_call -= set(send.to)

    def _in_doubt(self, block: int | None) -> set[int]:
        return {link for link in self._ordered if self._block_of[link] == block}

    def _require_reconciled(self, block: int | None, t_ns: int) -> None:
        for link in self._in_doubt(block) & (self._heard | self._departed):
            doubt = f"link {link} has been heard, and its order is still in doubt"
            self.problems.append(f"debts: at {t_ns / 1e6:.9g} ms, {doubt}")


def trace_problems(scenario: d2dsim.Scenario, result: d2dsim.Result) -> Iterator[str]:
    """What is wrong when the run is recorded, replayed and analysed."""
    recording = d2dsim.record(scenario)
    if recording.result.to_dict() != result.to_dict():
        yield "record: the result is not the same a second time"
    if not (replay := d2dsim.replay(recording)).ok:
        yield f"replay: {replay.difference or [v for v in replay.invariants if not v.ok]}"
    if (analysis := d2dsim.analyze(recording)).damage or not analysis.complete:
        yield f"analyze: {analysis.damage or 'the trace is cut off'}"


@contextmanager
def guarded(problems: list[str]) -> Iterator[None]:
    """Add an error, a numerical warning or a hang of the `with` block to `problems`."""
    try:
        with warnings.catch_warnings(), _cpu_limit():
            warnings.simplefilter("ignore", d2dsim.InputWarning)  # Drawn keys are often idle.
            warnings.simplefilter("error", RuntimeWarning)
            yield
    except (Exception, Hang) as error:
        problems.append(repr(error))


@contextmanager
def _cpu_limit() -> Iterator[None]:
    def stop(*_: object) -> None:
        raise Hang(f"still running after {MOST_CPU_S:g} s of CPU")

    if not hasattr(signal, "setitimer") or threading.current_thread() != threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGVTALRM, stop)
    signal.setitimer(signal.ITIMER_VIRTUAL, MOST_CPU_S)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, before)
