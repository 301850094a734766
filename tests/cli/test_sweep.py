import os
import resource
import signal
from contextlib import contextmanager, suppress

import psutil
import pytest

import d2dsim
from tests.study.sweeps import rows, start, tables, wait_until
from tests.support import cli

SCENARIO = """
population.count = 3
radio.interference = "drawn"
protocol.name = "dual_pricing"
[sweep]
replications = 150
vary."channel.loss" = [0.0, 0.2]
"""


@pytest.fixture(scope="module")
def scenario(tmp_path_factory):
    path = tmp_path_factory.mktemp("sweep") / "scenario.toml"
    path.write_text(SCENARIO)
    return path


@pytest.fixture(scope="module")
def undisturbed(scenario):
    finish(scenario, scenario.with_name("out"))
    return tables(scenario.with_name("out"))


def finish(scenario, out):
    return d2dsim.sweep(d2dsim.load_scenario(scenario), out, workers=1, plots=())


@contextmanager
def under_way(scenario, out):
    """A sweep on two workers that has stored some runs, and is too long to end by itself."""
    longer = ["--set", "sweep.replications=1000000", "--workers", 2]
    with start("-m", "d2dsim", "sweep", scenario, "--out", out, *longer) as process:
        try:
            log = out / "sweep.sqlite-wal"
            wait_until(lambda: log.exists() and log.stat().st_size > 300_000)
            yield process
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


def limited(limit, value):
    return lambda: resource.setrlimit(limit, (value, value))


def test_the_bundled_example_gives_tables_and_figures(tmp_path):
    done = cli("sweep", "sweep", "--out", "out", "--set", "sweep.replications=2", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert "16 computed, 0 reused" in done.stdout
    assert done.stderr.splitlines()[-1] == "16 of 16 runs"
    assert len(rows(tmp_path / "out" / "runs.csv")) == 16
    assert [path.read_bytes()[1:4] for path in tmp_path.glob("out/*.png")] == [b"PNG"] * 5


def test_setting_a_varied_key_is_refused(tmp_path):
    done = cli("sweep", "sweep", "--out", tmp_path, "--set", "channel.loss=0.5")
    assert done.returncode == 2
    assert "--set 'sweep.vary.channel.loss=[...]'" in done.stderr


def test_ctrl_c_is_quiet_and_the_sweep_resumes(tmp_path, scenario, undisturbed):
    with under_way(scenario, tmp_path) as process:
        os.killpg(process.pid, signal.SIGINT)
        _, errors = process.communicate(timeout=120)
    assert process.returncode == 130
    assert [line for line in errors.splitlines() if " of 2,000,000 runs" not in line] == [
        "interrupted: finished runs are kept, and the same command resumes"
    ]
    assert finish(scenario, tmp_path).reused > 0
    assert tables(tmp_path) == undisturbed


def test_a_sweep_holds_its_folder_until_killed_and_then_resumes(tmp_path, scenario, undisturbed):
    with under_way(scenario, tmp_path) as process:
        children = psutil.Process(process.pid).children()
        process.send_signal(signal.SIGSTOP)
        with pytest.raises(d2dsim.InputError, match="in use by another sweep"):
            finish(scenario, tmp_path)
        process.kill()
        # The pipes close only when the orphaned workers have ended too.
        process.communicate(timeout=120)
    assert len(children) >= 2
    assert finish(scenario, tmp_path).reused > 0
    assert tables(tmp_path) == undisturbed


def test_a_sweep_resumes_after_a_full_disk(tmp_path, scenario, undisturbed):
    full = limited(resource.RLIMIT_FSIZE, 400_000)
    done = cli("sweep", scenario, "--out", tmp_path, "--workers", 1, preexec_fn=full)
    assert done.returncode == 2
    assert "Finished runs are kept" in done.stderr
    assert 0 < finish(scenario, tmp_path).reused < 300
    assert tables(tmp_path) == undisturbed


def test_a_thousand_points_run_with_64_open_files(tmp_path, scenario):
    settings = ["sweep.replications=1", f"sweep.vary.channel.delay_ms={list(range(1, 501))}"]
    done = cli(
        *("sweep", scenario, "--out", tmp_path, "--workers", 2, "--plot", "duration_ms"),
        *(f"--set={each}" for each in settings),
        preexec_fn=limited(resource.RLIMIT_NOFILE, 64),
    )
    assert done.returncode == 0, done.stderr
    assert [row["status"] for row in rows(tmp_path / "runs.csv")] == ["settled"] * 1000


def test_a_varied_table_of_links_is_found_beside_the_scenario(tmp_path):
    (tmp_path / "links.csv").write_text("gain_db\n-80\n-90\n")
    (tmp_path / "mine.toml").write_text('sweep.vary."population.file" = ["links.csv"]')
    done = cli("sweep", tmp_path / "mine.toml", "--out", tmp_path, "--workers", 1, "--no-plots")
    assert done.returncode == 0, done.stderr
    assert rows(tmp_path / "runs.csv")[0]["population.file"] == "links.csv"
    assert not list(tmp_path.glob("*.png"))
