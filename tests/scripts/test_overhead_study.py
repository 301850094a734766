import subprocess
import sys

from tests.study.sweeps import rows
from tests.support import ROOT


def test_the_study_draws_its_figures_and_prints_the_means_of_its_runs(tmp_path):
    script = ROOT / "scripts" / "studies" / "overhead_study.py"
    command = [sys.executable, script, "--out", tmp_path, "--replications", "1"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    assert len(list(tmp_path.glob("overhead-*.png"))) == 2
    wanted = {"channel.preset": "nr", "protocol.name": "groves", "population.count": "80"}
    (run,) = (row for row in rows(tmp_path / "links" / "runs.csv") if wanted.items() <= row.items())
    table = done.stdout.partition("80 links")[2].splitlines()
    printed = next(line for line in table if "groves" in line).split("|")
    assert printed[6].split()[0] == f"{int(run['messages_bytes']):,}"
