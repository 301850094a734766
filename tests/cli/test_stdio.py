"""The command in a shell, with its standard streams redirected, full or closed."""

import json
import os
import subprocess
import sys

import pytest

from tests.support import ROOT


@pytest.fixture
def shell(tmp_path):
    def run(line, **options):
        script = f'd2dsim() {{ "$0" -m d2dsim "$@"; }}; {line}'
        env = os.environ | {"PYTHONPATH": str(ROOT), "PYTHONUNBUFFERED": ""}
        options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "env": env} | options
        return subprocess.run(["bash", "-c", script, sys.executable], cwd=tmp_path, **options)

    return run


@pytest.mark.parametrize("name", ["/dev/stdout", "job.log"])
def test_a_log_is_added_to_and_gets_the_output_alone(shell, traced, tmp_path, name):
    done = shell(f"echo old > job.log; d2dsim run listed --trace {name} >> job.log")
    assert (tmp_path / "job.log").read_bytes() == b"old\n" + traced("listed")[1].read_bytes()
    assert (done.returncode, b"Welfare" in done.stderr) == (0, True)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("run listed > /dev/full", b"No space left on device"),
        ("--help > /dev/full", b"No space left on device"),
        ("run listed --json >&-", b"Bad file descriptor"),
    ],
)
def test_an_output_that_cannot_be_written_is_an_error(shell, line, cause):
    done = shell(f"d2dsim {line}")
    assert done.stderr == b"error: standard output: cannot be written: " + cause + b"\n"
    assert done.returncode == 2


def test_a_reader_that_has_left_ends_the_command_quietly(shell):
    reader, writer = os.pipe()
    os.close(reader)
    done = shell("d2dsim run listed", stdout=writer)
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, b"")


@pytest.mark.parametrize("redirection", ["2>&-", "2> /dev/full"])
def test_a_warning_that_cannot_be_shown_harms_nothing(shell, redirection):
    done = shell(f"touch empty.toml; d2dsim run empty.toml --json {redirection}")
    assert (done.returncode, json.loads(done.stdout)["status"]) == (0, "settled")
