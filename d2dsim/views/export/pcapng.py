"""A trace as a packet capture: a packet for each send, with the bytes that went on the air.

A packet's comment tells its fate, which the trace holds only further on. So the trace is read
twice, and eight bytes for each copy are kept in between.
"""

import struct
from array import array
from bisect import bisect_left
from collections import defaultdict
from typing import BinaryIO

import numpy as np

from d2dsim.errors import printable, shown
from d2dsim.trace.reader import Trace
from d2dsim.trace.records import Deliver, Drop, Send
from d2dsim.views.export.fields import Payloads
from protocols.core import wire

_SECTION, _INTERFACE, _PACKET = 0x0A0D0D0A, 1, 6
_BYTE_ORDER = 0x1A2B3C4D
_COMMENT, _INTERFACE_NAME, _APPLICATION, _RESOLUTION = 1, 2, 4, 9
_USER0 = 147
_NANOSECONDS = b"\x09"
_LONGEST_PACKET = 262_144  # Wireshark calls a file with a longer one damaged.
_MOST_NODES_NAMED = 20
_MOST_OUTCOMES = 256


def write_pcapng(trace: Trace, file: BinaryIO) -> None:
    """Write the capture. Its clock starts at 0, which Wireshark shows as 1 January 1970."""
    fates, payloads = _Fates(trace), Payloads(trace)
    section = struct.pack("<IHHq", _BYTE_ORDER, 1, 0, -1)
    file.write(_block(_SECTION, section, {_APPLICATION: b"d2dsim"}))
    interface = struct.pack("<HHI", _USER0, 0, _LONGEST_PACKET)
    file.write(_block(_INTERFACE, interface, {_INTERFACE_NAME: b"d2d", _RESOLUTION: _NANOSECONDS}))
    for record in trace:
        if type(record) is Send:
            frame = _frame(trace, payloads, record)
            kept = frame[:_LONGEST_PACKET]
            head = struct.pack("<5I", 0, *divmod(record.t_ns, 1 << 32), len(kept), len(frame))
            comment = f"send {record.id}, attempt {record.attempt}: {fates.of(record)}"
            file.write(_block(_PACKET, head + kept, {_COMMENT: comment.encode()}))


def _frame(trace: Trace, payloads: Payloads, send: Send) -> bytes:
    payload = payloads.of(send)
    lowest = 1 if send.cast == "multicast" else 0  # A bitmap has no place for the microBS.
    if not send.to or min(send.to) < lowest or max(send.to) > trace.last_node:
        raise trace.error(f"a {send.cast} cannot go to {shown(list(send.to))}")
    address = wire.Address(send.block, send.node, send.to, send.cast, send.seq)
    try:
        frame = wire.encode(payloads.layouts[send.type], address, payload)
    except struct.error as error:
        raise trace.error(f"this {send.type} does not fit in a frame: {error}") from None
    if len(frame) != send.bytes:
        raise trace.error(f"bytes = {shown(send.bytes)}, but this {send.type} takes {len(frame)}")
    return frame


def _block(kind: int, body: bytes, options: dict[int, bytes]) -> bytes:
    body = _padded(body)
    for code, value in options.items():
        body += struct.pack("<HH", code, len(value)) + _padded(value)
    size = len(body) + 16
    return struct.pack("<II", kind, size) + body + struct.pack("<II", 0, size)


def _padded(data: bytes) -> bytes:
    return data + bytes(-len(data) % 4)


class _Fates:
    """What became of every copy, as sorted numbers: the send's id, the outcome, the receiver."""

    def __init__(self, trace: Trace) -> None:
        self._copies = array("Q")
        outcomes: dict[tuple[bool, str | None], int] = {}
        for record in trace:
            if type(record) is Deliver or type(record) is Drop:
                reason = record.reason[:40] if type(record) is Drop else None
                outcome = outcomes.setdefault((record.duplicate, reason), len(outcomes))
                if not 0 <= record.id < 1 << 40:
                    raise trace.error(f"there is no send {shown(record.id)}")
                if outcome >= _MOST_OUTCOMES:
                    raise trace.error(f"a capture takes {_MOST_OUTCOMES} kinds of fate at most")
                self._copies.append(record.id << 24 | outcome << 16 | record.node)
        np.frombuffer(self._copies, np.uint64).sort()
        self._outcomes = [(again, _verb(again, reason)) for again, reason in outcomes]

    def of(self, send: Send) -> str:
        """For example `delivered to 1, 3; dropped (loss) at 2`."""
        start = bisect_left(self._copies, send.id << 24)
        nodes: dict[tuple[bool, str], list[int]] = defaultdict(list)
        unseen = set(send.to)
        for copy in self._copies[start : bisect_left(self._copies, (send.id + 1) << 24, start)]:
            nodes[self._outcomes[copy >> 16 & 0xFF]].append(copy & 0xFFFF)
            unseen.discard(copy & 0xFFFF)
        if unseen:
            nodes[True, "still in flight to"] = sorted(unseen)
        return "; ".join(f"{verb} {_listed(nodes[again, verb])}" for again, verb in sorted(nodes))


def _verb(duplicate: bool, reason: str | None) -> str:
    verb = "delivered to" if reason is None else f"dropped ({printable(reason)[:40]}) at"
    return "duplicate " * duplicate + verb


def _listed(nodes: list[int]) -> str:
    more = len(nodes) - _MOST_NODES_NAMED
    return ", ".join(map(str, nodes[:_MOST_NODES_NAMED])) + f" and {more} more" * (more > 0)
