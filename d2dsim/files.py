"""Writing a file without ever losing the one that was there."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from d2dsim.errors import InputError, printable

FilePath = str | os.PathLike[str]


@contextmanager
def replacing(path: FilePath) -> Iterator[BinaryIO]:
    """Open a new file that takes the place of `path` only if the block ends without an error.

    Missing folders are made. A device or a pipe is written to directly. Raises InputError if the
    file cannot be written.
    """
    try:
        if os.path.exists(path) and not os.path.isfile(path):
            with open(path, "wb") as device:
                yield device
            return
        target = Path(os.path.realpath(path))
        target.parent.mkdir(parents=True, exist_ok=True)
        partial = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.partial")
        try:
            with partial.open("xb") as file:
                yield file
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise file_error(path, "cannot be written", error) from None


def refuse_to_overwrite(source: FilePath, output: FilePath) -> None:
    """Raise InputError if writing `output` would destroy the input file `source`."""
    if os.path.exists(source) and os.path.exists(output) and os.path.samefile(source, output):
        raise InputError(f"{printable(os.fspath(output))}: this is the input; choose another name")


def file_error(path: FilePath, what: str, error: OSError) -> InputError:
    """The error to raise when the system refuses a file."""
    return InputError(f"{printable(os.fspath(path))}: {what}: {error.strerror or error}")
