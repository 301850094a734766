"""Admission in a timeline: links wait until a block has a place for them.

A place is an entry in a block's roster. It is free again when its link says that it has left or
lost its lease, or when that lease must have run out. So a block never has more links than places.
A link that asks again can only have the block that it had, and for no lower a tax.
"""

from collections.abc import Mapping, Sequence

from d2dsim.network.admission.assigner import Assigner
from d2dsim.network.admission.survey import Holders
from d2dsim.network.clock import Alarm, Phase, Waiting
from d2dsim.network.membership.center_side import Roster
from d2dsim.network.nodes.center import CenterNode
from d2dsim.network.nodes.node import Parts, Processor
from d2dsim.scenario.schema import Timeline
from d2dsim.trace import records
from protocols.core.membership import CELL_WIDE, NO_POLL, LeaveRequest, RollCall, RollCallReply
from protocols.core.messages import Ack, Grant


class WaitingList(Assigner):
    """Assigns all the waiting links when a newcomer asks, and at the start of each period."""

    def __init__(
        self,
        parts: Parts,
        processor: Processor,
        centers: Sequence[CenterNode],
        rosters: Mapping[int, Roster],
        timeline: Timeline,
    ) -> None:
        self._centers = centers
        links = centers[0].links
        super().__init__(parts, processor, links)
        self._rosters = rosters
        self._periods = parts.context.grid(timeline.period_ms)
        self._waiting = {link.id for link in links if link.membership.present}
        self._newcomers: set[int] = set()
        self._left_ns: dict[int, int] = {}
        self._blocks: dict[int, int] = {}  # Of the links that are known to have taken a grant.
        self._wake = self.env.event()
        self.env.start(self._run())

    def receive(self, frame: records.Send) -> None:
        if frame.seq != NO_POLL:
            return self.poller.receive(frame)
        link = frame.node
        leaves = type(frame.payload) is LeaveRequest
        if link in self._blocks and not self._rosters[self._blocks[link]].vacate(frame):
            return None
        if leaves:
            self._left_ns[link] = max(frame.t_ns, self._left_ns.get(link, 0))
            self._waiting.discard(link)
            self.poller.release(link)
            self._wire.send(0, (link,), CELL_WIDE, NO_POLL, Ack(), 1, frame.id)
        elif link not in self._waiting and frame.t_ns > self._left_ns.get(link, -1):
            self._waiting.add(link)
            self._newcomers.add(link)
            self._rouse()
        return None

    def _rouse(self, _alarm: Alarm | None = None) -> None:
        if not self._wake.triggered:
            self._wake.succeed()

    def _assign_at_start(self) -> Waiting[None]:
        yield Alarm(self.env, 0, Phase.NODE)  # Any agents choose their reports first.
        yield from self._assign(self._waiting)

    def _negotiate(self, links: tuple[int, ...], holders: Holders) -> Waiting[None]:
        # A link may speak as soon as it has its grant, but is on no roster until the end.
        for center in self._centers:
            center.hold_back(links)
        yield from super()._negotiate(links, holders)
        for center in self._centers:
            center.hold_back(())

    def _run(self) -> Waiting[None]:
        yield self.first
        due_ns = 0
        while True:
            self._waiting -= self.poller.given_up.keys()  # Until they ask again.
            self.poller.restart((), 0)
            if due_ns <= self.env.now:
                due_ns = self._periods.next_after(self.env.now)
                Alarm(self.env, due_ns - self.env.now, Phase.DEADLINE, self._rouse)
            if not self._newcomers:
                self._wake = self.env.event()
                yield self._wake
            self._newcomers.clear()
            yield from self._call_roll()
            yield from self._assign([link for link in self._waiting if self._is_clear(link)])

    def _call_roll(self) -> Waiting[None]:
        """Ask whether the grants in doubt were taken, where their links may yet answer."""
        reserved = self._waiting.union(*(roster.reserved for roster in self._rosters.values()))
        self.poller.restart(tuple(sorted(reserved & self.ledger.debts.keys())), len(self._waiting))
        for link, reply in (yield from self.poller.poll("call", RollCall(), None)).items():
            grant = self.ledger.debts[link].order
            assert isinstance(reply, RollCallReply) and isinstance(grant, Grant)
            roster = self._rosters[grant.block]
            taken = self.ledger.reconcile(link, reply.last_order)
            if taken:
                self._blocks[link] = grant.block
            if roster.reserved.pop(link, None) is not None and taken:
                self._enter(link, grant.block, acknowledged=True)
        self._waiting -= self.poller.given_up.keys()

    def _is_clear(self, link: int) -> bool:
        """Whether nothing is open between the microBS and a link, so that it can have a grant."""
        roster = self._rosters.get(self._blocks.get(link, CELL_WIDE))
        return link not in self.ledger.debts and (roster is None or roster.is_done_with(link))

    def _holders(self) -> Holders:
        return {block: roster.places() for block, roster in self._rosters.items()}

    def _enter(self, link: int, block: int, *, acknowledged: bool) -> None:
        self._waiting.discard(link)
        if acknowledged:
            self._blocks[link] = block
        if acknowledged and link not in self.poller.given_up:  # Or else it has since said it left.
            self._rosters[block].admit(link)
        else:
            self._rosters[block].reserved[link] = self.env.now
