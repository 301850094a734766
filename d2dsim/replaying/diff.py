"""Where two traces part, and how their runs differ."""

from collections.abc import Iterator
from copy import copy
from itertools import zip_longest
from typing import Any

import msgspec

from d2dsim.errors import printable
from d2dsim.files import FilePath
from d2dsim.plain_data import json_data
from d2dsim.replaying.differences import compare_runs
from d2dsim.replaying.listing import describe
from d2dsim.trace.reader import Trace, read_trace
from d2dsim.trace.records import Allowance, ChannelTraits, End, Record, Send

_FIGURES = {
    "status": "status",
    "rounds": "rounds",
    "duration_ms": "duration_ms",
    "coupled_welfare": "coupled_welfare",
    "welfare": "welfare",
    "mean_coupled_welfare": "timeline.welfare",
    "sent": "messages.sent",
    "lost": "messages.lost",
    "bytes": "messages.bytes",
}
"""The figures that are set side by side, with their places in a result."""


class Parting(msgspec.Struct, frozen=True):
    """The first records in which two traces differ: when the earlier is, and both in words.

    `field` is the first field that differs, if they are records of one kind.
    """

    t_ms: float
    lines: tuple[int, int]
    events: tuple[str, str]
    field: str


class Diff(msgspec.Struct, frozen=True, kw_only=True):
    """How two traces differ. Each pair has the first trace's value, and then the second's.

    `keys` has the scenario's keys that differ, and `figures` the outcome, the time and the bytes.
    """

    parting: Parting | None
    keys: dict[str, tuple[Any, Any]]
    figures: dict[str, tuple[Any, Any]]

    @property
    def same(self) -> bool:
        """Whether all their records match. Their headers may differ."""
        return self.parting is None

    @property
    def first_ms(self) -> float | None:
        """The time of the first record that differs."""
        return self.parting.t_ms if self.parting else None

    def to_dict(self) -> dict[str, Any]:
        """The document that `d2dsim diff --json` prints."""
        return {"same": self.same, "first_ms": self.first_ms} | json_data(self)


def diff(a: FilePath | Trace, b: FilePath | Trace) -> Diff:
    """Compare two traces record by record. Raises InputError if either is cut off or damaged.

    >>> trace = d2dsim.record(d2dsim.load_scenario("listed"))
    >>> found = d2dsim.diff(trace, d2dsim.what_if(trace, drop=[(1, 2)]))
    >>> found.same, found.first_ms, found.figures["lost"]
    (False, 1.0, (0, 1))
    """
    first = read_trace(a)
    second = read_trace(b)
    results = _result_of(first), _result_of(second)
    figures = {
        name: (_at(results[0], path), _at(results[1], path)) for name, path in _FIGURES.items()
    }
    return Diff(
        parting=find_parting(first, second),
        keys=dict(_differing(first.header.scenario.to_dict(), second.header.scenario.to_dict())),
        figures={name: pair for name, pair in figures.items() if pair != (None, None)},
    )


def find_parting(first: Trace, second: Trace) -> Parting | None:
    """Where two traces part, if they do. A trace that is cut off parts where it ends."""
    versions = first.header.version, second.header.version
    for (line, ours), (other_line, theirs) in zip_longest(
        _events(first), _events(second), fillvalue=(0, None)
    ):
        field = ""
        if ours is not None and theirs is not None:
            difference = compare_runs(ours, theirs, line, versions)
            difference = difference or compare_runs(theirs, ours, line, versions)
            if difference is None:
                continue
            field = difference.field
        t_ns = min(record.t_ns for record in (ours, theirs) if record is not None)
        events = _in_words(first, ours), _in_words(second, theirs)
        return Parting(t_ns / 1e6, (line, other_line), events, printable(field))
    return None


def _events(trace: Trace) -> Iterator[tuple[int, Record | None]]:
    """The records with their lines, but not those by which a user's channel describes itself."""
    trace = copy(trace)  # A trace follows one pass at a time, and may be compared with itself.
    for record in trace:
        if not isinstance(record, ChannelTraits | Allowance):
            yield trace.line, record


def _in_words(trace: Trace, record: Record | None) -> str:
    if record is None:
        return "the trace has ended"
    number = None if isinstance(record, Send) else getattr(record, "id", None)
    sends = (each for each in copy(trace) if type(each) is Send and each.id == number)
    return printable(describe(record, next(sends, None) if number else None))


def _result_of(trace: Trace) -> dict[str, Any]:
    ends = [record for record in trace if type(record) is End]
    trace.refuse_if_flawed()
    return ends[0].result


def _at(data: Any, path: str) -> Any:
    for name in path.split("."):
        data = data.get(name) if isinstance(data, dict) else None
    return data


def _differing(ours: Any, theirs: Any, key: str = "") -> Iterator[tuple[str, tuple[Any, Any]]]:
    """The dotted keys at which two scenarios' data differ, with both values."""
    if ours == theirs:
        return
    if key in ("link", "fault") and len(ours) == len(theirs):
        ours = dict(enumerate(ours, 1))
        theirs = dict(enumerate(theirs, 1))
    if isinstance(ours, dict) and isinstance(theirs, dict) and key != "mobility.tracks":
        for name in ours | theirs:
            yield from _differing(ours.get(name), theirs.get(name), f"{key}.{name}".lstrip("."))
    else:
        yield key, (ours, theirs)
