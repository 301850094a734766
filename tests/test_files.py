import os
import socket
import stat
import subprocess
import sys

import pytest

import d2dsim
from d2dsim.files import replacing
from tests.support import ROOT


def write(path):
    with replacing(path) as file:
        file.write(b"new")


@pytest.mark.parametrize("mode", ["wb", "ab"])
@pytest.mark.parametrize("name", ["/dev/fd/{}", "/proc/self/fd/{}", "link"])
def test_an_open_file_is_added_to(tmp_path, name, mode):
    with (tmp_path / "log").open(mode, buffering=0) as log:
        (tmp_path / "link").symlink_to(f"/dev/fd/{log.fileno()}")
        log.write(b"before ")
        write(tmp_path / name.format(log.fileno()))
        log.write(b" after")
    assert (tmp_path / "log").read_bytes() == b"before new after"


def test_a_socket_is_written_to():
    near, far = socket.socketpair()
    with near, far:
        write(f"/dev/fd/{near.fileno()}")
        assert far.recv(9) == b"new"


def test_a_read_only_file_is_left_alone_even_by_root(tmp_path):
    (path := tmp_path / "kept").write_bytes(b"old")
    path.chmod(0o444)
    (link := tmp_path / "link").symlink_to(path)
    for name in path, link:
        with pytest.raises(d2dsim.InputError, match="it is read-only"):
            write(name)
    assert (sorted(tmp_path.iterdir()), path.read_bytes()) == ([path, link], b"old")


@pytest.mark.parametrize("mode", [0o600, 0o664, 0o755])
def test_a_replaced_file_keeps_its_mode_and_owner_from_the_first_byte(tmp_path, mode):
    (path := tmp_path / "mine").touch()
    owner = (1234, 4321) if os.getuid() == 0 else (os.getuid(), os.getgid())
    os.chown(path, *owner)
    path.chmod(mode)
    with replacing(path) as file:
        assert stat.S_IMODE(os.fstat(file.fileno()).st_mode) == mode
    assert (path.stat().st_mode & 0o777, path.stat().st_uid, path.stat().st_gid) == (mode, *owner)


@pytest.mark.parametrize("name", ["", "new/", "a\0b", "\ud800", "x" * 300])
def test_a_name_that_no_file_can_have_is_refused(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(d2dsim.InputError, match="written"):
        write(name)
    assert list(tmp_path.iterdir()) == []


def test_a_tilde_is_the_home_folder_in_every_function(tmp_path, monkeypatch):
    (home := tmp_path / "home").mkdir()
    monkeypatch.setenv("HOME", str(home))
    monkeypatch.chdir(tmp_path)
    (home / "links.csv").write_text("gain_db\n-80\n-85\n")
    (home / "mine.toml").write_text('[population]\nfile = "~/links.csv"\n[sweep]\nreplications = 1')
    scenario = d2dsim.load_scenario("~/mine.toml")
    d2dsim.simulate(scenario, "~/run.jsonl")
    assert d2dsim.replay("~/run.jsonl").ok
    with pytest.raises(d2dsim.InputError, match="this is the input"):
        d2dsim.export("~/run.jsonl", home / "run.jsonl", format="csv")
    written = [
        *d2dsim.export("~/run.jsonl", "~/run.pcapng", format="pcapng").files,
        *d2dsim.plot("~/run.jsonl", "~/figures", figures="price", format="svg").files,
        d2dsim.sweep(scenario, "~/sweep", workers=1, plots=()).runs_csv,
    ]
    assert all(path.is_file() and path.is_relative_to(home) for path in written)
    assert list(tmp_path.iterdir()) == [home]


@pytest.mark.parametrize("wrong", [1, b"run.jsonl", ["run.jsonl"]])
def test_what_is_no_path_is_refused_in_every_function(traced, tmp_path, wrong):
    scenario, (result, trace), out = (
        d2dsim.load_scenario("listed"),
        traced("listed"),
        tmp_path / "x",
    )
    for call in (
        lambda: d2dsim.simulate(scenario, wrong),
        lambda: d2dsim.sweep(scenario, wrong),
        lambda: d2dsim.sweep(scenario, out, relative_to=wrong),
        lambda: d2dsim.audit(scenario, plot=wrong),
        lambda: d2dsim.plot(trace, wrong),
        lambda: d2dsim.report(trace, wrong),
        lambda: d2dsim.export(trace, wrong, format="csv"),
    ):
        with pytest.raises(d2dsim.InputError, match="is given by its path"):
            call()
    for call in (
        *(d2dsim.read_trace, d2dsim.replay, d2dsim.analyze),
        lambda given: d2dsim.plot(given, out),
        lambda given: d2dsim.report([trace, given], out),
        lambda given: d2dsim.export(given, out, format="csv"),
    ):
        for given in wrong, result:
            with pytest.raises(d2dsim.InputError, match=r'simulate\(scenario, "run.jsonl"\)'):
                call(given)


def test_the_next_run_clears_the_file_of_a_killed_one_but_not_of_a_live_one(tmp_path):
    path = tmp_path / "run[1].jsonl"
    code = """
import sys
from d2dsim.files import replacing
with replacing(sys.argv[1]) as file:
    file.write(b"slow")
    print(flush=True)
    input()
"""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "cwd": ROOT}
    command = [sys.executable, "-c", code, path]
    (notes := tmp_path / ".run[1].jsonl.notes.partial").touch()
    with subprocess.Popen(command, **pipes) as killed, subprocess.Popen(command, **pipes) as live:
        killed.stdout.readline()
        live.stdout.readline()
        killed.kill()
        killed.wait()
        assert len(list(tmp_path.iterdir())) == 3
        write(path)
        assert len(list(tmp_path.glob("*.partial"))) == 2
        live.communicate(b"\n")
    assert (live.returncode, path.read_bytes()) == (0, b"slow")
    assert sorted(tmp_path.iterdir()) == [notes, path]


def test_two_writers_of_one_process_leave_each_other_alone(tmp_path):
    with replacing(tmp_path / "out") as file:
        write(tmp_path / "out")
        file.write(b"last")
    assert [each.read_bytes() for each in tmp_path.iterdir()] == [b"last"]
