"""Measure the commands that read a trace, on one of 5 million records or more.

    python scripts/benchmarks/trace_benchmark.py
    python scripts/benchmarks/trace_benchmark.py --channel radio --job analyze

Each job runs in a process of its own, and times are CPU times. The trace and one export at a time
go to a temporary folder, and take up to 2.2 GB. The exit status is 1 if a target is missed.
"""

import argparse
import math
import multiprocessing
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

from peak_memory import peak_memory_mb

import d2dsim

MOST_MB = 300
LEAST_ANALYZED_PER_S = 200_000

# With jitter nearly every latency is different, which is the hardest case for percentiles.
CHANNELS: dict[str, dict[str, Any]] = {
    "bernoulli": {"channel.loss": 0.1, "channel.jitter_ms": 0.5, "channel.duplicate": 0.02},
    "radio": {"channel.model": "radio"},
}
JOBS: dict[str, Callable[[Path, Path], object]] = {
    "analyze": lambda trace, out: d2dsim.analyze(trace),
    "replay": lambda trace, out: d2dsim.replay(trace),
    "csv": lambda trace, out: d2dsim.export(trace, out / "x.csv", format="csv"),
    "perfetto": lambda trace, out: d2dsim.export(trace, out / "x.json", format="perfetto"),
    "pcapng": lambda trace, out: d2dsim.export(trace, out / "x.pcapng", format="pcapng"),
    "plot": lambda trace, out: d2dsim.plot(trace, out),
    "report": lambda trace, out: d2dsim.report(trace, out / "x.html"),
}


class Cost(NamedTuple):
    """What one job took."""

    seconds: float
    peak_mb: float
    written_mb: float


def count_records(trace: Path) -> int:
    """Read every record, and do nothing with it."""
    return sum(1 for _ in d2dsim.read_trace(trace))


def make_trace(trace: Path, channel: str, records: int) -> int:
    """Price 20 links for as many rounds as that many records take. Returns the true count."""
    overrides = {"protocol.name": "dual_pricing", "protocol.price_update": "fixed"}
    fixed = overrides | {"protocol.tolerance": 0, "retry.max_attempts": 100} | CHANNELS[channel]
    rounds = 20
    while True:
        d2dsim.simulate(d2dsim.load_scenario(None, fixed | {"protocol.max_rounds": rounds}), trace)
        if (count := count_records(trace)) >= records:
            return count
        rounds = min(math.ceil(1.01 * rounds * records / count), 100 * rounds)


def measure(job: str, trace: Path) -> Cost:
    """Run a job, or with `read` only read. The peak is that of the whole process."""
    with tempfile.TemporaryDirectory() as folder:
        began = time.process_time()
        outcome = count_records(trace) if job == "read" else JOBS[job](trace, Path(folder))
        seconds = time.process_time() - began
        written = sum(path.stat().st_size for path in Path(folder).iterdir())
    if job != "read" and not (getattr(outcome, "ok", True) and getattr(outcome, "complete", False)):
        raise RuntimeError(f"{job} did not get to the end of the trace")
    return Cost(seconds, peak_memory_mb(), written / 1e6)


def main() -> int:
    """Print a row for each job."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--records", type=int, default=5_000_000, help="at least this many")
    parser.add_argument("--channel", choices=CHANNELS, default="bernoulli")
    parser.add_argument("--job", choices=JOBS, action="append", help="may be repeated")
    options, missed = parser.parse_args(), []

    context = multiprocessing.get_context("spawn")
    with (
        tempfile.TemporaryDirectory() as folder,
        ProcessPoolExecutor(1, context, max_tasks_per_child=1) as fresh,
    ):
        trace = Path(folder, "large.jsonl")
        count = fresh.submit(make_trace, trace, options.channel, options.records).result()
        print(f"{count} records in {trace.stat().st_size / 1e6:.0f} MB")
        print("job       records/s  of read  peak MB  written MB")
        costs: dict[str, Cost] = {}
        for job in ["read", *(options.job or JOBS)]:
            cost = costs[job] = fresh.submit(measure, job, trace).result()
            rate, ratio = count / cost.seconds, costs["read"].seconds / cost.seconds
            sizes = f"{cost.peak_mb:9.0f}{cost.written_mb:12.1f}"
            print(f"{job:9}{rate:10.0f}{ratio:9.2f}{sizes}", flush=True)
            if cost.peak_mb >= MOST_MB:
                missed.append(f"{job} takes {MOST_MB} MB or more")
            if job == "analyze" and rate < LEAST_ANALYZED_PER_S:
                missed.append(f"analyze reads under {LEAST_ANALYZED_PER_S} records a second")
    for target in missed:
        print(f"missed: {target}")
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
