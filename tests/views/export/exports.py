"""Traces for the tests of the exports."""

import json

LOSSY = {"channel.loss": 0.2, "channel.duplicate": 0.2, "channel.jitter_ms": 2.0}
BLOCKS = {"population.count": 24, "cell.blocks": 2, "channel.model": "radio"}
NAMES = ['=HYPERLINK("x")', '"]] os.exit(3) --\\', "café 日本, %s", "two\nlines\x1b[2J\x00"]
NAMED = {"link": [{"name": name, "gain_db": -80.0 - i} for i, name in enumerate(NAMES)]}


def lines_of(path):
    """The header and the records of a trace, read without d2dsim."""
    header, *records = map(json.loads, path.read_bytes().splitlines())
    return header, records


def events(records, *names):
    return [record for record in records if record["event"] in names]


def rewrite(path, header, records):
    path.write_text("".join(json.dumps(line) + "\n" for line in [header, *records]))
    return path


def foreign(path):
    """Replace a trace's messages by one of a protocol that is not installed; give its payload."""
    header, records = lines_of(path)
    kinds = {"größe": "f64", "gr__e": "i32", "firm": "bool", "why": "text", "steps": "f64[]"}
    payload = {"größe": 0.25, "gr__e": -7, "firm": True, "why": "né", "steps": [1.5, -2.0]}
    fields = [{"name": name, "kind": kind} for name, kind in kinds.items()]
    header["messages"] = [{"name": 'my "bid"', "code": 128, "fields": fields}]
    header["scenario"]["protocol"]["name"] = "not_installed"
    size = 10 + 8 + 4 + 1 + (2 + 3) + (2 + 16)
    send = {"event": "send", "t_ns": 5, "node": 1, "id": 1, "type": 'my "bid"', "bytes": size}
    end = records[-1] | {"counts": {"send": 1}}
    end["result"] |= {"messages": {"sent": 1, "delivered": 0, "lost": 0}, "links": []}
    rewrite(path, header, [send | {"to": [0], "seq": 1, "payload": payload}, end])
    return payload
