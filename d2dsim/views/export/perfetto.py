"""A trace as Chrome trace-event JSON, for Perfetto: a track a node, arrows and counters.

An arrow binds to the slice that encloses its end, so each record is a slice a few nanoseconds
long. A node does many things in one instant; those are set side by side, since slices that shared
a time would take each other's arrows. The exact time is in every slice's `t_ns`.
"""

from array import array
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator
from fractions import Fraction
from itertools import count, islice
from typing import Any, BinaryIO

import msgspec

from d2dsim.errors import shown
from d2dsim.trace import records
from d2dsim.trace.reader import Trace
from d2dsim.views.analysis_tables import block_name
from d2dsim.views.export.fields import is_number, node_names
from protocols.core.membership import CELL_WIDE

Event = dict[str, Any]

# Perfetto shares one set of numbers between processes and threads, and 0 is its idle thread.
_NODES, _BLOCKS, _COUNTERS, _NEGOTIATIONS = 100_000, 200_000, 300_000, 400_000
_SCORES = ("welfare", "equal_power_welfare", "cellular_rate")
_WIDTH_NS, _PITCH_NS = 6, 10
_NOT_QUANTITIES = ("seller", "buyer")
_BATCH = 512


def write_perfetto(trace: Trace, file: BinaryIO) -> None:
    """Write one JSON object. Times in it are microseconds."""
    events, separator = _Converter(trace).events(), b""
    file.write(b'{"displayTimeUnit":"ms","traceEvents":[\n')
    while batch := list(islice(events, _BATCH)):
        file.write(separator + b",\n".join(map(msgspec.json.encode, batch)))
        separator = b",\n"
    file.write(b"\n]}\n")


class _Converter:
    """Turns records into events. For the arrows it keeps 20 bytes about each send."""

    def __init__(self, trace: Trace) -> None:
        self._trace = trace
        self._cell = trace.assigned_header.cell
        self._names = [
            name if name in ("microBS", f"link {node}") else f"link {node}: {name}"
            for node, name in enumerate(node_names(trace.header))
        ]
        self._types = [layout.name for layout in trace.header.messages]
        self._free_ns = [0] * len(self._names)
        self._sent_id, self._sent_ns = array("Q"), array("Q")
        self._sent_by, self._sent_type = array("H"), array("H")
        self._serial = count(1)
        self._power_w, self._received = [0.0] * len(self._names), [0.0] * len(self._names)
        self._total_w = {block.id: Fraction() for block in self._cell.blocks}  # It cannot drift.
        self._open: dict[int, list[tuple[int, Event]]] = {
            b: [] for b in trace.header.addressed_blocks
        }
        self._last_ns = dict.fromkeys(self._open, 0)
        self._charged: dict[str, float] = defaultdict(float)
        self._negotiating: dict[int, records.Negotiation] = {}

    def events(self) -> Iterator[Event]:
        yield from self._tracks()
        now_ns = 0
        for record in self._trace:
            now_ns = record.t_ns
            try:
                yield from self._events_of(record)
            except OverflowError:
                raise self._trace.error("a number in this record is out of range") from None
        for block, spans in self._open.items():
            # A snapshot's stage ends with its microBS's last poll or send, unless it was cut off.
            in_poll = any(event["cat"] == "poll" for _, event in spans)
            goes_on = in_poll or self._trace.header.scenario.timeline
            yield from self._end(block, now_ns if goes_on else self._last_ns[block], 0)
            yield from self._end_negotiation(block, now_ns, {})

    def _tracks(self) -> Iterator[Event]:
        groups = {_NODES: "Nodes", _BLOCKS: "Polls", _COUNTERS: "Counters"}
        if self._trace.header.scenario.timeline:
            groups[_NEGOTIATIONS] = "Negotiations"
        for pid, name in groups.items():
            yield {"ph": "M", "name": "process_name", "pid": pid, "args": {"name": name}}
        tracks = [(_NODES, node, name) for node, name in enumerate(self._names)]
        by_block = [pid for pid in (_BLOCKS, _NEGOTIATIONS) if pid in groups]
        tracks += [(pid, block, block_name(block)) for pid in by_block for block in self._open]
        for pid, index, name in tracks:
            track = {"ph": "M", "pid": pid, "tid": pid + 1 + index}
            yield track | {"name": "thread_name", "args": {"name": name}}
            yield track | {"name": "thread_sort_index", "args": {"sort_index": index}}

    def _events_of(self, record: records.Record) -> Iterator[Event]:
        match record:
            case records.Deliver() | records.Drop():
                yield from self._arrival(record)
            case records.Send():
                yield self._departure(record)
            case records.Air():
                yield from self._attempt(record)
            case records.Cost():
                yield from self._cost(record)
            case records.Compute():
                yield from self._activity(
                    record, "computing", "compute", record.start_ns, record.end_ns
                )
            case records.Stage() | records.Open() | records.Close():
                yield from self._span(record)
            case records.Power() | records.Transfer() | records.Note():
                name = record.name if type(record) is records.Note else None
                yield self._mark(record, name)[1]
                yield from self._counters(record)
            case records.Charge(link=link) if 0 < link < len(self._names):
                yield self._mark(record)[1]
                yield _counter(self._names[link], record.t_ns, {"rent": record.amount})
            case records.Negotiation() | records.NegotiationEnd():
                yield self._mark(record)[1]
                yield from self._negotiation(record)
            case records.AssignmentEnd():
                yield self._mark(record)[1]
                yield from (
                    self._end(CELL_WIDE, record.t_ns, keep=0) if CELL_WIDE in self._open else ()
                )
            case records.Samples():
                yield self._mark(record)[1]
                yield from self._scores(record)
            case records.Presence():
                yield self._mark(record, record.change)[1]
            case records.FaultChange():
                verb = "begins" if record.active else "ends"
                yield self._mark(record, f"{record.kind} {verb}")[1]
            case _:
                yield self._mark(record)[1]

    def _mark(
        self, record: records.Record, name: str | None = None, earliest_ns: int = 0
    ) -> tuple[int, Event]:
        """A record's slice on its node's track, and the time at which an arrow meets it."""
        start_ns = max(record.t_ns, self._free_ns[record.node], earliest_ns)
        self._free_ns[record.node] = start_ns + _PITCH_NS
        tag = record.event
        event = _event("X", name or tag, tag, start_ns, _NODES, record.node)
        event["dur"], event["args"] = _WIDTH_NS / 1e3, record
        return start_ns + _WIDTH_NS // 2, event

    def _departure(self, send: records.Send) -> Event:
        if send.type not in self._types:
            raise self._trace.error(f"the header has no message of type {shown(send.type)}")
        if self._sent_id and send.id <= self._sent_id[-1]:
            raise self._trace.error(f"send {shown(send.id)} cannot follow {self._sent_id[-1]}")
        tail_ns, event = self._mark(
            send, f"{'send' if send.attempt == 1 else 'resend'} {send.type}"
        )
        if not send.node and send.block in self._last_ns:  # A self-timed role has no polls.
            self._last_ns[send.block] = send.t_ns
        self._sent_id.append(send.id)
        self._sent_ns.append(tail_ns)
        self._sent_by.append(send.node)
        self._sent_type.append(self._types.index(send.type))
        return event

    def _find(self, send_id: int) -> int:
        index = bisect_left(self._sent_id, send_id)
        if index == len(self._sent_id) or self._sent_id[index] != send_id:
            raise self._trace.error(f"there is no send {shown(send_id)} before this line")
        return index

    def _arrival(self, copy: records.Deliver | records.Drop) -> Iterator[Event]:
        index = self._find(copy.id)
        tail_ns, name = self._sent_ns[index], self._types[self._sent_type[index]]
        label = f"drop {name} ({copy.reason})" if type(copy) is records.Drop else f"receive {name}"
        head_ns, event = self._mark(copy, label, tail_ns)
        yield event
        if type(copy) is records.Deliver:
            flow = {"id": next(self._serial)}
            yield _event("s", name, "message", tail_ns, _NODES, self._sent_by[index]) | flow
            yield _event("f", name, "message", head_ns, _NODES, copy.node) | flow | {"bp": "e"}

    def _attempt(self, air: records.Air) -> Iterator[Event]:
        """A frame's wait for access, its time in the queue, and its time on the air."""
        admitted_ns = air.ready_ns + air.access_ns
        if air.access_ns:
            yield from self._activity(
                air, "waiting for access", "access", air.ready_ns, admitted_ns
            )
        if admitted_ns < air.start_ns:
            yield from self._activity(air, "queueing", "queueing", admitted_ns, air.start_ns)
        what = "on air, colliding" if air.collided else "on air"
        yield from self._activity(air, what, "air", air.start_ns, air.start_ns + air.air_ns)

    def _cost(self, cost: records.Cost) -> Iterator[Event]:
        yield self._mark(cost, f"cost of {cost.purpose}")[1]
        if cost.block_slots:
            self._charged[cost.purpose] += cost.block_slots
            yield _counter(cost.purpose, cost.t_ns, {"block_slots": self._charged[cost.purpose]})

    def _activity(
        self, record: records.Record, what: str, category: str, start_ns: int, end_ns: int
    ) -> Iterator[Event]:
        """These partly overlap marks and each other, which only asynchronous slices may do."""
        node, name = record.node, f"{self._names[record.node]} {what}"
        pair = {"id2": {"local": next(self._serial)}}  # A plain id would leave the nodes' group.
        begin = _event("b", name, category, start_ns, _NODES, node)
        yield begin | pair | {"args": record}
        yield _event("e", name, category, end_ns, _NODES, node) | pair

    def _span(self, record: records.Stage | records.Open | records.Close) -> Iterator[Event]:
        """Stages, and the polls within them, as slices of their true length."""
        block = record.block
        if block not in self._open:
            raise self._trace.error(f"there is no block {shown(block)}")
        spans, self._last_ns[block] = self._open[block], record.t_ns
        in_stage = type(record) is not records.Stage and any(e["cat"] == "stage" for _, e in spans)
        yield from self._end(block, record.t_ns, keep=int(in_stage))
        if type(record) is records.Stage:
            event = _event("X", record.name, "stage", record.t_ns, _BLOCKS, block)
            spans.append((record.t_ns, event))
        elif type(record) is records.Open:
            event = _event("X", record.kind, "poll", record.t_ns, _BLOCKS, block)
            spans.append((record.t_ns, event | {"args": record}))

    def _negotiation(self, record: records.Negotiation | records.NegotiationEnd) -> Iterator[Event]:
        """A negotiation's end is that of its last stage too."""
        if (block := record.block) not in self._open:
            raise self._trace.error(f"there is no block {shown(block)}")
        yield from self._end(block, record.t_ns, keep=0)
        yield from self._end_negotiation(block, record.t_ns, record)
        if type(record) is records.Negotiation:
            self._negotiating[block] = record

    def _end_negotiation(self, block: int, t_ns: int, args: object) -> Iterator[Event]:
        if began := self._negotiating.pop(block, None):
            name = f"negotiation {began.number}"
            event = _event("X", name, "negotiation", began.t_ns, _NEGOTIATIONS, block)
            yield event | {"dur": (t_ns - began.t_ns) / 1e3, "args": args}

    def _scores(self, samples: records.Samples) -> Iterator[Event]:
        if timeline := self._trace.header.scenario.timeline:
            columns = (getattr(samples, name) for name in _SCORES)
            for index, row in enumerate(zip(*columns, strict=False)):
                t_ns = samples.first_ns + round(index * timeline.sample_ms * 1e6)
                yield _counter("cell", t_ns, dict(zip(_SCORES, row, strict=True)))

    def _end(self, block: int, t_ns: int, keep: int) -> Iterator[Event]:
        """Whole slices, since Perfetto does not pair a beginning with an end at the same time."""
        for start_ns, event in self._open[block][keep:]:
            yield event | {"dur": (t_ns - start_ns) / 1e3}
        del self._open[block][keep:]

    def _counters(self, record: records.Power | records.Transfer | records.Note) -> Iterator[Event]:
        node, t_ns = record.node, record.t_ns
        if isinstance(record, records.Note):
            values = {k: v for k, v in record.values.items() if k not in _NOT_QUANTITIES}
            if numbers := {key: value for key, value in values.items() if is_number(value)}:
                whose = self._names[node] if node else f"block {record.block}"
                yield _counter(f"{whose} {record.name}", t_ns, numbers)
        elif isinstance(record, records.Transfer):
            self._received[node] += record.amount
            yield _counter(self._names[node], t_ns, {"transfer": self._received[node]})
        else:
            yield _counter(self._names[node], t_ns, {"power_w": record.power_w})
            if node and (block := self._cell.links[node - 1].block) is not None:
                self._total_w[block] += Fraction(record.power_w) - Fraction(self._power_w[node])
                yield _counter(f"block {block}", t_ns, {"power_w": float(self._total_w[block])})
            self._power_w[node] = record.power_w


def _event(phase: str, name: object, category: object, t_ns: int, pid: int, index: int) -> Event:
    tid = pid + 1 + index
    return {"ph": phase, "name": name, "cat": category, "ts": t_ns / 1e3, "pid": pid, "tid": tid}


def _counter(name: str, t_ns: int, values: dict[str, Any]) -> Event:
    return {"ph": "C", "name": name, "ts": t_ns / 1e3, "pid": _COUNTERS, "args": values}
