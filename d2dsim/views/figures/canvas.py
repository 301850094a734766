"""The figure that a trace is drawn on. Its sizes and colours follow Matplotlib's settings."""

import io
import math
import textwrap
from collections.abc import Iterable, Sequence

from matplotlib import rcParams
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties

from d2dsim.views import style

_SCREEN_HEIGHT_IN = 4.2
_LETTER_WIDTH = 0.56
"""As a share of the font's size."""


class Canvas(Figure):
    """A Matplotlib figure that shows in a notebook without pyplot."""

    grows = False
    """Whether its height is left to what is drawn on it."""

    def want_height(self, screen_in: float) -> None:
        """Ask for the height that the drawing needs in the screen style."""
        if self.grows:
            self.set_figheight(screen_in * rcParams["figure.figsize"][1] / _SCREEN_HEIGHT_IN)

    def letters(self, size: str | float = "medium") -> int:
        """About how many letters of this size fit across."""
        points = FontProperties(size=size).get_size_in_points()
        return max(int(72 * self.get_figwidth() / (_LETTER_WIDTH * points)), 10)

    def legend_above(self, handles: Iterable[Artist] = (), marker_scale: float = 1.0) -> None:
        """One legend, of `handles` or of all that has a label, in as few rows as fit."""
        handles = list(handles) or [k for a in self.axes for k in a.get_legend_handles_labels()[0]]
        named = {str(each.get_label()): each for each in handles}
        if not named:
            return
        names = list(named)
        room = self.letters(rcParams["legend.fontsize"])
        rows = next((n for n in range(1, len(names)) if _width(names, n) <= room), len(names))
        self.legend(
            named.values(),
            names,
            loc="outside upper center",
            ncols=math.ceil(len(names) / rows),
            columnspacing=1.2,
            handletextpad=0.5,
            markerscale=marker_scale,
        )

    def footnote(self, lines: Sequence[str], *, alarming: bool) -> None:
        """Small print at the foot."""
        if lines:
            text = "\n".join(textwrap.fill(line, self.letters("small")) for line in lines)
            color = style.RED if alarming else style.GREY
            self.supxlabel(text, x=0.99, ha="right", size="small", color=color)

    def _repr_png_(self) -> bytes:
        file = io.BytesIO()
        self.savefig(file, format="png", dpi="figure")
        return file.getvalue()


def _width(names: Sequence[str], rows: int) -> int:
    """The letters across a legend of so many rows, with its handles and gaps."""
    return sum(7 + max(map(len, names[at : at + rows])) for at in range(0, len(names), rows))
