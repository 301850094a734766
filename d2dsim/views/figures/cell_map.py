"""Where the links, the cellular users and the microBS are."""

import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from d2dsim.scenario.drawn_paths import has_made_up_cellular_users, has_made_up_places
from d2dsim.views import style
from d2dsim.views.figures.canvas import Canvas
from d2dsim.views.figures.figure_data import FigureData
from d2dsim.views.figures.labels import name_points
from d2dsim.views.figures.shared import LeftOut, Notes, block_notes, only
from d2dsim.world.cell import Link
from d2dsim.world.geometry import corners
from d2dsim.world.world import World

_MOST_LINKS = 2000
_MOST_NAMED = 30
_MOST_ROUTES = 200
_STOPS = 100


def draw(figure: Canvas, figure_data: FigureData) -> Notes:
    """The cell from above. A link is a marker at its transmitter and a line to its receiver."""
    cell = figure_data.header.cell
    drawn = [block.id for block in figure_data.blocks]
    links = [k for k in cell.links if k.tx_m and k.rx_m and k.block in (*drawn, None)]
    scenario = figure_data.header.scenario
    if not links or has_made_up_places(scenario):
        raise LeftOut("the links have no positions")
    notes = only(_MOST_LINKS, len(links), "links")
    links = links[:_MOST_LINKS]
    figure.want_height(5.6)
    axes = figure.subplots()
    marker = rcParams["lines.markersize"]
    edge = corners(scenario.cell.radius_m)
    axes.fill(edge.real, edge.imag, facecolor=(style.GREY, 0.06), edgecolor=style.GREY, zorder=0)
    for place, block in enumerate([*drawn, None]):
        if members := [link for link in links if link.block == block]:
            look = style.series(place) if block else {"color": style.GREY, "marker": "x"}
            name = f"block {block}" if figure_data.several_blocks else "transmitter"
            size = marker if len(links) <= 300 else marker / 2
            _draw_links(axes, members, name if block else "no block", look, size)
    blocks = () if has_made_up_cellular_users(scenario) else figure_data.blocks
    if users := [block.cellular_m for block in blocks if block.cellular_m]:
        x, y = zip(*users, strict=True)
        axes.plot(
            x, y, "*", color=style.ink(), mfc=style.paper(), ms=2.4 * marker, label="cellular user"
        )
    if figure_data.timeline and scenario.placed:
        _draw_routes(axes, figure_data, links[:_MOST_ROUTES])
        notes += only(_MOST_ROUTES, len(links), "routes")
    axes.plot(0, 0, "P", color=style.ink(), mec=style.paper(), ms=2.6 * marker, label="microBS")
    axes.set(xlabel="x (m)", ylabel="y (m)", aspect="equal")
    axes.grid(False)
    figure.legend_above()
    if len(links) <= _MOST_NAMED:
        named = [(_short_name(link), link.tx_m) for link in links if link.tx_m]
        if scenario.assignment:  # Show whose block each link shares.
            named += [
                (f"user {block.id}", block.cellular_m) for block in blocks if block.cellular_m
            ]
        name_points(axes, named, [(0, 0), *users, *(k.rx_m for k in links if k.rx_m)])
    return block_notes(figure_data) + notes


def _draw_routes(axes: Axes, figure_data: FigureData, links: list[Link]) -> None:
    """Where each transmitter went from the place at which it is drawn, if any went anywhere."""
    scenario = figure_data.header.scenario
    routes = []
    assert scenario.timeline
    world = World(scenario, figure_data.header.cell)
    end_ms = scenario.timeline.duration_ms
    for link in links:
        for join_ms, leave_ms in (visit for visit in link.visits_ms if visit[0] < end_ms):
            t_ms = np.linspace(join_ms, min(leave_ms, end_ms), _STOPS, endpoint=False)
            tx = world.places([link.id], t_ms).tx[:, 0]
            if np.any(tx != tx[0]):
                routes.append(np.column_stack([tx.real, tx.imag]))
    if routes:
        axes.add_collection(
            LineCollection(routes, colors=style.GREY, lw=0.6, label="route", zorder=1)
        )


def _short_name(link: Link) -> str:
    return str(link.id) if link.name == f"link {link.id}" else style.label(link.name, 16)


def _draw_links(
    axes: Axes, links: list[Link], name: str, look: dict[str, str], size: float
) -> None:
    ends = [(link.tx_m, link.rx_m) for link in links if link.tx_m and link.rx_m]
    axes.add_collection(LineCollection(ends, colors=look["color"], linewidths=size / 4))
    x, y = zip(*(tx_m for tx_m, _ in ends), strict=True)
    axes.plot(x, y, look["marker"], color=look["color"], markersize=size, label=name)
