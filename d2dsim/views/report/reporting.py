"""A trace in, one HTML page out. The page holds all that it needs, and may fetch nothing."""

import base64
import hashlib
import os
from collections.abc import Iterable
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2
import msgspec

from d2dsim.analysis.invariants import InvariantChecker, Verdict
from d2dsim.errors import printable
from d2dsim.files import FilePath, checked_path, replacing
from d2dsim.trace.reader import Trace, read_trace
from d2dsim.views import analysis_tables as tables
from d2dsim.views import style
from d2dsim.views.figures.catalog import FIGURES, render
from d2dsim.views.figures.figure_data import MOST_LANES, Choice, FigureData
from d2dsim.views.figures.sequence import type_colors
from d2dsim.views.figures.sequence_data import SequenceData
from d2dsim.views.figures.shared import Notes

MOST_ARROWS = 20_000


class Report(msgspec.Struct, frozen=True, kw_only=True):
    """The page written, its verdicts, and notes on what it left out. The rest is as in analyses."""

    path: Path
    invariants: tuple[Verdict, ...]
    notes: tuple[str, ...]
    complete: bool
    damage: str | None


def report(
    trace: FilePath | Trace,
    out: FilePath,
    *,
    start_ms: float = 0.0,
    end_ms: float | None = None,
    nodes: Iterable[int] | None = None,
    blocks: Iterable[int] | None = None,
) -> Report:
    """Write a page with a trace's summary, invariants, figures and messages to the file `out`.

    The window and `nodes` choose the messages, and `blocks` the figures too. A cut-off trace is
    reported as far as it goes. Raises InputError for bad input.
    """
    opened, out = read_trace(trace), checked_path(out, "an output")
    opened.refuse_as_output(out)
    choice = Choice(opened.header.cell, start_ms, end_ms, nodes, blocks)
    checker = InvariantChecker(opened.header)
    excerpt = SequenceData(choice.links[:MOST_LANES], choice.start_ns, choice.end_ns, MOST_ARROWS)
    figure_data = FigureData(opened, choice, [checker.observe, excerpt.observe])

    analysis, verdicts = figure_data.analysis, checker.verdicts()
    figures, figure_notes = _figures(figure_data)
    chart_notes = _chart_notes(figure_data, excerpt)
    page = _page(
        name=os.path.basename(opened.path or opened.name),
        header=figure_data.header,
        analysis=analysis,
        summary=tables.summary(analysis),
        tables=tables.details(analysis),
        verdicts=verdicts,
        figures=figures,
        figure_notes=figure_notes,
        chart=_chart(figure_data, excerpt),
        chart_notes=chart_notes,
    )
    with replacing(out) as file:
        file.write(page.encode())
    return Report(
        path=Path(out),
        invariants=tuple(verdicts),
        notes=(*chart_notes, *figure_notes),
        complete=analysis.complete,
        damage=analysis.damage,
    )


def _figures(figure_data: FigureData) -> tuple[list[tuple[str, str]], Notes]:
    """Each figure's caption and its SVG in base 64. The page draws its own sequence chart."""
    figures, notes = [], []
    for name in [name for name in FIGURES if name != "sequence"]:
        content, left_out = render(name, figure_data, "svg")
        notes += left_out
        if content:
            figures.append((FIGURES[name].caption, base64.b64encode(content).decode()))
    return figures, notes


def _chart_notes(figure_data: FigureData, excerpt: SequenceData) -> Notes:
    notes, held, sent = [], len(excerpt.messages), figure_data.analysis.messages.sent
    if held < sent:
        notes.append(f"messages: the chart holds {held} of the trace's {sent}")
    if (asked := len(figure_data.choice.links)) > MOST_LANES:
        notes.append(f"messages: the first {MOST_LANES} of {asked} links; choose with --node")
    if excerpt.full_ns is not None:
        full_ms = tables.exact_ms(excerpt.full_ns)
        notes.append(f"messages: the chart is full at {full_ms} ms; go on with --start-ms")
    return notes


def _chart(figure_data: FigureData, excerpt: SequenceData) -> Any:
    """What the page's script draws."""
    messages, lanes = list(excerpt.messages.values()), {0, *excerpt.links}
    with style.using("screen"):
        colors = type_colors(message.type for message in messages)
    return msgspec.to_builtins(
        {
            "links": [
                {
                    "id": k,
                    "name": printable(figure_data.name(k)[:200]),
                    "block": figure_data.block_of(k),
                }
                for k in excerpt.links
            ],
            "types": list(colors.items()),
            "messages": messages,
            "deadlines": excerpt.deadlines,
            "faults": [fault for fault in figure_data.header.scenario.fault if fault.link in lanes],
        }
    )


def _page(**values: Any) -> str:
    def text(name: str) -> str:
        return (resources.files(__package__) / "templates" / name).read_text(encoding="utf-8")

    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["text"] = _text
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    script = text("chart.js")
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    template = environment.from_string(text("report.html"))
    return template.render(values, script=script, script_digest=digest, css=text("report.css"))


def _text(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.6g}" if abs(value) < 1e6 else f"{value:.0f}"
    return "-" if value is None else printable(str(value))
