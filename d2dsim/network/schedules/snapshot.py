"""A snapshot: one negotiation among all the links of a block."""

from d2dsim.network.clock import Waiting
from d2dsim.network.negotiation import Negotiation
from d2dsim.network.nodes.center import CenterNode
from d2dsim.network.outcomes import EndedNegotiation, SentOrder
from protocols.negotiation import negotiate

_EVERY_POLL = range(1, 2**32)


class Snapshot:
    """The schedule of one block. `process` ends when its negotiation does."""

    def __init__(self, center: CenterNode) -> None:
        self.center = center
        center.open(Negotiation.of(center.block))
        self.process = center.env.process(self._run())

    def last_negotiation(self) -> EndedNegotiation:
        """The negotiation, for the scorer."""
        return self.center.as_ended(frozenset(self.center.market.links))

    def unacknowledged(self) -> dict[int, SentOrder]:
        """The orders that are in doubt."""
        return self.center.unacknowledged()

    def _run(self) -> Waiting[None]:
        center = self.center
        for link in center.market.links:
            node = center.links[link - 1]
            node.prepare(_EVERY_POLL, node.truth.profile.sinr_per_w)
        if center.market.links:
            yield from center.negotiate(negotiate(center.market, center.stages, center.settings))
