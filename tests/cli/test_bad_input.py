"""Bad input through the real command line."""

import os
import signal
import subprocess
import sys
import time

import pytest

from tests.support import cli, heeding

EARLIER = b"an earlier trace\n"
LINK = "[[link]]\ngain_db = -80\nstart_w = 0.09\n"


@pytest.fixture
def earlier(tmp_path):
    (path := tmp_path / "out" / "run.jsonl").parent.mkdir()
    path.write_bytes(EARLIER)
    yield path
    assert list(path.parent.iterdir()) == [path]
    assert path.read_bytes() == EARLIER


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[channel]\nlos = 0.1", ["channel.los = 0.1", "unknown key", "Did you mean loss?"]),
        ('seed = "one"', ['seed = "one"', "a whole number from 0"]),
        ("[channel]\nloss = nan", ["channel.loss = nan", "a number from 0 to 1"]),
        ("[protocol]\nalpha = 0.7", ["protocol.alpha = 0.7", "above 0 and at most 0.5"]),
        (LINK * 2, ["radio.power_budget_w = 0.1", "0.18 W", "start_w"]),
        ('[population]\ncount = 3\n[protocol]\nname = "sem"', ['name = "sem"', "exactly 2 links"]),
        ("[channel]\nloss = 0,1", ["line 2", "decimal point"]),
        (None, ["cannot be read", "No such file"]),
    ],
)
def test_a_bad_scenario_gets_exit_2_and_a_short_message(tmp_path, earlier, text, words):
    if text is not None:
        (tmp_path / "mine.toml").write_text(text)
    done = cli("run", "mine.toml", "--json", "--trace", earlier, cwd=tmp_path)
    assert (done.returncode, done.stdout) == (2, "")
    assert done.stderr.startswith("error: mine.toml: ")
    assert len(done.stderr) < 250
    assert [word for word in words if word not in done.stderr] == []


def test_a_bad_table_is_reported_in_an_ascii_locale(tmp_path):
    (tmp_path / "links.csv").write_text("name;gain_db\ncafé;zwölf\n", "utf-16")
    env = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    done = cli("run", "--set", "population.file=links.csv", cwd=tmp_path, env=env)
    assert done.returncode == 2
    assert done.stderr.startswith('error: links.csv, row 2, column gain_db = "zw\\xf6lf": must be')


def test_a_trace_never_takes_the_place_of_its_scenario(tmp_path):
    (path := tmp_path / "mine.toml").write_text("seed = 2")
    done = cli("run", path, "--trace", path)
    assert (done.returncode, path.read_text()) == (2, "seed = 2")
    assert "this is the input" in done.stderr


def test_a_run_that_cannot_write_its_trace_keeps_the_earlier_one(earlier):
    resource = pytest.importorskip("resource")

    def fill_the_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, 50_000))

    env = os.environ | {"PYTHONDONTWRITEBYTECODE": "1"}
    done = cli("run", "--trace", earlier, preexec_fn=fill_the_disk, env=env)
    assert done.returncode == 2
    assert done.stderr == f"error: {earlier}: cannot be written: File too large\n"


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_an_interrupted_run_keeps_the_earlier_trace(earlier, stop):
    endless = ["price_update=fixed", "tolerance=0", "max_rounds=10000000", "price_step=1e-12"]
    command = [sys.executable, "-m", "d2dsim", "run", "--trace", earlier]
    command += [f"--set=protocol.{setting}" for setting in endless]
    with subprocess.Popen(command, stderr=subprocess.PIPE, preexec_fn=heeding(stop)) as run:
        try:
            while not any(path.stat().st_size for path in earlier.parent.glob(".*.partial")):
                assert run.poll() is None
                time.sleep(0.01)
            run.send_signal(stop)
            assert b"Traceback" not in run.communicate(timeout=120)[1]
        finally:
            run.kill()
    assert run.returncode == 130
