"""An audit's figure: utility against the lie, with a row for each link."""

import math
import textwrap
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from d2dsim.files import FilePath
from d2dsim.study.incentives.audit_result import Audit, LinkFinding, Trial
from d2dsim.study.incentives.terms import Terms
from d2dsim.views import style
from d2dsim.views.figure_failure import warning_on_failure

_MOST_ROWS = 6
_AXES = {
    "interference_price": ("factor", "factor on the price of interference"),
    "scale": ("factor", "factor on the valuation"),
    "epsilon": ("epsilon", "reported ε"),
    "shift": ("per_w", "shift of the quotes (money per W)"),
}
_STAGES = {
    "assignment": "lies in the assignment",
    "pricing": "lies in pricing",
    "exchange": "lies in the exchange",
    None: "lies in every stage",
}


def draw(audit: Audit, path: FilePath) -> None:
    """Draw the links with the most regret, or warn that it cannot be done."""
    with warning_on_failure(path):
        _draw(audit, path)


def _draw(audit: Audit, path: FilePath) -> None:
    links = sorted(audit.links, key=lambda link: -link.regret)[:_MOST_ROWS]
    tried = {trial.strategy["kind"] for link in links for trial in link.trials}
    kinds = [kind for kind in _AXES if kind in tried]
    if any(map(_silences, links)):
        kinds.append("silence")
    with style.figure(3.4 * len(kinds), 1.3 + 2.0 * len(links)) as page:
        add_caption(page, audit)
        figure = page.add_subfigure(page.add_gridspec()[0])
        title = f"{style.label(audit.protocol)}: true utility against the lie"
        if len(links) < len(audit.links):
            title += f", for the {len(links)} of {len(audit.links)} links with the most regret"
        figure.suptitle(title)
        rows = figure.subplots(len(links), len(kinds), squeeze=False, sharey="row")
        for link, row in zip(links, rows, strict=True):
            for kind, axes in zip(kinds, row, strict=True):
                if kind in _AXES:
                    _draw_family(axes, link, kind)
                else:
                    _draw_silences(axes, link)
            row[0].set_title(f"{style.label(link.name, 20)}: {_verdict(link, kinds)}")
            row[0].set_ylabel("utility gained (money)")
            row[0].set_yscale("symlog", linthresh=_linear_range(link))
        handles = {
            name: handle
            for axes in rows.flat
            for handle, name in zip(*axes.get_legend_handles_labels(), strict=True)
        }
        figure.legend(handles.values(), handles, loc="outside lower center", ncols=3)
        style.save(page, path)


def add_caption(figure: Figure, terms: Terms) -> None:
    """Say under a figure how the lies were judged, and what was held fixed."""
    text = f"Judged {terms.judged}. Held fixed: {'; '.join(terms.held)}."
    lines = textwrap.wrap(text, round(15 * figure.get_figwidth()))
    figure.supxlabel("\n".join(style.label(line, len(line)) for line in lines), fontsize="small")


def _verdict(link: LinkFinding, drawn_kinds: list[str]) -> str:
    """A link's regret, with what its panels cannot show of its best lie."""
    verdict = link.in_words
    if not link.profitable:
        return verdict
    if (kind := link.best_strategy["kind"]) not in drawn_kinds:
        verdict += f", by {style.label(kind, 20)}, which has no panel"
    if rounds := link.best_strategy.get("rounds"):
        verdict += f", lying up to round {max(rounds)}"
    return verdict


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
        if link.replications > 1:
            label += " (means on the search's seeds)"
        look: dict[str, Any] = {
            "color": style.PALETTE[index],
            "linestyle": style.DASHES[index],
            "marker": ".",
        }
        axes.plot(*zip(*sorted([(truth, 0.0), *points]), strict=True), label=label, **look)
    axes.plot(truth, 0.0, "o", color=style.BLACK, markerfacecolor="white", label="the truth")
    if link.regret and link.best_strategy["kind"] == kind:
        _mark_best(axes, link, link.best_strategy[key])
    if kind != "shift":
        axes.set_xscale("log")
    elif (widest := max(t.strategy[key] for t in trials)) > 0:
        axes.set_xscale("symlog", linthresh=_power_of_ten(widest / 30))
    axes.set_xlabel(name)


def _silences(link: LinkFinding) -> list[Trial]:
    silences = (trial for trial in link.trials if trial.strategy["kind"] == "silence")
    return [trial for trial in silences if "start_ms" in trial.strategy.get("options", ())]


def _draw_silences(axes: Axes, link: LinkFinding) -> None:
    trials = _silences(link)
    starts_ms = [trial.strategy["options"]["start_ms"] for trial in trials]
    gains = [trial.gain for trial in trials]
    axes.plot(starts_ms, gains, ".", color=style.PURPLE, label="silences of each length")
    if link.regret and any(trial.strategy == link.best_strategy for trial in trials):
        _mark_best(axes, link, link.best_strategy["options"]["start_ms"])
    axes.set_xlabel("start of a silence (ms)")


def _mark_best(axes: Axes, link: LinkFinding, place: float) -> None:
    low, high = link.gain_ci
    axes.errorbar(
        place,
        link.gain,
        [[link.gain - low], [high - link.gain]],
        marker="D",
        color=style.RED,
        linestyle="none",
        label="best lie" if link.replications == 1 else "best lie (fresh seeds, 95% interval)",
    )


def _linear_range(link: LinkFinding) -> float:
    """Gains are often a thousandth of the losses, so the axis is logarithmic beyond them."""
    gains = [trial.gain for trial in link.trials]
    largest = max(map(abs, gains))
    return _power_of_ten(max(max(gains), largest * 1e-5) if link.regret else largest / 100)


def _power_of_ten(value: float) -> float:
    return 10.0 ** math.floor(math.log10(value)) if value > 1e-300 else 1.0
