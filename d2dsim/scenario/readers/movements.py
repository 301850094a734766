"""Opens movements in any format: a table, SUMO's XML or ns-2's, plain or gzipped."""

import gzip
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import Any, BinaryIO, cast

from d2dsim.errors import InputError, printable
from d2dsim.files import file_error
from d2dsim.scenario.readers.encodings import MAX_FILE_BYTES, decode_stream
from d2dsim.scenario.readers.fcd_xml import read_fcd_xml
from d2dsim.scenario.readers.ns2 import is_ns2, read_ns2
from d2dsim.scenario.readers.point_table import read_point_table
from d2dsim.scenario.readers.points import Movements
from d2dsim.scenario.readers.workbooks import is_workbook, table_text


class PointFrame:
    """A pandas DataFrame of points. It is read as the table that it would be saved as."""

    def __init__(self, frame: Any) -> None:
        self._frame = frame

    @cached_property
    def text(self) -> str:
        """The frame as CSV, with the levels of its index that have names."""
        levels = [name for name in self._frame.index.names if name and name not in self._frame]
        frame = self._frame.reset_index(levels) if levels else self._frame
        # One missing id turns a column of whole numbers into floats, and node 1 into 1.0.
        return str(frame.convert_dtypes().to_csv(index=False, lineterminator="\n"))


def name_of(source: Path | PointFrame) -> str:
    """What messages call a source of movements."""
    return "mobility.tracks" if isinstance(source, PointFrame) else printable(str(source))


@contextmanager
def open_movements(source: Path | PointFrame) -> Iterator[Movements]:
    """The movements, in whichever format their content shows. Raises InputError."""
    name = name_of(source)
    if isinstance(source, PointFrame):
        yield read_point_table(source.text, iter(()), name)
        return
    try:
        with open(source, "rb") as raw, gzip.GzipFile(fileobj=raw) as unpacked:
            start = raw.peek(4)
            if is_workbook(start):
                texts = iter([table_text(raw.read(4 * MAX_FILE_BYTES), name)])
            elif start.startswith(b"\x1f\x8b"):
                texts = decode_stream(cast("BinaryIO", unpacked), name)
            else:
                texts = decode_stream(raw, name)
            head = next(texts, "")
            if head.lstrip().startswith("<"):
                yield read_fcd_xml(chain([head], texts), name)
            elif is_ns2(head):
                yield read_ns2(chain([head], texts), name)
            else:
                yield read_point_table(head, texts, name)
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise InputError(f"{name}: is cut short or damaged; compress it again") from None
    except OSError as error:
        raise file_error(source, "cannot be read", error) from None
