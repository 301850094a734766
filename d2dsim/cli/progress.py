"""Progress on standard error: a bar on a terminal, and a line now and then in a log."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from datetime import timedelta
from functools import partial

from d2dsim.network.assembly import Progress
from d2dsim.trace.reader import reporting_progress

_REDRAW_S = 0.1
_LOG_EVERY_S = 30.0
_QUIET_S = 2.0
_FIRST_ESTIMATE_S = 3.0


@contextmanager
def progress_bar(noun: str = "runs") -> Iterator[Progress]:
    """A function to call with how many are done, and how many there are.

    What is done at the first call counts as earlier work, and not toward the pace.
    """
    with _Display() as display:
        display.begin("checking")
        yield _Pace(display, f"{{done:,}} of {{total:,}} {noun}", ", {} left", quiet_s=0.0)


@contextmanager
def run_progress() -> Iterator[Progress]:
    """As `progress_bar`, for a run, which may end early. It shows nothing for two seconds."""
    with _Display() as display:
        display.after_quiet(lambda: display.show(None, "running"))
        yield _Pace(display, "running: {share:.0%}", ", at most {} left", _QUIET_S)


@contextmanager
def reading_progress(passes: int = 1) -> Iterator[None]:
    """Show how far a block is that makes this many passes over traces, after two seconds."""
    finished = 0
    last = 0

    def advance(done: int, size: int) -> None:
        nonlocal finished, last
        finished = finished + (done < last)
        last = done
        if size:
            pace(finished + min(done / size, 1), max(passes, finished + 1))

    with _Display() as display, reporting_progress(advance):
        display.after_quiet(lambda: display.begin("working"))
        pace = _Pace(display, "reading: {share:.0%}", ", {} left", _QUIET_S)
        yield


class _Display(ExitStack):
    """The bar, which is erased at the end, or the log."""

    def __init__(self) -> None:
        super().__init__()
        self.every_s = _REDRAW_S if sys.stderr.isatty() else _LOG_EVERY_S
        self._update: Callable[..., None] | None = None
        self._shown = False
        self._lock = threading.Lock()
        self._bars = self.enter_context(ExitStack())  # Closed last, when no timer can add one.

    def after_quiet(self, action: Callable[[], None]) -> None:
        """Act if nothing is shown by then: drawing a large cell, for one, reports no progress."""
        timer = threading.Timer(_QUIET_S + 2 * _REDRAW_S, lambda: None if self._shown else action())
        self.callback(timer.join)
        self.callback(timer.cancel)
        timer.start()

    def begin(self, text: str) -> None:
        with self._lock:
            if not self._update and sys.stderr.isatty():
                self._open_bar(text)

    def _open_bar(self, text: str) -> None:
        from rich import console, progress

        bar = progress.Progress(
            progress.BarColumn(),
            progress.TextColumn("{task.description}", markup=False),
            console=console.Console(stderr=True),
            transient=True,
            redirect_stdout=sys.stdout.isatty(),
        )
        self._update = partial(bar.update, bar.add_task(text, total=None))
        self._bars.enter_context(bar)

    def show(self, share: float | None, text: str) -> None:
        self._shown = True
        self.begin(text)
        if not self._update:
            print(text, file=sys.stderr, flush=True)
        elif share is not None:
            self._update(total=1, completed=share, description=text)


class _Pace:
    """Shows what is done and the time left, from `quiet_s` after its first call."""

    def __init__(self, display: _Display, state: str, left: str, quiet_s: float) -> None:
        self._display = display
        self._state = state
        self._left = left
        self._quiet_s = quiet_s
        self._first: tuple[float, float] | None = None
        self._due = 0.0
        self._finished = False

    def __call__(self, done: float, total: float) -> None:
        now = time.monotonic()
        began, before = self._first = self._first or (now, done)
        just_finished = done >= total and not self._finished
        if now < began + self._quiet_s or (now < self._due and not just_finished):
            return
        self._due = now + self._display.every_s
        self._finished = done >= total
        share = done / total if total else 1.0
        text = self._state.format(done=done, total=total, share=share)
        if before < done < total:
            left_s = (now - began) / (done - before) * (total - done)
            text += self._left.format(timedelta(seconds=round(min(left_s, 1e12))))
        else:  # A log must not wait long for its first estimate.
            self._due = min(self._due, now + _FIRST_ESTIMATE_S)
        self._display.show(share, text)
