"""Scripted outages and crashes."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial

from d2dsim.network.clock import Alarm, Phase, to_ns
from d2dsim.network.context import Context
from d2dsim.scenario.schema import Fault
from d2dsim.trace.records import FaultChange


class Outages:
    """When each node is cut off: from a fault's start up to, but not including, its end."""

    def __init__(self, faults: Sequence[Fault]) -> None:
        self.spans: dict[int, list[tuple[int, float, str]]] = defaultdict(list)
        for fault in sorted(faults, key=lambda fault: fault.kind != "crash"):
            end_ns = math.inf if fault.end_ms is None else to_ns(fault.end_ms)
            self.spans[fault.link].append((to_ns(fault.start_ms), end_ns, fault.kind))

    def cause(self, node: int, t_ns: int) -> str | None:
        """`crash` or `outage` if nothing reaches or leaves the node at this time, or else None."""
        for start_ns, end_ns, kind in self.spans.get(node, ()):
            if start_ns <= t_ns < end_ns:
                return kind
        return None


def schedule_faults(context: Context, crash: Callable[[int], None]) -> None:
    """Put each fault's start and end in the trace, and call `crash` with a link that crashes."""
    env = context.env

    def change(fault: Fault, active: bool, _alarm: Alarm) -> None:
        if context.sink:
            context.sink(FaultChange(env.now, fault.link, fault.kind, active))
        if fault.kind == "crash" and 1 <= fault.link <= len(context.cell.links):
            crash(fault.link)

    for fault in context.scenario.fault:
        Alarm(env, to_ns(fault.start_ms), Phase.FAULT, partial(change, fault, True))
        if fault.end_ms is not None:
            Alarm(env, to_ns(fault.end_ms), Phase.FAULT, partial(change, fault, False))
