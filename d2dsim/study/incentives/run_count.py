"""Progress of a search, counted in runs of the protocol, so that it moves within seconds."""

from collections.abc import Callable

from d2dsim.loading import check_progress


class RunCount:
    """Tells `progress` of every run. A search cannot know its total, so it revises a forecast."""

    def __init__(self, progress: Callable[[int, int], None] | None) -> None:
        check_progress(progress)
        self.done = 0
        self._progress = progress or (lambda _done, _total: None)
        self._due = self._later = 0

    def expect(self, now: float, later: float = 0) -> None:
        """Forecast the runs of the present part, which may overrun, and of all later parts."""
        self._due, self._later = self.done + round(now), round(later)
        self._report()

    def add(self) -> None:
        """Count one run."""
        self.done += 1
        if self._due:
            self._report()

    def finish(self) -> None:
        """Say that no run is left."""
        self._progress(self.done, self.done)

    def _report(self) -> None:
        self._progress(self.done, max(self._due, self.done + 1) + self._later)
