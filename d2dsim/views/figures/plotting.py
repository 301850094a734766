"""A trace in, and a figure or a folder of them out."""

import os
from collections.abc import Iterable
from numbers import Real
from pathlib import Path

import msgspec
from matplotlib import rcParams
from matplotlib.figure import Figure

from d2dsim.errors import InputError, printable, shown, suggestion
from d2dsim.files import FilePath, checked_path, replacing
from d2dsim.trace.reader import Trace, read_trace
from d2dsim.views.figures.catalog import FIGURES, Size, drawing, drawn, names_for, render
from d2dsim.views.figures.choice import Choice
from d2dsim.views.figures.figure_data import FigureData
from d2dsim.views.figures.shared import LeftOut
from d2dsim.views.style import checked_format, checked_style

_SIZES_IN = 0.5, 100


class Plots(msgspec.Struct, frozen=True, kw_only=True):
    """The files written, and notes on what was left out. The rest is as in an analysis."""

    files: tuple[Path, ...]
    notes: tuple[str, ...]
    complete: bool
    damage: str | None


def figure(
    trace: FilePath | Trace,
    name: str,
    *,
    size: Size | None = None,
    start_ms: float = 0.0,
    end_ms: float | None = None,
    nodes: Iterable[int] | None = None,
    blocks: Iterable[int] | None = None,
) -> Figure:
    """One figure of a trace, drawn under the caller's `rcParams`.

    `size` is the width and the height in inches; left out, `figure.figsize`. The rest is as in
    `plot`. Raises InputError for bad input, and if the trace has nothing for this figure to show.

    >>> trace = d2dsim.record(d2dsim.load_scenario("listed"))
    >>> figure = d2dsim.figure(trace, "sequence", size=(7, 3), end_ms=6)
    >>> figure.savefig("sequence.pdf")
    """
    opened = read_trace(trace)
    (name,) = _names([name])
    size_in = rcParams["figure.figsize"] if size is None else checked_size(size)
    figure_data = FigureData(
        opened, Choice(opened.assigned_header.cell, start_ms, end_ms, nodes, blocks)
    )
    try:
        with drawing(None):
            canvas, _ = drawn(name, figure_data, size_in)
            canvas.draw_without_rendering()  # Ticks are made now, while these settings hold.
    except LeftOut as reason:
        raise InputError(f"{opened.name} has no {name} figure: {reason}") from None
    return canvas


def plot(
    trace: FilePath | Trace,
    out: FilePath,
    *,
    format: str = "png",
    style: str = "screen",
    figures: Iterable[str] | None = None,
    start_ms: float = 0.0,
    end_ms: float | None = None,
    nodes: Iterable[int] | None = None,
    blocks: Iterable[int] | None = None,
) -> Plots:
    """Draw the figures of a trace, all or those named, into the folder `out`.

    `format` is png, svg or pdf, and `style` is screen or column. `nodes` applies to the
    sequence chart, the window to that and to `welfare`, and `blocks` to every figure. A cut-off
    trace is drawn as far as it goes. Raises InputError for bad input.

    >>> trace = d2dsim.record(d2dsim.load_scenario("listed"))
    >>> plots = d2dsim.plot(trace, "figures", figures=["welfare"], format="svg")
    """
    opened = read_trace(trace)
    out = checked_path(out, "a folder")
    format = checked_format(format)
    checked_style(style)
    names = _names(figures) or names_for(opened.header)
    paths = {name: Path(out, f"{name}.{format}") for name in names}
    for path in Path(out), *paths.values():
        opened.refuse_as_output(path)
    if os.path.exists(out) and not os.path.isdir(out):
        raise InputError(f"{printable(os.fspath(out))}: this is a file; the figures need a folder")
    figure_data = FigureData(
        opened, Choice(opened.assigned_header.cell, start_ms, end_ms, nodes, blocks)
    )

    # The sequence chart reads the trace again, so it goes first, while reading is shown.
    in_turn = sorted(paths, key=lambda name: name != "sequence")
    rendered = {name: render(name, figure_data, format, style) for name in in_turn}
    files = []
    notes = []
    for name, path in paths.items():
        content, left_out = rendered[name]
        notes += left_out
        if content:
            with replacing(path) as file:
                file.write(content)
            files.append(path)
        elif os.path.exists(path):
            notes.append(f"{printable(str(path))} is from earlier, and was not replaced.")
    analysis = figure_data.analysis
    return Plots(
        files=tuple(files), notes=tuple(notes), complete=analysis.complete, damage=analysis.damage
    )


def checked_size(size: Size) -> Size:
    """A width and a height in inches. Raises InputError for anything else."""
    sides = list(size) if isinstance(size, Iterable) else []
    least, most = _SIZES_IN
    if len(sides) != 2 or not all(isinstance(k, Real) and least <= k <= most for k in sides):
        problem = f"must be a width and a height, each from {least} to {most} inches"
        raise InputError(f"size = {shown(size)}: {problem}")
    return float(sides[0]), float(sides[1])


def _names(figures: Iterable[str] | None) -> list[str]:
    figures = () if figures is None else figures
    many = isinstance(figures, Iterable) and not isinstance(figures, str)
    names = list(map(str, figures if many else [figures]))
    for name in names:
        if name not in FIGURES:
            known = f"use {', '.join(FIGURES)}.{suggestion(str(name), FIGURES)}"
            raise InputError(f"there is no figure {shown(name)}; {known}")
    return names
