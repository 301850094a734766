"""Measure `d2dsim sweep` against its two targets, on a POSIX machine with two idle cores.

    python scripts/benchmarks/sweep_benchmark.py

Each measure is the whole command on the bundled `sweep` scenario in an empty folder: start-up,
runs, tables and figures. Peak memory is that of the largest process. The exit status is 1 if a
target is missed.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from typing import NamedTuple

from peak_memory import peak_memory_mb

LEAST_SPEED_UP, MOST_GROWTH = 1.7, 1.2


class Cost(NamedTuple):
    """What a command took, its workers included."""

    wall_s: float
    cpu_s: float
    peak_mb: float


def measure(workers: int, replications: int) -> Cost:
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "d2dsim", "sweep", "sweep", "--out", folder]
        command += ["--workers", str(workers), "--set", f"sweep.replications={replications}"]
        began = time.perf_counter()
        with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
            _, status, usage = os.wait4(process.pid, 0)
        wall_s = time.perf_counter() - began
    if status:
        raise SystemExit(f"failed: {' '.join(command)}")
    return Cost(wall_s, usage.ru_utime + usage.ru_stime, peak_memory_mb(usage))


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--replications", type=int, default=600, help="at each of 8 points")
    tenth = max(parser.parse_args().replications // 10, 1)
    long = {workers: measure(workers, 10 * tenth) for workers in (1, 2)}
    short = {workers: measure(workers, tenth) for workers in (1, 2)}

    print("workers  replications  wall s   CPU s  peak MB")
    for replications, costs in (tenth, short), (10 * tenth, long):
        for workers, (wall_s, cpu_s, peak_mb) in costs.items():
            print(f"{workers:7}{replications:14}{wall_s:8.1f}{cpu_s:8.1f}{peak_mb:9.0f}")
    speed_up = long[1].wall_s / long[2].wall_s
    growth = max(long[workers].peak_mb / short[workers].peak_mb for workers in long)
    verdicts = {
        f"two workers against one: {speed_up:.2f}, >= {LEAST_SPEED_UP}": speed_up >= LEAST_SPEED_UP,
        f"peak memory, ten times as long: {growth:.2f}, <= {MOST_GROWTH}": growth <= MOST_GROWTH,
    }
    for text, holds in verdicts.items():
        print(text, "holds" if holds else "MISSED")
    sys.exit(not all(verdicts.values()))


if __name__ == "__main__":
    main()
