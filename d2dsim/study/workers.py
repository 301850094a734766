"""Many independent tasks: in this process, on this machine's cores, or on a Dask cluster.

Both kinds of worker are driven as plain executors by one loop in the caller's thread. A task is
drawn only when there is room for it, so memory stays flat however slowly results are taken.
"""

import gc
import multiprocessing
import os
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, wait
from contextlib import contextmanager, suppress
from functools import partial
from importlib import import_module
from itertools import chain, islice
from multiprocessing import resource_tracker
from numbers import Real
from typing import Any, Protocol, TypeVar

from d2dsim.errors import InputError, shown
from d2dsim.study.dask_cluster import RECOUNT_S, connected
from d2dsim.study.job_pickling import pack, work

MAX_WORKERS = 1024

_BATCH_S = 0.2
"""Tasks travel in batches of about this much work, which hides the cost of sending them."""
_LARGEST_BATCH = 256
_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")

Task = TypeVar("Task")
Answer = TypeVar("Answer")


class Run(Protocol):
    """Yields `function(task)` for each task, in any order. What `function` raises is raised."""

    def __call__(
        self, function: Callable[[Task], Answer], tasks: Iterable[Task], /
    ) -> Iterator[Answer]: ...


@contextmanager
def pool(
    workers: int | None, scheduler: str | None, import_meanwhile: Iterable[str] = ()
) -> Iterator[Run]:
    """Workers for the length of a `with` block, which know every registered part.

    `workers` is a number of local processes: None for every usable core, and 1 for this process.
    `scheduler` is the address of a Dask scheduler to use in their place. The function is sent with
    each batch but unpacked once in each worker, so bind large, shared data to it with `partial`.
    `import_meanwhile` names slow modules to load here while local processes work.
    """
    check_workers(workers, scheduler)
    if scheduler is not None:
        with connected(scheduler) as (executor, count_workers):
            yield partial(_spread, executor, count_workers)
        return
    # A worker of multiprocessing's Pool, or of Dask, may not start processes of its own.
    if multiprocessing.current_process().daemon or (count := int(workers or _cores())) == 1:
        yield _in_process
        return
    with _processes(count) as run, _importing(import_meanwhile):
        yield run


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


def _cores() -> int:
    from joblib import cpu_count

    return int(cpu_count())


def _in_process(function: Callable[[Task], Answer], tasks: Iterable[Task]) -> Iterator[Answer]:
    return (function(task) for task in tasks)


def _spread(
    executor: Executor,
    count_workers: Callable[[], int],
    function: Callable[[Task], Answer],
    tasks: Iterable[Task],
) -> Iterator[Answer]:
    job, fresh, size = pack(function), iter(tasks), 1
    handed_back: deque[Task] = deque()
    flying: dict[Any, list[Task]] = {}
    while True:
        while len(flying) < 2 * count_workers():
            again = [handed_back.popleft() for _ in range(min(size, len(handed_back)))]
            if not (batch := list(islice(chain(again, fresh), size))):
                break
            flying[executor.submit(work, job, batch, 2 * _BATCH_S)] = batch
        if not flying:
            return
        for future in wait(flying, RECOUNT_S, FIRST_COMPLETED).done:
            answers, seconds = future.result()
            handed_back.extend(flying.pop(future)[len(answers) :])
            fitting = int(_BATCH_S * len(answers) / max(seconds, 1e-6))
            size = max(1, min(fitting, 2 * size, _LARGEST_BATCH))
            yield from answers


@contextmanager
def _processes(count: int) -> Iterator[Run]:
    # joblib's executor starts fresh interpreters on every system, and never runs the caller's
    # script again, so a script needs no `if __name__ == "__main__"`.
    from joblib.externals.loky import ProcessPoolExecutor

    limits = {name: os.environ.get(name, "1") for name in _THREAD_LIMITS}
    executor = ProcessPoolExecutor(count, initializer=_serve, initargs=(os.getpid(),), env=limits)
    try:
        _start(executor)
        yield partial(_spread, executor, lambda: count)
    except BrokenExecutor as error:
        raise InputError(
            "a worker process died, perhaps for lack of memory; try again with fewer workers"
        ) from error
    finally:
        executor.shutdown(kill_workers=True)


@contextmanager
def _importing(modules: Iterable[str]) -> Iterator[None]:
    def load() -> None:
        with suppress(Exception):  # The import that needs the module will report it.
            for module in modules:
                import_module(module)

    thread = threading.Thread(target=load)
    thread.start()
    try:
        yield
    finally:
        thread.join()


def _start(executor: Executor) -> None:
    """Start the workers deaf to Ctrl-C, which would otherwise stop each with a traceback."""
    if os.name == "posix":
        resource_tracker.ensure_running()  # Starting it later would lift the block.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        try:
            executor.submit(int)
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)


def _serve(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it if it is killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    gc.freeze()  # Spares the collector all that was imported.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()
