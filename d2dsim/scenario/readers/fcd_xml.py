"""The XML of SUMO's floating car data (FCD), which lists all that is there at every step."""

import math
import re
from collections.abc import Iterator
from xml.parsers import expat

from d2dsim.errors import InputError, printable
from d2dsim.scenario.readers.points import KINDS, Movements, Point, Presence, finite, seconds


def read_fcd_xml(texts: Iterator[str], name: str) -> Movements:
    """The movements in the pieces of an XML text."""
    return Movements(
        _points(texts, name), Presence.IN_STEPS, in_time_order=True, census=_census(texts)
    )


def _census(texts: Iterator[str]) -> Iterator[tuple[float, int]]:
    time_s = -math.inf
    for text in texts:
        rest_of_last, *steps = re.split(r'<timestep time="(\d+(?::\d+)*(?:\.\d+)?)"', text)
        yield time_s, rest_of_last.count(' id="')
        for time, nodes in zip(steps[::2], steps[1::2], strict=True):
            time_s = seconds(time)
            yield time_s, nodes.count(' id="')


def _points(texts: Iterator[str], name: str) -> Iterator[Point]:
    parser = expat.ParserCreate("UTF-8")  # The text is decoded already, whatever it declares.
    points: list[Point] = []
    root, time_s = "", -math.inf

    def refuse(problem: str) -> None:
        raise InputError(f"{name}, line {parser.CurrentLineNumber}: {problem}")

    def start(tag: str, keys: dict[str, str]) -> None:
        nonlocal root, time_s
        if (root := root or tag) != "fcd-export":
            refuse(f"this is <{printable(tag[:40])}>. Give the file of SUMO's --fcd-output")
        line, before_s = parser.CurrentLineNumber, time_s
        try:
            if tag in KINDS:
                x_m, y_m = finite(float(keys["x"])), finite(float(keys["y"]))
                points.append(Point(line, finite(time_s), keys["id"], x_m, y_m, tag))
            elif tag == "timestep":
                time_s = seconds(keys["time"])
                points.append(Point(line, time_s))
        except (KeyError, ValueError):
            refuse("a <timestep> needs a time, and each node in it an id and numbers for x and y")
        if time_s < before_s:
            refuse(f"time runs backwards, from {before_s:g} s to {time_s:g} s. Give one run")

    parser.StartElementHandler = start
    parser.StartDoctypeDeclHandler = lambda *_: refuse("FCD has no DOCTYPE or entities; delete it")
    try:
        for text in texts:
            parser.Parse(text)
            yield from points
            points.clear()
        parser.Parse("", True)
        yield from points
    except expat.ExpatError as error:
        problem = f"{expat.ErrorString(error.code)}. The XML is cut short or damaged"
        raise InputError(f"{name}, line {error.lineno}: {problem}; write it again") from None
