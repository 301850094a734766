"""A control channel that follows a log of losses and delays, such as one from a testbed.

    python scripts/examples/measured_channel.py [LOG.csv]

The log has a row for each probe, in order of time: when it was sent, and its one-way delay, which
is empty if it was lost. The sample log is made up. Nobody measured it.
"""

import csv
import sys
from bisect import bisect_right
from collections.abc import Sequence
from pathlib import Path

import d2dsim
from d2dsim.extend import Channel, Send, register

LOG = Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).with_name("made_up_log.csv")
MS = 1_000_000

ROWS = list(csv.DictReader(LOG.read_text("utf-8-sig").splitlines()))
SENT_MS = [float(row["sent_ms"]) - float(ROWS[0]["sent_ms"]) for row in ROWS]
DELAYS_MS = [float(row["delay_ms"]) if row["delay_ms"].strip() else None for row in ROWS]
LENGTH_MS = SENT_MS[-1] * len(ROWS) / (len(ROWS) - 1)  # The last probe lasts a mean interval.
LONGEST_MS = max(delay_ms for delay_ms in DELAYS_MS if delay_ms is not None)


class Logged(Channel):
    """Each copy of a frame meets the fate of the latest probe. The log repeats when it runs out."""

    def carry(self, frame: Send) -> None:
        for receiver in frame.to:
            # Each link reads from a place of its own, so that they do not all fade at once.
            link = receiver or frame.node
            log_ms = (frame.t_ns / MS + link * 0.618 * LENGTH_MS) % LENGTH_MS
            delay_ms = DELAYS_MS[bisect_right(SENT_MS, log_ms) - 1]
            if delay_ms is None:
                self.drop(frame, receiver, 0, "lost_in_log")
            else:
                self.deliver(frame, receiver, delay_ms * MS)

    def timeout_ns(self, requests: Sequence[Send], reply_bytes: int) -> int:
        """The microBS waits for the longest round trip before it asks again."""
        return round(2 * LONGEST_MS * MS)


register("channel", "logged", Logged)

settings = {"protocol.name": "dual_pricing", "channel": {"model": "logged"}}
trace = d2dsim.record(d2dsim.load_scenario("default", settings))
result = trace.result
print(f"{LOG.name}: {DELAYS_MS.count(None)} of {len(ROWS)} probes were lost.")
print(f"Dual pricing: {result.status} after {result.rounds} rounds, {result.duration_ms:.0f} ms.")
print(f"{result.messages.lost} copies were lost, and {result.messages.delivered} were delivered.")
print("The slowest round:", d2dsim.analyze(trace).slowest_rounds[0].explanation)
