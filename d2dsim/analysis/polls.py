"""One block's polls in time: its critical path, its rounds, and the links that it waited for.

A block has one poll at a time, so its critical path is theirs, end to end. Between polls the
microBS is computing, or else idle. A poll that ends with a reply is traced back from that reply to
the request that it answers; the time before that request was sent is waiting for timeouts. So is
all of a poll that ends at a deadline, or because a link has left.
"""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from functools import partial

import msgspec

from d2dsim.analysis import causes
from d2dsim.analysis.analysis_result import Cause, CriticalPath, Wait
from d2dsim.analysis.distribution import Distribution
from d2dsim.analysis.tallies import NodeTally, Tally
from d2dsim.analysis.waits import Waits
from d2dsim.trace.records import (
    AssignmentEnd,
    Close,
    Compute,
    GiveUp,
    Negotiation,
    NegotiationEnd,
    Open,
    Stage,
    Survey,
    Timeout,
)
from protocols.core.membership import NO_POLL

MEMBERSHIP = "membership"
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
    access_ns: int = 0
    queueing_ns: int = 0
    processing_ns: int = 0
    transmissions: int = 1
    harq_ns: int = 0
    """The time that its HARQ repeats took, which is part of its other times too."""
    collided: tuple[int, ...] = ()
    """The numbers of its transmissions that overlapped another frame."""
    arrivals_ns: dict[int, int] | None = None
    """When a request first reached each link, if links take time to compute."""
    computing_ns: int = 0
    """How long before a reply was sent its request had come."""
    stale: bool = False
    """Whether all its copies had landed when old flights were last pruned."""


@dataclass(slots=True)
class _Poll:
    """The state of one poll.

    `share_ns` is the delay that is put down to each link that is still awaited, up to the time
    `shared_ns`.
    """

    opened_ns: int = 0
    is_round: bool = False
    asked: int = 0
    replied: dict[int, int] = field(default_factory=dict)
    """When each link's first reply came."""
    given_up: dict[int, int] = field(default_factory=dict)
    """When it stopped waiting for each link that had not replied."""
    missing: tuple[int, ...] = ()
    losses: dict[int, list[causes.Loss]] = field(default_factory=lambda: defaultdict(list))
    last_reply: Flight | None = None
    shared_ns: int | None = None
    share_ns: float = 0.0

    def share_until(self, t_ns: int) -> None:
        """From its first reply or deadline, a poll's time is shared among the links awaited."""
        if self.shared_ns is not None:
            self.share_ns += (t_ns - self.shared_ns) / max(self.asked - len(self.replied), 1)
        self.shared_ns = t_ns


class BlockPolls:
    """The polls of one block. `poll` is the latest, and `seq` is its number while it is open."""

    def __init__(self, block: int, waits: Waits) -> None:
        self._block = block
        self._between_negotiations = False
        self._computing_until_ns = 0
        self.seq: int | None = None
        self.poll = _Poll()
        self.rounds = 0
        self.timeouts = 0
        self.closed_ns = 0
        self.round_time = Distribution()
        self._waits = waits
        self._stage = "pricing"
        self._stage_before = "pricing"
        self._last_seq = 0
        self._seq_before_stage = 0
        self._path_ns: Counter[str] = Counter()

    def stage_of(self, seq: int) -> str:
        """The stage of a poll, or else the present one. A reply may be sent after its stage."""
        is_present = seq == NO_POLL or seq > self._seq_before_stage
        return self._stage if is_present else self._stage_before

    def begin(self, stage: Stage) -> None:
        """Enter a new stage."""
        self._enter(stage.name)

    def begin_negotiation(self, start: Negotiation | Survey) -> None:
        """Begin a timeline's negotiation, or an assignment."""
        self._between_negotiations = True
        self._count_gap_until(start.t_ns)
        self._between_negotiations = False
        self._enter(MEMBERSHIP)

    def end_negotiation(self, end: NegotiationEnd | AssignmentEnd) -> None:
        """End a timeline's negotiation, or an assignment."""
        self._count_gap_until(end.t_ns)
        self._between_negotiations = True

    def start_after(self, assignment: "BlockPolls") -> None:
        """Begin a snapshot block's critical path with that of the assignment."""
        self.closed_ns = assignment.closed_ns
        self._path_ns = assignment._path_ns.copy()

    def compute(self, compute: Compute) -> None:
        """Note that a node is computing. Waiting for its earlier work counts as computing too."""
        if compute.node:
            self._waits.busy_until_ns[compute.node] = compute.end_ns
            return
        if self.seq is None:
            self._count_gap_until(compute.t_ns)
        self._computing_until_ns = compute.end_ns

    def give_up(self, given_up: GiveUp) -> None:
        """Stop waiting for a link: at the last deadline, or because it has left."""
        poll = self.poll
        if self.seq is not None and given_up.link not in poll.replied:
            poll.share_until(given_up.t_ns)
            poll.given_up[given_up.link] = given_up.t_ns

    def open(self, opened: Open) -> None:
        """Begin a poll."""
        still_open = self.seq
        if still_open is None:
            self._count_gap_until(opened.t_ns)
        self.seq = opened.seq
        self._last_seq = opened.seq
        self.poll = _Poll(opened.t_ns, opened.kind in ("collect", "sample"))
        if self.poll.is_round:
            self.rounds += 1
        if still_open is not None:
            raise InconsistentRecord(f"poll {opened.seq} begins before poll {still_open} has ended")

    def reply(self, flight: Flight, t_ns: int) -> None:
        """Count a reply to the open poll that has reached the microBS."""
        poll = self.poll
        if flight.node not in poll.replied:
            if t_ns != poll.shared_ns:
                poll.share_until(t_ns)
            if poll.share_ns:
                self._waits.held_ns[flight.node] += poll.share_ns
            poll.replied[flight.node] = t_ns
            poll.last_reply = flight

    def lose(self, flight: Flight, link: int, reason: str) -> None:
        """Note the loss of the open poll's request to a link, or of that link's reply."""
        self.poll.losses[link].append(causes.Loss(flight.tally.type, reason))

    def timeout(self, timeout: Timeout) -> None:
        """Count a deadline that has passed."""
        self.timeouts += 1
        self.poll.share_until(timeout.t_ns)
        self.poll.missing = timeout.missing
        self._waits.missed_deadlines.update(timeout.missing)

    def close(self, close: Close) -> None:
        """End the open poll, and add its time to the critical path."""
        was_open = self.seq
        self.seq = None
        self.closed_ns = close.t_ns
        if close.seq != was_open:
            raise InconsistentRecord(f"poll {close.seq} ends, but is not open")
        poll = self.poll
        length_ns = close.t_ns - poll.opened_ns
        if close.t_ns != poll.shared_ns:
            raise InconsistentRecord(f"poll {close.seq} ends with neither a reply nor a deadline")
        silent = [link for link in poll.missing if link not in poll.replied]
        for link in silent:
            self._waits.held_ns[link] += poll.share_ns
        unheard = [link for link in silent if link not in poll.given_up]
        unheard += [link for link, t_ns in poll.given_up.items() if t_ns == close.t_ns]
        path_ns = {"timeouts": length_ns} if unheard else self._traced_back(close)
        for part, t_ns in path_ns.items():
            self._path_ns[part] += t_ns
        describe = partial(self._describe, unheard, path_ns)
        if poll.is_round:
            self.round_time.extend((length_ns,))
            self._waits.add_round(self._stage, length_ns, describe)
        if self._waits.watch:
            self._waits.watch(self._block, poll.opened_ns, close.t_ns, describe)

    def finish(self, now_ns: int) -> None:
        """Account for the time from the last poll to the block's end."""
        if self.seq is not None:
            self._show(self.poll.opened_ns, now_ns, "unknown", "The trace ends during this poll.")
        else:
            self._count_gap_until(now_ns)

    def critical_path(self, duration_ns: int) -> CriticalPath:
        """The path of the polls that have ended. What they leave of the duration is unknown."""
        path_ns = self._path_ns
        return CriticalPath(
            queueing_ns=path_ns["queueing"],
            transmission_ns=path_ns["transmission"],
            processing_ns=path_ns["processing"],
            timeouts_ns=path_ns["timeouts"],
            computing_ns=path_ns["computing"],
            access_ns=path_ns["access"],
            idle_ns=path_ns["idle"],
            unknown_ns=duration_ns - path_ns.total(),
        )

    def _count_gap_until(self, t_ns: int) -> None:
        """Count the time from `closed_ns` to `t_ns`, which had no poll, as computing or idle."""
        if t_ns == self.closed_ns:
            return
        free_ns = min(max(self._computing_until_ns, self.closed_ns), t_ns)
        self._show(self.closed_ns, free_ns, "computing", "The microBS is computing.")
        if self._between_negotiations:
            self._show(free_ns, t_ns, "idle", "No negotiation is under way.")
        else:
            self._show(free_ns, t_ns, "timers", "No poll is open: the roles keep their own time.")
        self._path_ns["computing"] += free_ns - self.closed_ns
        self._path_ns["idle"] += t_ns - free_ns
        self.closed_ns = t_ns

    def _show(self, start_ns: int, end_ns: int, cause: Cause, explanation: str) -> None:
        """Show the watcher a stretch of time that waits for no link."""
        if self._waits.watch and start_ns < end_ns:
            describe = partial(self._wait, start_ns, end_ns, [], cause, explanation)
            self._waits.watch(self._block, start_ns, end_ns, describe)

    def _enter(self, stage: str) -> None:
        if self._last_seq != self._seq_before_stage:  # Or else the stage that ends had no poll.
            self._stage_before = self._stage
        self._stage = stage
        self._seq_before_stage = self._last_seq

    def _traced_back(self, close: Close) -> dict[str, int]:
        """The path of a poll that a reply ended. A delay with no other name is transmission."""
        reply = self.poll.last_reply
        opened_ns = self.poll.opened_ns
        if not (reply and reply.request and opened_ns <= reply.request.sent_ns <= reply.sent_ns):
            raise InconsistentRecord(
                f"the last reply to poll {close.seq} answers none of its requests"
            )
        path_ns = {"transmission": 0, "access": 0, "queueing": 0, "processing": 0}
        path_ns["computing"] = reply.computing_ns
        asked_ns = reply.sent_ns - reply.computing_ns
        for flight, arrived_ns in (reply.request, asked_ns), (reply, close.t_ns):
            left_ns = arrived_ns - flight.sent_ns
            for part, spent_ns in (
                ("access", flight.access_ns),
                ("queueing", flight.queueing_ns),
                ("processing", flight.processing_ns),
            ):
                counted_ns = min(spent_ns, left_ns)
                path_ns[part] += counted_ns
                left_ns -= counted_ns
            path_ns["transmission"] += left_ns
        return path_ns | {"timeouts": reply.request.sent_ns - opened_ns}

    def _describe(self, unheard: list[int], path_ns: dict[str, int]) -> Wait:
        """Explain the poll that has just ended. If no link is `unheard`, a reply ended it."""
        poll = self.poll
        end_ns = self.closed_ns
        reply = self.poll.last_reply
        if unheard or not (reply and reply.request):
            link = unheard[0]
            links = unheard
            repeated = []
        else:
            link = reply.node
            links = [node for node, t_ns in poll.replied.items() if t_ns == end_ns]
            repeated = [flight for flight in (reply.request, reply) if flight.transmissions > 1]
        harq_ns = sum(flight.harq_ns for flight in repeated)
        if unheard or path_ns["timeouts"] > harq_ns:
            hindrance = self._waits.hindrance(link, end_ns) if unheard else None
            cause, why = causes.of_timeouts(link, path_ns["timeouts"], poll.losses[link], hindrance)
            why += causes.larger_part(path_ns, path_ns["timeouts"])
        elif repeated:
            transmissions = {flight.tally.type: flight.transmissions for flight in repeated}
            collisions = sum(k < each.transmissions for each in repeated for k in each.collided)
            cause, why = causes.of_harq(link, harq_ns, transmissions, collisions)
            why += causes.larger_part(path_ns, harq_ns)
        else:
            cause, why = causes.of_path(path_ns)
        if link in poll.given_up:
            why += " The microBS gave up on it."
        return self._wait(poll.opened_ns, end_ns, links, cause, why)

    def _wait(
        self, start_ns: int, end_ns: int, links: list[int], cause: Cause, explanation: str
    ) -> Wait:
        return Wait(
            block=self._block,
            start_ms=start_ns / 1e6,
            duration_ms=(end_ns - start_ns) / 1e6,
            links=tuple(sorted(links)),
            cause=cause,
            explanation=explanation,
        )
