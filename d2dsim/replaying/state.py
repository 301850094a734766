"""What each node holds at one moment of a run."""

from typing import Any

import msgspec

from d2dsim.trace.records import (
    Admit,
    Close,
    Compute,
    Deliver,
    FaultChange,
    GiveUp,
    Header,
    Negotiation,
    Note,
    Open,
    Power,
    Presence,
    Record,
    Send,
    Stage,
    Survey,
    Transfer,
)
from protocols.core.membership import CELL_WIDE, NO_POLL


class LinkState(msgspec.Struct):
    """A link: its power and books, and the last message that it sent."""

    id: int
    name: str
    power_w: float = 0.0
    transfer: float = 0.0
    crashed: bool = False
    outages: int = 0
    """How many scripted outages cover it now."""
    present: bool = True
    last_type: str | None = None
    last_payload: Any = None
    computing_until_ms: float | None = None
    block: int | None = None


class CenterState(msgspec.Struct):
    """The microBS on one block. `poll` is the kind of the open poll, if there is one."""

    block: int
    outages: int = 0
    negotiation: int = 1
    stage: str | None = None
    round: int = 0
    poll: str | None = None
    attempt: int = 0
    waiting_for: set[int] = set()
    given_up: list[int] = []
    notes: dict[str, dict[str, Any]] = {}
    """The latest note of each name, such as the price."""
    computing_until_ms: float | None = None


class State(msgspec.Struct):
    """Every node, after all that happened up to and including `t_ms`."""

    t_ms: float
    centers: list[CenterState]
    links: list[LinkState]


class StateKeeper:
    """Follows a run's records until a given time."""

    def __init__(self, header: Header, until_ns: int) -> None:
        self._until_ns = until_ns
        self._links = {
            link.id: LinkState(link.id, link.name, present=link.is_present(0), block=link.block)
            for link in header.cell.links
        }
        self._centers = {block: CenterState(block) for block in header.addressed_blocks}
        self._seq = dict.fromkeys(self._centers, 0)
        self._replies: dict[int, Send] = {}
        self.state = State(until_ns / 1e6, [*self._centers.values()], [*self._links.values()])

    def observe(self, record: Record) -> None:
        """Take in a record that the replay has confirmed."""
        if record.t_ns > self._until_ns:
            return
        if isinstance(record, Compute):
            node = self._links[record.node] if record.node else self._centers[record.block]
            if record.end_ns > self._until_ns:
                node.computing_until_ms = record.end_ns / 1e6
        elif record.node:
            self._at_link(record, self._links[record.node])
        elif isinstance(record, FaultChange):
            for center in self._centers.values():
                center.outages += 1 if record.active else -1
        elif isinstance(record, Survey):
            self._centers[CELL_WIDE].round = 0
            self._centers[CELL_WIDE].given_up = []
        elif isinstance(record, Deliver):
            if reply := self._replies.pop(record.id, None):
                self._centers[reply.block].waiting_for.discard(reply.node)
        elif isinstance(record, Send | Stage | Open | Close | GiveUp | Note | Negotiation):
            self._at_center(record, self._centers[record.block])

    def _at_link(self, record: Record, link: LinkState) -> None:
        match record:
            case Power():
                link.power_w = record.power_w
            case Admit():
                link.block = record.block
            case Transfer():
                link.transfer += record.amount
            case FaultChange(kind="crash"):
                link.crashed = True
                link.computing_until_ms = None
            case FaultChange():
                link.outages += 1 if record.active else -1
            case Presence():
                link.present = record.change != "leave"
            case Send():
                link.last_type = record.type
                link.last_payload = record.payload
                if record.seq == self._seq[record.block] != NO_POLL:
                    self._replies[record.id] = record

    def _at_center(self, record: Record, center: CenterState) -> None:
        match record:
            case Negotiation():
                center.negotiation = record.number
                center.round = 0
                center.given_up = []
            case Send() if record.seq != NO_POLL:
                center.attempt = record.attempt
                center.waiting_for.update(record.to)
            case Stage():
                center.stage = record.name
            case Open():
                center.poll = record.kind
                center.round = record.round
                self._seq[center.block] = record.seq
            case Close():
                center.poll = None
                center.attempt = 0
                center.waiting_for = set()
                self._seq[center.block] = 0
                self._replies = {k: v for k, v in self._replies.items() if v.block != center.block}
            case GiveUp():
                center.given_up.append(record.link)
                center.waiting_for.discard(record.link)
            case Note():
                center.notes[record.name] = record.values
