"""Worker processes on this machine, which leave Ctrl-C to their parent and never outlive it."""

import gc
import os
import signal
import threading
import time
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Executor, Future
from contextlib import suppress
from multiprocessing import resource_tracker
from typing import Self

from d2dsim.errors import InputError

_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_POLL_S = 0.02


def cores() -> int:
    """How many cores this process may use."""
    from joblib import cpu_count

    return int(cpu_count())


class LocalProcesses:
    """Processes that may be started within a `with` block, and are killed at its end."""

    def __init__(self, count: int) -> None:
        # joblib's executor starts fresh interpreters on every system, and never runs the caller's
        # script again, so a script needs no `if __name__ == "__main__"`.
        from joblib.externals.loky import ProcessPoolExecutor

        self._count = count
        self._executor_type = ProcessPoolExecutor
        self._executor: ProcessPoolExecutor | None = None
        self._starter: threading.Thread | None = None
        self._first_task: Future[int] = Future()
        self._ended = threading.Event()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _kind: object, error: BaseException | None, _trace: object) -> None:
        self._ended.set()
        if self._starter:
            self._starter.join()
        if self._executor:
            self._executor.shutdown(kill_workers=True)
        if isinstance(error, BrokenExecutor):
            raise InputError(
                "a worker process died, perhaps for lack of memory; try again with fewer workers"
            ) from error

    def start(self) -> Executor:
        """Start the processes. They take tasks at once, and do them when they have loaded."""
        limits = {name: os.environ.get(name, "1") for name in _THREAD_LIMITS}
        executor: Executor = self._executor_type(
            self._count, initializer=_serve, initargs=(os.getpid(),), env=limits
        )
        self._executor = executor
        self._first_task = _launch(executor)
        return executor

    def start_after(self, seconds: float, on_ready: Callable[[Executor], None]) -> None:
        """Start them in the background unless the block ends first, and tell when one is ready."""

        def start_later() -> None:
            if self._ended.wait(seconds):
                return
            with suppress(Exception):  # If processes cannot be had, the caller does the work.
                executor = self.start()
                while not self._ended.wait(_POLL_S):
                    if self._first_task.done():
                        self._first_task.result()
                        on_ready(executor)
                        return

        self._starter = threading.Thread(target=start_later)
        self._starter.start()


def _launch(executor: Executor) -> Future[int]:
    """Give a first task, which starts the workers. Ctrl-C would stop each with a traceback."""
    if os.name != "posix":
        return executor.submit(int)
    resource_tracker.ensure_running()  # Starting it later would lift the block.
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        return executor.submit(int)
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
