import subprocess
import sys

from tests.support import ROOT


def test_the_benchmark_makes_a_long_enough_trace_and_measures_each_job():
    command = [
        sys.executable,
        ROOT / "scripts" / "benchmarks" / "trace_benchmark.py",
        "--records",
        "4000",
    ]
    done = subprocess.run([*command, "--job", "csv"], capture_output=True, text=True, timeout=300)
    size, _, *rows = [line.split() for line in done.stdout.splitlines()]
    assert done.returncode == 0, done.stderr
    assert int(size[0]) >= 4000
    assert [(row[0], float(row[4]) > 0) for row in rows] == [("read", False), ("csv", True)]
