"""What each lost message cost a run: the time and the bytes that sparing it alone would save.

python scripts/examples/one_lost_message.py [LOSS]
"""

import sys

import d2dsim

LOSS = float(sys.argv[1]) if sys.argv[1:] else 0.05

settings = {"protocol.name": "dual_pricing", "channel.loss": LOSS}
trace = d2dsim.record(d2dsim.load_scenario("default", settings))
result = trace.result
print(f"The run took {result.duration_ms:g} ms, and lost {result.messages.lost} copies.")

# Every other copy keeps its luck, so each difference is that one loss's, and not a new draw's.
copies = trace.to_pandas()
losses = copies[copies.reason.notna()]
costs_ms = {}
for send, kind, node in zip(losses["id"], losses["type"], losses["receiver"], strict=True):
    spared = d2dsim.what_if(trace, deliver=[(send, node)]).result
    costs_ms[send, node] = result.duration_ms - spared.duration_ms
    cost = f"{costs_ms[send, node]:g} ms and {result.messages.bytes - spared.messages.bytes} bytes"
    print(f"Losing the {kind} of send {send} at node {node} cost {cost}.")

# A loss costs no time if another link held its round up as well.
free = list(costs_ms.values()).count(0)
print(f"{free} of {len(losses)} losses cost no time by themselves.")
