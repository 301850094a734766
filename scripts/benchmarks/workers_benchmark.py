"""Time the default workers against one, on a machine with two idle cores or more.

    python scripts/benchmarks/workers_benchmark.py
    python scripts/benchmarks/workers_benchmark.py audit sweep

Each measure is a whole command by the clock, in turn with the same command on one worker. A short
job may take a second longer at most, and one of 20 s must be 1.5 times as fast. It all takes about
five minutes. The exit status is 1 if a target is missed.
"""

import argparse
import shlex
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from statistics import median

from targets import Row, print_rows, ratio_of

MOST_LOST_S, LEAST_SPEED_UP, LONG_S = 1.0, 1.5, 20.0
SHORT_TURNS = 3

JOBS = {
    "audit": ("listed", "default --set protocol.name=dual_pricing --set population.count=40"),
    "equilibrium": ("listed", "default --set protocol.name=dual_pricing --set population.count=24"),
    "compare": ("listed --replications 5", "default --replications 25"),
    "sweep": ("sweep --out out --no-plots", "sweep --out out --set sweep.replications=300"),
}
"""The arguments of a short job and of a long one, for each command."""


def wall_s(command: str, *more: str) -> float:
    """How long a command takes in an empty folder."""
    words = [sys.executable, "-m", "d2dsim", *shlex.split(command), *more]
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        done = subprocess.run(words, cwd=folder, capture_output=True, text=True)
        seconds = time.perf_counter() - began
    if done.returncode:
        raise SystemExit(f"failed: d2dsim {command}\n{done.stderr}")
    return seconds


def one_and_default(command: str) -> tuple[float, float]:
    return wall_s(command, "--workers", "1"), wall_s(command)


def measure(name: str) -> Iterator[Row]:
    short, long = (f"{name} {arguments}" for arguments in JOBS[name])
    pairs = [one_and_default(short) for _ in range(SHORT_TURNS)]
    lost_s = median(default - one for one, default in pairs)
    detail = f"one worker takes {median(one for one, _ in pairs):.2g} s"
    yield Row(f"{name}, short: seconds lost by the default", lost_s, MOST_LOST_S, False, detail)

    one, default = one_and_default(long)
    speed_up, detail = ratio_of([(one, default)], "s")
    if one < LONG_S:
        detail += f"; under {LONG_S:g} s on this machine, so the target is harder than it should be"
    yield Row(f"{name}, long: the default's speed-up", speed_up, LEAST_SPEED_UP, True, detail)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("commands", nargs="*", help=f"of {', '.join(JOBS)}; by default all")
    names = parser.parse_args().commands or list(JOBS)
    if unknown := [name for name in names if name not in JOBS]:
        parser.error(f"there is no job for {', '.join(unknown)}")
    sys.exit(not print_rows(row for name in names for row in measure(name)))


if __name__ == "__main__":
    main()
