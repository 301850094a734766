"""The distributions of the links' SINR and rate."""

from collections.abc import Mapping, Sequence

import numpy as np

from d2dsim.result import LinkResult
from d2dsim.views import style
from d2dsim.views.figures.canvas import Canvas
from d2dsim.views.figures.figure_data import FigureData
from d2dsim.views.figures.shared import LeftOut, Notes, blockless_notes, leaving_out, result_of
from d2dsim.views.stored_result import sinr_db
from d2dsim.views.wording import rate_unit

_TRUE = "true interference"
_MODEL = "interference held constant"


def draw_sinr(figure: Canvas, figure_data: FigureData) -> Notes:
    """The share of the links with power whose SINR is at most each level."""
    links = [link for link in _links(figure_data) if link.state != "absent"]
    if not (true_db := [link.sinr_db for link in links if link.sinr_db is not None]):
        raise LeftOut("no link has power at the end")
    if figure_data.timeline:
        means = result_of(figure_data).timeline
        when = "after the last negotiation" if means and means.negotiations else "at the end"
        _draw_shares(figure, {_TRUE: true_db}, f"SINR {when} (dB)")
    else:
        model_db = [sinr_db(figure_data.header, link.rate) for link in links]
        levels = {_TRUE: true_db, _MODEL: [each for each in model_db if each is not None]}
        _draw_shares(figure, levels, "SINR (dB)")
    return leaving_out(len(links) - len(true_db), "no power") + blockless_notes(figure_data)


def draw_rate(figure: Canvas, figure_data: FigureData) -> Notes:
    """The share of links whose rate is at most each level; in a timeline, their mean rate."""
    links = _links(figure_data)
    unit = rate_unit(figure_data.header.scenario)
    if not figure_data.timeline:
        rates = {_TRUE: [k.coupled_rate for k in links], _MODEL: [k.rate for k in links]}
        _draw_shares(figure, rates, f"rate ({unit})")
    elif means := [link.mean_rate for link in links if link.mean_rate is not None]:
        _draw_shares(figure, {_TRUE: means}, f"mean rate while present ({unit})")
    else:
        raise LeftOut("no link was ever there")
    return blockless_notes(figure_data)


def _links(figure_data: FigureData) -> list[LinkResult]:
    chosen = {block.id for block in figure_data.choice.blocks}
    if not (links := [link for link in result_of(figure_data).links if link.block in chosen]):
        raise LeftOut("no link has a block")
    return links


def _draw_shares(figure: Canvas, samples: Mapping[str, Sequence[float]], label: str) -> None:
    figure.want_height(3.9)
    axes = figure.subplots()
    for index, (name, values) in enumerate(samples.items()):
        ordered = np.sort(values)
        look = style.series(index)
        look |= {"marker": "", "linestyle": style.DASHES[index], "label": name}
        shares = np.linspace(0, 1, len(ordered) + 1)
        axes.step([*ordered[:1], *ordered], shares[: 2 * len(ordered)], where="post", **look)
    axes.set(xlabel=label, ylabel="share of links at or below", ylim=(0, 1.03))
    figure.legend_above()
