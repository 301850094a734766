"""The invariants of messages: `copies`, `causality` and `fresh`."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from d2dsim.analysis.messages_in_flight import MEMBERSHIP_TYPES
from d2dsim.trace.records import Close, Deliver, Drop, End, Header, Late, Open, Send
from protocols.core.membership import NO_POLL

Fail = Callable[[str, str], None]
"""A function that records a violation, given the invariant's name and how it was broken."""


@dataclass
class _Poll:
    """A block's latest poll, and the replies to it."""

    seq: int = NO_POLL
    sampling: bool = False
    replies: dict[int, int] = field(default_factory=dict)
    """The link that sent each reply, by the reply's send id."""
    delivered: set[int] = field(default_factory=set)
    """The send ids of the replies that reached the microBS."""


class MessageChecks:
    """The checks of every copy's fate. `handlers` has the check for each type of record."""

    def __init__(self, header: Header, fail: Fail) -> None:
        self._fail = fail
        self._polls = {block: _Poll() for block in header.addressed_blocks}
        self._in_flight: dict[int, tuple[Send, set[int]]] = {}
        self._last_id = 0
        self.has_polls = False
        self.has_own_sends = False
        self._counts = dict.fromkeys(["sent", "bytes", "delivered", "lost"], 0)
        self.handlers: dict[type, Callable[[Any], None]] = {
            Send: self._send,
            Deliver: self._copy,
            Drop: self._copy,
            Late: self._late,
            Open: self._open,
            Close: self._close,
            End: self._end,
        }

    def heard_in(self, close: Close) -> set[int]:
        """The links whose replies a poll counts. Only delivered replies to it are included."""
        poll = self._polls[close.block]
        return {poll.replies[send_id] for send_id in close.counted if send_id in poll.delivered}

    def _send(self, send: Send) -> None:
        if send.id != self._last_id + 1:
            self._fail("copies", f"send {send.id} follows send {self._last_id}")
        self._last_id = send.id
        if send.seq == NO_POLL and send.block and send.type not in MEMBERSHIP_TYPES:
            self.has_own_sends = True
        self._counts["sent"] += 1
        self._counts["bytes"] += send.bytes
        if send.to:
            self._in_flight[send.id] = send, set(send.to)

    def _copy(self, copy: Deliver | Drop) -> None:
        delivered = type(copy) is Deliver
        self._counts["delivered" if delivered else "lost"] += 1
        if not 0 < copy.id <= self._last_id:
            self._fail(
                "causality", f"node {copy.node} meets send {copy.id}, which was not yet sent"
            )
            return
        if copy.duplicate:
            # The first copy may have been lost to an outage, so this one can be a poll's reply.
            if delivered and not copy.node:
                self._duplicate_reply(copy.id)
            return
        send, waiting = self._in_flight.get(copy.id, (None, set()))
        if send is None or copy.node not in waiting:
            self._fail("copies", f"node {copy.node} has no copy of send {copy.id} in flight")
            return
        waiting.remove(copy.node)
        if not waiting:
            del self._in_flight[copy.id]
        if not copy.node:
            self._reply(send, delivered)

    def _reply(self, send: Send, delivered: bool) -> None:
        """Note a link's message to the microBS, if it answers its block's latest poll."""
        poll = self._polls[send.block]
        if send.seq == NO_POLL or send.seq != poll.seq or not send.node:
            return
        poll.replies[send.id] = send.node
        if delivered:
            poll.delivered.add(send.id)

    def _duplicate_reply(self, send_id: int) -> None:
        for poll in self._polls.values():
            if send_id in poll.replies:
                poll.delivered.add(send_id)

    def _late(self, late: Late) -> None:
        if not 0 < late.id <= self._last_id:
            self._fail("causality", f"send {late.id} is late before it was sent")

    def _open(self, opened: Open) -> None:
        self.has_polls = True
        self._polls[opened.block] = _Poll(opened.seq, opened.kind == "sample")

    def _close(self, close: Close) -> None:
        is_fresh = len(self.heard_in(close)) == len(close.counted)
        if not (is_fresh or self._polls[close.block].sampling):
            self._fail("fresh", f"poll {close.seq} counts a send that is not a new reply to it")

    def _end(self, end: End) -> None:
        in_flight = sum(len(waiting) for _, waiting in self._in_flight.values())
        for name, count in (self._counts | {"in_flight": in_flight}).items():
            claimed = end.result["messages"][name]
            if claimed != count:
                self._fail("copies", f"the result has {name} = {claimed}; the records, {count}")
