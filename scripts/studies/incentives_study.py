"""What lying costs, and what the truthful protocols cost in its place.

    python scripts/studies/incentives_study.py --out out/incentives

It takes half an hour of CPU. It prints the figures of docs/findings/lying.md, and writes the
plot of projected gradient's regret. `--only` picks parts, and `--cells` caps the cells of each.
"""

import argparse
import math
import sys
from collections.abc import Iterable, Iterator, Sequence
from importlib import import_module
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from paper.cells import held

import d2dsim
from d2dsim import extend

MIXED = Path(__file__).resolve().parents[2] / "tests" / "cases" / "pricing-mixed.toml"
RATE_LINKS = {"population.energy_efficiency": 0}
TOWARD_EQUAL = RATE_LINKS | {"center.target": "equal"}
QUOTES = ("every_round", "standing")
Rows = Iterator[Sequence[object]]


def cell(
    seed: int, links: int, protocol: str, more: dict[str, Any] | None = None
) -> d2dsim.Scenario:
    """The default cell."""
    chosen = {"seed": seed, "population.count": links, "protocol.name": protocol}
    return d2dsim.load_scenario({}, chosen | (more or {}))


def mean(values: Iterable[float]) -> str:
    """A mean with the half-width of its 95% interval."""
    found: Any = d2dsim.mean_interval(values)
    return f"{found.mean:.3g} ± {found.high - found.mean:.2g}"


def skewed_mean(values: Iterable[float], least: float = -math.inf) -> str:
    """A mean with a 95% interval that allows for a long tail, such as regrets have."""
    found = d2dsim.mean_interval(values, allow_for_skew=True, bounds=(least, math.inf))
    return f"{found.mean:.2g} ({found.low:.2g} to {found.high:.2g})"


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
    sys.path.append(str(Path(__file__).resolve().parents[1] / "kelly"))  # It need not be installed.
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


def true_interference(most: int, out: Path) -> Rows:
    """One link's best lie in each cell of 20, in the paper's model and under true interference."""
    yield "protocol", "judged", "cells where a lie pays", "regret", "median", "at most"
    regrets = {}
    for coupled, protocol in product((False, True), ("dual_pricing", "clinching")):
        links = [
            _audited(cell(seed, 20, protocol), _in_turn(seed, 20), coupled=coupled)
            for seed in _seeds(60, most)
        ]
        regrets[protocol] = found = np.array([link.regret for link in links])
        judged = "under true interference" if coupled else "in the paper's model"
        spread = f"{np.median(found):.2g}", f"{found.max():.2g}"
        yield f"`{protocol}`", judged, _paying(links), skewed_mean(found, 0), *spread
    change = skewed_mean(regrets["clinching"] - regrets["dual_pricing"])
    yield "`clinching` less `dual_pricing`", "under true interference", "", change, "", ""


def silence(most: int, out: Path) -> Rows:
    """What the link that stays longest gains under clinching, among 8 that walk, come and go."""
    timeline = {"duration_ms": 3000, "period_ms": 500, "sample_ms": 100, "warmup_ms": 500}
    timeline |= {"arrivals_per_s": 2, "mean_stay_s": 4}
    utilities, best_reports, best_silences, mean_silences = [], [], [], []
    for seed in _seeds(24, most):
        walking = {"timeline": timeline, "radio.speed_kmh": 3, "radio.fading": "none"}
        scenario = cell(seed, 8, "clinching", walking)
        longest = max(d2dsim.simulate(scenario).links[:8], key=lambda link: link.present_ms or 0)
        link = _audited(scenario, longest.id)
        reports = [k.gain for k in link.trials if k.strategy["kind"] != "silence"]
        silences = [k for k in link.trials if k.strategy["kind"] == "silence"]
        # Those that are tried around the best have hindsight, and one from time 0 has no rent.
        blind = [k.gain for k in silences if _misses_one_negotiation(k.strategy["options"], 500)]
        utilities.append(link.truthful_utility)
        best_reports.append(max(*reports, 0.0))
        best_silences.append(max(*(k.gain for k in silences), 0.0))
        mean_silences.append(np.mean(blind))
    yield "", "mean", "cells above 0.001", "at most"
    for name, values, least in (
        ("its truthful utility", utilities, -math.inf),
        ("gain of the best false report", best_reports, 0),
        ("gain of the best silence", best_silences, 0),
        ("gain of missing one negotiation, picked blindly", mean_silences, -math.inf),
    ):
        count = f"{sum(value > 0.001 for value in values)} of {len(values)}"
        yield name, skewed_mean(values, least), count, f"{max(values):.2g}"


def _misses_one_negotiation(span: dict[str, float], period_ms: float) -> bool:
    return (
        span["start_ms"] > 0
        and span["start_ms"] % period_ms == 0
        and (span["end_ms"] == span["start_ms"] + period_ms)
    )


def standing_bytes(most: int, out: Path) -> Rows:
    """The bytes of a whole run of ESEM, pricing included, with every link truthful."""
    yield "links", "cells", "every round, kB", "standing, kB", "share, %", "in the worst cell"
    for links, cells in ((20, 40), (80, 40), (320, 5)):
        every_round, standing = (
            np.array(
                [
                    d2dsim.simulate(
                        cell(k, links, "esem", {"protocol.quotes": quotes})
                    ).messages.bytes
                    for k in _seeds(cells, most)
                ]
            )
            for quotes in QUOTES
        )
        shares = 100 * standing / every_round
        sizes = mean(every_round / 1e3), mean(standing / 1e3)
        yield links, len(shares), *sizes, mean(shares), f"{shares.max():.0f}"


def standing_regret(most: int, out: Path) -> Rows:
    """One link's best lie under ESEM in each cell of `paper-3` at 10 links, with the start held."""
    yield "quotes", "cells where a lie pays", "gain of the chosen lie, on fresh seeds", "at most"
    gains = {}
    halved = {"population": {"count": 10, "energy_efficiency": 2}, "radio.power_budget_w": 0.5}
    cells = [held(d2dsim.load_scenario("paper-3", halved | {"seed": k})) for k in _seeds(40, most)]
    for quotes in QUOTES:
        scenarios = (d2dsim.load_scenario(each, {"protocol.quotes": quotes}) for each in cells)
        links = [_audited(each, _trader(each), replications=64) for each in scenarios]
        gains[quotes] = found = np.array([link.gain for link in links])
        yield f"`{quotes}`", _paying(links), skewed_mean(found), f"{found.max():.2g}"
    yield "the change", "", skewed_mean(gains["standing"] - gains["every_round"]), ""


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
        links = [_audited(each, 1, whole=whole) for each in scenarios]
        regrets = [link.regret for link in links]
        name = f"`{protocol}`", "`--whole`" if whole else "plain"
        yield *name, _paying(links), mean(regrets), f"{max(regrets):.2g}"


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


def _audited(scenario: d2dsim.Scenario, link: int, **options: Any) -> Any:
    return d2dsim.audit(scenario, links=[link], workers=1, **options).links[0]


def _in_turn(seed: int, links: int) -> int:
    """The link to audit in a cell, so that every kind of link has its share."""
    return (seed - 1) % links + 1


def _trader(scenario: d2dsim.Scenario) -> int:
    """In turn, one of a held cell's links that start a step or more from their targets."""
    gaps_w = [abs((link.target_w or 0) - (link.start_w or 0)) for link in scenario.link]
    ids = [k for k, gap_w in enumerate(gaps_w, 1) if gap_w >= scenario.protocol.step_w]
    return ids[_in_turn(scenario.seed, len(ids)) - 1]


def _paying(links: Sequence[Any]) -> str:
    return f"{sum(link.profitable for link in links)} of {len(links)}"


def _seeds(cells: int, most: int) -> range:
    return range(1, min(cells, most) + 1)


PARTS = {
    part.__name__: part
    for part in (
        cost_of_lying,
        kellys_auction,
        true_interference,
        silence,
        standing_bytes,
        standing_regret,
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
