"""Reads a trace as a stream of typed records, in constant memory."""

import io
import os
import warnings
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from contextvars import ContextVar
from functools import cached_property
from itertools import islice
from typing import TYPE_CHECKING, Any, BinaryIO

import msgspec

from d2dsim.data_frames import html_table, to_frame
from d2dsim.errors import InputError, InputWarning, printable, shown
from d2dsim.files import (
    FilePath,
    checked_path,
    file_error,
    refuse_read_only,
    refuse_special,
    refuse_to_overwrite,
)
from d2dsim.trace.assigned_cell import assigned_cell
from d2dsim.trace.end_check import EndCheck
from d2dsim.trace.lines import Line, Unusable, read_lines
from d2dsim.trace.message_rows import copy_rows
from d2dsim.trace.records import EVENTS, FORMAT, End, Header, Power, Record, Send
from d2dsim.versions import VERSION

if TYPE_CHECKING:
    import pandas

_LATEST_NS = 2**63 - 1
_UNTYPED = frozenset({"payload", "values", "options", "result", "before"})
_COPIES_SHOWN = 10
_LINES_PER_PROGRESS_REPORT = 4096
_PROGRESS: ContextVar[Callable[[int, int], None] | None] = ContextVar("progress", default=None)
_decode = msgspec.json.Decoder(Record).decode


@contextmanager
def reporting_progress(progress: Callable[[int, int], None]) -> Iterator[None]:
    """Within the block, each pass over a trace reports the bytes read and the file's size."""
    token = _PROGRESS.set(progress)
    try:
        yield
    finally:
        _PROGRESS.reset(token)


class Trace:
    """A trace: its `header`, and its records each time that it is iterated over.

    Events that this version does not know are skipped. While iterating, `line` is the number of
    the last line read. Afterwards, `complete` says whether the `end` record was there; a cut-off
    file is read up to its last whole record. `damage` says how the end record disagrees with the
    others, if it does. Anything else that is wrong raises InputError.
    """

    path: FilePath | None
    """None for a trace in memory."""

    def __init__(self, path: FilePath) -> None:
        self.path = checked_path(path, "a trace")
        refuse_special(path)
        self._begin(printable(self.path))

    def _begin(self, name: str) -> None:
        self.name = name
        self.line = 0
        self.complete = False
        self.damage: str | None = None
        with closing(self._lines(None)) as lines:
            _, first_line = next(lines, (0, b""))
            self.header = self._header(first_line)
        self.last_node = len(self.header.cell.links)

    def __iter__(self) -> Iterator[Record]:
        self.line = 0
        self.complete = False
        self.damage = None
        has_ended = False  # Not `self.complete`, which a pass inside this one would set.
        now_ns = 0
        last_node = self.last_node
        check = EndCheck(self.header)
        counts = check.counts
        with closing(self._lines(_PROGRESS.get())) as lines:
            next(lines, None)
            for number, text in lines:
                try:
                    record: Record | None = _decode(text)
                except (msgspec.DecodeError, UnicodeDecodeError):
                    record = self._salvage(number, text, lines)
                if record is None:
                    continue
                self.line = number
                if has_ended:
                    raise self._bad(number, "a record follows the end record")
                if not now_ns <= record.t_ns <= _LATEST_NS:
                    raise self._bad(number, f"t_ns = {shown(record.t_ns)} cannot follow {now_ns}")
                if not 0 <= record.node <= last_node:
                    raise self._bad(number, f"there is no node {shown(record.node)}")
                now_ns = record.t_ns
                counts[type(record)] += 1
                if type(record) is Power:
                    check.observe(record)
                elif type(record) is Send and record.attempt > 1 and record.node == 0:
                    check.has_retry = True
                elif type(record) is End:
                    has_ended = True
                    self.complete = True
                    self.damage = check.disagreement(record)
                yield record

    @cached_property
    def assigned_header(self) -> Header:
        """The header with every link on its block. With an `[assignment]`, that takes one pass."""
        if self.header.scenario.assignment is None:
            return self.header
        return msgspec.structs.replace(self.header, cell=assigned_cell(self.header, self))

    def to_pandas(self) -> "pandas.DataFrame":
        """A row for each copy of a message, with its fate. It warns of a flawed trace."""
        frame = to_frame(copy_rows(self.header, self))
        if self.damage or not self.complete:
            flaw = f"damaged: {self.damage}" if self.damage else "incomplete"
            warnings.warn(f"{self.name} is {printable(flaw)}", InputWarning, stacklevel=2)
        return frame

    def __repr__(self) -> str:
        scenario = self.header.scenario
        run = f"{scenario.protocol.name}, {self.last_node} links, {scenario.channel.model} channel"
        name = f" {self.name}" if self.path else ""
        return f"<{type(self).__name__}{name}: {run}>"

    def _repr_html_(self) -> str:
        first = list(islice(copy_rows(self.header, self), _COPIES_SHOWN))
        return html_table(first, f"{repr(self)[1:-1]}. The first copies of its messages:")

    def refuse_as_output(self, output: FilePath) -> None:
        """Raise InputError if writing `output` would destroy this trace or a read-only file."""
        if self.path is None:
            refuse_read_only(output)
        else:
            refuse_to_overwrite(self.path, output)

    def refuse_if_flawed(self) -> None:
        """Raise InputError if the trace is cut off or damaged. This may read it."""
        if not self.complete:
            deque(self, maxlen=0)
        if not self.complete:
            raise InputError(
                f"{self.name} is incomplete: it is cut off after line {max(self.line, 1)}, and has "
                "no end record. d2dsim run TRACE --trace NEW writes it anew"
            )
        if self.damage:
            raise InputError(f"{self.name} is damaged: {printable(self.damage)}")

    def error(self, problem: str) -> InputError:
        """The error to raise for something wrong with the record just read."""
        return self._bad(self.line, problem)

    def _open(self) -> BinaryIO:
        return open(self.path or "", "rb")

    def _lines(self, progress: Callable[[int, int], None] | None) -> Any:
        try:
            with self._open() as file:
                lines = read_lines(file)
                yield from _reported(lines, file, progress) if progress else lines
        except Unusable as error:
            raise InputError(f"{self.name}: not a usable d2dsim trace: {error}") from None
        except (OSError, ValueError) as error:
            raise file_error(self.path or "", "cannot be read", error) from None

    def _header(self, text: bytes) -> Header:
        data = _parsed(text)
        if not isinstance(data, dict) or data.get("format") != FORMAT:
            raise InputError(f"{self.name}: not a d2dsim trace: {_why_no_header(text, data)}")
        version = data.get("version")
        if isinstance(version, int | float) and version > VERSION:
            raise InputError(
                f"{self.name}: trace format version {shown(version)} is newer than this d2dsim "
                f"reads ({VERSION}); upgrade d2dsim"
            )
        try:
            header: Header = _converted(data, Header)
        except msgspec.ValidationError as error:
            raise self._bad(1, f"the header is damaged: {error}") from None
        if problem := _flaw(header):
            raise self._bad(1, f"the header is damaged: {problem}")
        return header

    def _salvage(self, number: int, text: bytes, rest: Iterator[Line]) -> Record | None:
        """Read a line that the fast decoder refused. None skips it."""
        data = _parsed(text)
        if data is None and next(rest, None) is None:
            return None  # The file was cut off in its last line.
        if not isinstance(data, dict) or not isinstance(data.get("event"), str):
            raise self._bad(number, "not a JSON object with an event")
        if data["event"].strip().lower() not in EVENTS:  # `Send` is damage, not a new event.
            return None
        try:
            record: Record = _converted(data, Record)
        except msgspec.ValidationError as error:
            raise self._bad(number, f"a damaged {data['event']} record: {error}") from None
        return record

    def _bad(self, number: int, problem: str) -> InputError:
        return InputError(f"{self.name}, line {number}: {printable(problem[:300])}")


def _reported(
    lines: Iterator[Line], file: BinaryIO, progress: Callable[[int, int], None]
) -> Iterator[Line]:
    size = file.seek(0, io.SEEK_END)
    file.seek(0)
    for count, line in enumerate(lines):
        if not count % _LINES_PER_PROGRESS_REPORT:
            progress(file.tell(), size)
        yield line


def _parsed(text: bytes) -> Any:
    try:
        return msgspec.json.decode(text)
    except (msgspec.DecodeError, UnicodeDecodeError):
        return None


def _converted(data: Any, kind: Any) -> Any:
    try:
        return msgspec.convert(data, kind)
    except msgspec.ValidationError:
        return msgspec.convert(_with_integers(data), kind)


def _with_integers(value: Any) -> Any:
    """Plain data with whole floats as integers, since some tools write every number as a float.

    Fields that have no declared type are left as they are.
    """
    if isinstance(value, dict):
        return {k: each if k in _UNTYPED else _with_integers(each) for k, each in value.items()}
    if isinstance(value, list):
        return [_with_integers(each) for each in value]
    return int(value) if type(value) is float and value.is_integer() else value


def _why_no_header(text: bytes, data: Any) -> str:
    if not text:
        return "it is empty"
    if text.strip() == b"[" or (isinstance(data, list) and FORMAT.encode() in text):
        return "it is a JSON array; if it holds a trace, jq -c '.[]' gives a record a line"
    if data is None and FORMAT.encode() in text:
        is_utf8 = text.decode(errors="ignore").encode() == text
        if not is_utf8 and text.endswith(b"\n"):
            return "its header is not UTF-8; save the file as UTF-8"
        return "its header is cut off or damaged"
    return "it has no trace header"


def _flaw(header: Header) -> str | None:
    """What is wrong with a header whose every field has the right type, if anything."""
    links = header.cell.links
    blocks = header.cell.blocks
    count = header.scenario.link_count
    timeline = header.scenario.timeline
    if timeline and timeline.arrivals_per_s:
        count = max(count, len(links))
    if header.version < 1:
        return f"there is no format version {header.version}"
    if [link.id for link in links] != list(range(1, count + 1)):
        return "its links are not the scenario's, numbered from 1"
    served = [(link.block, link.id) for link in links if link.block is not None]
    listed = [(block.id, link) for block in blocks for link in block.links]
    if sorted(served) != listed or not blocks:
        return "its blocks and its links do not agree"
    names = {message.name for message in header.messages}
    codes = {message.code for message in header.messages if 0 <= message.code < 256}
    if min(len(names), len(codes)) < len(header.messages):
        return "its messages do not each have a name and a one-byte code of their own"
    return None


def is_trace(path: FilePath) -> bool:
    """Whether a path names a file that begins as a trace does, however flawed it is."""
    if not os.path.isfile(path):
        return False
    try:
        with open(path, "rb") as file, closing(read_lines(file)) as lines:
            _, text = next(lines, (0, b""))
    except (OSError, ValueError):
        return False
    return text.lstrip().startswith(b"{") and FORMAT.encode() in text


def read_trace(path: FilePath | Trace) -> Trace:
    """Open a trace, gzipped or not. Raises InputError if it is not one, or is of a newer format.

    >>> result = d2dsim.simulate(d2dsim.load_scenario("listed"), "run.jsonl")
    >>> sends = [record for record in d2dsim.read_trace("run.jsonl") if record.event == "send"]
    >>> sends[0].type, len(sends) == result.messages.sent
    ('price', True)
    """
    return path if isinstance(path, Trace) else Trace(path)
