"""What negotiating gains among moving links, gross and net of its signalling.

    python scripts/studies/timeline_study.py --out out/timelines

It resumes if interrupted, writes a figure, and prints the tables of docs/findings/timelines.md.
The part `grid` runs only when named: every polled protocol at every setting, in an hour of CPU.
"""

import argparse
import math
from collections.abc import Callable
from itertools import product
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.figure import Figure
from pandas import DataFrame, Series
from study_tables import options, print_table, with_interval, with_range
from timeline_runs import BANDWIDTHS_KHZ, on_cells

import d2dsim

Keys = dict[str, Any]

# The samples span whole periods, on a grid that shares no factor with them.
LONG = {
    "channel.model": "radio",
    "timeline.knowledge": "mean",
    "timeline.duration_ms": 18_000,
    "timeline.warmup_ms": 2_000,
    "timeline.sample_ms": 97,
}
SHORT = LONG | {"timeline.duration_ms": 3000, "timeline.warmup_ms": 1000, "timeline.sample_ms": 13}
SPEEDS = (3, 30)
POLLED = ("dual_pricing", "centralized", "esem", "ladder", "interference_pricing")
RESAMPLES = 1000
BUDGET_W = 1.0
"""The default cell's."""


def polled(name: str, period_ms: int) -> Keys:
    keys: Keys = {"protocol.name": name, "timeline.period_ms": period_ms}
    if name != "centralized":  # It has no search to stop.
        keys["protocol.tolerance"] = 0.01
    return keys


POSTED, STANDING, DUAL = "posted_price", "standing_bids", "dual_pricing, 500 ms"
SCHEMES: dict[str, Keys] = {
    # Its period sets the default lease, and so how often the price is broadcast.
    POSTED: {"protocol.name": POSTED, "timeline.period_ms": 500},
    STANDING: {"protocol.name": STANDING},
    DUAL: polled("dual_pricing", 500),
    "dual_pricing, 2 s": polled("dual_pricing", 2000),
    "dual_pricing, 8 s": polled("dual_pricing", 8000),
}


def long_runs(scheme: str, speed: float, given: argparse.Namespace) -> DataFrame:
    return on_cells(LONG | SCHEMES[scheme] | {"radio.speed_kmh": speed}, given)


def short_runs(
    protocol: Keys, preset: str, knowledge: str, speed: float, given: argparse.Namespace
) -> DataFrame:
    world = {"channel.preset": preset, "timeline.knowledge": knowledge, "radio.speed_kmh": speed}
    return on_cells(SHORT | protocol | world, given)


def gain(cells: DataFrame, column: str = "welfare") -> Series:
    """Each cell's gain over equal power, in percent of the latter's mean."""
    equal = cells["equal_power_welfare"]
    return Series(100 * (cells[column] - equal) / equal.mean())


def break_even_khz(cells: DataFrame) -> float:
    """The bandwidth at which the mean net gain is 0, or infinity if there is none."""
    widest_first = BANDWIDTHS_KHZ[::-1]
    means = cells.mean()
    welfare = means[["welfare", *(f"net_{khz}" for khz in widest_first)]]
    # What the signalling costs is nearly linear in 1 / B.
    per_khz = np.interp(-means.equal_power_welfare, -welfare, [0, *1 / np.array(widest_first)])
    return float(1 / per_khz) if per_khz else math.inf


def resampled(statistic: Callable[..., float], *settings: DataFrame, digits: int = 0) -> str:
    """A statistic of settings on the same cells, with its 95% bootstrap interval."""
    count = len(settings[0])
    draws = np.random.default_rng(0).integers(count, size=(RESAMPLES, count))
    found = [statistic(*(cells.iloc[draw] for cells in settings)) for draw in draws]
    low, high = np.quantile(found, [0.025, 0.975], method="nearest")
    return with_range(statistic(*settings), low, high, digits)


NET_HEAD = ("control, kHz", "net on 15 kHz", "on 180 kHz", "on 1.8 MHz", "breaks even at, kHz")


def net_entries(cells: DataFrame) -> list[str]:
    nets = (with_interval(gain(cells, f"net_{khz}"), 1) for khz in (15, 180, 1800))
    return [with_interval(cells.control_khz, 1), *nets, resampled(break_even_khz, cells)]


def net(given: argparse.Namespace) -> None:
    """Each scheme against equal power and against the posted price, by bandwidth and speed."""
    found = {key: long_runs(key[1], key[0], given) for key in product(SPEEDS, SCHEMES)}
    rows = [
        [*key, with_interval(gain(cells), 2), *net_entries(cells)] for key, cells in found.items()
    ]
    print_table("Gain over equal power, in percent", ["km/h", "scheme", "gross", *NET_HEAD], rows)

    rows = []
    for (speed, scheme), cells in found.items():
        posted = found[speed, POSTED]
        columns = ("welfare", "net_180", "net_1800")
        leads = (with_interval(gain(cells, each) - gain(posted, each), 2) for each in columns)
        efficiency = 100 * (cells.bits_per_j / cells.equal_power_bits_per_j - 1)
        rows.append([speed, scheme, *leads, with_interval(efficiency, 1)])
    head = ["km/h", "scheme", "gross", "net on 180 kHz", "on 1.8 MHz", "bits a joule"]
    title = "Gain over the posted price, in points, and bits a joule over equal power's, in percent"
    print_table(title, head, rows)

    with matplotlib.style.context("d2dsim.styles.screen"):
        draw(found).savefig(given.out / "timelines.png", dpi=100, metadata={"Software": None})


def draw(found: dict[tuple[int, str], DataFrame]) -> Figure:
    figure = Figure(figsize=(9, 4.4))
    panels = dict(zip(SPEEDS, figure.subplots(1, len(SPEEDS), sharey=True), strict=True))
    for (speed, scheme), cells in found.items():
        gains = (gain(cells, f"net_{khz}") for khz in BANDWIDTHS_KHZ)
        estimates = [d2dsim.mean_interval(each, allow_for_skew=True) for each in gains]
        _, mean, low, high = np.array(estimates).T
        number, panel = list(SCHEMES).index(scheme), panels[speed]
        color = f"C{number}"
        panel.plot(BANDWIDTHS_KHZ, mean, color=color, marker="os^Dv"[number], label=scheme)
        panel.fill_between(BANDWIDTHS_KHZ, low, high, color=color, alpha=0.15, linewidth=0)
    for speed, panel in panels.items():
        panel.axhline(0, color="gray", linewidth=0.8)
        panel.set(xscale="log", xlim=(40, 20_000), ylim=(-6, 4.5), title=f"{speed} km/h")
        panel.set_xlabel("Data bandwidth (MHz)")
        panel.set_xticks([45, 180, 720, 1800, 18_000], ["0.045", "0.18", "0.72", "1.8", "18"])
        panel.minorticks_off()
    first = panels[SPEEDS[0]]
    first.set_ylabel("Net gain over equal power (%)")
    figure.legend(*first.get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure


def self_timed(given: argparse.Namespace) -> None:
    """The two continuous protocols against dual pricing, and how they keep the budget."""

    def share_of_gain(cells: DataFrame, dual: DataFrame) -> float:
        return float(100 * gain(cells).mean() / gain(dual).mean())

    def share_of_control(cells: DataFrame, dual: DataFrame) -> float:
        return float(100 * cells.control_khz.mean() / dual.control_khz.mean())

    shares, budgets = [], []
    for scheme, speed in product((POSTED, STANDING), SPEEDS):
        cells, dual = long_runs(scheme, speed, given), long_runs(DUAL, speed, given)
        ratios = (resampled(each, cells, dual) for each in (share_of_gain, share_of_control))
        shares.append([scheme, speed, with_interval(gain(cells) - gain(dual), 2), *ratios])
        used = 100 * cells.mean_power_w / BUDGET_W
        spread = f"{used.std():.1f}", f"{used.min():.1f} to {used.max():.1f}"
        near = f"{used.between(97, 103).sum()} of {len(used)}"
        over = with_interval(100 * cells.over_budget_share, 1)
        budgets.append([scheme, speed, with_interval(used, 1), *spread, near, over])
    head = ["scheme", "km/h", "lead, points", "% of its gain", "% of its control spectrum"]
    print_table(f"Against {DUAL}", head, shares)
    head = ["scheme", "km/h", "mean", "s.d.", "range", "cells within 3%", "% of the time above"]
    print_table("Mean total power, in percent of the budget", head, budgets)


def one_block(given: argparse.Namespace) -> None:
    """The posted price on 180 kHz, at the default period too, and with that block's own noise."""
    default = LONG | {"protocol.name": POSTED}
    settings = [
        (500, 15, LONG | SCHEMES[POSTED]),
        (250, 15, default),
        (250, 180, default | {"radio.bandwidth_khz": 180}),
    ]
    rows = []
    for speed, (period_ms, noise_khz, keys) in product(SPEEDS, settings):
        cells = on_cells(keys | {"radio.speed_kmh": speed}, given)
        # The run's own figure where its bandwidth is the block's.
        column = "net_welfare" if noise_khz == 180 else "net_180"
        figures = cells.control_khz, gain(cells), gain(cells, column)
        rows.append([speed, period_ms, noise_khz, *(with_interval(each, 2) for each in figures)])
    head = ["km/h", "period, ms", "noise over, kHz", "control, kHz", "gross", "net"]
    print_table("The posted price's gain on one block of 180 kHz, in percent", head, rows)


def gross_and_net(cells: DataFrame) -> str:
    return "; ".join(with_interval(gain(cells, column), 1) for column in ("welfare", "net_1800"))


def knowledge(given: argparse.Namespace) -> None:
    """Dual pricing at a short period, on instantaneous gains and on mean ones."""
    speeds, rows = (0.3, *SPEEDS), []
    for preset, known in product(("lte", "nr"), ("instant", "mean")):
        protocol = polled("dual_pricing", 125)
        found = (short_runs(protocol, preset, known, speed, given) for speed in speeds)
        rows.append([preset, known, *map(gross_and_net, found)])
    title = "Dual pricing every 125 ms: the gain, and the net gain on 1.8 MHz, in percent"
    print_table(title, ["channel", "gains", *(f"{speed} km/h" for speed in speeds)], rows)


def protocols(given: argparse.Namespace) -> None:
    """The polled protocols at walking speed."""
    found = {name: short_runs(polled(name, 500), "lte", "mean", 3, given) for name in POLLED}
    gains, costs = [], []
    for name, cells in found.items():
        gains.append([name, with_interval(gain(cells), 1), *net_entries(cells)])
        costs.append(
            [
                name,
                with_interval(gain(cells) - gain(found["dual_pricing"]), 1),
                with_interval(100 * cells.negotiating_share, 0),
                with_interval(cells.mean_age_ms, 0),
                with_interval(cells.bytes_per_s, 0),
                with_interval(cells.control_energy_j_per_s, 2),
                with_interval(100 * (cells.bits_per_j / cells.equal_power_bits_per_j - 1), 0),
            ]
        )
    title = "Gain on LTE and mean gains, at 3 km/h and 500 ms, in percent"
    print_table(title, ["protocol", "gross", *NET_HEAD], gains)
    head = ["protocol", "lead, points", "busy, %", "age, ms", "bytes/s", "control, W"]
    print_table("The same runs' costs", [*head, "bits a joule over equal power's, %"], costs)


def fading(given: argparse.Namespace) -> None:
    """Interference pricing, which measures in every round, as it follows the fades."""
    often, seldom = (
        short_runs(polled("interference_pricing", period_ms), "nr", "instant", 3, given)
        for period_ms in (125, 2000)
    )
    row = [
        gross_and_net(often),
        gross_and_net(seldom),
        with_interval(gain(often) - gain(seldom), 2),
    ]
    title = "Interference pricing on NR and instantaneous gains at 3 km/h: gross; net on 1.8 MHz"
    print_table(title, ["every 125 ms", "every 2 s", "difference, gross"], [row])


def grid(given: argparse.Namespace) -> None:
    """Every polled protocol, at each period, speed and kind of knowledge."""
    settings = list(product(("instant", "mean"), (0.3, *SPEEDS)))
    head = ["protocol", "period, ms", *(f"{known}, {speed} km/h" for known, speed in settings)]
    for preset in ("lte", "nr"):
        rows = []
        for name, period_ms in product(POLLED, (125, 500, 2000)):
            protocol = polled(name, period_ms)
            found = (short_runs(protocol, preset, *setting, given) for setting in settings)
            rows.append([name, period_ms, *map(gross_and_net, found)])
        print_table(f"The gain on {preset}, and the net gain on 1.8 MHz, in percent", head, rows)


def main() -> None:
    usual = [net, self_timed, one_block, knowledge, protocols, fading]
    given = options(__doc__, cells=40, out="out/timelines", parts=usual, on_request=[grid])
    for part in given.parts:
        part(given)


if __name__ == "__main__":
    main()
