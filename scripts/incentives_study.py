"""What lying costs, and what the truthful protocols cost in its place.

    python scripts/incentives_study.py --out out/incentives

It takes about six minutes of CPU. It prints the tables of docs/findings/lying.md, and writes the
figure of projected gradient's regret. `--only` picks parts, and `--cells` caps the cells of each.
"""

import argparse
import sys
from collections.abc import Iterable, Iterator, Sequence
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy import stats

import d2dsim
from d2dsim import extend

MIXED = Path(__file__).parent.parent / "tests" / "cases" / "pricing-mixed.toml"
RATE_LINKS = {"population.energy_efficiency": 0}
TOWARD_EQUAL = RATE_LINKS | {"center.target": "equal"}
Rows = Iterator[Sequence[object]]


def cell(
    seed: int, links: int, protocol: str, more: dict[str, Any] | None = None
) -> d2dsim.Scenario:
    """The default cell."""
    chosen = {"seed": seed, "population.count": links, "protocol.name": protocol}
    return d2dsim.load_scenario({}, chosen | (more or {}))


def mean(values: Iterable[float]) -> str:
    """A mean with the half-width of its 95% interval."""
    sample = np.array(list(values))
    half = stats.t.ppf(0.975, len(sample) - 1) * stats.sem(sample) if np.ptp(sample) else 0.0
    return f"{sample.mean():.3g} ± {half:.2g}"


def cost_of_lying(most: int, out: Path) -> Rows:
    """Equilibria of dual pricing."""
    yield (
        "links",
        "cells",
        "converged",
        "welfare lost, %",
        "at worst",
        "revenue lost, %",
        "at worst",
    )
    for links, cells in ((2, 20), (5, 12), (20, 4)):
        scenarios = (cell(seed, links, "dual_pricing", RATE_LINKS) for seed in _seeds(cells, most))
        found = [d2dsim.equilibrium(each, starts=1, workers=1) for each in scenarios]
        welfare = [100 * (1 - each.welfare / each.truthful_welfare) for each in found]
        revenue = [100 * (1 - each.revenue / each.truthful_revenue) for each in found]
        counts = links, len(found), sum(each.converged for each in found)
        yield *counts, mean(welfare), f"{max(welfare):.2g}", mean(revenue), f"{max(revenue):.2g}"


class Power(extend.Objective):
    """The power itself, so that a linear valuation is linear in watts."""

    def value(self, power_w: float) -> float:
        return power_w

    def slope(self, power_w: float) -> float:
        return 1.0


def kellys_auction(most: int, out: Path) -> Rows:
    """Sealed bids from links whose values have the slopes 1, 1/2, ..., 1/2."""
    sys.path.append(str(Path(__file__).parent / "kelly"))  # It need not be installed.
    extend.register("objective", "power", Power)
    extend.register("protocol", "sealed_kelly", import_module("sealed_kelly").SEALED_KELLY)
    yield "links", "efficiency", "(3N - 1) / (4N - 2)", "worst miss of Johari's condition"
    for count in (2, 5, 20)[:most]:
        slopes = [1.0] + [0.5] * (count - 1)
        link = {"objective": "power", "valuation": "linear", "gain_db": -80}
        links = {"link": [link | {"weight": slope} for slope in slopes]}
        rules = {"protocol.name": "sealed_kelly", "radio.power_budget_w": 0.1}
        found = d2dsim.equilibrium(d2dsim.load_scenario(links, rules), starts=1, workers=1)
        pairs = zip(slopes, found.links, strict=True)
        miss = max(abs(slope * (0.1 - k.power_w) / found.revenue - 1) for slope, k in pairs)
        exact = (3 * count - 1) / (4 * count - 2)
        yield count, f"{found.efficiency:.6f}", f"{exact:.6f}", f"{miss:.1e}"


def whole_pipeline(most: int, out: Path) -> Rows:
    """Link 1's best lie among 8, with and without a say in the exchange's start."""
    yield "protocol", "audit", "cells where a lie pays", "regret", "at most"
    for protocol, whole in (
        ("dual_pricing", False),
        ("ladder", False),
        ("ladder", True),
        ("joint_groves", True),
    ):
        more = RATE_LINKS if protocol == "dual_pricing" else TOWARD_EQUAL
        scenarios = (cell(seed, 8, protocol, more) for seed in _seeds(12, most))
        links = [d2dsim.audit(s, links=[1], whole=whole, workers=1).links[0] for s in scenarios]
        regrets, paying = [k.regret for k in links], sum(k.profitable for k in links)
        name = f"`{protocol}`", "`--whole`" if whole else "plain"
        yield *name, f"{paying} of {len(links)}", mean(regrets), f"{max(regrets):.2g}"


def repair(most: int, out: Path) -> Rows:
    """The ladder, and the joint mechanism's paired differences from it. Every link is truthful."""

    def books(protocol: str, alpha: float) -> list[dict[str, float]]:
        more = TOWARD_EQUAL | {"protocol.alpha": alpha}
        return [_books(d2dsim.simulate(cell(k, 8, protocol, more))) for k in _seeds(100, most)]

    alphas, ladder = (0.5, 0.05, 0.005), books("ladder", 0.5)
    joints = [books("joint_groves", alpha) for alpha in alphas]
    yield "", "`ladder`", *(f"change at alpha = {alpha}" for alpha in alphas)
    for name in ladder[0]:
        before, *afters = (np.array([each[name] for each in side]) for side in (ladder, *joints))
        yield name, mean(before), *(mean(after - before) for after in afters)


def _books(result: d2dsim.Result) -> dict[str, float]:
    value = result.center.value or 0.0
    return {
        "the links' welfare": result.welfare,
        "the links' utility, after payments": sum(link.utility for link in result.links),
        "the microBS's valuation": value,
        "its revenue, less subsidies": -result.center.paid,
        "those two together": value - result.center.paid,
        "bytes a link": result.messages.bytes / len(result.links),
    }


def clinching_cost(most: int, out: Path) -> Rows:
    """Clinching's taxes against the centralized ones, and its bytes against dual pricing's."""
    yield "links", "cells", "worst error of a tax", "more rounds", "times the bytes", "at most"
    for links, cells in ((2, 30), (5, 30), (20, 30), (80, 20), (200, 5)):
        errors, rounds, sizes = [], [], []
        for seed in _seeds(cells, most):
            names = "clinching", "centralized", "dual_pricing"
            ours, exact, dual = (d2dsim.simulate(cell(seed, links, name)) for name in names)
            pairs = zip(ours.links, exact.links, strict=True)
            error = max(abs(one.transfer - other.transfer) for one, other in pairs)
            errors.append(error / (exact.price * 0.1) if exact.price else error)
            rounds.append(ours.rounds - dual.rounds)
            sizes.append(ours.messages.bytes / dual.messages.bytes)
        yield (
            links,
            len(sizes),
            f"{max(errors):.1e}",
            mean(rounds),
            mean(sizes),
            f"{max(sizes):.2f}",
        )


def clinching_regret(most: int, out: Path) -> Rows:
    """The gains of 20 links' best lies, summed. Those below the audit's resolution count too."""
    yield "seed", "`dual_pricing`", "`clinching`", "ratio"
    for seed in _seeds(3, most):
        dual, ours = (_gains(cell(seed, 20, name)) for name in ("dual_pricing", "clinching"))
        yield seed, f"{dual:.2e}", f"{ours:.1e}", f"{ours / dual:.1e}"


def gradient_regret(most: int, out: Path) -> Rows:
    """The same sum for projected gradient, when it settles after so many rounds."""
    figure = Figure(figsize=(6.0, 3.6), layout="constrained")
    axes = figure.subplots()
    yield "step", "rounds", "regret", "welfare short of the optimum"
    for name, step, counts, marker in (
        ("each link's own (the default)", {}, (2, 3, 4, 5, 6), "o"),
        ("fixed at 0.003", {"step": 0.003}, (2, 4, 8, 16, 32), "s"),
    ):
        regrets = []
        for rounds in counts[:most]:
            rules = {
                "protocol.name": "projected_gradient",
                "protocol.options": step | {"rounds": rounds},
            }
            scenario = d2dsim.load_scenario(MIXED, rules)
            regrets.append(_gains(scenario))
            yield name, rounds, f"{regrets[-1]:.1e}", f"{d2dsim.simulate(scenario).optimum.gap:.1e}"
        axes.semilogx(counts[:most], regrets, marker=marker, label=f"step: {name}")
    dual = _gains(d2dsim.load_scenario(MIXED))
    axes.axhline(dual, color="#777777", linestyle="--", label="dual pricing, run to the end")
    axes.set_yscale("symlog", linthresh=1e-6)
    axes.set_ylim(-2e-7, 1)
    axes.set(xlabel="rounds before settling", ylabel="regret, summed over the links (money)")
    axes.set_xticks(ticks := [2, 3, 4, 5, 6, 8, 16, 32], map(str, ticks))
    axes.tick_params(which="minor", bottom=False, labelbottom=False)
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False)
    figure.savefig(out / "gradient-regret.png", dpi=130, metadata={"Software": None})


def _gains(scenario: d2dsim.Scenario) -> float:
    return sum(max(link.gain, 0.0) for link in d2dsim.audit(scenario, workers=1).links)


def _seeds(cells: int, most: int) -> range:
    return range(1, min(cells, most) + 1)


PARTS = {
    part.__name__: part
    for part in (
        cost_of_lying,
        kellys_auction,
        whole_pipeline,
        repair,
        clinching_cost,
        clinching_regret,
        gradient_regret,
    )
}


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the parts that were asked for."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--out", type=Path, default=Path("out/incentives"))
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--cells", type=int, default=100)
    options = parser.parse_args(arguments)
    if options.cells < 2:
        parser.error("an interval needs --cells 2 or more")
    options.out.mkdir(parents=True, exist_ok=True)
    for name in options.only:
        print(f"\n{PARTS[name].__doc__}\n")
        for number, row in enumerate(PARTS[name](options.cells, options.out)):
            print(f"| {' | '.join(map(str, row))} |", flush=True)
            if not number:
                print("| --- " * len(row) + "|")


if __name__ == "__main__":
    main()
