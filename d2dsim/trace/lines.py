"""The JSON texts in a trace file, however it was compressed, encoded or laid out."""

import codecs
import gzip
import io
import re
import zlib
from collections.abc import Generator, Iterable, Iterator
from contextlib import ExitStack
from functools import partial
from itertools import accumulate, chain
from typing import IO, Any, BinaryIO

MAX_LINE_BYTES = 64 << 20
MAX_NESTING = 128

_STRINGS = re.compile(rb'"(?:[^"\\]++|\\.)*+"?')
_BRACKETS = re.compile(rb"[\[\]{}]")

Line = tuple[int, bytes]


class Unusable(ValueError):
    """The file cannot be read as lines of JSON, or a line is past a limit."""


def read_lines(file: BinaryIO) -> Generator[Line, None, None]:
    """Each record's text with its line number. A cut-off gzip stream just ends."""
    with ExitStack() as stack:
        try:
            lines = _limited(_byte_lines(file, stack))
            first = next(lines, None)
            if first is None:
                return
            number = first[0]
            text = first[1].removeprefix(codecs.BOM_UTF8)
            if text.strip() == b"{":
                yield from _limited(_joined(chain([(number, text)], lines)))
            elif b"}\r{" in text:  # A bare CR ends each line, so this is the whole file.
                yield from _limited(enumerate(text.splitlines(keepends=True), number))
            else:
                yield number, text
                yield from lines
        except EOFError:
            return
        except (zlib.error, gzip.BadGzipFile) as error:
            # Unlike a cut, this may have changed numbers in the lines that were already read.
            raise Unusable(f"its compressed data is damaged ({error})") from None


def _byte_lines(file: Any, stack: ExitStack) -> Iterator[Line]:
    """A file's numbered lines as UTF-8, after undoing any gzip or UTF-16."""
    if file.peek(2)[:2] == b"\x1f\x8b":
        file = stack.enter_context(gzip.GzipFile(fileobj=file))
    if file.peek(2)[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE):
        text: IO[str] = stack.enter_context(io.TextIOWrapper(file, "utf-16", errors="replace"))
        read_text = partial(text.readline, MAX_LINE_BYTES + 1)
        return enumerate((line.encode() for line in iter(read_text, "")), 1)
    read_bytes = partial(file.readline, MAX_LINE_BYTES + 1)
    return enumerate(iter(read_bytes, b""), 1)


def _limited(lines: Iterable[Line]) -> Iterator[Line]:
    """The lines that are not blank. Raises Unusable at one that is too long or too deep."""
    for line in lines:
        text = line[1]
        if len(text) > 2 * MAX_NESTING:  # No shorter line can break either limit.
            if len(text) > MAX_LINE_BYTES:
                raise Unusable(f"line {line[0]} is longer than {MAX_LINE_BYTES >> 20} MiB")
            if text.count(b"[") + text.count(b"{") > MAX_NESTING and _too_deep(text):
                raise Unusable(f"line {line[0]} is nested more than {MAX_NESTING} deep")
        if not text.isspace():
            yield line


def _too_deep(text: bytes) -> bool:
    brackets = _BRACKETS.finditer(_STRINGS.sub(b"", text))
    depths = accumulate(1 if bracket[0] in b"[{" else -1 for bracket in brackets)
    return any(depth > MAX_NESTING for depth in depths)


def _joined(lines: Iterable[Line]) -> Iterator[Line]:
    """Undo a pretty-printer, which ends each record with a brace in the first column."""
    record = bytearray()
    first = 0
    for number, text in lines:
        if not record:
            first = number
        record += text
        if text.startswith(b"}") or len(record) > MAX_LINE_BYTES:
            yield first, bytes(record)
            record.clear()
    if record:
        yield first, bytes(record)
