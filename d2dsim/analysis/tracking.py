"""Routes a run's records to the polls and the messages that they concern.

The records may come from a trace, or straight from a run as it goes.
"""

from collections.abc import Callable
from typing import Any

from d2dsim.analysis.messages_in_flight import Flights
from d2dsim.analysis.polls import BlockPolls, InconsistentRecord
from d2dsim.analysis.waits import Waits, WaitWatcher
from d2dsim.errors import shown
from d2dsim.trace import records
from protocols.core.membership import CELL_WIDE


class RunTracker:
    """The polls, waits and messages of one run so far.

    Pass each record to its type's entry in `handlers`, if there is one. A handler raises
    InconsistentRecord if the record does not fit those before it.
    """

    def __init__(self, header: records.Header, watch: WaitWatcher | None = None) -> None:
        self.is_timeline = header.scenario.timeline is not None
        self.waits = Waits(watch)
        self.polls_by_block = {
            block: BlockPolls(block, self.waits) for block in header.addressed_blocks
        }
        self.flights = Flights(header, self.polls_by_block, self.waits)
        self.given_up: set[int] = set()
        """The links that the microBS has given up on at any time."""
        self.result: dict[str, Any] = {}
        """The result in the end record; empty until that has come."""
        self.handlers: dict[type, Callable[[Any], None]] = {
            records.Send: self.flights.send,
            records.Deliver: self.flights.deliver,
            records.Drop: self.flights.drop,
            records.Air: self.flights.air,
            records.Cost: self.flights.cost,
            records.FaultChange: self.waits.fault,
            records.Presence: self.waits.presence,
            records.Stage: self._on_block(BlockPolls.begin),
            records.Open: self._on_block(BlockPolls.open),
            records.Timeout: self._on_block(BlockPolls.timeout),
            records.Close: self._on_block(BlockPolls.close),
            records.Compute: self._on_block(BlockPolls.compute),
            records.GiveUp: self._give_up,
            records.Negotiation: self._on_block(BlockPolls.begin_negotiation),
            records.NegotiationEnd: self._on_block(BlockPolls.end_negotiation),
            records.End: self._end,
        }
        if CELL_WIDE in self.polls_by_block:
            self.handlers[records.Survey] = self.polls_by_block[CELL_WIDE].begin_negotiation
            self.handlers[records.AssignmentEnd] = self._end_assignment

    def finish_block(self, block: int, now_ns: int) -> int:
        """End a block's time after the run's last record, at `now_ns`. Returns its duration."""
        polls = self.polls_by_block[block]
        duration_ns = now_ns
        if polls.seq is None and not self.is_timeline:
            ended_ns = max(polls.closed_ns, self._ended_ns(block, now_ns))
            duration_ns = min(ended_ns, now_ns)
        polls.finish(duration_ns)
        return duration_ns

    def _ended_ns(self, block: int, now_ns: int) -> int:
        """When a block's roles returned. One may sleep until then, which only the result shows."""
        try:
            (ended,) = (each for each in self.result["blocks"] if each["id"] == block)
            return round(float(ended["duration_ms"]) * 1e6)
        except (LookupError, TypeError, ValueError):
            return now_ns if len(self.polls_by_block) == 1 else 0

    def _end(self, end: records.End) -> None:
        self.result = end.result

    def _give_up(self, record: records.GiveUp) -> None:
        self.given_up.add(record.link)
        self._on_block(BlockPolls.give_up)(record)

    def _end_assignment(self, record: records.AssignmentEnd) -> None:
        assignment, *blocks = self.polls_by_block.values()
        assignment.end_negotiation(record)
        if not self.is_timeline:
            for block in blocks:
                block.start_after(assignment)

    def _on_block(self, method: Callable[[BlockPolls, Any], None]) -> Callable[[Any], None]:
        """A handler that calls `method` on the polls of the block that a record names."""

        def handle(record: Any) -> None:
            if record.block not in self.polls_by_block:
                raise InconsistentRecord(f"there is no block {shown(record.block)}")
            method(self.polls_by_block[record.block], record)

        return handle
