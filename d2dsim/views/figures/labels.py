"""Names beside points, each where it hides no other."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.transforms import Bbox

from d2dsim.views import style
from d2dsim.world.cell import Position

_WAYS = np.array([(1, 1), (-1, 1), (1, -1), (-1, -1), (1, 0), (-1, 0), (0, 1), (0, -1)])
_GAPS_PT = (3.5, 10, 18, 28, 40, 55)
_MARK_PT = 3


def name_points(
    axes: Axes, named: Sequence[tuple[str, Position]], others: Iterable[Position]
) -> None:
    """Give each name the nearest free place, with a line to its point if that is not close.

    Call it last: it lays the figure out, to learn where things are.
    """
    figure = axes.figure.figure
    figure.draw_without_rendering()
    point = figure.dpi / 72
    spots = axes.transData.transform([*(place for _, place in named), *others])
    taken = [Bbox([spot, spot]).padded(_MARK_PT * point) for spot in spots]

    def clashes(box: Bbox) -> int:
        outside = not all(axes.bbox.contains(*corner) for corner in box.corners())
        return int(box.count_overlaps(taken)) + outside

    look: dict[str, Any] = {"textcoords": "offset points", "in_layout": False}
    for (name, place), spot in zip(named, spots, strict=False):
        text = axes.annotate(name, place, (0, 0), size="small", ha="center", va="center", **look)
        size = np.array(text.get_window_extent().size)
        box = min(_boxes_around(spot, size, point), key=clashes)
        taken.append(box.padded(point))
        text.xyann = tuple((box.min + size / 2 - spot) / point)
        nearest = (np.clip(spot, box.min, box.max) - spot) / point
        if np.abs(nearest).max() > _GAPS_PT[0] + 1:
            line = {"arrowstyle": "-", "color": style.GREY, "lw": 0.5, "shrinkA": 0}
            axes.annotate("", place, tuple(nearest), arrowprops=line, **look)


def _boxes_around(spot: Any, size: Any, point: float) -> Iterator[Bbox]:
    """In pixels, the nearest first."""
    for gap_pt in _GAPS_PT:
        for middle in spot + _WAYS * (gap_pt * point + size / 2):
            yield Bbox([middle - size / 2, middle + size / 2])
