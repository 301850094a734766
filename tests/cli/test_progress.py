import io
import sys
from types import SimpleNamespace

from d2dsim.cli import progress


def play(monkeypatch, calls):
    clock = SimpleNamespace()
    monkeypatch.setattr(progress, "time", clock)
    with progress.progress_bar() as show:
        for now, done, total in calls:
            clock.monotonic = lambda now=now: now
            show(done, total)


def test_a_log_gets_few_lines_and_earlier_work_does_not_count_as_speed(monkeypatch, capsys):
    play(monkeypatch, [(0, 900, 1000), (1, 901, 1000), (40, 910, 1000), (41, 1000, 1000)])
    assert capsys.readouterr() == (
        "",
        "900 of 1,000 runs\n910 of 1,000 runs, 0:06:00 left\n1,000 of 1,000 runs\n",
    )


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
