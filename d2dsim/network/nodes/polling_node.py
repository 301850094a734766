"""The microBS as the host of a role that polls links."""

from d2dsim.network.clock import Waiting, to_ns
from d2dsim.network.nodes.node import Node, Parts, Processor
from d2dsim.network.nodes.polling import Poller, Replies
from protocols.core.actions import Announce, Collect, Command
from protocols.core.messages import Pass


class PollingNode(Node):
    """The microBS on one block, or on `CELL_WIDE`."""

    def __init__(
        self, parts: Parts, processor: Processor, block: int, links: tuple[int, ...]
    ) -> None:
        super().__init__(parts, 0, block, processor)
        parts.wire.connect_center(self, block)
        self.poller = Poller(parts.context, parts.wire, block, links)
        self._compute_ns = to_ns(parts.context.scenario.compute.center_ms)

    def _collect(self, action: Collect) -> Replies:
        return self._round(self.poller.poll("collect", action.request, action.links))

    def _round(self, poll: Replies) -> Replies:
        """Ask for reports, and take the time to act on them. A link that passes gives none."""
        rounds = self.poller.rounds
        replies = yield from poll
        if self._compute_ns and self.poller.rounds > rounds:
            yield self.compute(self._compute_ns)
        if Pass not in map(type, replies.values()):  # The usual case, and no copy is needed.
            return replies
        return {link: reply for link, reply in replies.items() if type(reply) is not Pass}

    def _command(self, action: Command) -> Waiting[set[int]]:
        return set((yield from self.poller.poll("order", action.orders, None)))

    def _announce(self, action: Announce) -> Waiting[set[int]]:
        return set((yield from self.poller.poll("announce", action.notice, action.links)))

    OVER_TIME = {Collect: _collect, Command: _command, Announce: _announce}
