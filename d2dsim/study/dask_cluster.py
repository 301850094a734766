"""A connection to a Dask cluster, with a clear message for each way in which it can fail."""

import logging
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Executor
from contextlib import contextmanager
from typing import Any

from d2dsim.errors import InputError, InputWarning, printable

RECOUNT_S = 2.0
_CONNECT_S = 10


@contextmanager
def connected(address: str) -> Iterator[tuple[Executor, Callable[[], int]]]:
    """The cluster as an executor, and a count of its workers. Its failures raise InputError."""
    try:
        import distributed
    except ImportError:
        raise InputError("a scheduler needs Dask: pip install 'd2dsim[dask]'") from None
    dask: Any = distributed
    label = f"the scheduler at {printable(address)}"
    # A client that failed to start would otherwise hang, and print a traceback, when collected.
    quiet_client = type("Client", (dask.Client,), {"__del__": lambda _: None})
    same = f"The versions of Dask must match, and this program has {dask.__version__}"
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", dask.versions.VersionMismatchWarning)
            client = quiet_client(address, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"{label} cannot be reached: {printable(str(error))}") from None
    except Exception as error:
        raise InputError(f"{label} does not answer as expected. {same}") from error
    try:
        _check_versions(client, dask.__version__, label, same)
        if not client.nthreads():
            warnings.warn(f"{label} has no workers yet; waiting", InputWarning, stacklevel=1)
        yield client.get_executor(pure=False), _WorkerCount(client)
    except dask.KilledWorker as error:
        raise InputError("the same runs killed several workers; is memory short?") from error
    except Exception as error:
        lost = isinstance(error, CancelledError | dask.comm.CommClosedError)
        if lost or client.status != "running":
            raise InputError(f"{label} was lost, or has cancelled the work") from error
        raise
    finally:
        # Closing a client that is trying to reconnect logs a traceback of no use to anyone.
        with dask.utils.silence_logging_cmgr(logging.CRITICAL):
            client.close()


def _check_versions(client: Any, ours: str, label: str, advice: str) -> None:
    try:
        found = client.get_versions()
        machines = [found["scheduler"], *found["workers"].values()]
        others = {each["packages"]["distributed"] for each in machines if "packages" in each}
    except Exception as error:
        raise InputError(f"{label} does not answer as expected. {advice}") from error
    if others := others - {ours}:
        raise InputError(f"{label}, or a worker, has Dask {printable(min(others))}. {advice}")


class _WorkerCount:
    """How many workers a cluster has, asked now and then: they come and go."""

    def __init__(self, client: Any) -> None:
        self._client = client
        self._count = 1
        self._due = 0.0

    def __call__(self) -> int:
        if self._client.status != "running":
            raise CancelledError
        if time.monotonic() >= self._due:
            self._count = max(len(self._client.nthreads()), 1)
            self._due = time.monotonic() + RECOUNT_S
        return self._count
