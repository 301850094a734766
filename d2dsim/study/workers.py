"""Many independent tasks: in this process, on this machine's cores, or on a Dask cluster.

Both kinds of worker are driven as plain executors by one loop in the caller's thread. Tasks are
drawn only a little ahead, so memory stays flat however slowly results are taken. Work that is too
small to be worth sending stays in the calling process.
"""

import math
import multiprocessing
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from contextlib import contextmanager, suppress
from functools import cache
from importlib import import_module
from itertools import islice
from numbers import Real
from typing import Any, Protocol, TypeVar

from d2dsim.errors import InputError, shown
from d2dsim.study.dask_cluster import RECOUNT_S, connected
from d2dsim.study.job_pickling import pack_function, pack_parts, work
from d2dsim.study.local_processes import LocalProcesses, cores

MAX_WORKERS = 1024

_PATIENCE_S = 0.5
"""By default, processes are started only for a study that has lasted this long."""
_ROUND_TRIP_S = 0.002
"""Less work than this is done sooner than it is sent."""
_SHORT_BATCH_S = 0.03
_LONG_BATCH_S = 0.2
"""Tasks travel in batches of about so much work, which hides the cost of sending them."""
_AHEAD = 128
"""How many tasks are drawn ahead for each worker, and the most that a batch holds."""

Task = TypeVar("Task")
Answer = TypeVar("Answer")


class Run(Protocol):
    """Yields `function(task)` for each task, in any order. What `function` raises is raised.

    An iterator that has run out is asked again after each answer, which may have led to more tasks.
    """

    def __call__(
        self, function: Callable[[Task], Answer], tasks: Iterable[Task], /
    ) -> Iterator[Answer]: ...


@contextmanager
def pool(
    workers: int | None, scheduler: str | None, import_meanwhile: Iterable[str] = ()
) -> Iterator[Run]:
    """Workers for the length of a `with` block, which know every registered part.

    `workers` is a number of local processes, and 1 is this process. With None, this process does
    the work until one for each core has started, which a short study never waits for. `scheduler`
    is the address of a Dask scheduler to use in their place. A function is packed once, and
    unpacked once in each worker, so bind large data that does not change to it with `partial`.
    `import_meanwhile` names slow modules to load here while the workers are busy.
    """
    check_workers(workers, scheduler)
    if scheduler is not None:
        with connected(scheduler) as (executor, count_workers):
            yield _Team(count_workers, executor).run
        return
    # A worker of multiprocessing's Pool, or of Dask, may not start processes of its own.
    if multiprocessing.current_process().daemon or (count := int(workers or cores())) == 1:
        yield _in_process
        return
    with LocalProcesses(count) as processes, _importer(import_meanwhile) as start_importing:
        team = _Team(lambda: count, on_sending=start_importing)
        if workers is None:
            processes.start_after(_PATIENCE_S, on_ready=team.take_on)
        else:
            team.take_on(processes.start())
        yield team.run


def check_workers(workers: int | None, scheduler: str | None) -> None:
    """Raise InputError if `pool` cannot take these arguments."""
    is_number = isinstance(workers, Real) and not isinstance(workers, bool)
    if workers is not None and not (is_number and workers in range(1, MAX_WORKERS + 1)):
        problem = f"must be a whole number from 1 to {MAX_WORKERS}"
        raise InputError(f"workers = {shown(workers)}: {problem}")
    if scheduler is not None and not (isinstance(scheduler, str) and scheduler.strip()):
        raise InputError(f"scheduler = {shown(scheduler)}: must be an address, tcp://HOST:PORT")
    if workers is not None and scheduler is not None:
        raise InputError("give workers or a scheduler, not both: a cluster has its own workers")


def _in_process(function: Callable[[Task], Answer], tasks: Iterable[Task]) -> Iterator[Answer]:
    return (function(task) for task in tasks)


class _Job:
    """One function, its tasks that wait, and those that workers have."""

    def __init__(self, function: Callable[[Any], Any], tasks: Iterable[Any]) -> None:
        self.function = function
        self._fresh = iter(tasks)
        self.waiting: deque[Any] = deque()
        self.flying: dict[Future[Any], list[Any]] = {}

    def draw(self, count: int) -> int:
        """Have up to this many tasks wait. Gives how many do."""
        self.waiting.extend(islice(self._fresh, max(count - len(self.waiting), 0)))
        return len(self.waiting)


class _Team:
    """The calling process, and the workers that it has or may get."""

    def __init__(
        self,
        count_workers: Callable[[], int],
        executor: Executor | None = None,
        on_sending: Callable[[], None] = lambda: None,
    ) -> None:
        self._count_workers = count_workers
        self._executor = executor
        self._on_sending = on_sending
        self._parts = pack_parts()
        self._packed: tuple[object, bytes] = None, b""
        """The function that was last sent."""
        self._task_s: float | None = None
        """How long the latest tasks took, each."""
        self._busy_with: _Job | None = None
        self._lock = threading.Lock()  # `take_on` may come from another thread.

    def take_on(self, executor: Executor) -> None:
        """Use these workers. If the caller is in a task, which may be long, they take the next."""
        with self._lock:
            self._executor = executor
            if job := self._busy_with:
                for _ in range(min(self._count_workers() - 1, len(job.waiting))):
                    self._send(job, 1)

    def run(self, function: Callable[[Task], Answer], tasks: Iterable[Task]) -> Iterator[Answer]:
        """A `Run`."""
        job = _Job(function, tasks)
        while self._draw(job) and not (job.flying or self._is_worth_sending(job)):
            yield self._do_here(job)
        while self._draw(job) or job.flying:
            while self._draw(job) and len(job.flying) < 2 * self._count_workers():
                self._send(job, self._batch_size(job))
            self._on_sending()
            for future in wait(job.flying, RECOUNT_S, FIRST_COMPLETED).done:
                answers, seconds = future.result()
                job.waiting.extendleft(reversed(job.flying.pop(future)[len(answers) :]))
                self._task_s = seconds / len(answers)
                yield from answers

    def _draw(self, job: _Job) -> int:
        return job.draw(_AHEAD * self._count_workers())

    def _is_worth_sending(self, job: _Job) -> bool:
        if self._executor is None:
            return False
        if self._task_s is None or len(job.waiting) >= _AHEAD:
            return True
        return (len(job.waiting) - 1) * self._task_s > 2 * _ROUND_TRIP_S

    def _do_here(self, job: _Job) -> Any:
        task = job.waiting.popleft()
        began = time.perf_counter()
        self._busy_with = job
        try:
            return job.function(task)
        finally:
            with self._lock:
                self._busy_with = None
                self._task_s = time.perf_counter() - began

    def _batch_size(self, job: _Job) -> int:
        """Batches shrink as the tasks run out, and a handful is shared evenly, to end together."""
        if self._task_s is None:
            return 1
        count = self._count_workers()
        task_s = max(self._task_s, 1e-6)
        batch_s = min(max(len(job.waiting) * task_s / (2 * count), _SHORT_BATCH_S), _LONG_BATCH_S)
        share = (len(job.waiting) + sum(map(len, job.flying.values()))) / count
        return math.ceil(min(batch_s / task_s, share, _AHEAD))

    def _send(self, job: _Job, size: int) -> None:
        assert self._executor is not None
        if self._packed[0] is not job.function:
            self._packed = job.function, pack_function(job.function)
        batch = list(islice(job.waiting, size))
        future = self._executor.submit(work, self._parts, self._packed[1], batch, 2 * _LONG_BATCH_S)
        job.flying[future] = [job.waiting.popleft() for _ in batch]


@contextmanager
def _importer(modules: Iterable[str]) -> Iterator[Callable[[], None]]:
    """A function whose first call starts to import these modules in the background."""

    def load() -> None:
        with suppress(Exception):  # The import that needs the module will report it.
            for module in modules:
                import_module(module)

    thread = threading.Thread(target=load)
    try:
        yield cache(thread.start)
    finally:
        if thread.is_alive():
            thread.join()
