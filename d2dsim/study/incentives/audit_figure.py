"""An audit's figure: utility against the lie, with a row for each link."""

import math
from typing import Any

from matplotlib.axes import Axes

from d2dsim.files import FilePath
from d2dsim.study.incentives.audit_result import Audit, LinkFinding
from d2dsim.views import style

_MOST_ROWS = 6
_AXES = {
    "interference_price": ("factor", "factor on the price of interference"),
    "scale": ("factor", "factor on the valuation"),
    "epsilon": ("epsilon", "reported ε"),
    "shift": ("per_w", "shift of the quotes (money per W)"),
}
_STAGES = {"pricing": "lies in pricing", "exchange": "lies in the exchange", None: "lies in both"}


def draw(audit: Audit, path: FilePath) -> None:
    """Draw the links with the most regret."""
    links = sorted(audit.links, key=lambda link: -link.regret)[:_MOST_ROWS]
    tried = {trial.strategy["kind"] for link in links for trial in link.trials}
    kinds = [kind for kind in _AXES if kind in tried]
    with style.figure(3.4 * len(kinds), 0.9 + 2.0 * len(links)) as figure:
        title = f"{style.label(audit.protocol)}: true utility against the lie"
        if len(links) < len(audit.links):
            title += f", for the {len(links)} of {len(audit.links)} links with the most regret"
        figure.suptitle(title)
        rows = figure.subplots(len(links), len(kinds), squeeze=False, sharey="row")
        for link, row in zip(links, rows, strict=True):
            for kind, axes in zip(kinds, row, strict=True):
                _draw_family(axes, link, kind)
            verdict = f"regret {link.regret:.3g}" if link.profitable else "no profitable lie found"
            if link.profitable and (rounds := link.best_strategy.get("rounds")):
                verdict += f", lying up to round {max(rounds)}"
            row[0].set_title(f"{style.label(link.name, 20)}: {verdict}")
            row[0].set_ylabel("utility gained (money)")
            row[0].set_yscale("symlog", linthresh=_linear_range(link))
        handles = {
            name: handle
            for axes in rows.flat
            for handle, name in zip(*axes.get_legend_handles_labels(), strict=True)
        }
        figure.legend(handles.values(), handles, loc="outside lower center", ncols=3)
        style.save(figure, path)


def _draw_family(axes: Axes, link: LinkFinding, kind: str) -> None:
    key, name = _AXES[kind]
    truth = {"factor": 1.0, "epsilon": link.epsilon, "per_w": 0.0}[key]
    if truth is None:
        axes.set_axis_off()
        return
    trials = [t for t in link.trials if t.strategy["kind"] == kind and "rounds" not in t.strategy]
    stages = list(dict.fromkeys(t.strategy.get("stage") for t in trials))
    for index, stage in enumerate(stages):
        points = [(t.strategy[key], t.gain) for t in trials if t.strategy.get("stage") == stage]
        label = _STAGES[stage] if len(stages) > 1 else "lies tried"
        label += " (means on the search's seeds)" * (link.replications > 1)
        look: dict[str, Any] = {
            "color": style.PALETTE[index],
            "linestyle": style.DASHES[index],
            "marker": ".",
        }
        axes.plot(*zip(*sorted([(truth, 0.0), *points]), strict=True), label=label, **look)
    axes.plot(truth, 0.0, "o", color=style.BLACK, markerfacecolor="white", label="the truth")
    if link.regret and link.best_strategy["kind"] == kind:
        low, high = link.gain_ci
        axes.errorbar(
            link.best_strategy[key],
            link.gain,
            [[link.gain - low], [high - link.gain]],
            marker="D",
            color=style.RED,
            linestyle="none",
            label="best lie" if link.replications == 1 else "best lie (fresh seeds, 95% interval)",
        )
    if kind != "shift":
        axes.set_xscale("log")
    elif (widest := max(t.strategy[key] for t in trials)) > 0:
        axes.set_xscale("symlog", linthresh=_power_of_ten(widest / 30))
    axes.set_xlabel(name)


def _linear_range(link: LinkFinding) -> float:
    """Gains are often a thousandth of the losses, so the axis is logarithmic beyond them."""
    gains = [trial.gain for trial in link.trials]
    largest = max(map(abs, gains))
    return _power_of_ten(max(max(gains), largest * 1e-5) if link.regret else largest / 100)


def _power_of_ten(value: float) -> float:
    return 10.0 ** math.floor(math.log10(value)) if value > 1e-300 else 1.0
