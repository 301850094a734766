"""The gain over equal power against speed and period, on LTE and NR, for both kinds of knowledge.

    python scripts/timeline_study.py --out out/timelines

It resumes if interrupted, writes a figure, and prints the tables of docs/findings/timelines.md.
"""

from itertools import product
from typing import Any

import matplotlib.style
import numpy as np
import pandas
from matplotlib.figure import Figure
from study_tables import options, plus_minus, print_table, runs

import d2dsim

AXES: dict[str, list[Any]] = {
    "channel.preset": ["lte", "nr"],
    "timeline.knowledge": ["instant", "mean"],
    "radio.speed_kmh": [0.3, 3, 30],
    "timeline.period_ms": [125, 500, 2000],
    "protocol.name": ["dual_pricing", "centralized", "esem", "ladder", "interference_pricing"],
}
PRESETS, KNOWLEDGE, SPEEDS, PERIODS, PROTOCOLS = AXES.values()
# The samples span whole periods, on a grid that shares no factor with them.
SCENARIO = {
    "timeline": {"duration_ms": 3000, "warmup_ms": 1000, "sample_ms": 13},
    "protocol": {"tolerance": 0.01},
    "channel": {"model": "radio"},
}


class Study:
    """`at` takes a value for each axis."""

    def __init__(self, table: pandas.DataFrame) -> None:
        equal = table.groupby("radio.speed_kmh").timeline_equal_power_welfare.transform("mean")
        self._points = table.assign(gain=100 * table.timeline_gain / equal).groupby(list(AXES))

    def at(self, *point: object, metric: str = "gain") -> np.ndarray:
        """The metric in each cell."""
        return self._points.get_group(point)[metric].to_numpy()


def draw(study: Study) -> Figure:
    figure = Figure(figsize=(9, 6.4))
    panels = figure.subplots(len(KNOWLEDGE), len(SPEEDS), sharex=True, sharey=True)
    for (row, knowledge), (column, speed) in product(enumerate(KNOWLEDGE), enumerate(SPEEDS)):
        panel = panels[row, column]
        for (number, name), preset in product(enumerate(PROTOCOLS), PRESETS):
            gains = [study.at(preset, knowledge, speed, period, name) for period in PERIODS]
            _, mean, low, high = np.array([d2dsim.mean_interval(each) for each in gains]).T
            look = {"color": f"C{number}", "marker": "os^Dv"[number], "markersize": 4}
            if preset == "nr":
                panel.plot(PERIODS, mean, label=name, **look)
                panel.fill_between(PERIODS, low, high, color=look["color"], alpha=0.1, linewidth=0)
            else:
                panel.plot(PERIODS, mean, "--", linewidth=1, markerfacecolor="white", **look)
        panel.axhline(0, color="gray", linewidth=0.8)
        panel.set(xscale="log", title=f"{speed} km/h, {knowledge} gains")
        panel.set_xticks(PERIODS, map(str, PERIODS))
        panel.minorticks_off()
    for panel in panels[-1]:
        panel.set_xlabel("Period (ms)")
    figure.supylabel("Gain in true welfare over equal power (%)", fontsize="medium")
    title = "Solid: NR, with 95% intervals. Dashed: LTE."
    handles = panels[0, 0].get_legend_handles_labels()
    figure.legend(*handles, loc="outside lower center", ncols=5, title=title)
    return figure


def print_tables(study: Study) -> None:
    settings = list(product(KNOWLEDGE, SPEEDS))
    head = ["protocol", "period", *(f"{knowledge}, {speed} km/h" for knowledge, speed in settings)]
    for preset in PRESETS:
        rows = [
            [
                name,
                period,
                *(plus_minus(study.at(preset, *each, period, name), 1) for each in settings),
            ]
            for name, period in product(PROTOCOLS, PERIODS)
        ]
        print_table(f"Gain over equal power on {preset}, in percent", head, rows)

    head = [
        "protocol",
        "channel",
        "busy %",
        "age ms",
        "bytes/s",
        "control W",
        "against dual_pricing",
    ]
    costs = [
        ("negotiating_share", 100, 0),
        ("mean_age_ms", 1, 0),
        ("bytes_per_s", 1, 0),
        ("control_energy_j_per_s", 1, 2),
    ]
    rows = []
    for name, preset in product(PROTOCOLS, PRESETS):
        point = preset, "mean", 3, 500
        figures = [
            plus_minus(scale * study.at(*point, name, metric=f"timeline_{metric}"), digits)
            for metric, scale, digits in costs
        ]
        paired = study.at(*point, name) - study.at(*point, "dual_pricing")
        rows.append([name, preset, *figures, plus_minus(paired, 1)])
    print_table("Costs on mean gains at 3 km/h and 500 ms", head, rows)


def main() -> None:
    given = options(__doc__, cells=40, out="out/timelines")
    study = Study(runs("sweep", SCENARIO, AXES, given))
    print_tables(study)
    matplotlib.style.use("d2dsim.styles.screen")
    draw(study).savefig(given.out / "timelines.png", dpi=100, metadata={"Software": None})


if __name__ == "__main__":
    main()
