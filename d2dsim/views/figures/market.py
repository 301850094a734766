"""What was agreed: the price, the links' gains and the microBS's valuation."""

from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from d2dsim.views import style
from d2dsim.views.figures.parts import (
    LeftOut,
    LinkAxis,
    Notes,
    block_curves,
    block_notes,
    link_rows,
    side_legend,
    thinning_notes,
    time_axis,
)
from d2dsim.views.survey import Survey


def draw_price(figure: Figure, survey: Survey) -> Notes:
    """The price and the excess demand in each round."""
    figure.set_size_inches(7, 5)
    top, bottom = figure.subplots(2, sharex=True)
    if not (curves := block_curves(top, survey, "price")):
        raise LeftOut("the trace holds no round of a price search")
    notes = block_notes(survey) + thinning_notes(curves)
    prices = [price for curve in curves for price in curve.xy()[1]]
    positive = [price for price in prices if price > 0]
    if positive and max(positive) > 1000 * min(positive):
        top.set_yscale("log", nonpositive="mask")
        notes += ["a price of 0 is off the logarithmic scale"] * (len(positive) < len(prices))
    top.set_ylabel("price (value per W)")
    bottom.axhline(0, color=style.GREY, linewidth=0.8)
    block_curves(bottom, survey, "excess_w")
    bottom.set(xlabel="round", ylabel="demand less budget (W)")
    bottom.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    _block_legend(figure, top, survey)
    return notes


def draw_valuation(figure: Figure, survey: Survey) -> Notes:
    """The microBS's valuation and its distance from its target, as it learns of each trade."""
    figure.set_size_inches(7, 5)
    top, bottom = figure.subplots(2, sharex=True)
    if not (curves := block_curves(top, survey, "value", steps=True)):
        raise LeftOut("no exchange began")
    top.set_ylabel("microBS's valuation (value)")
    block_curves(bottom, survey, "distance_w", steps=True)
    bottom.set_ylabel("distance from its target (W)")
    bottom.set_ylim(bottom=0)
    time_axis(bottom, survey)
    _block_legend(figure, top, survey)
    return block_notes(survey) + thinning_notes(curves) + _idle_notes(survey)


def draw_gains(figure: Figure, survey: Survey) -> Notes:
    """What the exchange added to each link's utility; with no exchange, the utility itself."""
    if reason := survey.analysis.welfare_unavailable:
        raise LeftOut(reason)
    history, ((links,), notes) = survey.history, link_rows(survey, 1)
    if not history.exchanges:
        _draw_utilities(figure.subplots(), survey, links)
        return block_notes(survey) + notes
    figure.set_size_inches(7.5, 5.8)
    top, bottom = figure.subplots(2)
    LinkAxis(bottom, survey, links).bars(history.gain, color=style.BLUE)
    bottom.axhline(0, color=style.GREY, linewidth=0.8)
    bottom.set_ylabel("last gain (value)")
    if len(survey.blocks) > 1:
        curves = block_curves(top, survey, "gain", steps=True)
        top.set_ylabel("sum of the links' gains (value)")
    else:
        curves = list(history.gain_curves.values())
        _draw_link_gains(top, survey, links)
        top.set_ylabel("gain of each link (value)")
    time_axis(top, survey)
    side_legend(top)
    return block_notes(survey) + notes + thinning_notes(curves) + _idle_notes(survey)


def _draw_link_gains(axes: Axes, survey: Survey, links: list[int]) -> None:
    history, (cost,) = survey.history, survey.costs
    began_ms = history.exchanges[cost.id][0] / 1e6
    groups: dict[tuple[str, str, str], list[list[tuple[float, float]]]] = {}
    for place, link in enumerate(links):
        t_ms, gain = history.gain_curves[link].xy()
        times = [began_ms, *(t for t in t_ms for _ in range(2)), max([cost.duration_ms, *t_ms])]
        levels = [level for level in (0.0, *gain) for _ in range(2)]
        if len(links) <= len(style.PALETTE):
            key = style.label(survey.name(link), 16), style.PALETTE[place], style.DASHES[place % 4]
        elif history.target_w.get(link, 0.0) > history.start_w.get(link, 0.0):
            key = "buyers", style.BLUE, "-"
        else:
            key = "sellers and others", style.ORANGE, "--"
        groups.setdefault(key, []).append(list(zip(times, levels, strict=True)))
    width = 1.3 if len(links) <= 50 else 0.6
    for (name, color, dashes), lines in groups.items():
        axes.add_collection(
            LineCollection(lines, colors=color, linestyles=dashes, linewidths=width, label=name)
        )
    axes.autoscale_view()


def _draw_utilities(axes: Axes, survey: Survey, links: list[int]) -> None:
    history, axis = survey.history, LinkAxis(axes, survey, links)
    value = {link: survey.worths[link - 1].value(history.power_w[link]) for link in links}
    utility = {link: value[link] + history.transfer[link] for link in links}
    axis.bars(utility, color=style.BLUE, label="utility")
    axis.marks(value, "o", color=style.ORANGE, label="before its transfer")
    axes.axhline(0, color=style.GREY, linewidth=0.8)
    axes.set_ylabel("utility (value)")
    side_legend(axes)


def _idle_notes(survey: Survey) -> Notes:
    return [] if survey.history.traded else ["no trade was made"]


def _block_legend(figure: Figure, axes: Axes, survey: Survey) -> None:
    if survey.several_blocks:
        figure.legend(*axes.get_legend_handles_labels(), loc="outside right upper")
