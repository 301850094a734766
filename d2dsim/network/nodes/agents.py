"""Links that are steered from outside the run, as learning agents steer them.

An action is an input like a measurement. It comes through the sensor, so that the trace
replays with no agent.
"""

from abc import abstractmethod
from collections.abc import Mapping, Sequence

from d2dsim.network.clock import Alarm, Clock, Phase, Waiting
from d2dsim.network.nodes.link import LinkNode
from d2dsim.network.sensor import Sensor
from d2dsim.time_grid import TimeGrid
from d2dsim.trace.records import Actions, Send
from protocols.link.strategy import scale
from protocols.link.worth import Worth, worth_of


class AgentNode(LinkNode):
    """A link that takes an action in each period."""

    heard_price = 0.0
    """The last price in a message that reached it from the microBS."""

    @abstractmethod
    def act(self, action: float) -> None:
        """Go by this action until the next."""


class PowerAgent(AgentNode):
    """A link that sets its own power. It takes no part in the protocol, and needs no lease."""

    def act(self, action: float) -> None:
        self.transmitter.set_power(action * self._context.scenario.radio.max_power_w, self.env.now)

    def prepare(self, polls: range) -> None:
        """Start nothing, since it has no role."""


class ReportAgent(AgentNode):
    """A link that follows the protocol, from a multiple of its valuation."""

    _factor = 1.0

    def act(self, action: float) -> None:
        self._factor = action

    def receive(self, frame: Send) -> None:
        price = getattr(frame.payload, "price", None)
        if isinstance(price, float) and not frame.node and self.membership.present:
            self.heard_price = price
        super().receive(frame)

    def _valuation(self) -> Worth:
        belief = self.knowledge.belief
        if self._factor == 1:
            return belief
        return worth_of(scale(belief.profile, 1, factor=self._factor), belief.conventions)


AGENT_NODES: Mapping[str, type[AgentNode]] = {"power": PowerAgent, "report": ReportAgent}


class Steering:
    """Hands `actions` to their links as each period starts: after its arrivals, before all else."""

    def __init__(
        self, env: Clock, sensor: Sensor, links: Sequence[LinkNode], periods: TimeGrid
    ) -> None:
        self.nodes = {node.id: node for node in links if isinstance(node, AgentNode)}
        self.actions: Mapping[int, float] = {}
        """By link, for the next period that starts."""
        self._env = env
        self._sensor = sensor
        env.start(self._run(periods))

    def _run(self, periods: TimeGrid) -> Waiting[None]:
        yield Alarm(self._env, 0, Phase.NODE)
        while True:
            taken = self._sensor.measure(Actions, 0, self._take)
            for link, action in zip(taken.links, taken.values, strict=True):
                self.nodes[link].act(action)
            yield Alarm(self._env, periods.next_after(self._env.now) - self._env.now, Phase.NODE)

    def _take(self) -> Actions:
        return Actions(self._env.now, 0, tuple(self.actions), tuple(self.actions.values()))
