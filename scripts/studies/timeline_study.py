"""What negotiating gains under mobility, net of its signalling, over rules that send nothing.

    python scripts/studies/timeline_study.py --out out/timelines

It resumes if interrupted, writes a figure, and prints the tables of docs/findings/timelines.md.
The part `grid` runs only when named: every polled protocol at every setting, in an hour of CPU.
"""

import argparse
from itertools import product

import matplotlib.style
import numpy as np
from cell_runs import BANDWIDTHS_KHZ, gain, on_cells, rate_gain
from matplotlib.figure import Figure
from pandas import DataFrame, Series
from silent_rules import fixed_price, tuned_price
from study_settings import BEST_CASE, BUDGET_W, CHANNELS, DEPLOYED, NARROW, RADII_M, REQUESTS, Keys
from study_tables import options, plus_minus, print_table, ratio_percent, with_interval

import d2dsim

# The samples span whole periods, on a grid that shares no factor with them.
LONG: Keys = BEST_CASE | {
    "radio.bandwidth_khz": 180,
    "radio.speed_kmh": 3,
    "timeline.knowledge": "mean",
    "timeline.duration_ms": 18_000,
    "timeline.warmup_ms": 2_000,
    "timeline.sample_ms": 197,
}
# A fixed price has no transient and no memory, so a short run of each cell is enough to tune it.
TUNING = {
    "timeline.duration_ms": 500,
    "timeline.warmup_ms": 0,
    "timeline.period_ms": 500,
    "timeline.sample_ms": 97,
}
SHORT = BEST_CASE | {
    "timeline.duration_ms": 3000,
    "timeline.warmup_ms": 1000,
    "timeline.sample_ms": 13,
}
SHORT_SEED = 101
"""The protocols' defaults were chosen on cells with lower seeds."""

SPEEDS = (0.3, 3, 30)
POLLED = ("dual_pricing", "centralized", "esem", "ladder", "interference_pricing")


def polled(name: str, period_ms: int) -> Keys:
    keys: Keys = {"protocol.name": name, "timeline.period_ms": period_ms}
    if name != "centralized":  # It has no search to stop.
        keys["protocol.tolerance"] = 0.01
    return keys


SCHEMES: dict[str, Keys] = {
    "dual_pricing": polled("dual_pricing", 2000),
    "standing_bids": {"protocol.name": "standing_bids"},
    "posted_price": {"protocol.name": "posted_price"},
}

LEAN = NARROW | {"channel.block_error_target": 0.1, "protocol.tolerance": 0.05}
LEAN_PRICING = polled("dual_pricing", 4000) | LEAN
LEAN_ESEM = polled("esem", 4000) | LEAN | {"protocol.quotes": "standing"}
LEAN_SCHEMES: dict[str, Keys] = {
    "dual_pricing": LEAN_PRICING,
    "every 2 s": polled("dual_pricing", 2000) | LEAN,
    "every 8 s": polled("dual_pricing", 8000) | LEAN,
    "cold starts": LEAN_PRICING | {"timeline.warm_start": False},
    "6 bits": LEAN_PRICING | {"wire.bits": 6},
    "no header, a BLER target of 30%": LEAN_PRICING
    | {"wire.header_bytes": 0, "channel.block_error_target": 0.3},
    "requests every 10 ms": LEAN_PRICING | REQUESTS,
    "requests every 80 ms": LEAN_PRICING | REQUESTS | {"channel.access_slots": 80},
    "esem, standing quotes": LEAN_ESEM,
    "esem, requests every 10 ms": LEAN_ESEM | REQUESTS,
}


def long_runs(keys: Keys, radius_m: int, given: argparse.Namespace) -> DataFrame:
    return on_cells(LONG | keys | {"cell.radius_m": radius_m}, given)


def price_for(radius_m: int, given: argparse.Namespace, *, capped: bool) -> float:
    return tuned_price(LONG | TUNING | {"cell.radius_m": radius_m}, given, capped=capped)


def silent_runs(
    radius_m: int, given: argparse.Namespace, *, capped: bool, speed_kmh: float = 3
) -> DataFrame:
    rule = fixed_price(price_for(radius_m, given, capped=capped), capped=capped)
    timing = {"timeline.period_ms": 250, "radio.speed_kmh": speed_kmh}
    return long_runs(rule | timing, radius_m, given)


def rival_of(keys: Keys, radius_m: int, given: argparse.Namespace) -> DataFrame:
    """The runs of the silent rule that keeps the budget as well as this protocol does."""
    capped = keys["protocol.name"] != "posted_price"
    return silent_runs(radius_m, given, capped=capped, speed_kmh=(LONG | keys)["radio.speed_kmh"])


def lead(cells: DataFrame, rival: DataFrame, khz: int) -> Series:
    """The net gain on so much data bandwidth, less that of a rule with no signalling, in points."""
    return gain(cells, f"net_{khz}") - gain(rival)


HEAD = ("control, kHz", "welfare", "sum rate", "lead on 15 kHz", "on 180 kHz", "on 1.8 MHz")


def entries(cells: DataFrame, rival: DataFrame) -> list[str]:
    leads = (lead(cells, rival, khz) for khz in (15, 180, 1800))
    figures = (cells.control_khz, gain(cells), rate_gain(cells), *leads)
    return [plus_minus(each, 1) for each in figures]


def budget_entries(cells: DataFrame) -> list[str]:
    used = 100 * cells.mean_power_w / BUDGET_W
    spread = f"{used.min():.0f} to {used.max():.0f}"
    return [plus_minus(used, 1), spread, plus_minus(100 * cells.over_budget_share, 0)]


def silence(given: argparse.Namespace) -> None:
    """The tuned fixed prices, and how they and the posted price keep the budget."""
    rows = []
    for radius_m in RADII_M:
        found = {}
        for name, capped in ("capped", True), ("uncapped", False):
            price = price_for(radius_m, given, capped=capped)
            found[f"{name} at {price}"] = silent_runs(radius_m, given, capped=capped)
        found["posted_price"] = long_runs(SCHEMES["posted_price"], radius_m, given)
        for name, cells in found.items():
            gains = (plus_minus(each, 1) for each in (gain(cells), rate_gain(cells)))
            rows.append([radius_m, name, *gains, *budget_entries(cells)])
    head = ["radius, m", "rule", "welfare", "sum rate", "mean power", "its range", "time above"]
    print_table("Gains over equal power, and the use of the budget, in percent", head, rows)


def net(given: argparse.Namespace) -> None:
    """Each scheme against its silent rival, by cell, control channel and data bandwidth."""
    found = {}
    for radius_m, scheme, channel in product(RADII_M, SCHEMES, CHANNELS):
        cells = long_runs(CHANNELS[channel] | SCHEMES[scheme], radius_m, given)
        found[radius_m, scheme, channel] = cells, rival_of(SCHEMES[scheme], radius_m, given)
    rows = [[*key, *entries(*pair)] for key, pair in found.items()]
    title = "Gross gains over equal power in percent, and the net lead over silence in points"
    print_table(title, ["radius, m", "scheme", "channel", *HEAD], rows)

    rows = []
    for radius_m, scheme in product(RADII_M, SCHEMES):
        best, deployed = (found[radius_m, scheme, channel][0] for channel in CHANNELS)
        efficiency = (
            plus_minus(100 * (cells.bits_per_j / cells.equal_power_bits_per_j - 1), 1)
            for cells in (best, deployed)
        )
        rows.append([radius_m, scheme, ratio_percent(gain(deployed), gain(best)), *efficiency])
    head = ["radius, m", "scheme", "gain kept when deployed", "bits a joule, best case", "deployed"]
    print_table("In percent; bits a joule are over equal power's", head, rows)

    with matplotlib.style.context("d2dsim.styles.screen"):
        draw(found).savefig(given.out / "timelines.png", dpi=100, metadata={"Software": None})


def draw(found: dict[tuple[int, str, str], tuple[DataFrame, DataFrame]]) -> Figure:
    figure = Figure(figsize=(9, 4.6))
    panels = dict(zip(RADII_M, figure.subplots(1, len(RADII_M)), strict=True))
    for (radius_m, scheme, channel), (cells, rival) in found.items():
        leads = (lead(cells, rival, khz) for khz in BANDWIDTHS_KHZ)
        _, mean, low, high = np.array([d2dsim.mean_interval(each) for each in leads]).T
        number = list(SCHEMES).index(scheme)
        color = f"C{number}"
        dashes = "--" if channel == "deployed" else "-"
        style = {"color": color, "marker": "os^"[number], "label": f"{scheme}, {channel}"}
        panels[radius_m].plot(BANDWIDTHS_KHZ, mean, dashes, **style)
        panels[radius_m].fill_between(BANDWIDTHS_KHZ, low, high, color=color, alpha=0.1, lw=0)
    for (radius_m, panel), span in zip(panels.items(), (4, 14), strict=True):
        panel.axhline(0, color="gray", linewidth=0.8)
        panel.set(xscale="log", xlim=(40, 20_000), ylim=(-span, span))
        panel.set(title=f"A cell of {radius_m} m", xlabel="Data bandwidth (MHz)")
        panel.set_xticks([45, 180, 720, 1800, 18_000], ["0.045", "0.18", "0.72", "1.8", "18"])
        panel.minorticks_off()
    first = panels[RADII_M[0]]
    first.set_ylabel("Net lead over the silent rule (points)")
    figure.legend(*first.get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure


def lean(given: argparse.Namespace) -> None:
    """The paper's protocols, with their signalling cut down."""
    rows = []
    for radius_m, (name, keys) in product(RADII_M, LEAN_SCHEMES.items()):
        cells = long_runs(keys, radius_m, given)
        rows.append([radius_m, name, *entries(cells, rival_of(keys, radius_m, given))])
    title = "Every 4 s, with 8 bits, a 2-byte header, a BLER target of 10% and a tolerance of 0.05"
    print_table(title, ["radius, m", "scheme", *HEAD], rows)


def driving(given: argparse.Namespace) -> None:
    """The schemes that keep a hard budget, in the deployed cell at 30 km/h."""
    rows = []
    for radius_m, scheme in product(RADII_M, ("dual_pricing", "standing_bids")):
        keys = DEPLOYED | SCHEMES[scheme] | {"radio.speed_kmh": 30}
        cells = long_runs(keys, radius_m, given)
        rows.append([radius_m, scheme, *entries(cells, rival_of(keys, radius_m, given))])
    print_table("The deployed cell at 30 km/h", ["radius, m", "scheme", *HEAD], rows)


def fast_silence(given: argparse.Namespace) -> None:
    """The capped fixed price, where each link follows its own fades, which costs no signalling."""
    tracking = {
        "timeline.knowledge": "instant",
        "timeline.period_ms": 10,
        "timeline.duration_ms": 1100,
        "timeline.warmup_ms": 100,
        "timeline.sample_ms": 9.7,
    }
    rows = []
    for radius_m in RADII_M:
        # A snapshot's gains are instantaneous too.
        price = tuned_price({"cell.radius_m": radius_m}, given, capped=True)
        cells = long_runs(tracking | fixed_price(price, capped=True), radius_m, given)
        rows.append([radius_m, price, *(plus_minus(of(cells), 1) for of in (gain, rate_gain))])
    title = "A capped fixed price on instantaneous gains, every 10 ms: gains in percent"
    print_table(title, ["radius, m", "price", "welfare", "sum rate"], rows)


def short_runs(
    protocol: Keys, preset: str, knowledge: str, speed: float, given: argparse.Namespace
) -> DataFrame:
    world = {"channel.preset": preset, "timeline.knowledge": knowledge, "radio.speed_kmh": speed}
    return on_cells(SHORT | protocol | world, given, first_seed=SHORT_SEED)


def gross_and_net(cells: DataFrame) -> str:
    return "; ".join(with_interval(gain(cells, column), 1) for column in ("welfare", "net_1800"))


def knowledge(given: argparse.Namespace) -> None:
    """Dual pricing at a short period, on instantaneous gains and on mean ones."""
    rows = []
    for preset, known in product(("lte", "nr"), ("instant", "mean")):
        protocol = polled("dual_pricing", 125)
        found = (short_runs(protocol, preset, known, speed, given) for speed in SPEEDS)
        rows.append([preset, known, *map(gross_and_net, found)])
    title = "Dual pricing every 125 ms: the gain, and the net gain on 1.8 MHz, in percent"
    print_table(title, ["channel", "gains", *(f"{speed} km/h" for speed in SPEEDS)], rows)


def protocols(given: argparse.Namespace) -> None:
    """The polled protocols at walking speed."""
    rows = []
    for name in POLLED:
        cells = short_runs(polled(name, 500), "lte", "mean", 3, given)
        efficiency = 100 * (cells.bits_per_j / cells.equal_power_bits_per_j - 1)
        costs = (cells.control_khz, 100 * cells.negotiating_share, cells.mean_age_ms, efficiency)
        rows.append([name, gross_and_net(cells), *(with_interval(each, 0) for each in costs)])
    head = ["protocol", "gain; net on 1.8 MHz", "control, kHz", "busy", "age, ms", "bits a joule"]
    print_table("Against equal power at 3 km/h and a period of 500 ms, in percent", head, rows)


def fading(given: argparse.Namespace) -> None:
    """Interference pricing, which measures in every round, as it follows the fades."""
    often, seldom = (
        short_runs(polled("interference_pricing", period_ms), "nr", "instant", 3, given)
        for period_ms in (125, 2000)
    )
    title = "Interference pricing on NR and instantaneous gains at 3 km/h: gross; net on 1.8 MHz"
    print_table(title, ["every 125 ms", "every 2 s"], [[*map(gross_and_net, (often, seldom))]])


def grid(given: argparse.Namespace) -> None:
    """Every polled protocol, at each period, speed and kind of knowledge."""
    settings = list(product(("instant", "mean"), SPEEDS))
    head = ["protocol", "period, ms", *(f"{known}, {speed} km/h" for known, speed in settings)]
    for preset in ("lte", "nr"):
        rows = []
        for name, period_ms in product(POLLED, (125, 500, 2000)):
            protocol = polled(name, period_ms)
            found = (short_runs(protocol, preset, *setting, given) for setting in settings)
            rows.append([name, period_ms, *map(gross_and_net, found)])
        print_table(f"The gain on {preset}, and the net gain on 1.8 MHz, in percent", head, rows)


def main() -> None:
    usual = [silence, net, lean, driving, fast_silence, knowledge, protocols, fading]
    given = options(__doc__, cells=40, out="out/timelines", parts=usual, on_request=[grid])
    for part in given.parts:
        part(given)


if __name__ == "__main__":
    main()
