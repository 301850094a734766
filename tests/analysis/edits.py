"""Edits to a trace, such as a slip in an editor or a faulty tool might make."""

import json

from hypothesis import strategies as st

ODD_VALUES = [None, True, -1, 0, 1, 2, 3, 99, 10**30, 10**400, -0.5, 1e308, -1e308, "", "$\\x$"]
ODD_VALUES += [[], [0], [-1], [99], [1, 1], [[]], {}, {"price": "x"}]

EVENTFUL = {
    "population.count": 5,
    "channel.model": "radio",
    "channel.interference_margin_db": 20,
    "center.spread_w": 0.05,
    "fault": [{"link": 3, "start_ms": 5, "end_ms": 30}, {"link": 3, "start_ms": 700}],
    "retry.max_attempts": 3,
}
"""A small run with most kinds of record."""


def load(path):
    """The header and the records, as plain data."""
    return [json.loads(line) for line in path.read_text().splitlines()]


def store(path, lines):
    path.write_text("".join(json.dumps(line) + "\n" for line in lines))
    return path


def first(lines, event, **fields):
    """The first record of an event with these fields."""
    return next(line for line in lines if (fields | {"event": event}).items() <= line.items())


def cut(path, share=0.5):
    """Cut a file off, most likely in the middle of a record."""
    content = path.read_bytes()
    path.write_bytes(content[: int(len(content) * share)])
    return path


def edited(draw, lines):
    """A copy with one to three lines removed, repeated or changed. Each event is as likely."""
    lines = json.loads(json.dumps(lines))
    for _ in range(draw(st.integers(1, 3))):
        event = draw(st.sampled_from(sorted({str(line.get("event")) for line in lines})))
        at = draw(st.sampled_from([i for i, k in enumerate(lines) if str(k.get("event")) == event]))
        action = draw(st.sampled_from(["change", "change", "remove", "repeat"]))
        if action == "change":
            _change(draw, lines[at])
        else:
            lines[at : at + 1] = [lines[at]] * (2 if action == "repeat" else 0)
    return lines


def _change(draw, holder):
    key = draw(st.sampled_from(list(holder) if isinstance(holder, dict) else range(len(holder))))
    if holder[key] and isinstance(holder[key], dict | list) and draw(st.integers(0, 5)):
        _change(draw, holder[key])
    else:
        holder[key] = json.loads(json.dumps(draw(st.sampled_from(ODD_VALUES))))
