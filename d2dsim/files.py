"""Naming a file, writing it without harm to what was there, and saying why one is refused."""

import glob
import gzip
import os
import re
import secrets
import stat
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, cast

from d2dsim.errors import InputError, printable, shown

if sys.platform != "win32":
    import fcntl

FilePath = str | os.PathLike[str]

STREAM_WATCHERS: list[Callable[[int], None]] = []
"""Each is called with a descriptor of this process before an output is written to it."""

_DESCRIPTOR = re.compile(r"(?:/dev|/proc/(\d+)(?:/task/\d+)?)/fd/(\d{1,9})")
_MOST_SYMLINKS = 40
_TRACE_ADVICE = '; pass record(scenario), or the "run.jsonl" of simulate(scenario, "run.jsonl")'


def checked_path(path: object, what: str = "a file") -> str:
    """A user's path as text, with `~` as the home folder. Raises InputError if it is no path."""
    name = os.fspath(path) if isinstance(path, os.PathLike) else path
    if not isinstance(name, str):
        advice = _TRACE_ADVICE if what == "a trace" else ""
        raise InputError(f"{what} is given by its path, not as {type(path).__name__}{advice}")
    try:
        if b"\0" not in os.fsencode(name):
            return os.path.expanduser(name)
    except UnicodeEncodeError:
        pass
    raise InputError(f"{shown(name)}: cannot be read or written: no path has such a character")


@contextmanager
def replacing(path: FilePath) -> Iterator[BinaryIO]:
    """Open a new file that takes the place of `path` only if the block ends without an error.

    It keeps the old one's mode, and missing folders are made. A stream is added to instead. Raises
    InputError if the file is read-only or cannot be written.
    """
    path = checked_path(path, "an output")
    refuse_read_only(path)
    try:
        with _adding_to(path) if is_stream(path) else _swapping(path) as file:
            yield file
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


@contextmanager
def _swapping(path: str) -> Iterator[BinaryIO]:
    """A hidden file beside the target, which is renamed to it once it is whole."""
    if not os.path.basename(path) or os.path.isdir(path):
        raise OSError("this names a folder; name a file in it")
    target = Path(os.path.realpath(path))
    target.parent.mkdir(parents=True, exist_ok=True)
    prefix = f".{target.name[:50]}."
    _clear_abandoned(target.parent, prefix)
    with _partial_file(target.parent, prefix) as (partial, file):
        with file:
            if target.exists():
                _inherit(partial, target.stat())
            yield file
        partial.replace(target)


@contextmanager
def _partial_file(folder: Path, prefix: str) -> Iterator[tuple[Path, BinaryIO]]:
    """A new file, which is locked until the block ends, and is then removed if it is still there.

    The system drops the lock of a process that is killed. That tells its file from a live run's.
    """
    while True:
        partial = folder / f"{prefix}{secrets.token_hex(4)}.partial"
        with ExitStack() as held:
            held.callback(partial.unlink, missing_ok=True)
            file = held.enter_context(partial.open("xb"))
            if sys.platform != "win32":  # There, an open file cannot be removed or renamed.
                lock = os.dup(file.fileno())
                held.callback(os.close, lock)
                with suppress(OSError):  # Some file systems have no locks.
                    fcntl.flock(lock, fcntl.LOCK_EX)
            if partial.exists():  # Another run may have cleared it just before it was locked.
                yield partial, file
                return


def _clear_abandoned(folder: Path, prefix: str) -> None:
    """Remove the partial files of one output that no live process is writing."""
    for partial in folder.glob(f"{glob.escape(prefix)}{'[0-9a-f]' * 8}.partial"):
        with suppress(OSError):  # It is locked, or is not this user's to remove.
            if sys.platform == "win32":
                partial.unlink()
            elif stat.S_ISREG(partial.lstat().st_mode):
                with partial.open("rb") as file:
                    fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
                    partial.unlink()


def _inherit(path: Path, old: os.stat_result) -> None:
    """Take a file's group, owner and mode, as far as this user and the file system may."""
    if hasattr(os, "chown"):  # Windows has none.
        for owner in (-1, old.st_uid):  # A user who may not set the owner may still set the group.
            with suppress(OSError):
                os.chown(path, owner, old.st_gid)
    with suppress(OSError):
        path.chmod(stat.S_IMODE(old.st_mode))


def is_stream(path: str) -> bool:
    """Whether a path names a pipe, a device, or a file that is open already, as /dev/stdout is."""
    return _is_special(path) or bool(_descriptor_link(path)) or _own_descriptor(path) is not None


def _adding_to(path: str) -> BinaryIO:
    descriptor = _own_descriptor(path)
    if descriptor is None:
        return open(path, "ab")
    for watcher in STREAM_WATCHERS:
        watcher(descriptor)
    # Opening it by name would start a second position in a file, and would fail for a socket.
    return open(descriptor, "wb", closefd=False)


def _own_descriptor(path: str) -> int | None:
    """The descriptor that a path names, or the standard stream that is redirected to it."""
    if (link := _descriptor_link(path)) and link[1] in (None, str(os.getpid())):
        return int(link[2])
    for descriptor in (1, 2):
        with suppress(OSError):
            if os.path.isfile(path) and os.path.samestat(os.stat(path), os.fstat(descriptor)):
                return descriptor
    return None


def _descriptor_link(path: str) -> re.Match[str] | None:
    """The process and the descriptor, if a path or its symbolic links lead to /dev/fd or /proc."""
    for _ in range(_MOST_SYMLINKS):
        folder = os.path.realpath(os.path.dirname(path))
        match = _DESCRIPTOR.fullmatch(os.path.join(folder, os.path.basename(path)))
        if match or not os.path.islink(path):
            return match
        path = os.path.join(folder, os.readlink(path))
    return None


def _is_special(path: str) -> bool:
    return os.path.exists(path) and not os.path.isfile(path) and not os.path.isdir(path)


def refuse_read_only(output: FilePath) -> None:
    """Raise InputError for a read-only file, which a rename, or root, could still replace."""
    path = checked_path(output, "an output")
    if not os.path.isfile(path) or is_stream(path):
        return
    if not os.stat(path).st_mode & stat.S_IWUSR or not os.access(path, os.W_OK):
        problem = "cannot be written: it is read-only; choose another name, or make it writable"
        raise InputError(f"{printable(path)}: {problem}")


def refuse_to_overwrite(source: FilePath, output: FilePath) -> None:
    """Raise InputError if writing `output` would destroy the input `source` or a read-only file."""
    source = checked_path(source, "an input")
    output = checked_path(output, "an output")
    if os.path.isfile(source) and os.path.exists(output) and os.path.samefile(source, output):
        raise InputError(f"{printable(output)}: this is the input; choose another name")
    refuse_read_only(output)


def refuse_special(path: FilePath) -> None:
    """Raise InputError for a pipe or a device, which may block, and cannot be read twice."""
    if _is_special(name := checked_path(path)):
        problem = "cannot be read: it is a pipe or a device; save it as a file first"
        raise InputError(f"{printable(name)}: {problem}")


def file_error(path: FilePath, what: str, error: OSError | ValueError) -> InputError:
    """The error to raise when the system refuses a file, or Python refuses its name."""
    cause = getattr(error, "strerror", None) or error
    return InputError(f"{printable(os.fspath(path)[:1000])}: {what}: {cause}")
