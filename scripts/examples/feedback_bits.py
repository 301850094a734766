"""How few bits will do? Welfare and control spectrum against the width of every number sent.

python scripts/examples/feedback_bits.py [CELLS]
"""

import sys

from matplotlib.figure import Figure

import d2dsim

CELLS = int(sys.argv[1]) if sys.argv[1:] else 30
BITS = [16, 12, 8, 6, 4]  # The first is the baseline of paired differences.
PROTOCOLS = {"dual_pricing": "Dual pricing", "esem": "Dual pricing, then ESEM"}

# One sweep runs every protocol at every width on the same cells.
vary = {"protocol.name": list(PROTOCOLS), "wire.bits": BITS}
settings = {"wire.header_bytes": 2, "sweep": {"replications": CELLS, "vary": vary}}
summary = d2dsim.sweep(d2dsim.load_scenario("lte", settings)).to_pandas("summary")

# Cells differ far more than widths do, so welfare is drawn as a paired difference.
# ESEM's trades give up welfare for the microBS's target, and with few bits it makes few of them.
PANELS = [
    ("coupled_welfare", "diff_wire.bits_", "True welfare, less that at 16 bits"),
    ("messages_block_slots", "", "Control spectrum (block-slots)"),
    ("trades", "", "Trades"),
]
figure = Figure(figsize=(10, 3.6), layout="constrained")
for column, (metric, prefix, label) in enumerate(PANELS, 1):
    axes = figure.add_subplot(1, 3, column, xlabel="Bits of each number", ylabel=label, xticks=BITS)
    for protocol, name in PROTOCOLS.items():
        rows = summary[(summary.metric == metric) & (summary["protocol.name"] == protocol)]
        mean, low, high = (rows[prefix + part] for part in ("mean", "ci_low", "ci_high"))
        axes.plot(BITS, mean, marker="o", label=name)
        axes.fill_between(BITS, low, high, alpha=0.2)
figure.legend(handles=figure.axes[0].lines, loc="outside lower center", ncols=2)
figure.suptitle(f"20 links on LTE, 2-byte headers: means of {CELLS} cells, with 95% intervals")
figure.savefig("feedback_bits.png", dpi=150)

# The means are over all runs, so read them beside the share of runs of each status.
metrics = ["coupled_welfare", "messages_block_slots", "status_settled", "status_no_trade"]
table = summary.pivot(index=["protocol.name", "wire.bits"], columns="metric", values="mean")
print(table[metrics].round(2).to_string())
print("Wrote feedback_bits.png")
