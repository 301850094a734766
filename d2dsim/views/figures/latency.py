"""How long messages took, or where all took the same time, how often that time was spent."""

from typing import Any

import numpy as np

from d2dsim.analysis.distribution import Distribution
from d2dsim.views import style
from d2dsim.views.figures.canvas import Canvas
from d2dsim.views.figures.figure_data import FigureData
from d2dsim.views.figures.shared import (
    LeftOut,
    Notes,
    block_notes,
    log_time,
    only,
    stacked_bars,
)

_MOST_STEPS = 1000
_MOST_TYPES = 20


def draw(figure: Canvas, figure_data: FigureData) -> Notes:
    """The share of copies that arrived within each time, by direction and by block."""
    latency = figure_data.analysis.latency
    flights = figure_data.flights
    if not latency:
        raise LeftOut("no message was delivered")
    if latency.min_ms == latency.max_ms > 0 and figure_data.history.polls:
        return _draw_polls(figure, figure_data, latency.max_ms)
    panels = {"": flights.latency_by_direction}
    if figure_data.several_blocks:
        by_block = {
            name: flights.latency_by_block[k.id] for name, k in figure_data.costs_by_name.items()
        }
        panels = {"By direction, in the whole cell": panels[""], "By block": by_block}
    figure.want_height(1.2 + 2.5 * len(panels))
    index = 0
    for place, (title, distributions) in enumerate(panels.items()):
        axes = figure.add_subplot(len(panels), 1, place + 1)
        for name, distribution in distributions.items():
            look: dict[str, Any] = style.series(index) | {
                "marker": "",
                "linestyle": style.DASHES[index % 4],
            }
            axes.plot(*cumulative(distribution), drawstyle="steps-post", label=name, **look)
            index += 1
        if latency.max_ms > 20 * latency.min_ms > 0:
            log_time(axes)
        else:
            axes.set_xlim(0, 1.1 * latency.max_ms or 1)
        axes.set(title=title, xlabel="latency (ms)", ylabel="share of copies delivered")
        axes.set_ylim(0, 1.03)
    figure.legend_above()
    return block_notes(figure_data)


def _draw_polls(figure: Canvas, figure_data: FigureData, delay_ms: float) -> Notes:
    """On a fixed delay the distribution is one step. What counts is how often it is paid."""
    history = figure_data.history
    rows = {}
    for asked, total_ns in history.polls_ns.most_common(_MOST_TYPES):
        count = history.polls[asked]
        trips_ms = min(2 * delay_ms * count, total_ns / 1e6)
        name = f"{count} \N{MULTIPLICATION SIGN} {style.label(asked, 20)}"
        rows[name] = trips_ms, total_ns / 1e6 - trips_ms
    figure.want_height(1.6 + 0.3 * len(rows))
    axes = figure.subplots()
    rest = "waiting and retrying"
    if figure_data.header.scenario.compute.link_ms:
        rest = f"computing, {rest}"
    stacked_bars(axes, rows, ["there and back", rest])
    summed = ", summed over the blocks" if len(figure_data.blocks) > 1 else ""
    axes.set(
        title=f"Every copy that arrived took {delay_ms:g} ms",
        xlabel=f"time (ms){summed}",
        ylabel="polls",
    )
    figure.legend_above()
    return block_notes(figure_data) + only(_MOST_TYPES, len(history.polls), "polls", "longest")


def cumulative(distribution: Distribution) -> tuple[list[float], list[float]]:
    """The corners of the distribution function: all, or more than the eye can tell apart."""
    values_ns, ranks = distribution.steps()
    if not len(ranks):
        return [], []
    wanted = np.linspace(1, ranks[-1], _MOST_STEPS)
    kept = np.unique(np.searchsorted(ranks, wanted)) if len(ranks) > _MOST_STEPS else slice(None)
    t_ms = values_ns[kept] / 1e6
    shares = ranks[kept] / ranks[-1]
    return [t_ms[0], *t_ms], [0.0, *shares]
