"""`d2dsim replay`."""

import math
import re
from typing import TYPE_CHECKING, Annotated

import typer

import d2dsim
from d2dsim.cli import options
from d2dsim.cli.console import CHECK_FAILED, print_facts, print_json, print_table
from d2dsim.cli.progress import reading_progress
from d2dsim.errors import InputError, printable, shown, suggestion
from d2dsim.network.clock import to_ns
from d2dsim.replaying.listing import Selection, list_messages, readable
from d2dsim.tables import Column, Table, text_column
from d2dsim.trace.reader import Trace

if TYPE_CHECKING:
    from d2dsim.replaying.replay import Replay
    from d2dsim.replaying.state import CenterState, State

_MS_PER_UNIT = {"ns": 1e-6, "us": 1e-3, "µs": 1e-3, "ms": 1.0, "": 1.0, "s": 1e3}


def command(
    trace: options.TraceFile,
    until: Annotated[
        str | None,
        typer.Option(
            metavar="TIME",
            help="Print each node's state at this time: 12, 12ms, 250us or 1.5s. Ends the list.",
        ),
    ] = None,
    messages: Annotated[
        bool, typer.Option("--messages", help="List the messages. Any filter below does so too.")
    ] = False,
    nodes: Annotated[
        list[int] | None,
        typer.Option("--node", metavar="ID", help="List those from or to it. May be repeated."),
    ] = None,
    types: Annotated[
        list[str] | None,
        typer.Option("--type", metavar="NAME", help="List those of this type. May be repeated."),
    ] = None,
    since: Annotated[
        str | None, typer.Option("--from", metavar="TIME", help="List those sent from then on.")
    ] = None,
    as_json: options.AsJson = False,
) -> None:
    """Check a trace by running its nodes again.

    \b
    Example:
      d2dsim replay run.jsonl
      d2dsim replay run.jsonl --node 3 --type order --from 10ms --until 25ms
    """
    until_ms = None if until is None else _milliseconds("--until", until)
    from_ms = 0.0 if since is None else _milliseconds("--from", since)
    if until_ms is not None and from_ms > until_ms:
        raise InputError(f"--from {shown(since)} is after --until {shown(until)}")
    if messages or nodes or types or since is not None:
        if as_json:
            raise InputError("--json does not list messages; for a table, use d2dsim export")
        until_ns = math.inf if until_ms is None else to_ns(until_ms)
        _print_messages(Trace(trace), Selection(nodes or (), types or (), to_ns(from_ms), until_ns))
    with reading_progress():
        findings = d2dsim.replay(trace, until_ms=until_ms)
    if as_json:
        print_json(findings.to_dict())
    else:
        if findings.state:
            _print_state(findings.state)
        _print_findings(trace, findings)
    if not findings.ok:
        raise typer.Exit(CHECK_FAILED)


def _milliseconds(option: str, text: str) -> float:
    match = re.fullmatch(r"([0-9.]+(?:e[-+]?[0-9]+)?) *([nuµm]?s|)", text.strip().lower())
    try:
        if match and (time_ms := float(match[1]) * _MS_PER_UNIT[match[2]]) < 1e12:
            return time_ms
    except ValueError:
        pass
    raise InputError(f"{option} {shown(text)}: write a time like 12 (ms), 12ms, 250us or 1.5s")


def _print_messages(trace: Trace, selection: Selection) -> None:
    known = [layout.name for layout in trace.header.messages]
    last = len(trace.header.cell.links)
    for name in selection.types:
        if name not in known:
            problem = f"this trace has {printable(', '.join(known))}.{suggestion(name, known)}"
            raise InputError(f"--type {shown(name)}: {problem}")
    for node in selection.nodes:
        if not 0 <= node <= last:
            raise InputError(f"--node {shown(node)}: must be 0 for the microBS, or 1 to {last}")
    count = 0
    with reading_progress():
        for line in list_messages(trace, selection):
            print(printable(line))
            count += 1
    print(f"{count} listed\n")


def _print_state(state: "State") -> None:
    from d2dsim.views.analysis_tables import block_name

    print(f"State at {state.t_ms:.9g} ms\n")
    for center in state.centers:
        name = f"microBS, {block_name(center.block)}" if len(state.centers) > 1 else "microBS"
        notes = [(f"  last {note}", readable(values)) for note, values in center.notes.items()]
        print_facts([(name, _doing(center)), *((printable(k), text) for k, text in notes)])
    given_up = {link for center in state.centers for link in center.given_up}
    rows = []
    for link in state.links:
        troubles = {
            "crashed": link.crashed,
            "cut off": link.outages,
            "given up": link.id in given_up,
            "away": not link.present,
            _computing(link.computing_until_ms): link.computing_until_ms is not None,
        }
        condition = ", ".join(trouble for trouble, has in troubles.items() if has) or "active"
        said = link.last_type and f"{link.last_type} {readable(link.last_payload)}"
        rows.append([link.id, link.name, condition, said, link.power_w * 1e3, link.transfer])
    print()
    words = map(text_column, ["link", "name", "state", "last sent"])
    print_table(Table("", [*words, Column("power mW"), Column("transfer")], list(rows)))
    print()


def _doing(center: "CenterState") -> str:
    doing = [f"{center.stage}, round {center.round}"] if center.stage else []
    if center.poll:
        waiting = readable(sorted(center.waiting_for))
        doing.append(f"attempt {center.attempt} of a poll ({center.poll}), waiting for {waiting}")
    else:
        doing.append("no poll open")
    if center.computing_until_ms is not None:
        doing.append(_computing(center.computing_until_ms))
    if center.outages:
        doing.append("cut off")
    return ", ".join(doing)


def _computing(until_ms: float | None) -> str:
    return f"computing until {until_ms or 0:.9g} ms"


def _print_findings(trace: str, findings: "Replay") -> None:
    for verdict in findings.invariants:
        word = "holds"
        detail = verdict.statement
        if verdict.violation:
            word = "BROKEN"
            detail = verdict.violation
        elif verdict.unchecked:
            word = "UNCHECKED"
            detail = verdict.unchecked
        elif verdict.inapplicable:
            word = "n/a"
            detail = f"It does not apply. {verdict.inapplicable}"
        print(printable(f"{word:<9} {verdict.name:<9}  {detail}"))
    print()
    name = printable(trace)
    if difference := findings.difference:
        where = printable(f", in {difference.field}") if difference.field else ""
        print(f"{name} differs at line {difference.line}{where}")
        print_facts([("  expected", difference.expected), ("  found", difference.found)])
    elif findings.complete:
        print(f"{name}: all {findings.matched} records match")
    if findings.not_installed:
        print(f"The timeouts are the trace's own, since {findings.not_installed} is not installed")
    if findings.damage:
        print(f"{name} is damaged: {printable(findings.damage)}")
    if not findings.complete:
        print(f"{name} is incomplete: it has no end record; {findings.matched} records match")
