"""One trace or several in, one HTML page out."""

import io
import os
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import msgspec
from msgspec.structs import replace

from d2dsim.analysis.invariants import InvariantChecker, Verdict
from d2dsim.errors import InputError
from d2dsim.files import FilePath, checked_path, replacing
from d2dsim.replaying.diff import find_parting
from d2dsim.tables import Table
from d2dsim.trace.reader import Trace, read_trace
from d2dsim.trace.records import Sink
from d2dsim.trace.run_name import run_name
from d2dsim.views import analysis_tables as tables
from d2dsim.views import run_summary, run_tables, style
from d2dsim.views.figures import side_by_side
from d2dsim.views.figures.canvas import Canvas
from d2dsim.views.figures.catalog import FIGURES, drawing, names_for, render
from d2dsim.views.figures.choice import Choice
from d2dsim.views.figures.figure_data import FigureData
from d2dsim.views.figures.shared import LeftOut, Notes
from d2dsim.views.report.chart_data import chart_data
from d2dsim.views.report.fault_log import FaultLog
from d2dsim.views.report.moving_map import MovingMap
from d2dsim.views.report.page import render_page
from d2dsim.views.report.spared_losses import sparing_commands

MOST_ARROWS = 20_000
MOST_ROWS = 1000
MOST_TRACES = 12


class Report(msgspec.Struct, frozen=True, kw_only=True):
    """The page written, its verdicts, and notes on what it left out. The rest is as in analyses.

    For a page of several traces these cover them all, and `traces` has the same for each one.
    """

    path: Path
    invariants: tuple[Verdict, ...]
    notes: tuple[str, ...]
    complete: bool
    damage: str | None
    traces: "tuple[Report, ...]" = ()


def report(
    trace: FilePath | Trace | Sequence[FilePath | Trace],
    out: FilePath,
    *,
    start_ms: float = 0.0,
    end_ms: float | None = None,
    nodes: Iterable[int] | None = None,
    blocks: Iterable[int] | None = None,
) -> Report:
    """Write a page with a trace's summary, invariants, figures and messages to the file `out`.

    A list of traces gives a page that sets them side by side. The window and `nodes` choose the
    messages, and `blocks` the figures too. A cut-off trace is reported as far as it goes. Raises
    InputError for bad input.

    >>> trace = d2dsim.record(d2dsim.load_scenario("listed"))
    >>> written = d2dsim.report(trace, "run.html")
    """
    given: Any = trace if isinstance(trace, list | tuple) else [trace]
    if not 1 <= len(given) <= MOST_TRACES:
        raise InputError(f"a report takes 1 to {MOST_TRACES} traces, not {len(given)}")
    traces = [read_trace(each) for each in given]
    out = checked_path(out, "an output")
    nodes, blocks = (list(ids) if isinstance(ids, Iterator) else ids for ids in (nodes, blocks))
    choices = []
    for each in traces:
        each.refuse_as_output(out)
        try:
            choices.append(Choice(each.assigned_header.cell, start_ms, end_ms, nodes, blocks))
        except InputError as error:
            raise InputError(f"{each.name}: {error}" if traces[1:] else str(error)) from None
    if len(traces) == 1:
        page, written = _of_one(traces[0], choices[0], Path(out))
    else:
        page, written = _of_several(traces, choices, Path(out))
    with replacing(out) as file:
        file.write(page.encode())
    return written


class _Findings:
    """What either kind of page shows of a trace. Making one reads the trace."""

    def __init__(
        self, name: str, trace: Trace, choice: Choice, observers: list[Sink], most_arrows: int
    ) -> None:
        checker = InvariantChecker(trace.header)
        self.name = name
        self.header = trace.header
        fault_log = FaultLog(trace.header)
        observers = [checker.observe, fault_log.observe, *observers]
        self.figure_data = FigureData(trace, choice, observers)
        self.faults = fault_log.table()
        self.analysis = self.figure_data.analysis
        self.verdicts = {verdict.name: verdict for verdict in checker.verdicts()}
        self.chart, self.chart_notes = chart_data(self.figure_data, most_arrows)
        self.slowest = tables.slowest_rounds(self.analysis)
        self.sparing_commands = sparing_commands(trace, self.analysis)
        self.headline: list[str] = []
        self.gain_and_cost = list(tables.summary(self.analysis))
        self.outcome: list[tuple[str, str]] = []
        self.remarks: list[tuple[str, str]] = []
        if result := self.figure_data.result:
            self.headline = run_summary.headline(replace(result, protocol=run_name(trace.header)))
            self.outcome = list(run_summary.outcome(result, trace.header.scenario))
            path = "" if result.timeline else tables.path_in_words(self.analysis.critical_path)
            self.gain_and_cost = list(
                run_summary.gain_and_cost(result, trace.header.scenario, path)
            )
            self.remarks = list(run_summary.remarks(result))

    def report(self, path: Path, notes: Notes) -> Report:
        return Report(
            path=path,
            invariants=tuple(self.verdicts.values()),
            notes=tuple(notes),
            complete=self.analysis.complete,
            damage=self.analysis.damage,
        )


def _of_one(trace: Trace, choice: Choice, path: Path) -> tuple[str, Report]:
    moving_map = None
    if trace.header.scenario.timeline:
        moving_map = MovingMap(trace.assigned_header, choice)
    name = os.path.basename(trace.path or trace.name)
    run = _Findings(name, trace, choice, [moving_map.observe] if moving_map else [], MOST_ARROWS)
    figures, figure_notes = _figures(run.figure_data)
    frames, map_notes = _frames(moving_map)
    links, link_notes = _links(run.figure_data)
    values = {
        "runs": [run],
        "statements": _statements([run]),
        "links": links,
        "link_notes": link_notes,
        "costs": list(tables.summary(run.analysis)) if run.headline else [],
        "tables": tables.details(run.analysis),
        "welfare": figures.pop("welfare", None),
        "frames": frames,
        "map_notes": map_notes,
        "figures": figures.values(),
        "figure_notes": figure_notes,
    }
    page = render_page("report.html", ["chart.js", "map.js"] if frames else ["chart.js"], values)
    return page, run.report(path, [*map_notes, *link_notes, *run.chart_notes, *figure_notes])


def _of_several(traces: list[Trace], choices: list[Choice], path: Path) -> tuple[str, Report]:
    runs = []
    drawn = {}
    for name, trace, choice in zip(_names(traces), traces, choices, strict=True):
        sent = side_by_side.BytesSent()
        runs.append(_Findings(name, trace, choice, [sent.observe], MOST_ARROWS // len(traces)))
        drawn[name] = side_by_side.Run(runs[-1].figure_data, sent)
    parting = find_parting(*traces) if len(traces) == 2 else None
    for run in runs:
        run.chart["parting_ms"] = parting and parting.t_ms
    figures, figure_notes = _shared_figures(drawn)
    table = tables.side_by_side([(run.name, run.analysis) for run in runs])
    values = {
        "runs": runs,
        "statements": _statements(runs),
        "table": table,
        "parting": parting,
        "figures": figures,
        "figure_notes": figure_notes,
    }
    damage = [f"{run.name}: {run.analysis.damage}" for run in runs if run.analysis.damage]
    chart_notes = [f"{run.name}: {note}" for run in runs for note in run.chart_notes]
    return render_page("side_by_side.html", ["chart.js"], values), Report(
        path=path,
        invariants=tuple(verdict for run in runs for verdict in run.verdicts.values()),
        notes=(*chart_notes, *figure_notes),
        complete=all(run.analysis.complete for run in runs),
        damage=damage[0] if damage else None,
        traces=tuple(run.report(path, run.chart_notes) for run in runs),
    )


def _statements(runs: list[_Findings]) -> list[tuple[str, str]]:
    """Every invariant that any of these runs has, once for each way in which they state it."""
    verdicts = (verdict for run in runs for verdict in run.verdicts.values())
    return list(dict.fromkeys((verdict.name, verdict.statement) for verdict in verdicts))


def _names(traces: list[Trace]) -> list[str]:
    """A different name for each: its file's, with its folder if need be, or else its protocol's."""
    paths = [
        Path(k.path).absolute().parts if k.path else (k.header.scenario.protocol.name,)
        for k in traces
    ]
    for depth in 1, 2:
        names = ["/".join(parts[-depth:]) for parts in paths]
        if len({style.label(name) for name in names}) == len(names):
            return names
    return [f"{number}. {parts[-1]}" for number, parts in enumerate(paths, 1)]


def _links(figure_data: FigureData) -> tuple[Table | None, Notes]:
    """The table of links, if the trace has a result."""
    if (result := figure_data.result) is None:
        return None, []
    chosen = {block.id for block in figure_data.choice.blocks}
    everyone = len(chosen) == len(figure_data.header.cell.blocks)
    links = [link for link in result.links if everyone or link.block in chosen]
    notes = []
    if len(links) > MOST_ROWS:
        notes.append(f"The table lists the first {MOST_ROWS} of {len(links)} links.")
    table = run_tables.link_table(result, figure_data.header.scenario, links[:MOST_ROWS])
    return table, notes


def _frames(moving_map: MovingMap | None) -> tuple[dict[str, Any] | None, Notes]:
    try:
        with drawing(None):
            frames, notes = moving_map.data() if moving_map else (None, [])
    except LeftOut as reason:
        frames = None
        notes = [f"is left out, because {reason}"]
    return frames, [f"The moving map {note}." for note in notes]


def _figures(figure_data: FigureData) -> tuple[dict[str, tuple[str, bytes]], Notes]:
    """Each figure's caption and its SVG. The page draws its own sequence chart."""
    figures = {}
    notes = []
    for name in names_for(figure_data.header):
        content, left_out = render(name, figure_data, "svg") if name != "sequence" else (None, [])
        notes += left_out
        if content:
            figures[name] = FIGURES[name].caption, content
    return figures, notes


def _shared_figures(runs: side_by_side.Runs) -> tuple[list[tuple[str, bytes]], Notes]:
    figures = []
    notes = []
    for caption, draw in side_by_side.FIGURES.items():
        file = io.BytesIO()
        try:
            with drawing("screen"):
                figure = Canvas(layout="constrained")
                figure.grows = True
                left_out = draw(figure, {style.label(name): run for name, run in runs.items()})
                figure.legend_above()
                style.write(figure, file, "svg")
            figures.append((caption, file.getvalue()))
            notes += [f'The figure "{caption}" {note}.' for note in left_out]
        except LeftOut as reason:
            notes.append(f'The figure "{caption}" is left out, because {reason}.')
    return figures, notes
