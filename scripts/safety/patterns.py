"""Runs on a channel that is ideal but for a few chosen faults, and where the next one can fall."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from msgspec.structs import replace

from d2dsim import InputError
from d2dsim.network.assembly import Inputs, Network, assemble
from d2dsim.network.channels.delay import Ideal
from d2dsim.network.channels.medium import Medium
from d2dsim.scenario import schema
from d2dsim.trace.records import Deliver, Header, Record, Send, Sink
from d2dsim.world.site import Site

DELAY_MS, TIMEOUT_MS = 1.0, 3.0
LATE_MS = 4.5
"""A late copy misses the timeout and the retry, and lands in the next poll."""
TRAIL_MS = 2.5
"""A duplicate trails the first copy by more than a round trip."""

_COPY_FAULTS = ("lose", "duplicate", "late")
_NO_SEND, _EVERY_COPY = 0, -1


class Fault(NamedTuple):
    """One fault. They sort in the order in which they act, so none moves an earlier one.

    `lose`, `duplicate` and `late` befall the copy of a send to `node`. `crash` stops `node` before
    all else at `t_ns`. `stop` crashes a link that has acted on a message, before its send gets out.
    """

    t_ns: int
    send: int
    receiver: int
    kind: str
    node: int

    def __str__(self) -> str:
        return f"{self.kind}:node{self.node}:send{self.send}:{self.t_ns}ns".replace(":send0", "")

    @classmethod
    def parse(cls, text: str) -> "Fault":
        """The fault that prints as `text`."""
        form = r"(lose|duplicate|late|stop|crash):node(\d+)(?::send([1-9]\d*))?:(\d{1,15})ns"
        if not (found := re.fullmatch(form, text)) or (found[1] == "crash") != (not found[3]):
            examples = "lose:node1:send3:2000000ns or crash:node2:1000000ns"
            raise InputError(f"{text!r} is not a fault, such as {examples}")
        kind, node = found[1], int(found[2])
        receiver = node if kind in _COPY_FAULTS else _EVERY_COPY
        return cls(int(found[4]), int(found[3] or _NO_SEND), receiver, kind, node)

    @property
    def crash_ns(self) -> int | None:
        """When its node is gone, if it is a crash."""
        return {"crash": self.t_ns, "stop": self.t_ns + 1}.get(self.kind)


Pattern = tuple[Fault, ...]


class PatternChannel(Ideal):
    """Every copy arrives once and on time, unless the pattern says otherwise."""

    def __init__(self, medium: Medium, pattern: Pattern) -> None:
        super().__init__(medium)
        self._fates = {(fault.send, fault.receiver): fault.kind for fault in pattern}

    def carry(self, frame: Send) -> None:
        medium, due_ns = self.medium, frame.t_ns + self._delay_ns
        for node in frame.to:
            fate = self._fates.get((frame.id, _EVERY_COPY)) or self._fates.get((frame.id, node))
            if fate in ("lose", "stop"):
                self.drop(frame, node, self._delay_ns, "loss" if fate == "lose" else "outage")
                continue
            self.deliver(frame, node, self._delay_ns + LATE_MS * 1e6 * (fate == "late"))
            if fate == "duplicate":
                medium.at(due_ns + round(TRAIL_MS * 1e6), medium.arrive_again, frame, (node,))


def with_crashes(header: Header, pattern: Pattern) -> Header:
    """The header with the pattern's crashes as its scenario's own faults."""
    crashes = tuple(
        schema.Fault(kind="crash", link=fault.node, start_ms=fault.crash_ns / 1e6)
        for fault in pattern
        if fault.crash_ns is not None
    )
    return replace(header, scenario=replace(header.scenario, fault=crashes)) if crashes else header


def network_for(header: Header, pattern: Pattern, sink: Sink, site: Site) -> Network:
    """The nodes of a header from `with_crashes`, ready to run."""
    return assemble(header, site, sink, Inputs(lambda medium: PatternChannel(medium, pattern)))


def next_faults(pattern: Pattern, records: Sequence[Record]) -> list[Fault]:
    """Every fault that can follow the pattern in its run, on retries and late replies too."""
    crashed = {fault.node for fault in pattern if fault.crash_ns is not None}
    last = pattern[-1] if pattern else None
    return sorted(
        fault
        for fault in set(_places(records, crashed))
        if last is None or (fault > last and (fault.send == _NO_SEND or fault[:3] != last[:3]))
    )


def _places(records: Sequence[Record], crashed: set[int]) -> Iterator[Fault]:
    """Nothing more can befall a node that has crashed, or its messages."""

    def crash(node: int, t_ns: int) -> Fault:
        return Fault(t_ns, _NO_SEND, _EVERY_COPY, "crash", node)

    for record in records:
        t_ns, node = record.t_ns, record.node
        if node in crashed or not isinstance(record, Send | Deliver):
            continue
        yield crash(node, t_ns)
        if node:  # For the microBS, just after one message is the same as just before the next.
            yield crash(node, t_ns + 1)
        if isinstance(record, Send):
            if node and record.cause:
                yield Fault(t_ns, record.id, _EVERY_COPY, "stop", node)
            for to in set(record.to) - crashed:
                yield from (Fault(t_ns, record.id, to, kind, to) for kind in _COPY_FAULTS)
