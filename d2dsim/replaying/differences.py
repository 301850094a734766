"""Whether a recorded record is the one that the nodes produce."""

import math
from typing import Any

import msgspec
from msgspec.structs import replace

from d2dsim.trace.records import Drop, End, NegotiationEnd, Note, Record
from d2dsim.trace.writer import ENCODER
from d2dsim.versions import result_as_of, without_fields

TOLERANCE = 1e-9

# Figures of a note or a result that are differences of nearly equal numbers, or come from the
# reference solver. Another machine's rounding can change their every digit, so they get an
# absolute tolerance too. No payload, power or transfer does.
_RESIDUES = frozenset(
    ["distance_w", "excess_w", "gain", "gap", "optimal_w", "unmet_w", "welfare_lost"]
)
_LONGEST = 300
_ABSENT = object()


class Difference(msgspec.Struct, frozen=True):
    """The first line of a trace that is not what the nodes do. `field` is empty for all of it."""

    line: int
    field: str
    expected: str
    found: str


def compare(expected: Record, found: Record, line: int, version: int) -> Difference | None:
    """None if the records agree. Fields that only `found` has are ignored."""
    if isinstance(expected, End) and isinstance(found, End):
        result = result_as_of(version, expected.result)
        expected = End(expected.t_ns, expected.node, result, found.counts)
    if ENCODER.encode(expected) == ENCODER.encode(found):
        return None
    if type(expected) is not type(found):
        return Difference(line, "", brief(expected), brief(found))
    ours, theirs = (
        msgspec.json.decode(ENCODER.encode(msgspec.structs.asdict(each)))
        for each in (expected, found)
    )
    if mismatch := _mismatch(ours, theirs, (), derived=isinstance(expected, Note | End)):
        path, ours, theirs = mismatch
        field = ".".join([expected.event, *path])
        return Difference(line, field, brief(ours), brief(theirs))
    return None


def compare_runs(
    expected: Record, found: Record, line: int, versions: tuple[int, int]
) -> Difference | None:
    """As `compare`, for the records of two runs, which may be of different versions.

    Across versions the words of a `reason` are ignored, since releases have changed them.
    """
    if expected == found:
        return None
    if isinstance(found, End):
        found = replace(found, result=result_as_of(min(versions), found.result))
    if min(versions) < max(versions) and type(expected) is type(found):
        expected = _without_reasons(expected)
        found = _without_reasons(found)
    return compare(expected, found, line, min(versions))


def _without_reasons(record: Record) -> Record:
    if isinstance(record, End):
        return replace(record, result=without_fields(record.result, ["reason", "blocks.reason"]))
    return replace(record, reason="") if isinstance(record, Drop | NegotiationEnd) else record


def brief(value: object) -> str:
    """A record or a part of one as JSON, cut to fit in a message."""
    text = "nothing" if value is _ABSENT else ENCODER.encode(value).decode()
    return text if len(text) <= _LONGEST else text[: _LONGEST - 3] + "..."


def _mismatch(
    expected: Any, found: Any, path: tuple[str, ...], *, derived: bool
) -> tuple[tuple[str, ...], Any, Any] | None:
    parts: list[tuple[object, Any, Any]]
    if isinstance(expected, dict) and isinstance(found, dict):
        parts = [(key, value, found.get(key, _ABSENT)) for key, value in expected.items()]
    elif isinstance(expected, list) and isinstance(found, list) and len(expected) == len(found):
        parts = list(zip(range(len(found)), expected, found, strict=True))
    else:
        floor = TOLERANCE if derived and path[-1] in _RESIDUES else 0.0
        return None if _same(expected, found, floor) else (path, expected, found)
    for key, ours, theirs in parts:
        if mismatch := _mismatch(ours, theirs, (*path, str(key)), derived=derived):
            return mismatch
    return None


def _same(expected: object, found: Any, floor: float) -> bool:
    if type(expected) is float and type(found) in (int, float) and abs(found) < 1e308:
        return math.isclose(expected, found, rel_tol=TOLERANCE, abs_tol=floor)
    return bool(expected == found and isinstance(expected, bool) == isinstance(found, bool))
