"""The 99th percentile of the time to settle, and why the run that took so long was slow.

python scripts/examples/slow_run.py [CELLS]
"""

import math
import sys

import d2dsim

CELLS = int(sys.argv[1]) if sys.argv[1:] else 300  # Under 100, the percentile is the slowest run.

# With `analyze`, each run gains the parts of its critical path, and no trace need be kept.
study = {"replications": CELLS, "analyze": True}
sweep = d2dsim.sweep(d2dsim.load_scenario("nr", {"protocol.name": "dual_pricing", "sweep": study}))
runs = sweep.to_pandas().sort_values("duration_ms", kind="stable")
print(f"{(runs.status == 'settled').sum()} of {CELLS} runs settled.")

# Percentiles are by nearest rank, so each is some run.
median_row = runs.index[math.ceil(CELLS * 50 / 100) - 1]
slow_row = runs.index[math.ceil(CELLS * 99 / 100) - 1]
parts = ["timeouts_ms", "access_ms", "queueing_ms", "transmission_ms", "processing_ms"]
table = runs.loc[[median_row, slow_row], ["rounds", "duration_ms", *parts]]
print(table.set_axis(["median", "99th percentile"]).T)

# Any row of a sweep can be run again, now with every message kept.
trace = d2dsim.record(sweep.scenario(slow_row))
analysis = d2dsim.analyze(trace)
for slow in analysis.slowest_rounds[:3]:
    print(f"The round at {slow.start_ms:g} ms took {slow.duration_ms:g} ms: {slow.explanation}")
straggler = analysis.stragglers()[0]
print(
    f"Link {straggler.id} held the others up for {straggler.held_ms:.0f} ms. "
    f"Its gain to the microBS is {straggler.bs_gain_db:.0f} dB."
)
trace.save("slow_run.jsonl")
print("To see its messages: d2dsim report slow_run.jsonl --out slow_run.html")
