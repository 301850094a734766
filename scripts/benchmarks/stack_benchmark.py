"""Measure `d2dsim compare` on a stack of channel draws against its two targets, on a POSIX machine.

    python scripts/benchmarks/stack_benchmark.py

Each measure is the whole command on one worker: WMMSE against equal power, for 20 links. The stack
holds the channels of drawn cells, as complex coefficients. WMMSE stops after `--rounds`, so that it
has the same work on both, and the fewer they are, the more the stack's own cost shows. Time is CPU
time. The exit status is 1 if a target is missed.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

from peak_memory import peak_memory_mb
from targets import Row, print_rows

MOST_TIME, MOST_MEMORY = 1.5, 1.0


class Cost(NamedTuple):
    """What a command took."""

    cpu_s: float
    peak_mb: float


def write_stacks(folder: Path, draws: int) -> None:
    """Files of so many draws and of ten times as many. Each kind has its program's usual axes."""
    import numpy as np
    from scipy.io import savemat

    import d2dsim

    cells = (d2dsim.load_scenario(None, {"seed": seed}) for seed in range(draws))
    amplitudes = np.sqrt([d2dsim.gain_matrix(cell) for cell in cells])
    for count in (draws, 10 * draws):
        repeated = np.resize(amplitudes, (count, *amplitudes.shape[1:]))
        h = repeated * np.exp(2j * np.pi * np.random.default_rng(1).random(repeated.shape))
        np.save(folder / f"{count}.npy", h)
        savemat(folder / f"{count}.mat", {"H": np.moveaxis(h, 0, -1)}, do_compression=True)


def compare(replications: int, file: Path | None, rounds: int) -> Cost:
    """On a file's draws, or on drawn cells."""
    settings: dict[str, object] = {"protocol.name": "wmmse", "protocol.max_rounds": rounds}
    if file:
        axis = "last" if file.suffix == ".mat" else "first"
        keys = {"file": file, "unit": "amplitude", "rows": "receivers", "stack_axis": axis}
        settings |= {f"gains.{key}": value for key, value in keys.items()}
    command = [sys.executable, "-m", "d2dsim", "compare", "--protocol", "wmmse", "--workers", "1"]
    command += ["--replications", str(replications)]
    command += [f"--set={key}={value}" for key, value in settings.items()]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"failed: {' '.join(command)}")
    return Cost(usage.ru_utime + usage.ru_stime, peak_memory_mb(usage))


def rows(folder: Path, draws: int, rounds: int, run_all: bool) -> Iterator[Row]:
    drawn = compare(draws, None, rounds)
    for suffix in (".npy", ".mat"):
        small, large = (folder / f"{count}{suffix}" for count in (draws, 10 * draws))
        given = compare(draws, small, rounds)
        name = f"{suffix}: CPU time of {draws:,} draws, to drawn cells'"
        detail = f"{given.cpu_s:.1f} against {drawn.cpu_s:.1f} s"
        yield Row(name, given.cpu_s / drawn.cpu_s, MOST_TIME, False, detail)
        extra_mb = compare(10 * draws if run_all else draws, large, rounds).peak_mb - given.peak_mb
        size_mb = large.stat().st_size / 1e6
        name = f"{suffix}: extra memory of ten times the draws, to the file"
        detail = f"{extra_mb:.1f} against {size_mb:.1f} MB"
        yield Row(name, extra_mb / size_mb, MOST_MEMORY, False, detail)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--draws", type=int, default=1000)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--quick", action="store_true", help="run a tenth of the larger stack")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        # In another process, since a command's peak memory starts from that of its parent.
        with ProcessPoolExecutor(1) as writer:
            writer.submit(write_stacks, Path(folder), arguments.draws).result()
        measures = rows(Path(folder), arguments.draws, arguments.rounds, not arguments.quick)
        sys.exit(not print_rows(measures))


if __name__ == "__main__":
    main()
