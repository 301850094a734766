"""Standard output and error, when they are full, closed, or named as a command's output."""

import os
import sys
from contextlib import suppress
from typing import Any

from d2dsim import files
from d2dsim.startup import PIPE_CLOSED


def guard_streams() -> None:
    """From now on a failure of standard output ends the command, and one of standard error is
    ignored. Once an output is written to either, whatever else is printed goes to the other.
    """
    output = _Guarded(_opened(sys.stdout, 1), True)
    error = _Guarded(_opened(sys.stderr, 2), False)
    sys.stdout = output
    sys.stderr = error

    def give_way(descriptor: int) -> None:
        for taken, other in (output, error), (error, output):
            if os.path.sameopenfile(descriptor, taken.fileno()):
                taken.flush()
                taken.stream = other.stream

    files.STREAM_WATCHERS.append(give_way)


def _opened(stream: Any, descriptor: int) -> Any:
    if stream is None:  # It is closed. Hold its number, which the next file would otherwise get.
        os.dup2(os.open(os.devnull, os.O_RDONLY), descriptor)
        stream = open(descriptor, "w", closefd=False)  # noqa: SIM115
    with suppress(AttributeError):
        stream.reconfigure(errors="backslashreplace")
    return stream


class _Guarded:
    """A stream that fails once at most, and then discards what it is given."""

    def __init__(self, stream: Any, vital: bool) -> None:
        self.stream = stream
        self._vital = vital

    def __getattr__(self, name: str) -> Any:
        found = getattr(self.stream, name)
        return _Guarded(found, self._vital) if name == "buffer" else found

    def write(self, data: Any) -> int:
        try:
            self.stream.write(data)
        except OSError as error:
            self._fail(error)
        return len(data)

    def flush(self) -> None:
        try:
            self.stream.flush()
        except OSError as error:
            self._fail(error)

    def _fail(self, error: OSError) -> None:
        os.dup2(os.open(os.devnull, os.O_WRONLY), self.stream.fileno())
        if self._vital and isinstance(error, BrokenPipeError):
            sys.exit(PIPE_CLOSED)  # A reader such as head has all that it wants.
        if self._vital:
            raise files.file_error("standard output", "cannot be written", error) from None
