"""One block's polls in time: its critical path, its rounds, and the links that it waited for.

A block's polls follow one another with no gap, so its critical path is theirs, end to end. Only
between a timeline's negotiations is it idle. A poll that ends with a reply is traced back from that
reply to the request that it answers; the time before that request was sent is waiting for timeouts.
So is all of a poll that ends at a deadline, or because a link has left.
"""

from collections import Counter, defaultdict
from dataclasses import dataclass, field

import msgspec

from d2dsim.analysis.analysis_result import CriticalPath
from d2dsim.analysis.distribution import Distribution
from d2dsim.analysis.tallies import NodeTally, Tally
from d2dsim.trace.records import Close, GiveUp, Negotiation, NegotiationEnd, Open, Stage, Timeout
from protocols.core.membership import NO_POLL

_MEMBERSHIP = "membership"
"""The stage of joins, leaves, renewals and roll calls."""


class InconsistentRecord(Exception):
    """A record does not fit those before it. The message says how."""


class Flight(msgspec.Struct, gc=False):
    """A send, without its payload, for as long as a later record may refer to it."""

    sent_ns: int
    node: int
    to: tuple[int, ...]
    seq: int
    bytes: int
    awaited: int
    """How many of its copies are still in flight."""
    tally: Tally
    link: NodeTally | None
    """The link that sent it, or that it was sent to alone."""
    polls: "BlockPolls"
    request: "Flight | None" = None
    queueing_ns: int = 0
    processing_ns: int = 0
    stale: bool = False


@dataclass
class Waits:
    """What the timelines of all blocks add to together."""

    round_time: Distribution = field(default_factory=Distribution)
    by_stage: dict[str, Distribution] = field(default_factory=lambda: defaultdict(Distribution))
    held_ns: dict[int, float] = field(default_factory=lambda: defaultdict(float))
    missed_deadlines: Counter[int] = field(default_factory=Counter)


@dataclass(slots=True)
class _Poll:
    """A poll so far. `share_ns` is what each link still awaited had held it up by `shared_ns`."""

    opened_ns: int = 0
    is_round: bool = False
    asked: int = 0
    replied: set[int] = field(default_factory=set)
    missing: tuple[int, ...] = ()
    left: frozenset[int] = frozenset()
    """The links that it gave up on, last at `given_up_ns`."""
    given_up_ns: int | None = None
    last_reply: Flight | None = None
    shared_ns: int | None = None
    share_ns: float = 0.0

    def share_until(self, t_ns: int) -> None:
        """From its first reply or deadline, a poll's time is shared among the links awaited."""
        if self.shared_ns is not None:
            self.share_ns += (t_ns - self.shared_ns) / max(self.asked - len(self.replied), 1)
        self.shared_ns = t_ns


class BlockPolls:
    """Follows one block. `poll` is its latest, and `seq` that one's number while it is open."""

    def __init__(self, waits: Waits, *, idle: bool) -> None:
        self._idle, self._idle_ns = idle, 0
        self.seq: int | None = None
        self.poll = _Poll()
        self.rounds = self.timeouts = self.closed_ns = 0
        self.round_time = Distribution()
        self._waits = waits
        self._stage = self._stage_before = "pricing"
        self._last_seq = self._seq_before_stage = 0
        self._queueing_ns = self._transmission_ns = self._processing_ns = self._timeouts_ns = 0

    def stage_of(self, seq: int) -> str:
        """The stage of a poll. A reply may be sent after its stage has ended."""
        if seq == NO_POLL:
            return _MEMBERSHIP
        return self._stage if seq > self._seq_before_stage else self._stage_before

    def begin(self, stage: Stage) -> None:
        """A stage begins."""
        self._enter(stage.name)

    def begin_negotiation(self, start: Negotiation) -> None:
        """A negotiation of a timeline begins."""
        self._idle, self._idle_ns = False, self._idle_ns + start.t_ns - self.closed_ns
        self.closed_ns = start.t_ns
        self._enter(_MEMBERSHIP)

    def end_negotiation(self, _end: NegotiationEnd) -> None:
        """It ends."""
        self._idle = True

    def give_up(self, given_up: GiveUp) -> None:
        """The microBS stops waiting for a link: at the last deadline, or because it has left."""
        poll = self.poll
        if self.seq is not None and given_up.link not in poll.replied:
            poll.share_until(given_up.t_ns)
            poll.given_up_ns = given_up.t_ns
            poll.left |= {given_up.link}

    def open(self, opened: Open) -> None:
        """A poll begins."""
        follows = self.seq is None and opened.t_ns == self.closed_ns
        self.seq = self._last_seq = opened.seq
        self.poll = _Poll(opened.t_ns, opened.kind in ("collect", "sample"))
        self.rounds += self.poll.is_round
        if not follows:
            raise InconsistentRecord(
                f"poll {opened.seq} does not begin where the one before it ended"
            )

    def reply(self, flight: Flight, t_ns: int) -> None:
        """A reply to the open poll has reached the microBS."""
        poll = self.poll
        if flight.node not in poll.replied:
            if t_ns != poll.shared_ns:
                poll.share_until(t_ns)
            if poll.share_ns:
                self._waits.held_ns[flight.node] += poll.share_ns
            poll.replied.add(flight.node)
            poll.last_reply = flight

    def timeout(self, timeout: Timeout) -> None:
        """A deadline has passed."""
        self.timeouts += 1
        self.poll.share_until(timeout.t_ns)
        self.poll.missing = timeout.missing
        self._waits.missed_deadlines.update(timeout.missing)

    def close(self, close: Close) -> None:
        """The poll ends."""
        if close.seq != self.seq:
            raise InconsistentRecord(f"poll {close.seq} ends, but is not open")
        self.seq, self.closed_ns = None, close.t_ns
        poll, length_ns = self.poll, close.t_ns - self.poll.opened_ns
        if poll.is_round:
            for each in self.round_time, self._waits.round_time, self._waits.by_stage[self._stage]:
                each.extend((length_ns,))
        if close.t_ns != poll.shared_ns:
            raise InconsistentRecord(f"poll {close.seq} ends with neither a reply nor a deadline")
        silent = [link for link in poll.missing if link not in poll.replied]
        for link in silent:
            self._waits.held_ns[link] += poll.share_ns
        if close.t_ns == poll.given_up_ns or not poll.left.issuperset(silent):
            self._timeouts_ns += length_ns
            return
        reply = poll.last_reply
        if not (
            reply and reply.request and poll.opened_ns <= reply.request.sent_ns <= reply.sent_ns
        ):
            raise InconsistentRecord(
                f"the last reply to poll {close.seq} answers none of its requests"
            )
        self._timeouts_ns += reply.request.sent_ns - poll.opened_ns
        self._add_leg(reply.request, reply.sent_ns)
        self._add_leg(reply, close.t_ns)

    def critical_path(self, duration_ns: int) -> CriticalPath:
        """The path of the polls that have ended. What they leave of the duration is unknown."""
        idle_ns = self._idle_ns + (duration_ns - self.closed_ns) * self._idle
        known_ns = self._queueing_ns + self._transmission_ns + self._processing_ns + idle_ns
        return CriticalPath(
            queueing_ns=self._queueing_ns,
            transmission_ns=self._transmission_ns,
            processing_ns=self._processing_ns,
            timeouts_ns=self._timeouts_ns,
            idle_ns=idle_ns,
            unknown_ns=duration_ns - known_ns - self._timeouts_ns,
        )

    def _enter(self, stage: str) -> None:
        if self._last_seq != self._seq_before_stage:  # Or else the stage that ends had no poll.
            self._stage_before = self._stage
        self._stage, self._seq_before_stage = stage, self._last_seq

    def _add_leg(self, flight: Flight, arrived_ns: int) -> None:
        """Whatever a channel does not report as queueing or processing is transmission."""
        length_ns = arrived_ns - flight.sent_ns
        queueing_ns = min(flight.queueing_ns, length_ns)
        processing_ns = min(flight.processing_ns, length_ns - queueing_ns)
        self._queueing_ns += queueing_ns
        self._processing_ns += processing_ns
        self._transmission_ns += length_ns - queueing_ns - processing_ns
