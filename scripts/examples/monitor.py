"""Watch a run from inside, with a SimPy process of your own and a listener.

python scripts/examples/monitor.py
"""

from collections import Counter
from collections.abc import Generator

import simpy

import d2dsim

MS = 1_000_000  # SimPy's time is in nanoseconds.

# Links walk, come and go, and dual pricing shares the power anew every 250 ms.
run = d2dsim.start(d2dsim.load_scenario("walking", {"timeline.duration_ms": 1000}))

# The listener gets each record of the trace, though no file is written.
records: Counter[str] = Counter()
run.on_record(lambda record: records.update([record.event]))


def monitor(period_ms: int) -> Generator[simpy.Event, None, None]:
    """Print the state of the cell for ever. The run still ends when it would have."""
    while True:
        on_air_w = [power_w for power_w in run.power_w.values() if power_w > 0]
        print(
            f"{run.now_ms:5.0f} ms: {len(on_air_w):2} links on air with {sum(on_air_w):.3f} W, "
            f"after {records['send']:3} messages"
        )
        yield run.env.timeout(period_ms * MS)


run.env.process(monitor(period_ms=100))

run.advance(450)
print(f"Paused at {run.now_ms:.0f} ms, when link 1 has {run.power_w[1] * 1e3:.1f} mW.")

result = run.finish()  # The same result as that of d2dsim.simulate.
print(f"Finished after {result.messages.sent} messages.")
