"""The paper's three protocols on an LTE control channel: what each takes in time and bytes.

python scripts/examples/three_protocols.py
"""

import d2dsim

# SEM is for two links, so it runs on the cell of the paper's Example 2, and the others on 20 links.
# Each exchange starts from dual pricing, whose time and bytes are part of its figures.
CELLS = {"dual_pricing": "default", "sem": "paper-2", "esem": "default"}
LTE = {"model": "radio", "preset": "lte"}

print("protocol      links  status    rounds  time (ms)  queueing (ms)    bytes  headers")
for protocol, cell in CELLS.items():
    scenario = d2dsim.load_scenario(cell, {"protocol": {"name": protocol}, "channel": LTE})
    trace = d2dsim.record(scenario)  # The result, and every message in memory.
    result = trace.result
    analysis = d2dsim.analyze(trace)  # Where the time and the bytes went.
    queueing_ms = analysis.critical_path.queueing_ns / 1e6
    header_share = analysis.overhead.header_bytes / result.messages.bytes
    print(
        f"{protocol:12}  {len(result.links):5}  {result.status:8}  {result.rounds:6}  "
        f"{result.duration_ms:9.0f}  {queueing_ms:13.0f}  {result.messages.bytes:7}  "
        f"{header_share:7.0%}"
    )
