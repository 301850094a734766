"""A trace as one table, with a row for each record.

A column holds numbers or text, never both, and a text column has no empty cell. pandas guesses
types chunk by chunk, and would otherwise find mixed ones in a long file.
"""

import codecs
import csv
from collections.abc import Mapping
from functools import lru_cache
from itertools import islice
from typing import Any, BinaryIO, get_args

import msgspec

from d2dsim.errors import printable
from d2dsim.trace.reader import Trace
from d2dsim.trace.records import End, Note, Record, Send
from d2dsim.views.export.fields import Payloads, is_number, node_names
from d2dsim.views.spreadsheet import inert

_WORDS = ("type", "cast", "reason", "kind", "name", "change", "status", "purpose")
_NO_WORD = "none"
_MOST_NOTE_COLUMNS = 100
_NUMBERS = tuple(
    dict.fromkeys(
        field.name
        for record in get_args(Record)
        for field in msgspec.structs.fields(record)
        if field.type in (int, float, bool, int | None, float | None)
        and field.name not in ("t_ns", "node")
    )
)


def write_csv(trace: Trace, file: BinaryIO) -> None:
    """Write the table as UTF-8. The trace is read twice, first for the names in its notes."""
    table = _Table(trace)
    writer = csv.writer(codecs.getwriter("utf-8")(file))
    writer.writerow(map(printable, table.columns))
    writer.writerows(map(table.row, trace))


class _Table:
    """The columns of one trace, and the row of each of its records."""

    def __init__(self, trace: Trace) -> None:
        self._payloads = Payloads(trace)
        self._names = [inert(name) for name in node_names(trace.header)]
        in_payloads = [
            f"payload.{field.name}"
            for layout in trace.header.messages
            for field in layout.fields
            if not field.is_array and field.element.holds is not str
        ]
        blanks = {
            **dict.fromkeys(["t_ns", "event", "node", "node_name"], ""),
            **dict.fromkeys(_WORDS, _NO_WORD),
            "to": "[]",
            **dict.fromkeys([*_NUMBERS, *in_payloads, *_note_columns(trace)], ""),
            "details": "{}",
        }
        self.columns = {name: index for index, name in enumerate(blanks)}
        self._blank: list[Any] = list(blanks.values())

    def row(self, record: Record) -> list[Any]:
        row, columns = self._blank.copy(), self.columns
        row[:4] = record.t_ns, record.event, record.node, self._names[record.node]
        details = {}
        for name in record.__struct_fields__[2:]:
            value = getattr(record, name)
            if name in _WORDS:
                row[columns[name]] = _word(value)
            elif name == "to":
                row[columns[name]] = _json(value)
            elif name in columns and not isinstance(value, tuple):
                row[columns[name]] = int(value) if type(value) is bool else value
            else:
                details[name] = value
        if type(record) is Send:
            details = self._spread("payload", self._payloads.of(record), row)
        elif type(record) is Note:
            details = self._spread("values", record.values, row)
        elif type(record) is End:
            # The whole result can be longer than a spreadsheet's longest cell.
            details = {key: record.result.get(key) for key in ("status", "reason")}
        if details:
            row[-1] = _json(details)
        return row

    def _spread(self, prefix: str, values: Mapping[str, Any], row: list[Any]) -> dict[str, Any]:
        """Put each number in its column, and return the values that have none."""
        rest = {}
        for name, value in values.items():
            column = self.columns.get(f"{prefix}.{name}")
            if column is None or not (is_number(value) or type(value) is bool):
                rest[name] = value
            else:
                row[column] = int(value) if type(value) is bool else value
        return rest


def _note_columns(trace: Trace) -> list[str]:
    names: dict[str, None] = {}
    for record in trace:
        if type(record) is Note and len(names) < _MOST_NOTE_COLUMNS:
            names |= {name: None for name, value in record.values.items() if is_number(value)}
    return [f"values.{name}" for name in islice(names, _MOST_NOTE_COLUMNS)]


@lru_cache(maxsize=256)
def _word(text: str) -> str:
    return inert(printable(text)) or _NO_WORD


def _json(value: object) -> str:
    return msgspec.json.encode(value).decode()
