"""Time the working tree in turn with an earlier commit, by default the last release.

    python scripts/benchmarks/release_benchmark.py
    python scripts/benchmarks/release_benchmark.py runs timeline --commit HEAD~3

The commit is unpacked from git into a temporary folder, so this needs a clone with its history.
Each figure is the working tree's time over the commit's. Times are CPU times, but for `sweep`:
that wants two idle cores.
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
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

from targets import ratio_of

RELEASE = "a6fb43f"
PACKAGES = ("d2dsim", "protocols")
CLONE = Path(__file__).resolve().parents[2]

Settings = dict[str, Any]
Measures = Iterator[tuple[str, float, str]]
"""Each has a name, a ratio and a note."""

PRICING: Settings = {"protocol.name": "dual_pricing"}
CHANNELS = {"channel.loss": [0, 0.01, 0.05, 0.1], "channel.delay_ms": [1, 5]}
"""Eight settings of the control channel, none of which changes the cell."""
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
    """Runs that both versions make."""

    name: str
    settings: Settings
    runs_a_turn: int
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
    simulate = d2dsim.simulate
    start = time.process_time()
    for scenario in scenarios:
        simulate(scenario, trace)
    return time.process_time() - start


def in_turn(versions: Versions, cases: list[Case], turns: int) -> Measures:
    """No seed is run twice, so nothing that one run keeps can help another."""
    with process_for(versions.release) as release, process_for(versions.current) as current:
        for name, settings, count, trace in cases:
            pairs = []
            for turn in range(turns + 1):  # The first only warms up.
                seeds = range(turn * count, (turn + 1) * count)
                old_s = release.submit(simulate_s, settings, seeds, trace).result()
                new_s = current.submit(simulate_s, settings, seeds, trace).result()
                pairs.append((1000 * new_s / count, 1000 * old_s / count))
            yield name, *ratio_of(pairs[1:], "ms a run")


def runs(versions: Versions, options: argparse.Namespace) -> Measures:
    cases = [
        Case("dual pricing, 20 links", PRICING, 10),
        Case("dual pricing, 200 links", PRICING | {"population.count": 200}, 2),
        Case("ESEM, 20 links", {"protocol.name": "esem"}, 5),
    ]
    return in_turn(versions, cases, options.turns)


def channel_sweep_s(seed: int, replications: int) -> float:
    """The CPU time of a sweep of dual pricing over CHANNELS, in this process and with no files."""
    import d2dsim

    grid = {"seed": seed, "sweep": {"vary": CHANNELS, "replications": replications}}
    scenario = d2dsim.load_scenario(grid, PRICING)
    sweep = d2dsim.sweep
    start = time.process_time()
    sweep(scenario, workers=1)
    return time.process_time() - start


def channels(versions: Versions, options: argparse.Namespace) -> Measures:
    """Each turn has new cells, so only the runs within one sweep can share any."""
    replications = 20
    pairs = []
    with process_for(versions.release) as release, process_for(versions.current) as current:
        for seed in range(max(options.turns // 5, 1) + 1):  # The first only warms up.
            old_s = release.submit(channel_sweep_s, seed, replications).result()
            new_s = current.submit(channel_sweep_s, seed, replications).result()
            pairs.append((new_s, old_s))
    yield "a sweep over eight channels", *ratio_of(pairs[1:], f"s for {8 * replications} runs")


def messages(versions: Versions, options: argparse.Namespace) -> Measures:
    """benchmark.py sets this load against ns.py, so its ratios there move as these do."""
    rules = {"price_update": "fixed", "tolerance": 0, "max_rounds": 1500}
    settings = PRICING | {f"protocol.{key}": each for key, each in rules.items()}
    cases = [
        Case("1,500 rounds, no trace", settings, 1),
        Case("1,500 rounds, full trace", settings, 1, versions.current / "trace.jsonl"),
    ]
    return in_turn(versions, cases, max(options.turns // 5, 1))


def sweep_s(version: Path, replications: int) -> float:
    """The time on the clock for the whole command: start-up, runs, tables and figures."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "grid.toml").write_text(f"sweep.replications = {replications}{SWEEP}")
        command = [sys.executable, "-m", "d2dsim", "sweep", "grid.toml", "--out", "out"]
        environment = os.environ | {"PYTHONPATH": str(version)}
        start = time.perf_counter()
        subprocess.run(
            [*command, "--workers", "2"],
            cwd=folder,
            env=environment,
            stdout=subprocess.DEVNULL,
            check=True,
        )
        return time.perf_counter() - start


def sweep(versions: Versions, options: argparse.Namespace) -> Measures:
    pairs = [
        (
            sweep_s(versions.current, options.replications),
            sweep_s(versions.release, options.replications),
        )
        for _ in range(max(options.turns // 12, 1))
    ]
    yield "a sweep on two workers", *ratio_of(pairs, f"s for {3 * options.replications} runs")


def walking(knowledge: str, duration_ms: int) -> Settings:
    """20 links at walking speed, priced four times a second."""
    timeline = {"duration_ms": duration_ms, "period_ms": 250, "knowledge": knowledge}
    return PRICING | {"protocol.tolerance": 0.01, "radio.speed_kmh": 3, "timeline": timeline}


def timeline(versions: Versions, options: argparse.Namespace) -> Measures:
    cases = [Case(f"ten seconds, {k} gains", walking(k, 10_000), 1) for k in ("instant", "mean")]
    return in_turn(versions, cases, max(options.turns // 5, 1))


MEASURES = {
    "runs": runs,
    "channels": channels,
    "messages": messages,
    "sweep": sweep,
    "timeline": timeline,
}


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("measures", nargs="*", help=f"any of {', '.join(MEASURES)}; all by default")
    parser.add_argument("--commit", default=RELEASE, help="the one to compare with")
    parser.add_argument("--turns", type=int, default=60, help="of short runs; long ones get fewer")
    parser.add_argument("--replications", type=int, default=500, help="at the sweep's 3 points")
    options = parser.parse_args()
    if unknown := [name for name in options.measures if name not in MEASURES]:
        parser.error(f"no measure is called {unknown[0]}; choose from {', '.join(MEASURES)}")
    if min(options.turns, options.replications) < 1:
        parser.error("--turns and --replications must be 1 or more")
    with tempfile.TemporaryDirectory() as folder:
        versions = unpack(Path(folder), options.commit)
        for measure in options.measures or MEASURES:
            for name, ratio, detail in MEASURES[measure](versions, options):
                print(f"{name:<32}{ratio:5.2f} {detail}", flush=True)


if __name__ == "__main__":
    main()
