"""Streams records to a file. The same records give the same bytes, compressed or not."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import msgspec

from d2dsim.files import FilePath, replacing_gzipped
from d2dsim.trace.records import Header, Record, Sink

_BATCH = 1024


def _plain(value: Any) -> Any:
    """A user's role may report NumPy numbers."""
    if hasattr(value, "tolist"):
        return value.tolist()
    raise TypeError(f"a trace cannot hold a {type(value).__name__}")


ENCODER = msgspec.json.Encoder(enc_hook=_plain)


@contextmanager
def writing(path: FilePath, header: Header) -> Iterator[Sink]:
    """Give a sink whose records become the trace at `path` when the block ends without error."""
    with replacing_gzipped(path) as file:
        write = file.write
        write(ENCODER.encode_lines([header]))
        batch: list[Record] = []

        def sink(record: Record) -> None:
            # One call to the encoder for many records costs a third of one call for each.
            batch.append(record)
            if len(batch) == _BATCH:
                write(ENCODER.encode_lines(batch))
                batch.clear()

        yield sink
        write(ENCODER.encode_lines(batch))
