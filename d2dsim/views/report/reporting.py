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
from d2dsim.views import run_summary, run_tables, style
from d2dsim.views.figures.catalog import FIGURES, drawing, names_for, render
from d2dsim.views.figures.figure_data import MOST_BLOCKS, MOST_LANES, Choice, FigureData
from d2dsim.views.figures.sequence import type_colors
from d2dsim.views.figures.sequence_data import SequenceData
from d2dsim.views.figures.shared import LeftOut, Notes
from d2dsim.views.report.moving_map import MovingMap

MOST_ARROWS, MOST_ROWS = 20_000, 1000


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
    observers = [checker.observe, excerpt.observe]
    moving_map = None
    if opened.header.scenario.timeline:
        moving_map = MovingMap(opened.header, choice.blocks[:MOST_BLOCKS])
        observers.append(moving_map.observe)
    figure_data = FigureData(opened, choice, observers)

    analysis, verdicts = figure_data.analysis, checker.verdicts()
    figures, figure_notes = _figures(figure_data)
    chart_notes = _chart_notes(figure_data, excerpt)
    frames, map_notes = _frames(moving_map)
    outcome, link_notes = _outcome(figure_data)
    page = _page(
        name=os.path.basename(opened.path or opened.name),
        header=figure_data.header,
        analysis=analysis,
        outcome=outcome,
        link_notes=link_notes,
        costs=list(tables.summary(analysis)),
        tables=tables.details(analysis),
        verdicts=verdicts,
        welfare=figures.pop("welfare", None),
        frames=frames,
        map_notes=map_notes,
        figures=figures.values(),
        figure_notes=figure_notes,
        chart=_chart(figure_data, excerpt),
        chart_notes=chart_notes,
    )
    with replacing(out) as file:
        file.write(page.encode())
    return Report(
        path=Path(out),
        invariants=tuple(verdicts),
        notes=(*map_notes, *link_notes, *chart_notes, *figure_notes),
        complete=analysis.complete,
        damage=analysis.damage,
    )


def _outcome(figure_data: FigureData) -> tuple[dict[str, Any] | None, Notes]:
    """The run's summary and its tables, if the trace has a result."""
    result, scenario = figure_data.result, figure_data.header.scenario
    if result is None:
        return None, []
    chosen = {block.id for block in figure_data.choice.blocks}
    everyone = len(chosen) == len(figure_data.header.cell.blocks)
    links = [link for link in result.links if everyone or link.block in chosen]
    outcome = {
        "headline": run_summary.headline(result),
        "facts": list(run_summary.facts(result, scenario)),
        "links": run_tables.link_table(result, scenario, links[:MOST_ROWS]),
        "key": run_tables.link_key(result),
    }
    return outcome, [f"links: the first {MOST_ROWS} of {len(links)}"] * (len(links) > MOST_ROWS)


def _frames(moving_map: MovingMap | None) -> tuple[dict[str, Any] | None, Notes]:
    try:
        with drawing(None):
            frames, notes = moving_map.data() if moving_map else (None, [])
    except LeftOut as reason:
        frames, notes = None, [f"left out: {reason}"]
    return frames, [f"moving map: {note}" for note in notes]


def _figures(figure_data: FigureData) -> tuple[dict[str, tuple[str, str]], Notes]:
    """Each figure's caption and its SVG in base 64. The page draws its own sequence chart."""
    figures, notes = {}, []
    for name in names_for(figure_data.header):
        content, left_out = render(name, figure_data, "svg") if name != "sequence" else (None, [])
        notes += left_out
        if content:
            figures[name] = FIGURES[name].caption, base64.b64encode(content).decode()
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
    scripts = [text(name) for name in ("chart.js", *["map.js"] * bool(values["frames"]))]
    digests = [base64.b64encode(hashlib.sha256(k.encode()).digest()).decode() for k in scripts]
    template = environment.from_string(text("report.html"))
    return template.render(values, scripts=scripts, digests=digests, css=text("report.css"))


def _text(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.6g}" if abs(value) < 1e6 else f"{value:.0f}"
    return "-" if value is None else printable(str(value))
