"""The paper's three protocols on an LTE control channel: what each takes in time and bytes.

python scripts/examples/three_protocols.py [RUNS]
"""

import sys

import d2dsim

RUNS = int(sys.argv[1]) if sys.argv[1:] else 100

# SEM is for two links, so it runs on the links of the paper's Example 2, and the others on 20.
# Each exchange starts from dual pricing, whose time and bytes are part of its figures.
CELLS = {"dual_pricing": ("default", 20), "sem": ("paper-2", 2), "esem": ("default", 20)}
LTE = {"model": "radio", "preset": "lte"}

print(f"Medians of {RUNS} runs on LTE, with the default messages, access, timeout and tolerance:")
print("protocol      links  rounds  time (ms)  90th percentile   bytes")
for protocol, (cell, links) in CELLS.items():
    settings = {"protocol": {"name": protocol}, "channel": LTE, "sweep.replications": RUNS}
    scenario = d2dsim.load_scenario(cell, settings)
    summary = d2dsim.sweep(scenario, workers=1).to_pandas("summary").set_index("metric")
    median = summary["median"]
    print(
        f"{protocol:12}  {links:5}  {median.rounds:6.0f}  {median.duration_ms:9.0f}  "
        f"{summary.p90.duration_ms:15.0f}  {median.messages_bytes:6.0f}"
    )
