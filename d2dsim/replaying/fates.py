"""The copies whose fates a what-if changes: finding them in one run, and changing them in the next.

A copy keeps the time of its fate, and the channel knows nothing of the change. So all that came
before is as it was.
"""

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Literal

from d2dsim.errors import InputError, shown
from d2dsim.network.channels.medium import Medium
from d2dsim.replaying.copies import CopyName, CopyNames
from d2dsim.trace.fault_losses import FaultLosses
from d2dsim.trace.records import Change, Deliver, Drop, Header, Record, Send

Fate = Literal["deliver", "drop"]
Copy = tuple[int, int]
"""A send's id, and one of its receivers."""

REASON = "what_if"
_MOST_LISTED = 8


def changed_copies(change: Change) -> Iterator[tuple[Copy, Fate]]:
    """Each copy that a change names, with the fate that it asks for."""
    yield from ((copy, "deliver") for copy in change.deliver)
    yield from ((copy, "drop") for copy in change.drop)


class CopyFinder:
    """Finds the copies that a change names, in the records of the run that it changes."""

    def __init__(self, header: Header, change: Change, copies: CopyNames) -> None:
        self._header = header
        self._change = change
        self._copies = copies
        self._wanted = {copy for copy, _ in changed_copies(change)}
        self._wanted_sends = {send for send, _ in self._wanted}
        self._sends: dict[int, Send] = {}
        self._fates: dict[Copy, Deliver | Drop] = {}
        self._last_send = 0

    def observe(self, record: Record) -> None:
        """Take the run's next record."""
        if type(record) is Send:
            self._last_send = record.id
            if record.id in self._wanted_sends:
                self._sends[record.id] = record
        elif isinstance(record, Deliver | Drop) and not record.duplicate:
            copy = record.id, record.node
            if copy in self._wanted:
                self._fates[copy] = record

    def names(self, trace_name: str) -> dict[Copy, CopyName]:
        """After the run, each copy's name. Raises InputError for one that cannot be changed so."""
        for (send, receiver), fate in changed_copies(self._change):
            if obstacle := self._obstacle(send, receiver, fate):
                raise InputError(f"{trace_name}: cannot {fate} {send}:{receiver}: {obstacle}")
        return {(send, to): self._copies.of(self._sends[send], to) for send, to in self._wanted}

    def _obstacle(self, number: int, receiver: int, fate: Fate) -> str | None:
        send = self._sends.get(number)
        if send is None:
            known = f"its sends are 1 to {self._last_send}" if self._last_send else "it has none"
            return f"there is no send {number} in the trace; {known}"
        what = f"send {number} ({shown(send.type)})"
        if receiver not in send.to:
            nodes = ", ".join(map(str, send.to[:_MOST_LISTED]))
            more = " and others" if send.to[_MOST_LISTED:] else ""
            return f"{what} has no copy for node {receiver}; it went to node {nodes}{more}"
        met = self._fates.get((number, receiver))
        if met is None:
            return f"that copy of {what} was still in flight when the run ended"
        if met.event == fate:
            had = "delivered" if fate == "deliver" else "lost"
            listing = "d2dsim replay --messages lists the fates"
            return f"that copy of {what} was already {had}, at {met.t_ns / 1e6:.9g} ms; {listing}"
        return self._fault_obstacle(send, met) if isinstance(met, Drop) else None

    def _fault_obstacle(self, send: Send, drop: Drop) -> str | None:
        number = FaultLosses(self._header).fault_in_the_way(drop, send.node, send.t_ns)
        if number is None:
            return None
        fault = self._header.scenario.fault[number]
        return (
            f"a scripted {fault.kind} of node {fault.link} stops it. Move that "
            f"fault with --set fault.{number + 1}.start_ms=MS, or take all away with --set fault=[]"
        )


class FateChanger:
    """Stands between a channel and the wire, and gives named copies their new fates.

    `met` has the names of those that have met them.
    """

    def __init__(self, header: Header, fates: dict[CopyName, Fate], copies: CopyNames) -> None:
        self.met: set[CopyName] = set()
        self._fates = fates
        self._copies = copies
        self._fault_losses = FaultLosses(header)

    def attach(self, medium: Medium) -> None:
        """Take the wire's place in a medium, before its channel is made."""
        self._medium = medium
        self._wire_arrive = medium.arrive
        self._wire_lose = medium.lose
        if self._fates:
            medium.arrive = self._arrive
            medium.arrive_again = self._arrive_again
            medium.lose = self._lose

    def _arrive(self, frame: Send, receivers: Sequence[int], duplicate: bool = False) -> None:
        if "drop" not in [self._fate_of(frame, node) for node in receivers]:
            self._wire_arrive(frame, receivers, duplicate)
            return
        # The wire first drops the copies whose receivers are cut off, and that order is to stay.
        now_ns = self._medium.env.now
        in_order = sorted(receivers, key=lambda node: not self._medium.outages.cause(node, now_ns))
        for fate, nodes in self._by_fate(frame, in_order):
            if fate == "drop":
                self._wire_lose(frame, (nodes, REASON), duplicate)
            else:
                self._wire_arrive(frame, nodes, duplicate)

    def _arrive_again(self, frame: Send, receivers: Sequence[int]) -> None:
        self._arrive(frame, receivers, duplicate=True)

    def _lose(self, frame: Send, loss: tuple[Sequence[int], str], duplicate: bool = False) -> None:
        receivers, reason = loss
        for fate, nodes in self._by_fate(frame, receivers):
            if fate == "deliver" and not (duplicate or self._is_fault(frame, nodes[0], reason)):
                self._wire_arrive(frame, nodes)
            else:
                self._wire_lose(frame, (nodes, reason), duplicate)

    def _by_fate(
        self, frame: Send, receivers: Sequence[int]
    ) -> Iterator[tuple[Fate | None, list[int]]]:
        """The receivers in their order, in groups that are to have one fate. None leaves it be."""
        for fate, nodes in groupby(receivers, lambda node: self._fate_of(frame, node)):
            yield fate, list(nodes)

    def _fate_of(self, frame: Send, receiver: int) -> Fate | None:
        name = self._copies.of(frame, receiver)
        if name in self._fates:
            self.met.add(name)
        return self._fates.get(name)

    def _is_fault(self, frame: Send, receiver: int, reason: str) -> bool:
        """Whether a scripted fault kept the frame off the air."""
        drop = Drop(self._medium.env.now, receiver, frame.id, reason)
        return self._fault_losses.fault_behind(drop, frame.node, frame.t_ns) is not None
