"""The invariants of messages: `copies`, `causality` and `fresh`."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from d2dsim.analysis.messages_in_flight import MEMBERSHIP_TYPES
from d2dsim.trace.records import Close, Deliver, Drop, End, Header, Late, Open, Send
from protocols.core.membership import NO_POLL

Fail = Callable[[str, str], None]
"""Takes an invariant's name, and how it was broken."""


@dataclass
class _Poll:
    """A block's latest poll, and the sender of each reply: negative if that was lost."""

    seq: int = NO_POLL
    sampling: bool = False
    replies: dict[int, int] = field(default_factory=dict)


class MessageChecks:
    """Show each record to its entry in `handlers`."""

    def __init__(self, header: Header, fail: Fail) -> None:
        self._fail = fail
        self._polls = {block: _Poll() for block in header.addressed_blocks}
        self._in_flight: dict[int, tuple[Send, set[int]]] = {}
        self._last_id = 0
        self.has_polls = self.has_own_sends = False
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
        """The links whose replies a poll counts. A send that is no such reply gives 0 or less."""
        replies = self._polls[close.block].replies
        return {replies.get(send_id, 0) for send_id in close.counted}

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
        if not copy.node and send.seq == (poll := self._polls[send.block]).seq != NO_POLL:
            poll.replies[send.id] = send.node if delivered else -send.node

    def _duplicate_reply(self, send_id: int) -> None:
        for poll in self._polls.values():
            if send_id in poll.replies:
                poll.replies[send_id] = abs(poll.replies[send_id])

    def _late(self, late: Late) -> None:
        if not 0 < late.id <= self._last_id:
            self._fail("causality", f"send {late.id} is late before it was sent")

    def _open(self, opened: Open) -> None:
        self.has_polls = True
        self._polls[opened.block] = _Poll(opened.seq, opened.kind == "sample")

    def _close(self, close: Close) -> None:
        heard = self.heard_in(close)
        is_fresh = min(heard, default=1) > 0 and len(heard) == len(close.counted)
        if not (is_fresh or self._polls[close.block].sampling):
            self._fail("fresh", f"poll {close.seq} counts a send that is not a new reply to it")

    def _end(self, end: End) -> None:
        in_flight = sum(len(waiting) for _, waiting in self._in_flight.values())
        for name, count in (self._counts | {"in_flight": in_flight}).items():
            if (claimed := end.result["messages"][name]) != count:
                self._fail("copies", f"the result has {name} = {claimed}; the records, {count}")
