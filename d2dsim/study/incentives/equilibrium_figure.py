"""An equilibrium's figure: how the strategies settled, who gained, and what it cost."""

import math

from matplotlib.axes import Axes
from matplotlib.ticker import LogFormatter, MaxNLocator

from d2dsim.files import FilePath
from d2dsim.study.incentives.audit_figure import add_caption
from d2dsim.study.incentives.equilibrium_result import Equilibrium, Interval, percent_change
from d2dsim.views import style
from d2dsim.views.figure_failure import warning_on_failure

_ENDINGS = {
    "converged": "an equilibrium",
    "cycle": "no equilibrium found, best responses cycle",
    "out_of_passes": "no equilibrium found, best responses did not settle",
    "unconfirmed": "no equilibrium found, a link gains on fresh seeds",
}
_IN_DOUBT = "at rest, but unresolved"


def draw(result: Equilibrium, path: FilePath) -> None:
    """Draw the search that is reported, or warn that it cannot be done."""
    with warning_on_failure(path), style.figure(10.0, 3.9) as figure:
        ending = _IN_DOUBT if result.is_in_doubt else _ENDINGS[result.ending]
        title = f"{style.label(result.protocol)} with every link strategic: {ending}"
        figure.suptitle(title if result.starts_agree else f"{title}; other starts end elsewhere")
        add_caption(figure, result)
        paths, gains, welfare, revenue = figure.subplots(1, 4, width_ratios=[4, 3, 2, 2])
        _draw_paths(paths, result)
        _draw_gains(gains, result)
        _draw_total(welfare, "Welfare", result.truthful_welfare, result.welfare, result.welfare_ci)
        _draw_total(revenue, "Revenue", result.truthful_revenue, result.revenue, result.revenue_ci)
        style.save(figure, path)


def _draw_paths(axes: Axes, result: Equilibrium) -> None:
    truth = 1.0 if result.option == "factor" else math.nan
    few = len(result.links) <= len(style.PALETTE)
    for index, link in enumerate(result.links):
        look = style.series(index) if few else {"color": style.BLUE, "alpha": 0.4, "marker": "."}
        values = [truth if value is None else value for value in link.path]
        axes.plot(values, label=style.label(link.name, 16), **look)
    lies = [value for link in result.links for value in link.path if value is not None]
    if lies and 0 < min(lies) < max(*lies, truth) / 30:
        axes.set_yscale("log")
        axes.yaxis.set_minor_formatter(LogFormatter(labelOnlyBase=True))
    axes.set_title("Each link's strategy" if lies else "Every link stays truthful")
    option = style.label(result.option)
    axes.set(xlabel="pass", ylabel=f"{option} (1 is the truth)" if truth == 1 else option)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    if few:
        axes.legend()


def _draw_gains(axes: Axes, result: Equilibrium) -> None:
    gains = [link.utility - link.truthful_utility for link in result.links]
    axes.bar([link.id for link in result.links], gains, color=style.BLUE)
    axes.set(title="Change of utility", xlabel="link", ylabel="money")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))


def _draw_total(axes: Axes, name: str, truthful: float, now: float, now_ci: Interval) -> None:
    axes.bar(["truthful", "strategic"], [truthful, now], color=[style.GREY, style.ORANGE])
    if now_ci[0] < now_ci[1]:
        axes.errorbar(1, now, [[now - now_ci[0]], [now_ci[1] - now]], color=style.BLACK)
    axes.set(title=f"{name} {percent_change(now, truthful)}", ylabel="money")
