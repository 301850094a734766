import io
import sys
from contextlib import contextmanager, nullcontext
from types import SimpleNamespace

import pytest
from typer.testing import CliRunner

from d2dsim.cli import app, progress


def play(monkeypatch, calls, display=progress.progress_bar):
    clock = SimpleNamespace()
    monkeypatch.setattr(progress, "time", clock)
    with display() as show:
        for now, done, total in calls:
            clock.monotonic = lambda now=now: now
            show(done, total)


def test_a_log_gets_few_lines_and_earlier_work_does_not_count_as_speed(monkeypatch, capsys):
    play(monkeypatch, [(0, 900, 1000), (1, 901, 1000), (40, 910, 1000), (41, 1000, 1000)])
    assert capsys.readouterr() == (
        "",
        "900 of 1,000 runs\n910 of 1,000 runs, 0:06:00 left\n1,000 of 1,000 runs\n",
    )


def test_a_log_gets_its_first_estimate_within_seconds(monkeypatch, capsys):
    play(monkeypatch, [(0, 0, 1000), (4, 2, 1000), (9, 5, 1000)])
    assert capsys.readouterr().err == "0 of 1,000 runs\n2 of 1,000 runs, 0:33:16 left\n"


def test_a_terminal_gets_a_bar_with_the_time_left(monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    terminal = Terminal()
    monkeypatch.setattr(sys, "stderr", terminal)
    monkeypatch.setenv("TERM", "xterm")
    play(monkeypatch, [(0, 0, 4), (10, 1, 4)])
    assert "━" in terminal.getvalue()
    assert "1 of 4 runs, 0:00:30 left" in terminal.getvalue()


def test_a_run_is_silent_for_two_seconds(monkeypatch, capsys):
    play(monkeypatch, [(0, 0, 100), (1.9, 100, 100)], progress.run_progress)
    assert capsys.readouterr().err == ""
    play(monkeypatch, [(0, 0, 100), (1, 1, 100), (2, 2, 100), (3, 3, 100)], progress.run_progress)
    assert capsys.readouterr() == ("", "running: 2%, at most 0:01:38 left\n")


def test_the_time_left_covers_every_pass(monkeypatch, capsys):
    @contextmanager
    def two_passes():
        with progress.reading_progress(passes=2):
            yield reported.pop()

    reported = []
    monkeypatch.setattr(progress, "reporting_progress", lambda f: nullcontext(reported.append(f)))
    play(monkeypatch, [(0, 0, 80), (30, 40, 80), (50, 80, 80), (90, 40, 80)], two_passes)
    assert capsys.readouterr().err == "reading: 25%, 0:01:30 left\nreading: 75%, 0:00:30 left\n"


@pytest.mark.parametrize(
    "line",
    [
        "run listed",
        "replay run.jsonl",
        "analyze run.jsonl",
        "export run.jsonl --format csv --out x",
        "report run.jsonl --out x",
        "plot run.jsonl --out x --figure price",
    ],
)
def test_each_command_shows_progress(traced, tmp_path, monkeypatch, line):
    traced("listed")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(progress, "_QUIET_S", 0)
    done = CliRunner().invoke(app, line)
    assert (done.exit_code, "%" in done.stderr) == (0, True)
