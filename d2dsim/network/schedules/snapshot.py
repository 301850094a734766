"""A snapshot: one negotiation among all the links of a block."""

from collections.abc import Iterator

from d2dsim.network.clock import Waiting
from d2dsim.network.negotiation import Negotiation
from d2dsim.network.nodes.center import CenterNode
from d2dsim.network.nodes.node import Node
from d2dsim.network.outcomes import EndedNegotiation, SentOrder
from protocols.core.mechanism import Outcome
from protocols.core.membership import EVERY_POLL
from protocols.negotiation import negotiate

_MOST_NAMED = 5


class Snapshot:
    """The schedule of one block. `process` ends when the microBS's role does."""

    def __init__(self, center: CenterNode) -> None:
        self.center = center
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
        center, stuck = self.center, list(self.running())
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
        return self.center.as_ended(frozenset(self.center.market.links))

    def unacknowledged(self) -> dict[int, SentOrder]:
        """The orders that are in doubt."""
        return self.center.unacknowledged()

    def _run(self) -> Waiting[None]:
        center = self.center
        for link in center.market.links:
            center.links[link - 1].prepare(EVERY_POLL)
        if center.market.links and center.stages[-1].center:
            yield from center.negotiate(negotiate(center.market, center.stages, center.settings))
