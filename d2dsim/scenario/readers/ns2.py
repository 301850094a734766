"""ns-2's format of movements, which ns-3 reads and BonnMotion and SUMO export.

    $node_(0) set X_ 10.0
    $node_(0) set Y_ 20.0
    $ns_ at 2.0 "$node_(0) setdest 40.0 20.0 3.0"

`setdest X Y SPEED` starts a straight move from wherever the node then is, and the node stands once
it arrives. A `set` at a later time puts the node there at once.
"""

import math
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from d2dsim.errors import InputError, shown
from d2dsim.scenario.readers.points import Movements, Point, Presence, finite

_JUMP_S = 1e-3
"""How long a `set` takes to move a node, since a track cannot be in two places at one time."""

_COMMAND = re.compile(
    r"""(?:\$ns_?\s+at\s+(?P<time>\S+)\s+["{]\s*)?
    \\?\$node_?\((?P<id>\w+)\)\s+
    (?:set\s+(?P<axis>[XYZ])_|setdest)(?P<numbers>(?:\s+[-+.\w]+)+)
    (?(time)\s*["}])\s*;?\s*(?:\#.*)?""",
    re.VERBOSE,
)
_ABOUT_PLACES = re.compile(r"setdest|set\s+[XY]_|\$node_?\(\w*\)?\s*\w*$", re.IGNORECASE)
_FORMS = '$node_(0) set X_ 10.0, or $ns_ at 2.0 "$node_(0) setdest X Y SPEED", with numbers'


class _Command(NamedTuple):
    """A `set` of the axis X or Y to one number, or a `setdest` with three."""

    time_s: float
    line: int
    axis: str | None
    numbers: list[float]


def is_ns2(text: str) -> bool:
    """Whether a text has a line that starts as ns-2's commands do."""
    return bool(re.search(r"^[ \t]*\$(node_?\(|ns_?\s+at\s)", text, re.MULTILINE))


def read_ns2(texts: Iterable[str], name: str) -> Movements:
    """The movements in pieces of whole lines. The commands may be in any order."""
    nodes = _commands(texts, name)
    points = (point for node in nodes for point in _points(node, sorted(nodes[node]), name))
    return Movements(points, Presence.THROUGHOUT)


def _commands(texts: Iterable[str], name: str) -> dict[str, list[_Command]]:
    nodes: dict[str, list[_Command]] = {}
    lines = (line.strip() for text in texts for line in text.splitlines())
    for number, line in enumerate(lines, 1):
        found = _COMMAND.fullmatch(line)
        if not found and (line.startswith("#") or not _ABOUT_PLACES.search(line)):
            continue  # Such as the hop counts for $god_ that ns-2's own generator writes.
        try:
            if not found:
                raise ValueError
            time_s = finite(float(found["time"] or 0))
            numbers = [finite(float(each)) for each in found["numbers"].split()]
            if len(numbers) != (1 if found["axis"] else 3) or min(time_s, 0, *numbers[2:]) < 0:
                raise ValueError
        except ValueError:
            problem = f"{shown(line)} is no move. Write {_FORMS}, and no time or speed below 0"
            raise InputError(f"{name}, line {number}: {problem}") from None
        if found["axis"] != "Z":
            command = _Command(time_s, number, found["axis"], numbers)
            nodes.setdefault(found["id"], []).append(command)
    return nodes


def _points(node: str, commands: list[_Command], name: str) -> Iterator[Point]:
    """A point wherever the node starts, turns or stops."""
    start = {each.axis: each.numbers[0] for each in commands if each.axis and not each.time_s}
    if len(start) < 2:
        problem = f"node {node} has no place to start from. Set its X_ and Y_"
        raise InputError(f"{name}, line {commands[0].line}: {problem}")
    path = [(0.0, complex(start["X"], start["Y"]))]
    for time_s, _, axis, numbers in commands:
        if axis and not time_s:
            continue
        here = _stop(path, time_s)
        if axis:
            there = complex(numbers[0], here.imag) if axis == "X" else complex(here.real, *numbers)
            if len(path) > 1 and path[-2][0] < time_s - _JUMP_S:
                _stop(path, time_s - _JUMP_S)
            _extend(path, time_s, there)
        elif speed := numbers[2]:
            there = complex(*numbers[:2])
            _extend(path, time_s + math.dist((here.real, here.imag), numbers[:2]) / speed, there)
    for time_s, place in path:
        yield Point(commands[0].line, time_s, node, place.real, place.imag)


def _stop(path: list[tuple[float, complex]], time_s: float) -> complex:
    """End a path at this time, even if its last move is under way, and give the place."""
    end_s, place = path[-1]
    if round(time_s, 6) < end_s:
        path.pop()
        from_s, origin = path[-1]
        place = origin + (place - origin) * (time_s - from_s) / (end_s - from_s)
    _extend(path, time_s, place)
    return place


def _extend(path: list[tuple[float, complex]], time_s: float, place: complex) -> None:
    """Add a point. It replaces one in the same microsecond, which a track cannot tell from it."""
    if (time_s := round(time_s, 6)) == path[-1][0]:
        path.pop()
    path.append((time_s, place))
