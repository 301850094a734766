"""The time and bytes of each protocol against the number of links and against loss, on LTE and NR.

    python scripts/studies/overhead_study.py --out out/overhead

It takes about five minutes of CPU, and resumes if interrupted. It writes the folders of three
sweeps and two figures of docs/findings/overhead.md, and prints the numbers behind those.
"""

import argparse
import csv
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import d2dsim

PRESETS = ["lte", "nr"]
# Dual pricing is first, so that summary.csv has the others' paired differences from it.
PROTOCOLS = ["dual_pricing", "centralized", "groves", "esem", "ladder"]
LINKS, MARGIN = "population.count", "channel.interference_margin_db"
COUNTS, MARGINS_DB = [5, 10, 20, 40, 80], [3, 8, 13, 18, 23]
LABELS = {"duration_ms": "Duration (ms)", "messages_bytes": "Bytes sent"}


class Study:
    """One sweep of the protocols and presets along one more key."""

    def __init__(
        self, key: str, values: list[int], protocols: list[str], out: Path, replications: int
    ) -> None:
        self.key, self.values, self.protocols = key, values, protocols
        vary = {"channel.preset": PRESETS, "protocol.name": protocols, key: values}
        scenario = d2dsim.load_scenario(
            {"channel": {"model": "radio"}, "sweep": {"replications": replications, "vary": vary}}
        )
        result = d2dsim.sweep(scenario, out, plots=())
        if result.failed:
            raise SystemExit(f"{result.failed} runs raised; see {result.runs_csv}")
        with result.summary_csv.open(encoding="utf-8", newline="") as file:
            self._rows = list(csv.DictReader(file))

    def series(self, preset: str, protocol: str, metric: str) -> np.ndarray:
        """Three rows along the key: the mean, and the ends of its 95% interval."""
        wanted = {"channel.preset": preset, "protocol.name": protocol, "metric": metric}
        rows = [row for row in self._rows if wanted.items() <= row.items()]
        ends = ("mean", "ci_low", "ci_high")
        return np.array([[float(row[end] or "nan") for row in rows] for end in ends])

    def loss_percent(self, preset: str, protocol: str) -> np.ndarray:
        """The share of all copies that were lost for good, after any HARQ attempts."""
        lost = self.series(preset, protocol, "messages_lost")[0]
        delivered = self.series(preset, protocol, "messages_delivered")[0]
        return np.asarray(100 * lost / (lost + delivered))


def draw(study: Study, title: str, path: Path) -> None:
    figure = Figure(figsize=(8, 6))
    panels = figure.subplots(2, 2, sharex=True, sharey="row")
    for row, (metric, label) in enumerate(LABELS.items()):
        for column, preset in enumerate(PRESETS):
            draw_panel(panels[row, column], study, preset, metric)
            panels[0, column].set_title(preset.upper())
        panels[row, 0].set_ylabel(label)
    for panel in panels[1]:
        panel.set_xlabel("Links" if study.key == LINKS else "Copies lost (%)")
    figure.suptitle(title)
    figure.legend(
        *panels[0, 0].get_legend_handles_labels(),
        loc="outside lower center",
        ncols=5,
    )
    figure.savefig(path, dpi=100, metadata={"Software": None})


def draw_panel(panel: Axes, study: Study, preset: str, metric: str) -> None:
    panel.set(xscale="log", yscale="log")
    for protocol, marker in zip(study.protocols, "os^Dv", strict=True):
        x: Any = study.values if study.key == LINKS else study.loss_percent(preset, protocol)
        mean, low, high = study.series(preset, protocol, metric)
        (line,) = panel.plot(x, mean, marker=marker, label=protocol)
        panel.fill_between(x, low, high, color=line.get_color(), alpha=0.2, linewidth=0)
    ticks = study.values if study.key == LINKS else [0.3, 1, 3, 10]
    panel.set_xticks(ticks, [str(tick) for tick in ticks])
    panel.set_xticks([], minor=True)


def print_table(title: str, headings: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    print(f"\n{title}\n")
    for row in (headings, ["---"] * len(headings), *rows):
        print(f"| {' | '.join(row)} |")


def print_costs(title: str, study: Study, value: int) -> None:
    def cell(preset: str, protocol: str, metric: str, digits: int = 0) -> str:
        mean, low, high = study.series(preset, protocol, metric)[:, study.values.index(value)]
        return f"{mean:,.{digits}f} ({low:,.{digits}f} to {high:,.{digits}f})"

    headings = ["protocol", "LTE rounds", "LTE ms", "NR ms", "LTE bytes", "NR bytes"]
    rows = (
        [f"`{name}`", cell("lte", name, "rounds", 1)]
        + [cell(preset, name, metric) for metric in LABELS for preset in PRESETS]
        for name in study.protocols
    )
    print_table(title, headings, rows)


def print_casualties(study: Study) -> None:
    def spans(preset: str) -> Iterable[list[str]]:
        names = study.protocols
        for digits, values in (
            (1, [study.loss_percent(preset, name) for name in names]),
            (2, [study.series(preset, name, "links_given_up")[0] for name in names]),
            (0, [100 * study.series(preset, name, "status_unsettled")[0] for name in names]),
        ):
            ends = zip(np.min(values, 0), np.max(values, 0), strict=True)
            yield [f"{low:.{digits}f} to {high:.{digits}f}" for low, high in ends]

    headings = ["preset", "margin (dB)", "copies lost (%)", "links given up on", "unsettled (%)"]
    rows = (
        [preset.upper(), *row]
        for preset in PRESETS
        for row in zip(map(str, study.values), *spans(preset), strict=True)
    )
    print_table("Least and greatest mean among the protocols", headings, rows)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--out", type=Path, default=Path("out/overhead"))
    parser.add_argument("--replications", type=int, default=100)
    arguments = parser.parse_args()
    out, n = arguments.out, arguments.replications

    links = Study(LINKS, COUNTS, PROTOCOLS, out / "links", n)
    loss = Study(MARGIN, MARGINS_DB, PROTOCOLS, out / "loss", n)
    pair = Study(LINKS, [2], [*PROTOCOLS, "sem"], out / "pair", n)  # SEM takes exactly two links.

    matplotlib.style.use("d2dsim.styles.screen")
    draw(links, f"Means of {n} cells, with 95% bands", out / "overhead-links.png")
    draw(loss, f"20 links: means of {n} cells, with 95% bands", out / "overhead-loss.png")
    for study, count in (pair, 2), (links, 20), (links, COUNTS[-1]):
        print_costs(f"{count} links", study, count)
    print_costs(f"20 links at a margin of {MARGINS_DB[-1]} dB", loss, MARGINS_DB[-1])
    print_casualties(loss)


if __name__ == "__main__":
    main()
