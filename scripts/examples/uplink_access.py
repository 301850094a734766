"""Round time and spectrum against the number of links: uplink_access.py [CELLS]"""

import sys

from matplotlib.figure import Figure

import d2dsim

CELLS = int(sys.argv[1]) if sys.argv[1:] else 20
ACCESS = ["granted", "request", "configured", "contention"]
vary = {"channel.access": ACCESS, "population.count": [5, 10, 20, 40]}
grid = {"replications": CELLS, "vary": vary, "analyze": True}  # Round time needs the analysis.
summary = d2dsim.sweep(d2dsim.load_scenario("deployed", {"sweep": grid})).to_pandas("summary")
figure = Figure(figsize=(9, 3.8), layout="constrained")
labels = {"round_time_ms": "Mean round (ms)", "messages_block_slots": "Spectrum (block-slots)"}
for axes, (metric, label) in zip(figure.subplots(1, 2), labels.items(), strict=True):
    for access, rows in summary[summary.metric == metric].groupby("channel.access", sort=False):
        links = rows["population.count"]  # Timeouts skew both metrics, so draw their medians.
        axes.plot(links, rows["median"], marker="o", label=access)
        axes.fill_between(links, rows.median_ci_low, rows.median_ci_high, alpha=0.15)
    axes.set(xlabel="Links", ylabel=label, ylim=(0, None))
figure.legend(handles=figure.axes[0].lines, loc="outside lower center", ncols=4)
figure.suptitle(f"Dual pricing on LTE, 8 bits, 10% BLER: medians of {CELLS} cells, 95% intervals")
figure.savefig("uplink_access.png", dpi=150)
