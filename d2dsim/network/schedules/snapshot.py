"""A snapshot: one negotiation among all the links of a block, after any assignment."""

from collections.abc import Iterator

from d2dsim.network.admission.assigner import SnapshotAssigner
from d2dsim.network.clock import Waiting
from d2dsim.network.context import Context
from d2dsim.network.negotiation import Negotiation
from d2dsim.network.nodes.center import CenterNode
from d2dsim.network.nodes.node import Node
from d2dsim.network.outcomes import EndedNegotiation, SentOrder
from d2dsim.network.presence import Presence
from d2dsim.trace.records import Sounding
from protocols.core.mechanism import Outcome
from protocols.core.membership import EVERY_POLL
from protocols.negotiation import negotiate

_MOST_NAMED = 5


class Snapshot:
    """The schedule of one block. `process` ends when the microBS's role does."""

    def __init__(self, context: Context, center: CenterNode) -> None:
        self.center = center
        self._stages = context.stages
        self._has_center = context.mechanism.center is not None
        center.open(Negotiation.of(center.block))
        self.process = center.env.start(self._run())

    def running(self) -> Iterator[Node]:
        """The nodes whose roles have not returned."""
        if self.center.activity.running:
            yield self.center
        links = (self.center.links[link - 1] for link in self.center.market.links)
        yield from (link for link in links if link.activity.running)

    def conclude(self) -> None:
        """End a block whose roles keep their own time, when none of them can go on."""
        center = self.center
        stuck = list(self.running())
        if stuck and (center in stuck or not self._has_center):
            names = [f"link {node.id}" if node.id else "the microBS" for node in stuck]
            who = ", ".join(names[:_MOST_NAMED]) + (" and more" if names[_MOST_NAMED:] else "")
            reason = f"no role can go on: {who} would wait for ever for a message"
            center.end(Outcome("not_converged", reason))
        elif center.market.links and not self._has_center:
            center.end(Outcome("settled", "every role has returned"))
        elif center.market.links:
            center.end(center.outcome)

    def last_negotiation(self) -> EndedNegotiation:
        """The negotiation, for the scorer."""
        return self.center.as_ended(frozenset(self.center.block.links))

    def unacknowledged(self) -> dict[int, SentOrder]:
        """The orders that are in doubt."""
        return self.center.unacknowledged()

    def _run(self) -> Waiting[None]:
        self.center.let_measure(self.center.market.links)
        yield from self._negotiate()

    def _negotiate(self) -> Waiting[None]:
        center = self.center
        for link in center.market.links:
            center.links[link - 1].prepare(EVERY_POLL)
        if center.market.links and self._has_center:
            yield from center.negotiate(negotiate(center.market, self._stages, center.settings))


class AssignedSnapshot(Snapshot):
    """The same, once the assignment has ended, among the links that it put on the block."""

    def __init__(
        self, context: Context, center: CenterNode, presence: Presence, assigner: SnapshotAssigner
    ) -> None:
        super().__init__(context, center)
        self._presence = presence
        self._assigner = assigner

    def _run(self) -> Waiting[None]:
        yield self._assigner.first
        self._open_among(self._assigner.admitted_to(self.center.block.id))
        yield from self._negotiate()

    def _open_among(self, admitted: tuple[int, ...]) -> None:
        """Begin with the links that are known to have the block, on the channels that it gives."""
        center = self.center
        present = self._presence.on_block[center.block.id]
        if not present:
            center.end(center.outcome)
            return
        center.take_in(present)
        center.sound(Sounding)
        center.listen()
        center.poller.restart(admitted, len(admitted))
        center.open(Negotiation.of(center.block)._replace(links=admitted))
        if not admitted:
            center.end(Outcome("no_trade", "no link acknowledged its grant of the block"))
