"""Whether a trace's records add up to what its end record says. A filtered trace's do not."""

import math
from collections import Counter
from collections.abc import Iterator
from typing import Any

from d2dsim.errors import shown
from d2dsim.trace.records import (
    EVENTS,
    Admit,
    Air,
    Close,
    Deliver,
    Drop,
    End,
    FaultChange,
    GiveUp,
    Header,
    Measure,
    Note,
    Open,
    Power,
    Send,
    Stage,
    Timeout,
    Transfer,
    name_of,
)

_PRICE_SEARCH_CODES = (10, 18)
"""In version 1, a run with `price` or `price_list` messages wrote a note of each price."""


class EndCheck:
    """The comparison of a trace's end record with the records before it.

    The reader counts every record in `counts`, passes each power record to `observe`, and sets
    `has_retry`.
    """

    def __init__(self, header: Header) -> None:
        self.counts: Counter[Any] = Counter()
        self._header = header
        self._power_w: dict[int, float] = {}
        self._ordered = 0
        self.has_retry = False
        """Whether the microBS has sent a message again."""

    def observe(self, power: Power) -> None:
        """Take note of a change of power."""
        self._power_w[power.node] = power.power_w
        if power.id is not None:
            self._ordered += 1

    def disagreement(self, end: End) -> str | None:
        """The first thing in which the end record differs from the records before it."""
        try:
            return next(self._disagreements(end), None)
        except (LookupError, TypeError, OverflowError):
            return "its end record does not hold a whole result"

    def _disagreements(self, end: End) -> Iterator[str]:
        result: dict[str, Any] = end.result
        for name, kind in [("sent", Send), ("delivered", Deliver), ("lost", Drop)]:
            claimed = result["messages"][name]
            if claimed != self.counts[kind]:
                yield f"the result has {name} = {shown(claimed)}; the records, {self.counts[kind]}"
        found = {name_of(kind): count for kind, count in self.counts.items()}
        for name, claimed in end.counts.items():
            count = found.get(name, 0)
            if name in EVENTS and claimed != count:
                yield f"the end record counts {shown(claimed)} {name} records; there are {count}"
        if not end.counts:
            for kind, implied in self._implied(end):
                if implied and not self.counts[kind]:
                    yield f"it has no {name_of(kind)} record, though its run must have written one"
        paid_for = self.counts[Transfer] - self.counts[Admit]
        if self._ordered != paid_for:
            yield f"{paid_for} orders were paid for, but {self._ordered} set a power"
        for link in result["links"]:
            claimed = link["power_w"]
            last_w = self._power_w.get(link["id"])
            if last_w is None:
                yield f"link {shown(link['id'])} has no power record"
            elif self._header.scenario.timeline is None and not math.isclose(claimed, last_w):
                yield f"the result has link {link['id']} at {claimed} W; the records, at {last_w} W"

    def _implied(self, end: End) -> Iterator[tuple[Any, object]]:
        """Each kind of record, with whether the rest of the trace implies that there was one.

        This stands in for the counts that the end record of version 1 lacks.
        """
        result = end.result
        scenario = self._header.scenario
        yield Measure, True
        yield Stage, self.counts[Open]
        yield Open, self.counts[Send]
        yield Close, self.counts[Send] and result["status"] == "settled"
        yield Timeout, self.has_retry
        yield Air, result["messages"]["airtime_ms"]
        yield GiveUp, any(link["state"] == "given_up" for link in result["links"])
        yield FaultChange, any(fault.start_ms * 1e6 + 1 < end.t_ns for fault in scenario.fault)
        codes = {layout.code for layout in self._header.messages}
        priced = result["price"] and not codes.isdisjoint(_PRICE_SEARCH_CODES)
        yield Note, priced or result["center"]["value"] is not None
