"""Streams records to a file. The same records give the same bytes, compressed or not."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, BinaryIO

import msgspec

from d2dsim.trace.records import End, Header, Record, Sink, name_of

_BATCH = 1024


def _plain(value: Any) -> Any:
    """A NumPy number or array, which a user's role may report, as plain data."""
    if hasattr(value, "tolist"):
        return value.tolist()
    raise TypeError(f"a trace cannot hold a {type(value).__name__}")


ENCODER = msgspec.json.Encoder(enc_hook=_plain)


@contextmanager
def writing(file: BinaryIO, header: Header) -> Iterator[Sink]:
    """Give a sink for the records that follow the header. It fills in the end record's counts."""
    file.write(ENCODER.encode_lines([header]))
    batch: list[Record] = []
    counts: Counter[type[Record]] = Counter()

    def sink(record: Record) -> None:
        # One call to the encoder for many records costs a third of one call for each.
        if len(batch) == _BATCH:
            counts.update(map(type, batch))
            file.write(ENCODER.encode_lines(batch))
            batch.clear()
        batch.append(record)

    yield sink
    end = batch[-1] if batch else None
    if isinstance(end, End):
        counts.update(map(type, batch[:-1]))
        end.counts = {name_of(kind): count for kind, count in counts.items()}
    file.write(ENCODER.encode_lines(batch))
