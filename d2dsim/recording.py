"""A trace that is kept in memory."""

import io
from collections.abc import Callable
from typing import BinaryIO

from d2dsim.files import FilePath, replacing_gzipped
from d2dsim.loading import check_progress, rechecked
from d2dsim.result import Result
from d2dsim.scenario.schema import Scenario
from d2dsim.simulation import prepare, run, warn_after_run
from d2dsim.trace.reader import Trace
from d2dsim.trace.writer import writing


class Recording(Trace):
    """A trace in memory, with its run's `result`. Whatever takes a trace's path takes this too."""

    def __init__(self, data: bytes, result: Result) -> None:
        self.path = None
        self.result = result
        self._data = data
        self._begin("recording")

    def save(self, path: FilePath) -> None:
        """Write the file that `simulate` would have written."""
        with replacing_gzipped(path) as file:
            file.write(self._data)

    def _open(self) -> BinaryIO:
        return io.BufferedReader(io.BytesIO(self._data))


def record(scenario: Scenario, *, progress: Callable[[int, int], None] | None = None) -> Recording:
    """Run a scenario once, as `simulate` does, and keep its trace in memory.

    >>> trace = d2dsim.record(d2dsim.load_scenario("listed"))
    >>> trace.result.status
    'settled'
    >>> trace.save("run.jsonl")
    """
    check_progress(progress)
    header = prepare(rechecked(scenario, "record"))
    file = io.BytesIO()
    with writing(file, header) as sink:
        result = run(header, sink, progress)
    warn_after_run(scenario, result)
    return Recording(file.getvalue(), result)
