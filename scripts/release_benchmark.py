"""Measure whole runs, sweeps and timelines against release 12e199e, in turn with it.

    python scripts/release_benchmark.py
    python scripts/release_benchmark.py runs timeline

The release is unpacked from git into a temporary folder, so this needs a clone with its history.
Times are CPU times, but for the sweep's: that wants two idle cores. The exit status is 1 if a
target is missed.
"""

import argparse
import compileall
import io
import multiprocessing
import os
import shutil
import subprocess
import sys
import tempfile
import time
import zipfile
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from pathlib import Path
from statistics import fmean
from typing import Any, NamedTuple

from peak_memory import peak_memory_mb
from targets import Row, print_rows, ratio_of

RELEASE, PACKAGES = "12e199e", ("d2dsim", "protocols")
CLONE = Path(__file__).resolve().parents[1]

Settings = dict[str, Any]

PRICING: Settings = {"protocol.name": "dual_pricing"}
WALKING: Settings = PRICING | {"protocol.tolerance": 0.01}
PERIOD_MS, MINUTE_MS = 250, 60_000
SWEEP = """
[[sweep.together]]
"protocol.name" = ["dual_pricing", "dual_pricing", "esem"]
"population.count" = [20, 200, 20]
"""


class Versions(NamedTuple):
    """The folders that hold each version's packages."""

    release: Path
    current: Path


class Case(NamedTuple):
    """Runs that should be `target` times as fast as the release's."""

    name: str
    settings: Settings
    runs_a_turn: int
    target: float
    trace: Path | None = None


def unpack(folder: Path, release: str = RELEASE) -> Versions:
    """The release and a copy of the working tree, both compiled as an installation would be."""
    versions = Versions(folder / "release", folder / "current")
    command = ["git", "-C", str(CLONE), "archive", "--format=zip", release, *PACKAGES]
    archive = subprocess.run(command, capture_output=True, check=False)
    if archive.returncode:
        raise SystemExit(f"cannot unpack {release} from {CLONE}: {archive.stderr.decode().strip()}")
    zipfile.ZipFile(io.BytesIO(archive.stdout)).extractall(versions.release)
    for package in PACKAGES:
        shutil.copytree(CLONE / package, versions.current / package)
    compileall.compile_dir(folder, quiet=1)
    return versions


def process_for(version: Path) -> ProcessPoolExecutor:
    """A new process that has imported this version."""
    return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _import_from, (version,))


def _import_from(version: Path) -> None:
    sys.path.insert(0, str(version))
    for package in PACKAGES:
        if not Path(__import__(package).__file__ or "").is_relative_to(version):
            raise ImportError(f"{package} was not imported from {version}")


def simulate_s(settings: Settings, seeds: range, trace: Path | None = None) -> float:
    """The CPU time of `simulate` on the default cell with these settings, once for each seed."""
    import d2dsim

    scenarios = [d2dsim.load_scenario(None, settings | {"seed": seed}) for seed in seeds]
    simulate, start = d2dsim.simulate, time.process_time()
    for scenario in scenarios:
        simulate(scenario, trace)
    return time.process_time() - start


def speed_ups(versions: Versions, cases: list[Case], turns: int) -> Iterator[Row]:
    """No seed is run twice, so nothing that one run keeps can help another."""
    with process_for(versions.release) as release, process_for(versions.current) as current:
        for name, settings, count, target, trace in cases:
            pairs = []
            for turn in range(turns + 1):  # The first only warms up.
                seeds = range(turn * count, (turn + 1) * count)
                old_s = release.submit(simulate_s, settings, seeds, trace).result()
                new_s = current.submit(simulate_s, settings, seeds, trace).result()
                pairs.append((1000 * old_s / count, 1000 * new_s / count))
            ratio, detail = ratio_of(pairs[1:], "ms a run")
            yield Row(f"times as fast: {name}", ratio, target, True, detail)


def runs(versions: Versions, options: argparse.Namespace) -> Iterator[Row]:
    cases = [
        Case("dual pricing, 20 links", PRICING, 10, 2),
        Case("dual pricing, 200 links", PRICING | {"population.count": 200}, 2, 2),
        Case("ESEM, 20 links", {"protocol.name": "esem"}, 5, 1.5),
    ]
    return speed_ups(versions, cases, options.turns)


def messages(versions: Versions, options: argparse.Namespace) -> Iterator[Row]:
    """benchmark.py sets this load against ns.py, so its ratios there move as these do."""
    rules = {"price_update": "fixed", "tolerance": 0, "max_rounds": 1500}
    settings = PRICING | {f"protocol.{key}": each for key, each in rules.items()}
    cases = [
        Case("1,500 rounds, no trace", settings, 1, 0.9),
        Case("1,500 rounds, full trace", settings, 1, 0.9, versions.current / "trace.jsonl"),
    ]
    return speed_ups(versions, cases, max(options.turns // 5, 1))


def sweep_s(version: Path, replications: int) -> float:
    """The time on the clock for the whole command: start-up, runs, tables and figures."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "grid.toml").write_text(f"sweep.replications = {replications}{SWEEP}")
        command = [sys.executable, "-m", "d2dsim", "sweep", "grid.toml", "--out", "out"]
        environment, start = os.environ | {"PYTHONPATH": str(version)}, time.perf_counter()
        subprocess.run(
            [*command, "--workers", "2"],
            cwd=folder,
            env=environment,
            stdout=subprocess.DEVNULL,
            check=True,
        )
        return time.perf_counter() - start


def sweep(versions: Versions, options: argparse.Namespace) -> Iterator[Row]:
    pairs = [
        (
            sweep_s(versions.release, options.replications),
            sweep_s(versions.current, options.replications),
        )
        for _ in range(max(options.turns // 12, 1))
    ]
    ratio, detail = ratio_of(pairs, f"s for {3 * options.replications} runs")
    yield Row("times as fast: a sweep of those on two workers", ratio, 1.7, True, detail)


def walking(knowledge: str, duration_ms: int) -> Settings:
    """20 links at walking speed, priced four times a second."""
    table = {"duration_ms": duration_ms, "period_ms": PERIOD_MS, "knowledge": knowledge}
    return WALKING | {"radio.speed_kmh": 3} | {f"timeline.{k}": each for k, each in table.items()}


def timeline(versions: Versions, options: argparse.Namespace) -> Iterator[Row]:
    count = MINUTE_MS // PERIOD_MS
    with process_for(versions.release) as release, process_for(versions.current) as current:
        release.submit(simulate_s, WALKING, range(1)).result()
        for knowledge in "instant", "mean":
            current.submit(simulate_s, walking(knowledge, 1000), range(1)).result()
            pairs = []
            for turn in range(1, max(options.turns // 20, 1) + 1):
                minute, seeds = (
                    walking(knowledge, MINUTE_MS),
                    range(turn * count, (turn + 1) * count),
                )
                new_s = current.submit(simulate_s, minute, range(turn, turn + 1)).result()
                pairs.append((new_s, release.submit(simulate_s, WALKING, seeds).result()))
            ratio, detail = ratio_of(pairs, "s")
            yield Row(f"a minute against {count} runs, {knowledge}", ratio, 1.5, False, detail)


def timeline_cost(version: Path, knowledge: str, duration_ms: int) -> tuple[float, float]:
    """The CPU time and the peak memory of one timeline in a new process."""
    with process_for(version) as process:
        process.submit(simulate_s, walking(knowledge, 1000), range(1)).result()
        seconds = process.submit(simulate_s, walking(knowledge, duration_ms), range(1, 2)).result()
        return seconds, process.submit(peak_memory_mb).result()


def duration(versions: Versions, options: argparse.Namespace) -> Iterator[Row]:
    """The short timeline is repeated beside the long one, as the machine's speed drifts."""
    for knowledge in "instant", "mean":
        cost = partial(timeline_cost, versions.current, knowledge)
        with ThreadPoolExecutor(1) as beside:
            long, shorts = beside.submit(cost, 10 * MINUTE_MS), [cost(MINUTE_MS)]
            while not long.done():
                shorts.append(cost(MINUTE_MS))
        long_s, long_mb = long.result()
        short_s, short_mb = map(fmean, zip(*shorts, strict=True))
        name = f"ten minutes against one, {knowledge}"
        detail = f"{long_s:.1f} against {short_s:.2f} s"
        yield Row(f"{name}: time", long_s / short_s, 11, False, detail)
        detail = f"{long_mb:.0f} against {short_mb:.0f} MB"
        yield Row(f"{name}: peak memory", long_mb / short_mb, 1.2, False, detail)


MEASURES = {
    "runs": runs,
    "messages": messages,
    "sweep": sweep,
    "timeline": timeline,
    "duration": duration,
}


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("measures", nargs="*", help=f"any of {', '.join(MEASURES)}; all by default")
    parser.add_argument("--turns", type=int, default=60, help="of short runs; long ones get fewer")
    parser.add_argument("--replications", type=int, default=500, help="at the sweep's 3 points")
    options = parser.parse_args()
    if unknown := [name for name in options.measures if name not in MEASURES]:
        parser.error(f"no measure is called {unknown[0]}; choose from {', '.join(MEASURES)}")
    if min(options.turns, options.replications) < 1:
        parser.error("--turns and --replications must be 1 or more")
    with tempfile.TemporaryDirectory() as folder:
        versions, names = unpack(Path(folder)), options.measures or MEASURES
        all_hold = print_rows(row for name in names for row in MEASURES[name](versions, options))
    sys.exit(not all_hold)


if __name__ == "__main__":
    main()
