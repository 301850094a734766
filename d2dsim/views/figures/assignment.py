"""What an assignment gave: each block's SINRs against their floors, and who was left out."""

import math
from collections import Counter
from typing import Any

from matplotlib.ticker import MaxNLocator

from d2dsim.result import BlockResult
from d2dsim.views import style
from d2dsim.views.figures.canvas import Canvas
from d2dsim.views.figures.figure_data import FigureData
from d2dsim.views.figures.shared import LeftOut, Notes, leaving_out, result_of
from d2dsim.views.run_tables import REFUSALS
from d2dsim.views.stored_result import sinr_db
from d2dsim.views.wording import percent


def draw(figure: Canvas, figure_data: FigureData) -> Notes:
    """The SINRs at the end, block by block, beside a count of the links by their fate."""
    result = result_of(figure_data)
    rules = figure_data.header.scenario.assignment
    if not (rules and result.assignment):
        raise LeftOut("the scenario has no [assignment]")
    figure.want_height(4.2)
    axes, fates = figure.subplots(1, 2, width_ratios=(3, 1))
    chosen = {block.id for block in figure_data.choice.blocks}
    blocks = [block for block in result.blocks if block.id in chosen]
    placed = [link for link in result.links if link.block in chosen and link.state != "absent"]
    links = [link for link in placed if link.sinr_db is not None]

    def alone_db(block: BlockResult) -> float | None:
        return sinr_db(figure_data.header, block.cellular_rate_alone)

    cellular = {"color": style.color(0), "marker": "o"}
    series: list[tuple[list[tuple[Any, float | None]], str, dict[str, Any]]] = [
        ([(b.id, alone_db(b)) for b in blocks], "cellular, no D2D", cellular | {"mfc": "none"}),
        ([(b.id, b.cellular_sinr_db) for b in blocks], "cellular user, on mean gains", cellular),
        ([(k.block, k.sinr_db) for k in links], "link", {"color": style.color(1), "marker": "^"}),
    ]
    for points, label, look in series:
        levels_db = [math.nan if level_db is None else level_db for _, level_db in points]
        axes.plot([block for block, _ in points], levels_db, linestyle="", label=label, **look)
    floors = {"cellular floor": rules.min_cellular_sinr_db, "links' floor": rules.min_link_sinr_db}
    for index, (label, floor_db) in enumerate(floors.items()):
        if floor_db is not None:
            dashes = style.DASHES[index + 1]
            axes.axhline(floor_db, color=style.color(index), linestyle=dashes, label=label)
    axes.set(xlabel="block", ylabel="SINR at the end (dB)")
    axes.set_xlim(min(chosen) - 0.5, max(chosen) + 0.5)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))

    refused = Counter(REFUSALS[link.refusal] for link in result.links if link.refusal)
    counts = {"admitted": result.assignment.admitted} | dict(refused.most_common())
    colors = [style.color(1), *[style.GREY] * len(refused)]
    fates.barh(list(counts), list(counts.values()), color=colors)
    share = "" if result.access_rate is None else f" ({percent(result.access_rate)} admitted)"
    fates.set(xlabel=f"links{share}", ylim=(max(len(counts), 5) - 0.4, -0.6))
    fates.xaxis.set_major_locator(MaxNLocator(3, integer=True))
    figure.legend_above()
    return leaving_out(len(placed) - len(links), "a block but no power")
