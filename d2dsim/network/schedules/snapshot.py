"""A snapshot: one negotiation among all the links of a block, after any assignment."""

from collections.abc import Iterator
from functools import partial

from d2dsim.network.admission.assigner import SnapshotAssigner
from d2dsim.network.channels.medium import Medium
from d2dsim.network.clock import Waiting
from d2dsim.network.negotiation import Negotiation
from d2dsim.network.nodes.center import CenterNode
from d2dsim.network.nodes.measuring import measure_block
from d2dsim.network.nodes.node import Node
from d2dsim.network.outcomes import EndedNegotiation, SentOrder
from d2dsim.trace.records import Sounding
from protocols.core.mechanism import Outcome
from protocols.core.membership import EVERY_POLL
from protocols.negotiation import negotiate

_MOST_NAMED = 5


class Snapshot:
    """The schedule of one block. `process` ends when the microBS's role does."""

    def __init__(
        self, medium: Medium, center: CenterNode, assigner: SnapshotAssigner | None
    ) -> None:
        self.center = center
        self._medium = medium
        self._assigner = assigner
        center.open(Negotiation.of(center.block))
        self.process = center.env.start(self._run())

    def running(self) -> Iterator[Node]:
        """The nodes whose roles have not returned."""
        if self.center.activity.running:
            yield self.center
        links = (self.center.links[link - 1] for link in self.center.market.links)
        yield from (link for link in links if link.acts_alone and link.activity.running)

    def conclude(self) -> None:
        """End a block whose roles keep their own time, when none of them can go on."""
        center = self.center
        stuck = list(self.running())
        if stuck and (center in stuck or not center.stages[-1].center):
            names = [f"link {node.id}" if node.id else "the microBS" for node in stuck]
            who = ", ".join(names[:_MOST_NAMED]) + (" and more" if names[_MOST_NAMED:] else "")
            reason = f"no role can go on: {who} would wait for ever for a message"
            center.end(Outcome("not_converged", reason))
        elif center.market.links and not center.stages[-1].center:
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
        center = self.center
        if self._assigner:
            yield self._assigner.first
            self._open_among(self._assigner.admitted_to(center.block.id))
        for link in center.market.links:
            center.links[link - 1].prepare(EVERY_POLL)
        if center.market.links and center.stages[-1].center:
            yield from center.negotiate(negotiate(center.market, center.stages, center.settings))

    def _open_among(self, admitted: tuple[int, ...]) -> None:
        """Begin with the links that are known to have the block, on the channels that it gives."""
        medium = self._medium
        center = self.center
        if not (present := medium.present[center.block.id]):
            center.end(center.outcome)
            return
        center.take_in(present)
        take = partial(measure_block, medium, center.block, Sounding)
        center.follow_sounding(medium.measure(Sounding, 0, take))
        center.listen()
        center.poller.restart(admitted, len(admitted))
        center.open(Negotiation.of(center.block)._replace(links=admitted))
        if not admitted:
            center.end(Outcome("no_trade", "no link acknowledged its grant of the block"))
