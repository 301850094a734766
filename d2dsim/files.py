"""Writing a file without ever losing the one that was there, and saying why one is refused."""

import gzip
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, cast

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


@contextmanager
def replacing_gzipped(path: FilePath) -> Iterator[BinaryIO]:
    """As `replacing`, but a name that ends in `.gz` is compressed, to the same bytes each time."""
    with replacing(path) as file:
        if not os.fspath(path).lower().endswith(".gz"):
            yield file
            return
        with gzip.GzipFile(filename="", mode="wb", compresslevel=5, fileobj=file, mtime=0) as gz:
            yield cast("BinaryIO", gz)


def refuse_to_overwrite(source: FilePath, output: FilePath) -> None:
    """Raise InputError if writing `output` would destroy the input file `source`."""
    if os.path.exists(source) and os.path.exists(output) and os.path.samefile(source, output):
        raise InputError(f"{printable(os.fspath(output))}: this is the input; choose another name")


def refuse_special(path: FilePath) -> None:
    """Raise InputError for a pipe or a device, which may block, and cannot be read twice."""
    if os.path.exists(path) and not os.path.isfile(path) and not os.path.isdir(path):
        problem = "cannot be read: it is a pipe or a device; save it as a file first"
        raise InputError(f"{printable(os.fspath(path))}: {problem}")


def file_error(path: FilePath, what: str, error: OSError | ValueError) -> InputError:
    """The error to raise when the system refuses a file, or Python refuses its name."""
    cause = getattr(error, "strerror", None) or error
    return InputError(f"{printable(os.fspath(path)[:1000])}: {what}: {cause}")
