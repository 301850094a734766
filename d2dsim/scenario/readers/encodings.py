"""The text of a user's file, whichever editor or spreadsheet saved it."""

import codecs
import os
import re
import warnings
from collections.abc import Iterator
from typing import BinaryIO

from d2dsim.errors import InputError, InputWarning, printable, shown
from d2dsim.files import FilePath, file_error

MAX_FILE_BYTES = 16 << 20
_PIECE_BYTES = 1 << 18

_MARKS = {  # UTF-32's mark begins with UTF-16's, so it is tried first.
    codecs.BOM_UTF32_LE: "UTF-32-LE",
    codecs.BOM_UTF32_BE: "UTF-32-BE",
    codecs.BOM_UTF16_LE: "UTF-16-LE",
    codecs.BOM_UTF16_BE: "UTF-16-BE",
    codecs.BOM_UTF8: "UTF-8",
}
_NOT_TEXT = {
    b"PK\x03\x04": "a workbook or a ZIP archive; save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel or Word file; save it as CSV or plain text",
    b"{\\rtf": "rich text; save it as plain text",
    b"\x1f\x8b": "compressed; unpack it first",
    b"BZh91AY&SY": "compressed with bzip2; unpack it first",
    b"\xfd7zXZ\x00": "compressed with xz; unpack it first",
    b"\x28\xb5\x2f\xfd": "compressed with Zstandard; unpack it first",
    b"7z\xbc\xaf\x27\x1c": "a 7-Zip archive; unpack it first",
    b"PAR1\x15": "a Parquet file; save it as CSV, or read it with pandas and give the DataFrame",
    b"ARROW1\x00": "a Feather file; save it as CSV, or read it with pandas and give the DataFrame",
    b"\x89HDF": "an HDF5 file; save the table as CSV",
    b"\x93NUMPY": "a NumPy array; save it as CSV with a header",
    b"MATLAB 5.0 MAT": "a MATLAB file; save the table as CSV",
    b"MATLAB 7.3 MAT": "a MATLAB file; save the table as CSV",
    b"SQLite format 3\x00": "an SQLite database; save the table as CSV",
}


def read_text(path: FilePath) -> str:
    """A scenario's or a table's text, with `\\n` for line ends. Raises InputError."""
    return decode(read_bytes(path), printable(os.fspath(path)))


def read_bytes(path: FilePath, limit: int = MAX_FILE_BYTES) -> bytes:
    """A whole file, unless it is over the limit. Raises InputError."""
    try:
        with open(path, "rb") as file:
            data = file.read(limit + 1)
    except (OSError, ValueError) as error:
        raise file_error(path, "cannot be read", error) from None
    if len(data) > limit:
        name = printable(os.fspath(path))
        raise InputError(f"{name}: is larger than the limit of {limit >> 20} MiB")
    return data


def decode_stream(file: BinaryIO, name: str) -> Iterator[str]:
    """As `decode`, for a file of any size, in pieces of whole lines or whole XML tags."""
    data = file.read(_PIECE_BYTES)
    if len(data) < _PIECE_BYTES:
        yield decode(data, name)
        return
    encoding = _encoding(data, name)
    if encoding == "Windows-1252":
        _warn_of_code_page(_tidied(data.decode(encoding, "replace")), name)
    decoder, rest = codecs.getincrementaldecoder(encoding)(), ""
    try:
        while data:
            text = rest + decoder.decode(data)
            end = text.rfind("\n") + 1 or text.rfind("\r", 0, -2) + 1 or text.rfind(">") + 1
            if "\0" in text or len(text) > MAX_FILE_BYTES:
                raise InputError(f"{name}: this is not lines of text; save it as CSV")
            piece, rest, data = _tidied(text[:end]), text[end:], file.read(_PIECE_BYTES)
            yield piece
        yield _tidied(rest + decoder.decode(b"", final=True))
    except UnicodeDecodeError:
        raise InputError(f"{name}: has bytes that are not text; save the file as UTF-8") from None


def decode(data: bytes, name: str) -> str:
    """Decode as the bytes are marked, or as UTF-8, or else, with a warning, as Windows-1252."""
    encoding = _encoding(data, name)
    try:
        text = _tidied(data.decode(encoding))
    except UnicodeDecodeError as error:
        line = _tidied(data[: error.start].decode(encoding, "replace")).count("\n") + 1
        problem = f"this is not {encoding} text; save the file as UTF-8"
        raise InputError(f"{name}, line {line}: {problem}") from None
    if "\0" in text:
        raise InputError(f"{name}: this is not a text file; it has zero bytes in it")
    if encoding == "Windows-1252":
        _warn_of_code_page(text, name)
    return text


def _encoding(data: bytes, name: str) -> str:
    """The encoding of a file that starts so. Raises InputError for a format that is not text."""
    for start, what in _NOT_TEXT.items():
        if data.startswith(start):
            raise InputError(f"{name}: this is {what}")
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # Keys and numbers are ASCII, so most of UTF-16's high bytes are zero.
    for encoding, high in [("UTF-16-LE", data[1:4096:2]), ("UTF-16-BE", data[0:4096:2])]:
        if 2 * high.count(0) > len(high):
            return encoding
    # One sound UTF-8 character shows that stray bytes are damage, and not a code page.
    is_utf8 = data.isascii() or not data.decode("utf-8", "ignore").isascii()
    return "UTF-8" if is_utf8 else "Windows-1252"


def _tidied(text: str) -> str:
    # Joined files have a mark in the middle, DOS ends a file with Ctrl-Z, and a CRLF that is
    # written in text mode on Windows gets a second CR.
    text = text.replace("\ufeff", "").removesuffix("\x1a")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _warn_of_code_page(text: str, name: str) -> None:
    """No byte says which code page a file is in. The wrong one garbles names, never numbers."""
    if found := re.search(r"[^\x00-\x7f]", text):
        line = text.count("\n", 0, found.start()) + 1
        warnings.warn(
            f"{name} is not UTF-8, and was read as Windows-1252. If line {line} should not have "
            f"{shown(found[0])} in it, save the file as UTF-8",
            InputWarning,
            stacklevel=2,
        )
