"""Every protocol under true interference, from sparse cells to dense ones, on LTE.

    python scripts/studies/interference_study.py --out out/interference

It writes a figure, and prints the tables of docs/findings/interference.md.
"""

import argparse
import math

import matplotlib.style
import numpy as np
import pandas
from matplotlib.figure import Figure
from silent_rules import tuned_price
from study_settings import EQUAL_SHARE_W, RADII_M, Keys
from study_tables import options, plus_minus, print_table, runs, with_interval

import d2dsim

PROTOCOLS = [
    "equal_power",
    "dual_pricing",
    "clinching",
    "groves",
    "centralized",
    "projected_gradient",
    "esem",
    "ladder",
    "joint_groves",
    "wmmse",
    "interference_pricing",
]
COUNTS = [2, 5, 10, 20, 40]
DRAWN = ["dual_pricing", "esem", "wmmse", "interference_pricing"]
NAME, LINKS = "protocol.name", "population.count"
TOLERANCE = 1e-3
LTE = {"channel": {"model": "radio"}, "protocol": {"tolerance": TOLERANCE}}


def with_gains(table: pandas.DataFrame, *keys: str) -> pandas.DataFrame:
    """Add each run's gain over equal power in the same cell, in percent of the latter's mean."""
    cell = [*keys, "replication"]
    baseline = table[table[NAME] == "equal_power"].set_index(cell)
    equal = baseline.coupled_welfare
    table = table.join(equal.rename("equal"), on=cell)
    table = table.join(baseline.cellular_rate.rename("equal_cellular_rate"), on=cell)
    scale = 100 / (table.groupby(list(keys)).equal.transform("mean") if keys else equal.mean())
    return table.copy().assign(  # The copy spares a warning that the columns are fragmented.
        true_gain=(table.coupled_welfare - table.equal) * scale,
        model_gain=(table.welfare - table.equal) * scale,
        cellular_gain=table.cellular_rate - table.equal_cellular_rate,
    )


def median_payback_s(payback_ms: pandas.Series) -> str:
    """A run with no payback time never pays for its signalling, and so counts as the longest."""
    median = payback_ms.astype(float).fillna(math.inf).median() / 1000
    return f"{median:.0f}" if math.isfinite(median) else "never"


def by_density(given: argparse.Namespace) -> None:
    table = with_gains(runs("density", LTE, {NAME: PROTOCOLS, LINKS: COUNTS}, given), LINKS)
    points = table.groupby([NAME, LINKS])

    def row(name: str, metric: str, digits: int) -> list[str]:
        least = -math.inf if metric.endswith("_gain") else 0
        return [with_interval(points.get_group((name, n))[metric], digits, least) for n in COUNTS]

    def payback(name: str) -> list[str]:
        return [median_payback_s(points.get_group((name, n)).payback_ms) for n in COUNTS]

    head = ["protocol", *(f"{count} links" for count in COUNTS)]
    gains = [[name, *row(name, "true_gain", 1)] for name in PROTOCOLS[1:]]
    believed = ["dual_pricing, in the paper's model", *row("dual_pricing", "model_gain", 1)]
    print_table("Gain in true welfare over equal power, in percent", head, [*gains, believed])
    paybacks = [[name, *payback(name)] for name in PROTOCOLS[1:]]
    print_table("Median payback time on 15 kHz of data, in s", head, paybacks)
    for title, metric, digits in [
        ("The cellular user's rate less equal power's, in bit/s/Hz", "cellular_gain", 2),
        ("Time, in ms", "duration_ms", 0),
        ("Bytes", "messages_bytes", 0),
    ]:
        print_table(title, head, [[name, *row(name, metric, digits)] for name in PROTOCOLS])
    draw(table).savefig(given.out / "interference.png", dpi=100, metadata={"Software": None})


def cellular_user(given: argparse.Namespace) -> None:
    """Its rate is so skewed that it needs far more cells: 1,500 where the rest have 40."""
    many = argparse.Namespace(**vars(given) | {"cells": round(37.5 * given.cells)})
    vary = {NAME: ["equal_power"], LINKS: COUNTS}
    rates = [each for _, each in runs("cellular", {}, vary, many).groupby(LINKS).cellular_rate]
    rows = [
        ["mean", *(with_interval(each, 2) for each in rates)],
        ["median", *(f"{each.median():.2f}" for each in rates)],
    ]
    title = f"The cellular user's rate under equal power on {many.cells} cells, in bit/s/Hz"
    print_table(title, ["", *(f"{count} links" for count in COUNTS)], rows)


def by_radius(given: argparse.Namespace) -> None:
    """Twenty links, packed ever closer, on the ideal channel."""
    radius, names = "cell.radius_m", ["equal_power", *DRAWN]
    vary = {NAME: names, radius: [2000, 500, 200, 100, 50]}
    table = with_gains(runs("radius", {"protocol": LTE["protocol"]}, vary, given), radius)
    table["error"] = 100 * (table.welfare / table.coupled_welfare - 1).abs()
    lines = [(name, name, "true_gain") for name in DRAWN]
    lines.append(("dual_pricing, in the paper's model", "dual_pricing", "model_gain"))
    lines.append(("the model's error in dual_pricing's welfare", "dual_pricing", "error"))
    rows = [
        [
            label,
            *(
                with_interval(each, 1)
                for _, each in table[table[NAME] == name].groupby(radius)[metric]
            ),
        ]
        for label, name, metric in lines
    ]
    head = ["protocol", *(f"{each} m" for each in sorted(set(table[radius])))]
    print_table("Gain in true welfare by the cell's radius, in percent", head, rows)


def against_silence(given: argparse.Namespace) -> None:
    """Pricing against a fixed price that is capped at the equal share, and tuned on other cells."""
    rows = []
    for radius_m in RADII_M:
        price = tuned_price({"cell.radius_m": radius_m}, given, capped=True)
        protocols: list[Keys] = [
            {"name": "equal_power"},
            {"name": "fixed_price", "options": {"price": price, "cap_w": EQUAL_SHARE_W}},
            *({"name": name, "tolerance": TOLERANCE} for name in DRAWN),
        ]
        cell = {"cell": {"radius_m": radius_m}}
        table = runs(f"silence-{radius_m}", cell, {"protocol": protocols}, given)
        found = [each.set_index("replication") for _, each in table.groupby("protocol", sort=False)]
        equal = found[0]
        for protocol, cells in zip(protocols[1:], found[1:], strict=True):
            gains = (
                100 * (cells[metric] - equal[metric]) / equal[metric].mean()
                for metric in ("coupled_welfare", "links_coupled_rate")
            )
            label = f"fixed_price at {price}" if "options" in protocol else protocol["name"]
            rows.append([radius_m, label, *(plus_minus(each, 1) for each in gains)])
    head = ["radius, m", "protocol", "welfare", "sum rate"]
    print_table("Gain over equal power on the ideal channel, in percent", head, rows)


def draw(table: pandas.DataFrame) -> Figure:
    figure = Figure(figsize=(6.4, 4))
    panel = figure.subplots()
    lines = [(name, name, "true_gain", "-") for name in DRAWN]
    lines.append(("dual_pricing, as the paper's model has it", "dual_pricing", "model_gain", ":"))
    for (label, name, metric, dashes), marker in zip(lines, "os^Do", strict=True):
        groups = table[table[NAME] == name].groupby(LINKS)[metric]
        estimates = [d2dsim.mean_interval(each, allow_for_skew=True) for _, each in groups]
        _, mean, low, high = np.array(estimates).T
        color = f"C{DRAWN.index(name)}"
        panel.plot(COUNTS, mean, dashes, marker=marker, color=color, label=label)
        panel.fill_between(COUNTS, low, high, color=color, alpha=0.15, linewidth=0)
    panel.axhline(0, color="gray", linewidth=0.8)
    panel.set(xscale="log", xlabel="Links in the cell", ylabel="Gain over equal power (%)")
    panel.set_xticks(COUNTS, map(str, COUNTS))
    panel.minorticks_off()
    panel.legend()
    return figure


def variations(given: argparse.Namespace) -> None:
    """Twenty links on the ideal channel: with sum rate as the value, and with protection."""
    sum_rate = {"population": {"valuation": "linear", "energy_efficiency": 0}}
    names = ["equal_power", "dual_pricing", "wmmse", "interference_pricing"]
    table = runs("sum-rate", sum_rate | {"protocol": LTE["protocol"]}, {NAME: names}, given)
    rows = [
        [name, plus_minus(each.welfare, 1), plus_minus(each.coupled_welfare, 1)]
        for name, each in table.groupby(NAME, sort=False)
    ]
    print_table("Sum rate, in bit/s/Hz", ["protocol", "paper's model", "true"], rows)

    share, shares = "center.keep_cellular_rate", [0, 0.5, 0.9]
    base = {"protocol": {"name": "wmmse", "tolerance": 1e-3}}
    table = runs("protection", base, {NAME: [names[0], *names[2:]], share: shares}, given)
    rows = [
        [name, *(plus_minus(each.coupled_welfare, 1) for _, each in of_name.groupby(share))]
        for name, of_name in table.groupby(NAME, sort=False)
    ]
    print_table(
        "True welfare, by the share that the cellular user keeps", ["protocol", *shares], rows
    )


def against_the_optimum(given: argparse.Namespace) -> None:
    """On other cells than seeds 1 to 100, on which the protocol's quiet start was chosen."""
    cells = round(2.5 * given.cells)
    gains, settled, rounds = [], 0, []
    for seed in range(101, cells + 101):
        scenario = d2dsim.load_scenario(None, {"seed": seed, NAME: "interference_pricing"})
        result, equal = d2dsim.simulate(scenario), d2dsim.evaluate(scenario, 0.05).welfare
        gains.append(
            [result.coupled_welfare - equal, d2dsim.coupled_optimum(scenario).welfare - equal]
        )
        settled += result.status == "settled"
        rounds.append(result.rounds)
    ours, best = np.array(gains).T
    print(
        f"Interference pricing converged in {settled} of {cells} default cells,",
        f"in a median of {np.median(rounds):g} rounds and at most {max(rounds)}.",
        f"It took {ours.sum() / best.sum():.1%} of the optimum's gain over equal power:",
        f"under 95% in {(ours < 0.95 * best).sum()} cells, and {min(ours / best):.1%} at worst.",
    )


def on_the_gaussian_channel(given: argparse.Namespace) -> None:
    """Every path is CN(0, 1), the noise and the limit are 1, and there is no sum budget."""
    draws, rows = 10 * given.cells, []
    for count in (10, 20, 30):
        rates: dict[str, list[float]] = {"wmmse": [], "equal_power": []}
        for gain in np.random.default_rng(count).standard_exponential((draws, count, count)):
            links = {
                "gains": {"matrix": gain, "unit": "linear", "rows": "receivers"},
                "radio": {"noise_w": 1, "max_power_w": 1, "power_budget_w": count},
                "population": {"valuation": "linear", "energy_efficiency": 0},
            }
            for name, found in rates.items():
                # About the usual stop: a gain of 0.001 bit/s/Hz, or 100 iterations.
                stop = {"tolerance": 3e-4, "max_rounds": 200} if name == "wmmse" else {}
                scenario = d2dsim.load_scenario(links | {"protocol": {"name": name, **stop}})
                found.append(d2dsim.simulate(scenario).coupled_welfare)
        rows.append([count, *(plus_minus(found, 2) for found in rates.values())])
    print_table("Sum rate on the Gaussian channel", ["links", "wmmse", "full power"], rows)


def main() -> None:
    studies = [by_density, cellular_user, by_radius, against_silence, variations]
    checks = [against_the_optimum, on_the_gaussian_channel]
    given = options(__doc__, cells=40, out="out/interference", parts=[*studies, *checks])
    matplotlib.style.use("d2dsim.styles.screen")
    for part in given.parts:
        part(given)


if __name__ == "__main__":
    main()
