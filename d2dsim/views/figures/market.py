"""What was agreed: the price, the links' gains and the microBS's valuation."""

import math

from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.ticker import MaxNLocator

from d2dsim.views import style
from d2dsim.views.figures.canvas import Canvas
from d2dsim.views.figures.figure_data import FigureData
from d2dsim.views.figures.shared import (
    LeftOut,
    LinkAxis,
    Notes,
    block_curves,
    block_notes,
    link_rows,
    result_of,
    thinning_notes,
    time_axis,
)


def draw_price(figure: Canvas, figure_data: FigureData) -> Notes:
    """The price and the excess demand in each round."""
    figure.want_height(5)
    top, bottom = figure.subplots(2, sharex=True)
    steps = not figure_data.history.prices_by_round  # In time, a price stands until the next.
    if not (curves := block_curves(top, figure_data, "price", steps=steps)):
        raise LeftOut("the microBS noted no price")
    notes = block_notes(figure_data) + thinning_notes(curves)
    prices = [price for curve in curves for price in curve.xy()[1]]
    positive = [price for price in prices if price > 0]
    if positive and max(positive) > 1000 * min(positive):
        top.set_yscale("log", nonpositive="mask")
        if len(positive) < len(prices):
            notes.append("leaves out a price of 0, which is off its logarithmic scale")
    top.set_ylabel("price (value per W)")
    bottom.axhline(0, color=style.GREY, linewidth=0.8)
    block_curves(bottom, figure_data, "excess_w", steps=steps)
    bottom.set(xlabel="time (ms)" if steps else "round", ylabel="demand less budget (W)")
    if not steps:
        bottom.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    _block_legend(figure, figure_data)
    return notes


def draw_valuation(figure: Canvas, figure_data: FigureData) -> Notes:
    """The microBS's valuation and its distance from its target, as it learns of each trade."""
    figure.want_height(5)
    top, bottom = figure.subplots(2, sharex=True)
    if not (curves := block_curves(top, figure_data, "value", steps=True)):
        raise LeftOut("no exchange began")
    top.set_ylabel("microBS's valuation")
    block_curves(bottom, figure_data, "distance_w", steps=True)
    bottom.set_ylabel("distance to target (W)")
    bottom.set_ylim(bottom=0)
    time_axis(bottom, figure_data)
    _block_legend(figure, figure_data)
    return block_notes(figure_data) + thinning_notes(curves) + _idle_notes(figure_data)


def draw_gains(figure: Canvas, figure_data: FigureData) -> Notes:
    """What the exchange added to each link's utility; with no exchange, the utility itself."""
    if figure_data.timeline:
        return _draw_mean_utilities(figure, figure_data)
    if reason := figure_data.analysis.welfare_unavailable:
        raise LeftOut(reason)
    history = figure_data.history
    (links,), notes = link_rows(figure_data, 1)
    if not history.exchanges:
        _draw_utilities(figure.subplots(), figure_data, links)
        figure.legend_above()
        return block_notes(figure_data) + notes
    figure.want_height(5.8)
    top, bottom = figure.subplots(2)
    LinkAxis(bottom, figure_data, links).bars(history.gain, color=style.color(0))
    bottom.axhline(0, color=style.GREY, linewidth=0.8)
    bottom.set_ylabel("last gain (value)")
    if len(figure_data.blocks) > 1:
        curves = block_curves(top, figure_data, "gain", steps=True)
        top.set_ylabel("summed gains (value)")
    else:
        curves = list(history.gain_curves.values())
        _draw_link_gains(top, figure_data, links)
        top.set_ylabel("gain (value)")
    time_axis(top, figure_data)
    figure.legend_above()
    return block_notes(figure_data) + notes + thinning_notes(curves) + _idle_notes(figure_data)


def _draw_link_gains(axes: Axes, figure_data: FigureData, links: list[int]) -> None:
    history = figure_data.history
    (cost,) = figure_data.costs
    began_ms = history.exchanges[cost.id][0] / 1e6
    groups: dict[tuple[str, str, str], list[list[tuple[float, float]]]] = {}
    for place, link in enumerate(links):
        t_ms, gain = history.gain_curves[link].xy()
        times = [began_ms, *(t for t in t_ms for _ in range(2)), max([cost.duration_ms, *t_ms])]
        levels = [level for level in (0.0, *gain) for _ in range(2)]
        if len(links) <= len(style.PALETTE):
            key = (
                style.label(figure_data.name(link), 16),
                style.color(place),
                style.DASHES[place % 4],
            )
        elif history.target_w.get(link, 0.0) > history.start_w.get(link, 0.0):
            key = "buyers", style.color(0), "-"
        else:
            key = "sellers and others", style.color(1), "--"
        groups.setdefault(key, []).append(list(zip(times, levels, strict=True)))
    width = rcParams["lines.linewidth"] * (0.9 if len(links) <= 50 else 0.45)
    for (name, color, dashes), lines in groups.items():
        axes.add_collection(
            LineCollection(lines, colors=color, linestyles=dashes, linewidths=width, label=name)
        )
    axes.autoscale_view()


def _draw_utilities(axes: Axes, figure_data: FigureData, links: list[int]) -> None:
    history = figure_data.history
    axis = LinkAxis(axes, figure_data, links)
    value = {link: figure_data.worths[link - 1].value(history.power_w[link]) for link in links}
    utility = {link: value[link] + history.transfer[link] for link in links}
    axis.bars(utility, color=style.color(0), label="utility")
    axis.marks(value, "o", color=style.color(1), label="before its transfer")
    if figure_data.result and not math.isnan(figure_data.result.coupled_welfare):
        true = {link.id: link.coupled_value for link in figure_data.result.links}
        axis.marks(true, "x", color=style.ink(), label="the same under true interference")
    axes.axhline(0, color=style.GREY, linewidth=0.8)
    axes.set_ylabel("utility (value)")


def _draw_mean_utilities(figure: Canvas, figure_data: FigureData) -> Notes:
    utility = {link.id: link.mean_utility or 0.0 for link in result_of(figure_data).links}
    axes = figure.subplots()
    (links,), notes = link_rows(figure_data, 1)
    LinkAxis(axes, figure_data, links).bars(utility, color=style.color(0))
    axes.axhline(0, color=style.GREY, linewidth=0.8)
    axes.set_ylabel("mean utility while present (value)")
    return block_notes(figure_data) + notes


def _idle_notes(figure_data: FigureData) -> Notes:
    return [] if figure_data.history.traded else ["is flat, because no trade was made"]


def _block_legend(figure: Canvas, figure_data: FigureData) -> None:
    if figure_data.several_blocks:
        figure.legend_above()
