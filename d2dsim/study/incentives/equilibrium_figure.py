"""An equilibrium's figure: how the strategies settled, who gained, and what it cost."""

import math

from matplotlib.axes import Axes
from matplotlib.ticker import LogFormatter, MaxNLocator

from d2dsim.files import FilePath
from d2dsim.study.incentives.equilibrium_result import Equilibrium
from d2dsim.views import style

_ENDINGS = {
    "converged": "an equilibrium",
    "cycle": "no equilibrium found, best responses cycle",
    "out_of_passes": "no equilibrium found, best responses did not settle",
}


def draw(result: Equilibrium, path: FilePath) -> None:
    """Draw the search that is reported."""
    with style.figure(10.0, 3.5) as figure:
        title = (
            f"{style.label(result.protocol)} with every link strategic: {_ENDINGS[result.ending]}"
        )
        figure.suptitle(title + "; other starts end elsewhere" * (not result.starts_agree))
        paths, gains, costs = figure.subplots(1, 3, width_ratios=[4, 4, 3])
        _draw_paths(paths, result)
        _draw_gains(gains, result)
        _draw_costs(costs, result)
        style.save(figure, path)


def _draw_paths(axes: Axes, result: Equilibrium) -> None:
    truth, few = (
        1.0 if result.option == "factor" else math.nan,
        len(result.links) <= len(style.PALETTE),
    )
    for index, link in enumerate(result.links):
        look = style.series(index) if few else {"color": style.BLUE, "alpha": 0.4, "marker": "."}
        values = [truth if value is None else value for value in link.path]
        axes.plot(values, label=style.label(link.name, 16), **look)
    lies = [value for link in result.links for value in link.path if value is not None]
    if lies and 0 < min(lies) < max(*lies, truth) / 30:
        axes.set_yscale("log")
        axes.yaxis.set_minor_formatter(LogFormatter(labelOnlyBase=True))
    axes.set_title("Each link's strategy" if lies else "Every link stays truthful")
    axes.set(xlabel="pass", ylabel=style.label(result.option) + " (1 is the truth)" * (truth == 1))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    if few:
        axes.legend()


def _draw_gains(axes: Axes, result: Equilibrium) -> None:
    gains = [link.utility - link.truthful_utility for link in result.links]
    axes.bar([link.id for link in result.links], gains, color=style.BLUE)
    axes.set(title="Utility gained over everyone's truth", xlabel="link", ylabel="money")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))


def _draw_costs(axes: Axes, result: Equilibrium) -> None:
    changes = (
        ("welfare", result.welfare, result.truthful_welfare, result.welfare_change_ci),
        ("revenue", result.revenue, result.truthful_revenue, result.revenue_change_ci),
    )
    names = []
    for place, (name, now, truthful, (low, high)) in enumerate(changes):
        change, scale = now - truthful, 100 / abs(truthful) if truthful else 0.0
        spread = [[max(change - low, 0) * scale], [max(high - change, 0) * scale]]
        errors = spread if result.replications > 1 else None
        axes.bar(place, change * scale, yerr=errors, color=style.ORANGE, width=0.6)
        names.append(f"{name}\n{change * scale:+.3g}%" if truthful else f"{name}\n{change:+.3g}")
    axes.axhline(0.0, color=style.BLACK, linewidth=0.8)
    axes.set_xticks(range(len(names)), names)
    axes.set(title="Against everyone's truth", ylabel="change (%)")
