"""The latency and signalling overhead of one negotiation on LTE, and the settings that move them.

    python scripts/studies/signalling_study.py --out out/signalling

It resumes if interrupted, writes a figure, and prints tables of docs/findings/overhead.md.
"""

import argparse
from collections.abc import Callable
from itertools import product

import matplotlib.style
import numpy as np
from cell_runs import gain, on_cells
from matplotlib.figure import Figure
from pandas import DataFrame, Series
from study_settings import BEST_CASE, CHANNELS, DEPLOYED, NARROW, RADII_M, REQUESTS, Keys
from study_tables import options, print_table, ratio_percent, with_interval

import d2dsim

PROTOCOLS = ("dual_pricing", "esem")
BITS = (16, 12, 8, 6, 4)
CHANGES: dict[str, Keys] = {
    "8 bits": {"wire.bits": 8},
    "8 bits, 2-byte header": NARROW,
    "BLER target of 10%": {"channel.block_error_target": 0.1},
    "request": REQUESTS,
    "configured": {"channel.access": "configured"},
    "contention": {"channel.access": "contention"},
    "timeout of 30 ms": {"retry.timeout_ms": 30},
    "tolerance of 0.01": {"protocol.tolerance": 0.01},
    "deployed": DEPLOYED,
}


def snapshots(protocol: str, keys: Keys, given: argparse.Namespace) -> DataFrame:
    """In the best case and a cell of 500 m, but for what `keys` changes."""
    return on_cells(BEST_CASE | {"protocol.name": protocol, "cell.radius_m": 500} | keys, given)


COST_HEAD = ("median ms", "ms", "bytes", "block-slots", "rounds")


def costs_of(cells: DataFrame) -> list[str]:
    means = (with_interval(cells[each], 0) for each in ("duration_ms", "bytes", "block_slots"))
    return [f"{cells.duration_ms.median():.0f}", *means, with_interval(cells.rounds, 1)]


def by_cell(given: argparse.Namespace) -> None:
    """The paper's protocols in the best case and in the deployed cell."""
    variants: dict[str, tuple[str, Keys]] = {
        "dual_pricing": ("dual_pricing", {}),
        "esem": ("esem", {}),
        "esem, standing quotes": ("esem", {"protocol.quotes": "standing"}),
        "sem, 2 links": ("sem", {"population.count": 2}),
    }
    rows = []
    for name, radius_m, channel in product(variants, RADII_M, CHANNELS):
        protocol, keys = variants[name]
        cells = snapshots(protocol, CHANNELS[channel] | keys | {"cell.radius_m": radius_m}, given)
        rows.append([name, radius_m, channel, *costs_of(cells)])
    print_table("One negotiation", ["protocol", "radius, m", "channel", *COST_HEAD], rows)


def by_links(given: argparse.Namespace) -> None:
    """More protocols in the best case, with the default 20 links and with 80."""
    rows = []
    for protocol in ("centralized", "dual_pricing", "ladder", "esem", "groves"):
        for count, keys in (20, {}), (80, {"population.count": 80}):
            rows.append([protocol, count, *costs_of(snapshots(protocol, keys, given))])
    print_table("One negotiation in a cell of 500 m", ["protocol", "links", *COST_HEAD], rows)


def by_setting(given: argparse.Namespace) -> None:
    """One change at a time from the best case."""
    best = snapshots("dual_pricing", {}, given)
    rows = []
    for name, keys in CHANGES.items():
        cells = snapshots("dual_pricing", keys, given)
        costs = (ratio_percent(cells[each], best[each]) for each in ("duration_ms", "block_slots"))
        rows.append([name, *costs, ratio_percent(gain(cells), gain(best)), int(cells.failed.sum())])
    head = ["change", "latency", "spectrum", "gain over equal power", "runs that failed"]
    print_table("Dual pricing, in percent of the best case", head, rows)


def by_bits(given: argparse.Namespace) -> None:
    """Quantised numbers behind a 2-byte header, against exact ones behind the default header."""
    exact = {protocol: snapshots(protocol, {}, given) for protocol in PROTOCOLS}
    narrow = {
        (protocol, bits): snapshots(protocol, NARROW | {"wire.bits": bits}, given)
        for protocol, bits in product(PROTOCOLS, BITS)
    }
    rows = []
    for (protocol, bits), cells in narrow.items():
        default = exact[protocol]
        kept = ratio_percent(gain(cells), gain(default))
        spectrum = ratio_percent(cells.block_slots, default.block_slots)
        has_target = cells.center_value.notna().all()
        value = ratio_percent(cells.center_value, default.center_value) if has_target else ""
        counts = (with_interval(each, 1) for each in (cells.rounds, cells.trades))
        rows.append([protocol, bits, kept, spectrum, value, *counts])
    head = ["protocol", "bits", "gain, %", "spectrum, %", "microBS, %", "rounds", "trades"]
    print_table("Against exact numbers and a 10-byte header", head, rows)

    with matplotlib.style.context("d2dsim.styles.screen"):
        path = given.out / "overhead-bits.png"
        draw(exact, narrow).savefig(path, dpi=100, metadata={"Software": None})


def draw(exact: dict[str, DataFrame], narrow: dict[tuple[str, int], DataFrame]) -> Figure:
    def center_value(cells: DataFrame) -> Series:
        return cells.center_value.dropna()

    metrics: dict[str, Callable[[DataFrame], Series]] = {
        "Welfare over equal power (%)": gain,
        "The microBS's final valuation": center_value,
        "Control spectrum (block-slots)": lambda cells: cells.block_slots,
    }
    figure = Figure(figsize=(9.6, 3.6))
    panels = figure.subplots(1, len(metrics))
    for panel, (label, metric) in zip(panels, metrics.items(), strict=True):
        for number, protocol in enumerate(PROTOCOLS):
            if metric(exact[protocol]).empty:
                continue
            samples = (metric(narrow[protocol, bits]) for bits in BITS)
            estimates = [d2dsim.mean_interval(each, allow_for_skew=True) for each in samples]
            _, mean, low, high = np.array(estimates).T
            color = f"C{number}"
            panel.plot(BITS, mean, color=color, marker="os"[number], label=protocol)
            panel.fill_between(BITS, low, high, color=color, alpha=0.15, linewidth=0)
            panel.axhline(metric(exact[protocol]).mean(), color=color, linestyle=":")
        panel.set(xlabel="Bits of each number", ylabel=label, xticks=BITS)
    panels[-1].set_ylim(bottom=0)
    figure.suptitle("2-byte headers. Dotted: exact numbers and 10-byte headers")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return figure


def main() -> None:
    parts = [by_cell, by_links, by_setting, by_bits]
    given = options(__doc__, cells=100, out="out/signalling", parts=parts)
    for part in given.parts:
        part(given)


if __name__ == "__main__":
    main()
