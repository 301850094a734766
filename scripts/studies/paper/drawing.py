"""Each figure of the paper, from its sheet."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .sheet import Sheet

_EPSILON = "Reported ε"
_TRADES = "Trades so far"


def rates(fig: Figure, sheet: Sheet) -> None:
    """Rate and energy efficiency against power."""
    left, right = fig.subplots(1, 2)
    for link, rows in sheet.by("link").items():
        power_mw, look = 1e3 * rows["power_w"], _look(link, markevery=0.15)
        left.plot(power_mw, rows["rate_bit_s_hz"], **look, label=f"link {link}")
        right.plot(power_mw, rows["efficiency_bit_hz_j"], **look)
    left.set(xlabel="Transmit power (mW)", ylabel="Rate (bit/s/Hz)")
    right.set(xlabel="Transmit power (mW)", ylabel="Energy efficiency (bit/Hz/J)")
    fig.legend(loc="outside right center")


def misreports(fig: Figure, sheet: Sheet) -> None:
    """Utility and power against the reported epsilon, and a close-up of where lying pays."""
    axes = fig.subplot_mosaic([["utility", "close"], ["power_w", "close"]])
    for link, rows in sheet.by("link").items():
        epsilon, truth = rows["reported_epsilon"], rows["truthful"] == 1
        look = _look(link, markevery=0.2)
        for column in ("utility", "power_w"):
            share = rows[column] / rows[column].max()
            axes[column].plot(epsilon, share, **look)
            _star(axes[column], epsilon[truth], share[truth], look["color"])
        change_mw, gain = 1e3 * rows["power_over_truthful_w"], rows["utility_over_truthful"]
        order = change_mw.argsort()  # A very small and a large epsilon can ask for the same power.
        axes["close"].plot(change_mw[order], gain[order], **look, label=f"link {link}")
    _star(axes["close"], 0, 0, "white", label="truthful")
    axes["utility"].set(xscale="log", xlabel=_EPSILON, ylabel="Utility / its maximum")
    axes["utility"].set_title("One link lies at a time")
    axes["power_w"].set(xscale="log", xlabel=_EPSILON, ylabel="Power / its maximum")
    top = 1.2 * sheet["utility_over_truthful"].max()
    paying_mw = 1e3 * sheet["power_over_truthful_w"][sheet["utility_over_truthful"] > 0]
    axes["close"].axhline(0, color="grey", linewidth=0.8)
    axes["close"].set(xlim=(1.3 * paying_mw.min(), -0.4 * paying_mw.min()), ylim=(-top / 2, top))
    axes["close"].set(xlabel="Power less truthful power (mW)", title="Close-up of the same runs")
    axes["close"].set(ylabel="Utility less truthful utility")
    fig.legend(loc="outside right center")


def subsidy_shares(fig: Figure, sheet: Sheet) -> None:
    """The chance of a trade and the microBS's gain against alpha, with 95% intervals."""
    left, right = fig.subplots(1, 2)
    for axes, index, column, label in [
        (left, 0, "trade_chance", None),
        (right, 0, "gain_per_trade", "over the samples that trade"),
        (right, 1, "gain_per_sample", "over all samples"),
    ]:
        look = _look(index + 1)
        axes.plot(sheet["alpha"], sheet[column], **look, label=label)
        band = sheet["alpha"], sheet[f"{column}_low"], sheet[f"{column}_high"]
        axes.fill_between(*band, color=look["color"], alpha=0.15, linewidth=0)
        axes.set_xlabel("Subsidy share \N{GREEK SMALL LETTER ALPHA}")
    left.set(ylabel="Chance of a trade", ylim=(0, 1.02), title="Bands are 95% intervals")
    right.set(ylabel="Mean gain of the microBS (utility)", ylim=(0, None))
    right.legend()


def traces(fig: Figure, sheet: Sheet) -> None:
    """The microBS's valuation and the squared distance in every run, a column for each variant."""
    variants = sheet.by("variant")
    grid = fig.subplots(2, len(variants), sharex=True, sharey="row", squeeze=False)
    look: dict[str, Any] = {"color": "C0", "alpha": 0.35, "linewidth": 0.8, "marker": "o"}
    for (top, bottom), (name, runs) in zip(grid.T, variants.items(), strict=True):
        for rows in runs.by("seed").values():
            top.plot(rows["trades"], rows["nu"], **look, markevery=[-1])
            bottom.plot(rows["trades"], rows["squared_distance_w2"], **look, markevery=[-1])
        top.set_title(f"{name}: {len(runs.by('seed'))} runs")
        bottom.set_xlabel(f"{_TRADES} (a dot ends each run)")
        bottom.locator_params(axis="x", integer=True)
    grid[0, 0].set_ylabel("Valuation \N{GREEK SMALL LETTER NU} (utility)")
    grid[1, 0].set_ylabel(r"$\|p - p^\dagger\|^2$ (W²)")


def link_gains(fig: Figure, sheet: Sheet) -> None:
    """Each link's gain as the trades go by."""
    axes = fig.subplots()
    for link, rows in sheet.by("link").items():
        axes.plot(rows["trades"], rows["gain"], **_look(link), label=f"link {link}")
    axes.set(xlabel=_TRADES, ylabel="Gain from the exchange (utility)")
    axes.locator_params(axis="x", integer=True)
    fig.legend(loc="outside right center")


def _look(link: int, **more: Any) -> dict[str, Any]:
    """Colour alone never tells two curves apart."""
    dashes = "-" if link <= 7 else "--" if link <= 14 else "-."
    return {"color": f"C{link - 1}", "marker": "os^Dv"[(link - 1) % 5], "linestyle": dashes} | more


def _star(axes: Axes, x: Any, y: Any, color: str, label: str | None = None) -> None:
    look: dict[str, Any] = {"markersize": 11, "markeredgecolor": "black", "zorder": 3}
    axes.plot(x, y, "*", color=color, markeredgewidth=0.6, label=label, **look)
