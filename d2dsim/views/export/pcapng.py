"""A trace as a packet capture: a packet for each send, with the bytes that went on the air.

A packet's comment tells the fate of its copies, so it is written when the last of them has landed.
A packet always has the whole header.
If `wire.header_bytes` charges another size, the comment gives the frame's size as charged.
"""

import struct
from collections import defaultdict
from collections.abc import Iterator
from typing import BinaryIO

from d2dsim.errors import printable, shown
from d2dsim.trace.journeys import Journey, whole_journeys
from d2dsim.trace.reader import Trace
from d2dsim.trace.records import Deliver, Drop, Record, Send
from d2dsim.views.export.fields import Payloads
from protocols.core import wire

_SECTION, _INTERFACE, _PACKET = 0x0A0D0D0A, 1, 6
_BYTE_ORDER = 0x1A2B3C4D
_COMMENT, _INTERFACE_NAME, _APPLICATION, _RESOLUTION = 1, 2, 4, 9
_USER0 = 147
_NANOSECONDS = b"\x09"
_LONGEST_PACKET = 262_144  # Wireshark calls a file with a longer one damaged.
_MOST_NODES_NAMED = 20


def write_pcapng(trace: Trace, file: BinaryIO) -> None:
    """Write the capture. Its clock starts at 0, which Wireshark shows as 1 January 1970."""
    section = struct.pack("<IHHq", _BYTE_ORDER, 1, 0, -1)
    file.write(_block(_SECTION, section, {_APPLICATION: b"d2dsim"}))
    interface = struct.pack("<HHI", _USER0, 0, _LONGEST_PACKET)
    file.write(_block(_INTERFACE, interface, {_INTERFACE_NAME: b"d2d", _RESOLUTION: _NANOSECONDS}))
    frames: dict[int, bytes] = {}
    for journey in whole_journeys(trace.header, _encoding(trace, frames), lambda send: send.to):
        send = journey.send
        frame = frames.pop(send.id)
        kept = frame[:_LONGEST_PACKET]
        head = struct.pack("<5I", 0, *divmod(send.t_ns, 1 << 32), len(kept), len(frame))
        comment = f"send {send.id}, attempt {send.attempt}: {_fates(journey)}"
        if len(frame) != send.bytes:
            comment += f"; charged as {send.bytes} bytes"
        file.write(_block(_PACKET, head + kept, {_COMMENT: comment.encode()}))


def _encoding(trace: Trace, frames: dict[int, bytes]) -> Iterator[Record]:
    """The records. Each send is put in `frames` as it is read, so that an error names its line."""
    payloads = Payloads(trace)
    for record in trace:
        if type(record) is Send:
            if record.id in frames:
                raise trace.error(f"there is already a send {shown(record.id)}")
            frames[record.id] = _frame(trace, payloads, record)
        elif (type(record) is Deliver or type(record) is Drop) and record.id < 0:
            raise trace.error(f"there is no send {shown(record.id)}")
        yield record


def _frame(trace: Trace, payloads: Payloads, send: Send) -> bytes:
    payload = payloads.of(send)
    lowest = 1 if send.cast == "multicast" else 0  # A bitmap has no place for the microBS.
    if not send.to or min(send.to) < lowest or max(send.to) > trace.last_node:
        raise trace.error(f"a {send.cast} cannot go to {shown(list(send.to))}")
    address = wire.Address(send.block, send.node, send.to, send.cast, send.seq)
    try:
        frame = wire.encode(payloads.layouts[send.type], address, payload)
    except (struct.error, ValueError, OverflowError) as error:
        raise trace.error(f"this {send.type} does not fit in a frame: {error}") from None
    charged = len(frame) - wire.HEADER.size + trace.header.scenario.wire.header_bytes
    if charged != send.bytes:
        raise trace.error(f"bytes = {shown(send.bytes)}, but this {send.type} takes {charged}")
    return frame


def _block(kind: int, body: bytes, options: dict[int, bytes]) -> bytes:
    body = _padded(body)
    for code, value in options.items():
        body += struct.pack("<HH", code, len(value)) + _padded(value)
    size = len(body) + 16
    return struct.pack("<II", kind, size) + body + struct.pack("<II", 0, size)


def _padded(data: bytes) -> bytes:
    return data + bytes(-len(data) % 4)


def _fates(journey: Journey) -> str:
    """For example `delivered to 1, 3; dropped (loss) at 2`."""
    nodes: dict[str, list[int]] = defaultdict(list)
    for fate in journey.fates:
        verb = "delivered to"
        if type(fate) is Drop:
            verb = f"dropped ({printable(fate.reason)[:40]}) at"
        nodes[f"duplicate {verb}" if fate.duplicate else verb].append(fate.node)
    if journey.in_flight:
        nodes["still in flight to"] = list(journey.in_flight)
    return "; ".join(f"{verb} {_listed(sorted(nodes[verb]))}" for verb in sorted(nodes))


def _listed(nodes: list[int]) -> str:
    named, more = ", ".join(map(str, nodes[:_MOST_NODES_NAMED])), len(nodes) - _MOST_NODES_NAMED
    return f"{named} and {more} more" if more > 0 else named
