"""For each slow round that a loss held up, the `what-if` command that would spare that loss."""

import os
import shlex
from copy import copy

from d2dsim.analysis.analysis_result import Analysis, Wait
from d2dsim.trace.fault_losses import FaultLosses
from d2dsim.trace.reader import Trace
from d2dsim.trace.records import Drop, Open, Send


def sparing_commands(trace: Trace, analysis: Analysis) -> list[tuple[str, str]]:
    """Each such round's name and its command. There are none for a trace that `what-if` refuses."""
    rounds = [wait for wait in analysis.slowest_rounds if wait.cause in ("loss", "collision")]
    if not rounds or trace.header.agents or analysis.damage or not analysis.complete:
        return []
    name = os.path.basename(trace.path) if trace.path else "TRACE"
    path = shlex.quote(f"./{name}" if name.startswith("-") else name)
    commands = []
    for wait, losses in zip(rounds, _losses_in(trace, rounds), strict=True):
        options = " ".join(f"--deliver {send.id}:{node}" for send, node in _first(losses))
        if options:
            block = f", on block {wait.block}" if trace.header.cell.blocks[1:] else ""
            label = f"From {wait.start_ms:.9g} ms{block if wait.block else ''}"
            commands.append((label, f"d2dsim what-if {path} {options}"))
    return commands


def _losses_in(trace: Trace, rounds: list[Wait]) -> list[list[tuple[Send, int]]]:
    """For each round, the copies that the channel lost to or from the links that it waited for."""
    faults = FaultLosses(trace.header)
    spans_ns = [
        (round(k.start_ms * 1e6), round((k.start_ms + k.duration_ms) * 1e6)) for k in rounds
    ]
    last_ns = max(end_ns for _, end_ns in spans_ns)
    losses: list[list[tuple[Send, int]]] = [[] for _ in rounds]
    polls: dict[tuple[int, int], int] = {}  # Each round's place, by its block and its poll.
    sends: dict[int, Send] = {}
    for record in copy(trace):  # This pass may end early, which the trace is not to remember.
        if record.t_ns > last_ns:
            break
        if type(record) is Open:
            for place, (wait, (start_ns, _)) in enumerate(zip(rounds, spans_ns, strict=True)):
                if (wait.block, start_ns) == (record.block, record.t_ns):
                    polls[record.block, record.seq] = place
        elif type(record) is Send and (record.block, record.seq) in polls:
            sends[record.id] = record
        elif type(record) is Drop and record.id in sends and not record.duplicate:
            send = sends[record.id]
            place = polls[send.block, send.seq]
            link = record.node or send.node
            is_awaited = 0 in (send.node, record.node) and link in rounds[place].links
            if is_awaited and faults.fault_in_the_way(record, send.node, send.t_ns) is None:
                losses[place].append((send, record.node))
    return losses


def _first(losses: list[tuple[Send, int]]) -> list[tuple[Send, int]]:
    """The losses of first attempts, without which no repeat is needed; or else the earliest."""
    first = [(send, node) for send, node in losses if send.attempt == 1]
    return first or losses[:1]
