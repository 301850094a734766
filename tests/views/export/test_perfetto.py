import json
from bisect import bisect_right
from collections import defaultdict
from itertools import pairwise

import pytest

import d2dsim
from tests.views.export.exports import (
    BLOCKS,
    LOSSY,
    NAMED,
    NAMES,
    events,
    foreign,
    lines_of,
    rewrite,
)


def timeline_of(path):
    (out,) = d2dsim.export(path, path.with_suffix(".json"), format="perfetto").files
    return json.loads(out.read_bytes())["traceEvents"]


def phase(timeline, letters):
    return [event for event in timeline if event["ph"] in letters]


def spans_of(timeline):
    """Each stage and poll as its name, track, start and end."""
    spans = [event for event in timeline if event.get("cat") in ("stage", "poll")]
    return [(each["name"], each["tid"], each["ts"], each["ts"] + each["dur"]) for each in spans]


@pytest.mark.parametrize("overrides", [LOSSY, BLOCKS, {"channel.delay_ms": 0}])
def test_each_delivery_has_an_arrow_from_its_own_send(traced, overrides):
    result, path = traced(None, {"population.count": 6, "protocol.max_rounds": 30} | overrides)
    timeline = timeline_of(path)
    slices, ends = defaultdict(list), defaultdict(dict)
    for event in phase(timeline, "Xsf"):
        if event["cat"] in ("stage", "poll"):
            continue
        track = slices[event["pid"], event["tid"]]
        if event["ph"] == "X":
            track.append(event)
            continue
        enclosing = track[bisect_right(track, event["ts"], key=lambda each: each["ts"]) - 1]
        assert enclosing["ts"] < event["ts"] < enclosing["ts"] + enclosing["dur"]
        assert event["ph"] == "s" or event["bp"] == "e"
        ends[event["id"], event["cat"], event["name"]][event["ph"]] = enclosing
    for track in slices.values():
        assert all(a["ts"] + a["dur"] < b["ts"] for a, b in pairwise(track))
        assert len({each["args"]["node"] for each in track}) == 1
        assert all(0 <= each["ts"] - each["args"]["t_ns"] / 1e3 < 20 for each in track)

    assert len(ends) == result.messages.delivered
    for (_, _, name), arrow in ends.items():
        send, delivery = arrow["s"]["args"], arrow["f"]["args"]
        assert (send["event"], delivery["event"], send["type"]) == ("send", "deliver", name)
        assert send["id"] == delivery["id"]
        assert arrow["s"]["ts"] < arrow["f"]["ts"]


def test_polls_stages_and_airtime_have_their_true_lengths(traced):
    result, path = traced(None, BLOCKS | {"protocol.max_rounds": 30})
    timeline = timeline_of(path)
    spans = spans_of(timeline)
    for block, tid in zip(result.blocks, sorted({span[1] for span in spans}), strict=True):
        own = [span for span in spans if span[1] == tid]
        stages = [end - start for name, _, start, end in own if name in ("pricing", "exchange")]
        assert sum(stages) == pytest.approx(block.duration_ms * 1e3)
        assert sum(span[0] == "collect" for span in own) == block.rounds
    on_air = [e for e in phase(timeline, "be") if e["cat"] == "air"]
    airtime_us = sum(e["ts"] * (1 if e["ph"] == "e" else -1) for e in on_air)
    assert airtime_us == pytest.approx(result.messages.airtime_ms * 1e3)


def test_counters_end_at_the_result(traced):
    result, path = traced("listed")
    counters = phase(timeline_of(path), "C")
    last = {(e["name"], key): value for e in counters for key, value in e["args"].items()}
    for link in result.links:
        assert last[f"link {link.id}: {link.name}", "power_w"] == link.power_w
        assert last[f"link {link.id}: {link.name}", "transfer"] == link.transfer
    assert last["block 1", "power_w"] == pytest.approx(sum(k.power_w for k in result.links))
    assert last["block 1 price", "price"] == pytest.approx(result.price)


def test_each_node_has_a_track_with_its_name(traced):
    timeline = timeline_of(traced(NAMED)[1])
    assert [event["args"]["name"] for event in timeline if event["name"] == "thread_name"] == [
        "microBS",
        *(f"link {number}: {name}" for number, name in enumerate(NAMES[:3], 1)),
        "link 4: two\\nlines\\x1b[2J\\x00",
        "block 1",
    ]


def test_a_poll_that_was_cut_off_ends_with_the_trace(traced):
    _, path = traced("listed")
    header, records = lines_of(path)
    rewrite(path, header, records[: records.index(events(records, "close")[0])])
    with pytest.warns(d2dsim.InputWarning, match="incomplete"):
        spans = spans_of(timeline_of(path))
    assert [(span[0], *span[2:]) for span in spans] == [("pricing", 0, 2000), ("collect", 0, 2000)]


def test_a_protocol_that_is_not_installed_shows_its_payload(traced):
    _, path = traced("listed")
    payload = foreign(path)
    send = phase(timeline_of(path), "X")[0]
    assert (send["name"], send["args"]["payload"]) == ('send my "bid"', payload)


def test_a_continuous_stage_lasts_to_the_end_and_its_rents_are_counters(traced):
    keys = {"protocol.name": "posted_price", "population.count": 3, "timeline.duration_ms": 300}
    result, path = traced(None, keys)
    timeline = timeline_of(path)
    assert [(name, end) for name, _, _, end in spans_of(timeline)] == [("pricing", 300_000)]
    rents = {k["name"]: k["args"]["rent"] for k in phase(timeline, "C") if "rent" in k["args"]}
    assert rents == {link.name: link.transfer for link in result.links}
