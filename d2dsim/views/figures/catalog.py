"""Every figure of a trace by name, and how one is turned into the bytes of a file."""

import io
import textwrap
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from d2dsim.errors import printable
from d2dsim.views import style
from d2dsim.views.figures import cell_map, costs, market, power, sequence
from d2dsim.views.figures.figure_data import FigureData
from d2dsim.views.figures.shared import LeftOut, Notes


class FigureSpec(NamedTuple):
    """A figure's caption, and the function that draws it."""

    caption: str
    draw: Callable[[Figure, FigureData], Notes]


FIGURES = {
    "sequence": FigureSpec("Messages, losses and retries", sequence.draw),
    "price": FigureSpec("Price and excess demand", market.draw_price),
    "power": FigureSpec("Each link's power against the budget", power.draw_power),
    "allocation": FigureSpec("The last power of each link", power.draw_allocation),
    "gains": FigureSpec("The links' gains in utility", market.draw_gains),
    "valuation": FigureSpec("The microBS's valuation", market.draw_valuation),
    "overhead": FigureSpec("Bytes, by what they were for", costs.draw_overhead),
    "latency": FigureSpec("The distribution of latency", costs.draw_latency),
    "timing": FigureSpec("Where the time went", costs.draw_timing),
    "map": FigureSpec("The cell", cell_map.draw),
}


def render(name: str, figure_data: FigureData, format: str) -> tuple[bytes | None, Notes]:
    """A figure's file, or None if the trace has no such figure, and what was left out.

    A figure travels without its trace, so it bears its notes and the trace's flaws at its foot.
    """
    analysis, file = figure_data.analysis, io.BytesIO()
    flaws = ["incomplete trace"] * (not analysis.complete)
    flaws += ["damaged trace"] * bool(analysis.damage)
    with style.figure() as figure, np.errstate(all="ignore"):
        try:
            notes = FIGURES[name].draw(figure, figure_data)
            if lines := [textwrap.fill(each, 110) for each in flaws + notes]:
                color = style.RED if flaws else style.GREY
                figure.supxlabel("\n".join(lines), x=0.99, ha="right", size=7.5, color=color)
            style.write(figure, file, format)
        except LeftOut as reason:
            return None, [f"{name}: left out: {reason}"]
        except (ArithmeticError, ValueError) as error:
            # An edited trace may hold numbers that no axis can span.
            return None, [printable(f"{name}: left out: its numbers cannot be drawn ({error})")]
    return file.getvalue(), [f"{name}: {note}" for note in notes]
