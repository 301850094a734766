"""Which scripted fault lost a copy.

Up to format version 3, a copy that was lost to a crash has the reason `outage` too. The scenario's
faults tell the two apart, so that every view gives the same reason for old traces as for new ones.
"""

import math
from collections import defaultdict
from typing import NamedTuple

from d2dsim.trace.records import Drop, Header
from d2dsim.versions import names_crashes

_FAULT_REASONS = ("outage", "crash")


class _Span(NamedTuple):
    number: int
    start_ns: int
    end_ns: float


class FaultLosses:
    """Finds the fault behind a dropped copy, by who was cut off when."""

    def __init__(self, header: Header) -> None:
        self._faults = header.scenario.fault
        self._names_crashes = names_crashes(header.version)
        self._spans: dict[int, list[_Span]] = defaultdict(list)
        # A node that has crashed is lost to that, whatever outage it also has.
        crashes_first = sorted(enumerate(self._faults), key=lambda each: each[1].kind != "crash")
        for number, fault in crashes_first:
            end_ns = math.inf if fault.end_ms is None else round(fault.end_ms * 1e6)
            self._spans[fault.link].append(_Span(number, round(fault.start_ms * 1e6), end_ns))

    def fault_behind(self, drop: Drop, sender: int, sent_ns: int) -> int | None:
        """The fault's place in the scenario's list, or None if the channel lost the copy."""
        if drop.reason not in _FAULT_REASONS:
            return None
        for node, t_ns in (sender, sent_ns), (drop.node, drop.t_ns):
            for span in self._spans_for(drop, node):
                if span.start_ns <= t_ns < span.end_ns:
                    return span.number
        # The sender was cut off while its frame waited for the air.
        since = [k for k in self._spans_for(drop, sender) if sent_ns < k.start_ns <= drop.t_ns]
        return min(since, key=lambda span: span.start_ns).number if since else None

    def fault_in_the_way(self, drop: Drop, sender: int, sent_ns: int) -> int | None:
        """As `fault_behind`, but also a fault that would stop a copy that the channel lost."""
        for node, t_ns in (sender, sent_ns), (drop.node, drop.t_ns):
            for span in self._spans.get(node, ()):
                if span.start_ns <= t_ns < span.end_ns:
                    return span.number
        return self.fault_behind(drop, sender, sent_ns)

    def reason(self, drop: Drop, sender: int, sent_ns: int) -> str:
        """Why a copy was lost: the kind of the fault behind it, or else the channel's word."""
        number = self.fault_behind(drop, sender, sent_ns)
        return drop.reason if number is None else self._faults[number].kind

    def _spans_for(self, drop: Drop, node: int) -> list[_Span]:
        """The node's faults that can have given this reason."""
        spans = self._spans.get(node, [])
        if not self._names_crashes:
            return spans
        return [span for span in spans if self._faults[span.number].kind == drop.reason]
