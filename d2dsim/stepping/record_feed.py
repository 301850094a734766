"""Where the records of a stepped run go: to its trace, and to the script's listeners."""

import os
import shutil
import tempfile
import weakref
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from typing import BinaryIO

import msgspec

from d2dsim.files import (
    FilePath,
    checked_path,
    file_error,
    is_stream,
    refuse_read_only,
    replacing_gzipped,
)
from d2dsim.trace.records import End, Header, Record, name_of
from d2dsim.trace.writer import ENCODER, writing

Listener = Callable[[Record], object]

_decode = msgspec.json.Decoder(Record).decode


class PendingTrace:
    """A trace that grows in a file with no name, beside its path, until it is saved.

    A script may drop its run at any time, and nobody is told. The system then removes that file.
    """

    def __init__(self, path: FilePath, header: Header) -> None:
        self._name = checked_path(path, "an output")
        self._path = os.path.join(os.getcwd(), self._name)  # The script may change its folder.
        refuse_read_only(self._name)
        self._writer = ExitStack()
        with self._naming_the_file():
            self._file = tempfile.TemporaryFile(dir=self._folder())  # noqa: SIM115
            self._discard = weakref.finalize(self, _discard, self._file)
            self._sink = self._writer.enter_context(writing(self._file, header))

    def add(self, records: Sequence[Record]) -> None:
        """Append records."""
        with self._naming_the_file():
            for record in records:
                self._sink(record)
            if records and isinstance(records[-1], End):
                self._writer.close()

    def save(self) -> None:
        """Put the whole trace at its path, once. If that fails, it may be tried again."""
        if self._file.closed:
            return
        with replacing_gzipped(self._path) as file:
            self._file.seek(0)
            shutil.copyfileobj(self._file, file)
        self._discard()

    def _folder(self) -> str | None:
        """The folder of the trace, which is made if it is missing. A stream has none."""
        if is_stream(self._path):
            return None
        if not os.path.basename(self._path) or os.path.isdir(self._path):
            raise OSError("this names a folder; name a file in it")
        folder = os.path.dirname(os.path.realpath(self._path))
        os.makedirs(folder, exist_ok=True)
        return folder

    @contextmanager
    def _naming_the_file(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise file_error(self._name, "cannot be written", error) from None


def _discard(file: BinaryIO) -> None:
    with suppress(OSError):  # On a full disk, closing fails to write what nobody wants.
        file.close()


class RecordFeed:
    """Keeps the network's records until an instant is over, and then hands them on.

    So a listener that is added before the first step also hears what was recorded in assembly.
    """

    def __init__(self, trace: PendingTrace | None) -> None:
        self.listeners: list[Listener] = []
        self._trace = trace
        self._new: list[Record] = []
        self.sink = self._new.append
        self._counts: Counter[type[Record]] = Counter()
        self._calls: deque[tuple[Listener, bytes]] = deque()

    @property
    def has_calls(self) -> bool:
        """Whether a listener has yet to hear a record."""
        return bool(self._calls)

    def pass_on(self) -> None:
        """Write the new records to the trace, and queue a call of each listener for each."""
        for record in self._new:
            if isinstance(record, End):
                record.counts = {name_of(kind): count for kind, count in self._counts.items()}
            self._counts[type(record)] += 1
            if self.listeners:
                line = ENCODER.encode(record)
                self._calls.extend((listener, line) for listener in self.listeners)
        if self._trace:
            self._trace.add(self._new)
        self._new.clear()

    def call_listeners(self) -> None:
        """Give each listener its own copy, as `read_trace` would. One that raises is removed."""
        while self._calls:
            listener, line = self._calls.popleft()
            record = _decode(line)
            try:
                listener(record)
            except Exception:
                self.listeners = [each for each in self.listeners if each is not listener]
                self._calls = deque(call for call in self._calls if call[0] is not listener)
                raise
