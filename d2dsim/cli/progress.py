"""Progress on standard error: a bar on a terminal, and a line now and then in a log."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta

_REDRAW_S, _LOG_EVERY_S = 0.1, 30.0


@contextmanager
def progress_bar(noun: str = "runs") -> Iterator[Callable[[int, int], None]]:
    """A function to call with how many are done, and how many there are.

    What is done at the first call counts as earlier work, and not toward the pace.
    """
    if not sys.stderr.isatty():
        yield _Pace(noun, _LOG_EVERY_S, lambda _, text: print(text, file=sys.stderr, flush=True))
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn

    columns = BarColumn(), TextColumn("{task.description}", markup=False)
    with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("checking", total=None)
        yield _Pace(
            noun,
            _REDRAW_S,
            lambda share, text: bar.update(task, total=1, completed=share, description=text),
        )


class _Pace:
    """Calls `show` with the share done and a line of text, at most once in `every_s`."""

    def __init__(self, noun: str, every_s: float, show: Callable[[float, str], None]) -> None:
        self._noun, self._every_s, self._show = noun, every_s, show
        self._first: tuple[float, int] | None = None
        self._due = 0.0

    def __call__(self, done: int, total: int) -> None:
        now = time.monotonic()
        if self._first is None:
            self._first = now, done
        elif now < self._due and done < total:
            return
        self._due = now + self._every_s
        began, before = self._first
        text = f"{done:,} of {total:,} {self._noun}"
        if before < done < total:
            left_s = (now - began) / (done - before) * (total - done)
            text += f", {timedelta(seconds=round(left_s))} left"
        self._show(done / total if total else 1.0, text)
