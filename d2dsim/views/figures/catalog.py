"""Every figure of a trace by name, and how one is turned into the bytes of a file."""

import io
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from d2dsim.errors import printable
from d2dsim.scenario.defaults import is_radio
from d2dsim.trace.records import Header
from d2dsim.views import style
from d2dsim.views.figures import (
    assignment,
    cell_map,
    costs,
    latency,
    link_quality,
    market,
    power,
    sequence,
    welfare,
)
from d2dsim.views.figures.canvas import Canvas
from d2dsim.views.figures.figure_data import FigureData
from d2dsim.views.figures.shared import LeftOut, Notes, block_notes

Size = tuple[float, float]


class FigureSpec(NamedTuple):
    """A figure's caption, and the function that draws it."""

    caption: str
    draw: Callable[[Canvas, FigureData], Notes]


FIGURES = {
    "welfare": FigureSpec("Welfare over time, beside equal power", welfare.draw),
    "sinr": FigureSpec("The distribution of SINR", link_quality.draw_sinr),
    "rate": FigureSpec("The distribution of rate", link_quality.draw_rate),
    "assignment": FigureSpec("Who was admitted, and the cellular users' SINR", assignment.draw),
    "sequence": FigureSpec("Messages, losses and retries", sequence.draw),
    "price": FigureSpec("Price and excess demand", market.draw_price),
    "power": FigureSpec("Each link's power against the budget", power.draw_power),
    "allocation": FigureSpec("The last power of each link", power.draw_allocation),
    "gains": FigureSpec("The links' gains in utility", market.draw_gains),
    "valuation": FigureSpec("The microBS's valuation", market.draw_valuation),
    "overhead": FigureSpec("Bytes, by what they were for", costs.draw_overhead),
    "spectrum": FigureSpec("Spectrum and energy, by what they were for", costs.draw_spectrum),
    "latency": FigureSpec("Latency", latency.draw),
    "timing": FigureSpec("Where the time went", costs.draw_timing),
    "map": FigureSpec("The cell", cell_map.draw),
}


_TITLES = {"sinr": "SINR figure", "sequence": "sequence chart", "map": "map"}


def sentence(name: str, note: str) -> str:
    """A note on a figure, as a sentence."""
    return f"The {_TITLES.get(name, f'{name} figure')} {note.rstrip('.')}."


def names_for(header: Header) -> list[str]:
    """The figures to draw when none is named."""
    scenario = header.scenario
    needs = {
        "welfare": scenario.timeline,
        "assignment": scenario.assignment,
        "spectrum": is_radio(scenario),
    }
    return [name for name in FIGURES if needs.get(name, True)]


def drawn(name: str, data: FigureData, size_in: Size | None = None) -> tuple[Canvas, Notes]:
    """A figure under the present settings, and what it leaves out. Raises LeftOut.

    With no size, it is as tall as it needs to be. A figure travels without its trace, so it bears
    its notes and the trace's flaws at its foot.
    """
    figure = Canvas(figsize=size_in, layout="constrained")
    figure.grows = size_in is None
    left_out = FIGURES[name].draw(figure, data)
    notes = [f"It {note}." if at else sentence(name, note) for at, note in enumerate(left_out)]
    flaws = [] if data.analysis.complete else ["The trace is incomplete."]
    if data.analysis.damage:
        flaws.append("The trace is damaged.")
    figure.footnote(flaws + notes, alarming=bool(flaws))
    return figure, notes


@contextmanager
def drawing(style_name: str | None) -> Iterator[None]:
    """A style, in which whatever goes wrong raises LeftOut, so that the other figures are kept.

    Numbers that no axis can span, as in an edited trace, are the one known cause.
    """
    with style.using(style_name), np.errstate(all="ignore"):
        try:
            yield
        except (ArithmeticError, ValueError) as error:
            raise LeftOut(printable(f"its numbers cannot be drawn ({error})")) from error
        except (AttributeError, LookupError, RuntimeError, TypeError) as error:
            raise LeftOut(printable(f"it cannot be drawn ({error!r})")) from error


def render(
    name: str, data: FigureData, format: str, style_name: str = "screen"
) -> tuple[bytes | None, Notes]:
    """A figure's file, or None if the trace has no such figure, and what was left out."""
    file = io.BytesIO()
    try:
        with drawing(style_name):
            figure, notes = drawn(name, data)
            style.write(figure, file, format)
    except LeftOut as reason:
        return None, [sentence(name, f"is left out, because {reason}")]
    if notes and name == "sequence":
        notes.append("Choose what it shows with --node, --start-ms and --end-ms.")
    elif block_notes(data):
        notes.append("Choose its blocks with --block.")
    return file.getvalue(), [" ".join(notes)] if notes else []
