"""Makes the runs that searches ask for, on the workers, and reports the progress.

A search is a generator that yields a batch of tasks and is sent their answers. Its next batch
depends on the last, and is often too small to share out. So several searches go on side by side.
Each gets its answers in the order of its tasks, and so ends the same on any number of workers.
Where runs are quicker than the trip to a worker, a search can send a whole `Stretch` of itself.
"""

from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple, TypeVar

from d2dsim.loading import check_progress
from d2dsim.study.workers import Run

Found = TypeVar("Found")
Searching = Generator[Sequence[Any], list[Any], Found]

_Label = tuple[int, int]
"""A task's search, and its place in that search's batch."""
_OVERRUN = 1.25
"""A forecast that the runs have caught up with is raised by this factor."""


class Stretch(NamedTuple):
    """A task that is itself a search, which one worker carries out. Its answer is what it finds."""

    begin: Callable[[], Searching[Any]]


class SearchRunner:
    """Runs `function` on every task of a study. `progress` counts runs, against a forecast."""

    def __init__(
        self, run: Run, function: Callable[[Any], Any], progress: Callable[[int, int], None] | None
    ) -> None:
        check_progress(progress)
        self._run, self._job = run, partial(_labelled, function)
        self._progress = progress or (lambda _done, _total: None)
        self._done, self._total = 0, 0.0
        self._queue = _Queue(())

    @property
    def searches_left(self) -> int:
        """How many of the searches that go on side by side have not ended."""
        return len(self._queue.searches) - self._queue.ended

    def expect(self, runs: float) -> None:
        """Add to the forecast. Progress is reported from the first call on."""
        self._total = max(self._total, self._done) + runs
        self._report()

    def close(self) -> None:
        """Say that no run is left."""
        self._progress(self._done, self._done)

    def finish(self, search: Searching[Found]) -> Found:
        """What one search finds."""
        return self.side_by_side([search])[0]

    def side_by_side(
        self, searches: Sequence[Searching[Found]], runs_each: float = 0
    ) -> list[Found]:
        """What each search finds. Those that end revise the forecast, if it has `runs_each`."""
        queue = self._queue = _Queue(searches)
        while queue.has_tasks():
            for label, answer, runs in self._run(self._job, queue):
                queue.deliver(label, answer, runs)
                self._done += runs
                if runs_each and queue.ended:
                    mean_runs = queue.ended_runs / queue.ended
                    self._total += (mean_runs - runs_each) * len(searches)
                    runs_each = mean_runs
                self._report()
        return [each.found for each in queue.searches]

    def _report(self) -> None:
        if self._total:
            if self._total < self._done + 1:
                self._total = _OVERRUN * (self._done + 1)
            self._progress(self._done, round(self._total))


@dataclass
class _Search:
    """A search, with the answers so far to its latest batch."""

    steps: Searching[Any]
    batch_size: int = 0
    answers: dict[int, Any] = field(default_factory=dict)
    runs: int = 0
    found: Any = None


class _Queue(Iterator[tuple[_Label, Any]]):
    """The tasks that wait. It begins a search only when it has none, and refills on delivery."""

    def __init__(self, searches: Sequence[Searching[Any]]) -> None:
        self.searches = [_Search(steps) for steps in searches]
        self.ended = self.ended_runs = 0
        self._not_begun = deque(range(len(searches)))
        self._tasks: deque[tuple[_Label, Any]] = deque()

    def __next__(self) -> tuple[_Label, Any]:
        if not self.has_tasks():
            raise StopIteration
        return self._tasks.popleft()

    def has_tasks(self) -> bool:
        while not self._tasks and self._not_begun:
            self._resume(self._not_begun.popleft(), None)
        return bool(self._tasks)

    def deliver(self, label: _Label, answer: Any, runs: int) -> None:
        number, place = label
        search = self.searches[number]
        search.answers[place] = answer
        search.runs += runs
        if len(search.answers) == search.batch_size:
            self._resume(number, [search.answers.pop(k) for k in range(search.batch_size)])

    def _resume(self, number: int, answers: Any) -> None:
        search = self.searches[number]
        try:
            while not (batch := search.steps.send(answers)):
                answers = []
        except StopIteration as stop:
            search.found = stop.value
            self.ended, self.ended_runs = self.ended + 1, self.ended_runs + search.runs
        else:
            search.batch_size = len(batch)
            self._tasks.extend(((number, place), task) for place, task in enumerate(batch))


def _labelled(function: Callable[[Any], Any], task: tuple[_Label, Any]) -> tuple[_Label, Any, int]:
    """A task's label, its answer, and how many runs that took."""
    label, argument = task
    if not isinstance(argument, Stretch):
        return label, function(argument), 1
    runs, steps = 0, argument.begin()
    answers: Any = None
    while True:
        try:
            batch = steps.send(answers)
        except StopIteration as stop:
            return label, stop.value, runs
        answers, runs = [function(each) for each in batch], runs + len(batch)
