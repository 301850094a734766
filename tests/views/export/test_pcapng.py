"""The capture and its dissector, read by the real tshark."""

import json
import subprocess
from collections import defaultdict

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

HEADER_FIELDS = ["d2d.type", "d2d.block", "d2d.src", "d2d.dst", "d2d.seq", "d2d.to"]


@pytest.fixture
def decoded(tool):
    """Export a trace, and give each packet's values of some fields."""
    tshark = tool("tshark")

    def decode(path, *fields):
        capture, script = d2dsim.export(path, path.with_suffix(".pcapng"), format="pcapng").files
        command = [tshark, "-n", "-X", f"lua_script:{script}", "-r", capture, "-T", "json"]
        command += [f"-e{field}" for field in (*fields, "_ws.lua.error", "_ws.malformed")]
        output = subprocess.run(command, capture_output=True, check=True, timeout=120).stdout
        packets = [packet["_source"]["layers"] for packet in json.loads(output)]
        assert all(packet.keys() <= {*fields} for packet in packets)
        return packets

    return decode


def assert_packets_are_the_sends(decoded, path, uncharged=0):
    header, records = lines_of(path)
    codes = {layout["name"]: layout["code"] for layout in header["messages"]}
    fields = [f"d2d.{m['name']}.{f['name']}" for m in header["messages"] for f in m["fields"]]
    packets = decoded(path, "frame.time_epoch", "frame.len", *HEADER_FIELDS, *fields)
    sends = events(records, "send")
    for packet, send in zip(packets, sends, strict=True):
        assert int(packet["frame.time_epoch"][0].replace(".", "")) == send["t_ns"]
        assert packet["frame.len"] == [str(send["bytes"] + uncharged)]
        cast = send.get("cast")
        dst = {"broadcast": 65535, "multicast": 65534, None: send["to"][0]}[cast]
        expected = [codes[send["type"]], send.get("block", 1), send["node"], dst, send["seq"]]
        expected += sorted(send["to"]) if cast == "multicast" else []
        assert [int(each) for f in HEADER_FIELDS for each in packet.get(f, [])] == expected
        for name, value in send["payload"].items():
            found = packet.get(f"d2d.{send['type']}.{name}", [])
            if isinstance(value, str):
                assert found == [value]
            else:  # tshark prints 15 digits.
                values = value if isinstance(value, list) else [value]
                assert list(map(float, found)) == pytest.approx(values, rel=1e-14, abs=0)
    return sends


@pytest.mark.parametrize("name", ["dual_pricing", "sem", "esem", "groves", "centralized", "ladder"])
def test_tshark_decodes_every_field_of_every_protocol(traced, decoded, name):
    overrides = {"protocol.name": name, "population.count": 2 if name == "sem" else 5}
    sends = assert_packets_are_the_sends(decoded, traced(None, overrides | LOSSY)[1])
    assert {"order", "ack"} < {send["type"] for send in sends}


@pytest.mark.parametrize(("name", "float_bits"), [("ladder", 32), ("centralized", 16)])
def test_tshark_decodes_narrow_fields_that_start_within_a_byte(traced, decoded, name, float_bits):
    wire = {"power_bits": 7, "price_bits": 13, "money_bits": 10, "header_bytes": 2}
    settings = {"protocol.name": name, "population.count": 5, "radio.noise_w": 1e-9}
    path = traced(None, settings | {"wire": wire | {"float_bits": float_bits}})[1]
    sends = assert_packets_are_the_sends(decoded, path, uncharged=8)
    comments = [packet["frame.comment"][0] for packet in decoded(path, "frame.comment")]
    assert [int(each.split()[-2]) for each in comments] == [send["bytes"] for send in sends]


def test_tshark_decodes_multicast_on_several_blocks(traced, decoded):
    _, path = traced(None, BLOCKS | {"protocol.max_rounds": 15, "fault.1.link": 3})
    sends = assert_packets_are_the_sends(decoded, path)
    multicasts = [send for send in sends if send.get("cast") == "multicast"]
    assert {send.get("block", 1) for send in multicasts} == {1, 2}
    assert max(max(send["to"]) for send in multicasts) > 16


def test_a_comment_tells_the_fate_of_every_copy(traced, decoded):
    _, path = traced("listed", LOSSY)
    _, records = lines_of(path)
    fates = defaultdict(lambda: defaultdict(set))
    for copy in events(records, "deliver", "drop"):
        verb = "delivered to" if copy["event"] == "deliver" else "dropped (loss) at"
        fates[copy["id"]]["duplicate " * ("duplicate" in copy) + verb].add(copy["node"])
    assert len({verb for fate in fates.values() for verb in fate}) == 3
    for packet, send in zip(decoded(path, "frame.comment"), events(records, "send"), strict=True):
        fate = fates[send["id"]]
        if unseen := set(send["to"]).difference(*fate.values()):
            fate["still in flight to"] = unseen
        title, told = packet["frame.comment"][0].split(": ")
        assert title == f"send {send['id']}, attempt {send.get('attempt', 1)}"
        assert told == "; ".join(f"{v} {str(sorted(fate[v]))[1:-1]}" for v in sorted(fate))


def test_names_stay_text_in_the_dissector(traced, decoded):
    packets = decoded(traced(NAMED, {"protocol.name": "centralized"})[1], "_ws.col.Source")
    assert [packet["_ws.col.Source"][0] for packet in packets[:5]] == [
        "microBS",
        *NAMES[:3],
        "two\\nlines\\x1b[2J\\x00",
    ]


def test_a_protocol_that_is_not_installed_is_decoded(traced, decoded):
    _, path = traced("listed")
    foreign(path)
    names = ["gr__e", "gr__e_2", "firm", "why", "steps"]
    (packet,) = decoded(path, "frame.comment", *(f"d2d.my__bid_.{name}" for name in names))
    *values, firm, why, steps = (packet[f"d2d.my__bid_.{name}"] for name in names)
    assert (values, why, steps) == ([["0.25"], ["-7"]], ["né"], ["1.5", "-2"])
    assert firm in (["1"], ["True"])
    assert packet["frame.comment"] == ["send 1, attempt 1: still in flight to 0"]


def test_a_frame_too_long_for_wireshark_keeps_its_header_and_its_length(traced, decoded):
    _, path = traced("listed")
    foreign(path)
    header, (send, end) = lines_of(path)
    send["payload"]["steps"] += [None] * 40_000
    send["bytes"] += 8 * 40_000
    (packet,) = decoded(rewrite(path, header, [send, end]), "frame.len", "d2d.src")
    assert packet == {"frame.len": [str(send["bytes"])], "d2d.src": ["1"]}
