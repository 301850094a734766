"""The one layer that makes a lossy channel look reliable to the microBS's role.

A poll is a request to some links and a reply from each. It has a number, which replies echo, so a
late one is never taken for a later poll's. Whoever is missing at the deadline is asked again by
unicast, and after `max_attempts` is given up on. Replies are handed over in the order
asked, so if nobody is given up on, the role cannot tell one channel from another.
"""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import simpy

from d2dsim.network.clock import Alarm, Phase, Waiting, to_ns
from d2dsim.network.context import Context
from d2dsim.network.wire import Wire
from d2dsim.trace.records import Close, GiveUp, Late, Open, PollKind, Send, Timeout
from protocols.core.messages import Grant, Message, Notice, Order
from protocols.core.wire import Cast

Requests = Message | Mapping[int, Message]
_CALL_ATTEMPTS = 2
"""A roll call holds up every other link, and is made again in the next negotiation."""
_GONE = object()
"""Stands for the reply of a link that left while it was awaited."""

Replies = Waiting[dict[int, Message]]


class Poller:
    """Polls the links of one block, one poll at a time."""

    def __init__(self, context: Context, wire: Wire, block: int, links: tuple[int, ...]) -> None:
        self.seq = 0
        self.rounds = 0
        self.given_up: dict[int, int] = {}
        """The links given up on, each with the poll that it failed to answer."""
        self._wire = wire
        self._env = context.env
        self._sink = context.sink
        self._block = block
        self._links = links
        self._members = frozenset(links)
        self._everyone = len(links)
        retry = context.scenario.retry
        rules = context.scenario.protocol
        self._max_attempts = retry.max_attempts
        self._timeout_ns = to_ns(retry.timeout_ms) if retry.timeout_ms else None
        self._deadline_ns = to_ns(rules.deadline_ms) if rules.deadline_ms else self._timeout_ns
        self._computing_ns = to_ns(context.scenario.compute.link_ms)
        self._asynchronous = rules.asynchronous
        self._open_seq = 0  # 0 between polls.
        self._awaited = 0
        self._replies: dict[int, Any] = {}  # In the order asked; None until the link has replied.
        self._frames: dict[int, Send] = {}
        self._latest: dict[int, Send] = {}
        self._kind: PollKind | None = None
        self._released = False
        self._largest_reply = 0  # In this poll.
        self._reply_bytes: dict[tuple[str, int], int] = {}
        self._wake = self._env.event()

    def restart(self, links: tuple[int, ...], everyone: int) -> None:
        """Poll these links from now on. A request to fewer than `everyone` is a multicast."""
        self._links = links
        self._members = frozenset(links)
        self._everyone = everyone
        self.rounds = 0
        self.given_up = {}
        self._latest = {}

    def release(self, link: int) -> None:
        """Give up on a link at once, because it has left. Only its acknowledgement still counts."""
        if link not in self._members or link in self.given_up:
            return
        self._give_up(link)
        self._released = True
        if self._replies.get(link, _GONE) is None:
            self._replies[link] = _GONE
            self._awaited = self._awaited - 1
            if not self._awaited:
                _wake_up(self._wake)

    def poll(self, kind: PollKind, requests: Requests, links: Sequence[int] | None) -> Replies:
        """Ask until every link has replied or been given up on."""
        each = requests if isinstance(requests, Mapping) else None
        orders = kind == "order"
        notices = kind == "announce"
        for request in [requests] if each is None else each.values():
            is_order = type(request) in (Order, Grant)
            if is_order != orders or isinstance(request, Notice) != notices:
                raise TypeError(
                    f"{request!r} cannot be sent so: orders go through settle, a Notice through "
                    "Announce, and other messages through Collect"
                )
        asked = self._live(links if each is None else each)
        if not asked:
            return {}
        requests = self._rounded(requests)
        self._open(kind, asked)
        attempts = min(self._max_attempts, _CALL_ATTEMPTS) if kind == "call" else self._max_attempts
        missing = asked
        for attempt in range(1, attempts + 1):
            missing = yield from self._attempt(requests, missing, attempt, self._timeout_ns)
            if not missing:
                break
        for link in missing:
            self._give_up(link)
            del self._replies[link]
        if kind == "collect" and self._asynchronous:
            self._latest = self._frames
        return self._close(self._replies, self._frames)

    def sample(self, request: Message) -> Replies:
        """Ask once, and at the deadline take each link's latest report to any round."""
        if not (asked := self._live(None)):
            return {}
        self._open("sample", asked)
        yield from self._attempt(request, asked, 1, self._deadline_ns)
        self._latest |= self._frames
        latest = self._latest
        return self._close({link: latest[link].payload for link in asked if link in latest}, latest)

    def receive(self, frame: Send) -> None:
        """Take a frame from the channel."""
        if frame.seq != self._open_seq:
            self._receive_late(frame)
        elif self._replies[frame.node] is None:
            self._replies[frame.node] = frame.payload
            self._frames[frame.node] = frame
            if frame.bytes > self._largest_reply:
                self._largest_reply = frame.bytes
            self._awaited -= 1
            if not self._awaited:
                _wake_up(self._wake)

    def _rounded(self, requests: Requests) -> Requests:
        """The requests as they are sent, so that no repeat counts a clipped number again."""
        wire_format = self._wire.format
        if wire_format.is_exact:
            return requests
        if isinstance(requests, Message):
            return wire_format.rounded(requests)
        return {link: wire_format.rounded(request) for link, request in requests.items()}

    def _receive_late(self, frame: Send) -> None:
        latest = self._latest.get(frame.node)
        kept = self._kind == "sample" and (latest is None or latest.seq < frame.seq)
        if kept:
            self._latest[frame.node] = frame
        if self._sink:
            self._sink(Late(self._env.now, 0, frame.id, kept))

    def _give_up(self, link: int) -> None:
        self.given_up[link] = self.seq
        if self._sink:
            self._sink(GiveUp(self._env.now, 0, link, self.seq, self._block))

    def _live(self, links: Sequence[int] | Mapping[int, Message] | None) -> tuple[int, ...]:
        asked = self._links if links is None else tuple(map(int, links))
        if links is not None and len(self._members.intersection(asked)) < len(asked):
            raise ValueError(f"{asked} are not all different links of block {self._block}")
        return tuple(k for k in asked if k not in self.given_up) if self.given_up else asked

    def _open(self, kind: PollKind, asked: tuple[int, ...]) -> None:
        self.seq += 1
        self._open_seq = self.seq
        self.rounds += kind in ("collect", "sample")
        self._kind = kind
        self._awaited = len(asked)
        self._replies = dict.fromkeys(asked)
        self._largest_reply = 0
        if self._sink:
            self._sink(Open(self._env.now, 0, self.seq, kind, self.rounds, self._block))

    def _attempt(
        self, requests: Requests, links: tuple[int, ...], attempt: int, timeout_ns: int | None
    ) -> Waiting[tuple[int, ...]]:
        """Send, wait for the last reply or the deadline, and return who is still missing."""
        frames = self._send(requests, links, attempt)
        waited_ns = -1
        # Replies that turn out longer than was expected move the deadline out.
        while (wait_ns := timeout_ns or self._patience_ns(frames)) > waited_ns:
            self._wake = self._env.event()
            left_ns = wait_ns - max(waited_ns, 0)
            waited_ns = wait_ns
            Alarm(self._env, left_ns, Phase.DEADLINE, partial(_wake_up, self._wake))
            yield self._wake
            if self._largest_reply:
                self._reply_bytes[frames[0].type, frames[0].bytes] = self._largest_reply
            if not self._awaited:
                return ()
        missing = tuple([link for link in links if self._replies[link] is None])
        if self._sink:
            self._sink(Timeout(self._env.now, 0, self.seq, attempt, missing, self._block))
        return missing

    def _patience_ns(self, frames: list[Send]) -> int:
        """The default timeout: a link's computing, and the round trip of replies like the last."""
        request = frames[0]
        reply_bytes = self._reply_bytes.get((request.type, request.bytes), 2 * request.bytes)
        return self._computing_ns + round(self._wire.channel.timeout_ns(frames, reply_bytes))

    def _send(self, requests: Requests, links: tuple[int, ...], attempt: int) -> list[Send]:
        send = self._wire.send
        block = self._block
        seq = self.seq
        if not isinstance(requests, Message):
            return [send(0, (link,), block, seq, requests[link], attempt) for link in links]
        if attempt > 1:
            return [send(0, (link,), block, seq, requests, attempt) for link in links]
        cast: Cast = "broadcast" if len(links) == self._everyone else "multicast"
        return [send(0, links, block, seq, requests, attempt, None, cast)]

    def _close(self, replies: dict[int, Message], frames: dict[int, Send]) -> dict[int, Message]:
        if self._released:
            left = () if self._kind == "order" else self.given_up
            replies = {
                k: each for k, each in replies.items() if each is not _GONE and k not in left
            }
        self._open_seq = 0
        self._kind = None
        self._released = False
        self._replies = {}
        self._frames = {}
        if self._sink:
            ids = tuple([frames[link].id for link in replies])
            self._sink(Close(self._env.now, 0, self.seq, ids, self._block))
        return replies


def _wake_up(wake: simpy.Event, _alarm: Alarm | None = None) -> None:
    if not wake.triggered:
        wake.succeed()
