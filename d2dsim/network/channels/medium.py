"""The interface of a control channel, and the medium that it is given to work with."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import ClassVar

from d2dsim.network.channels.meter import Meter
from d2dsim.network.clock import ArrivalQueue
from d2dsim.network.context import Context
from d2dsim.network.presence import Presence
from d2dsim.network.sensor import Sensor
from d2dsim.network.wire import Wire
from d2dsim.random_streams import LinkStreams
from d2dsim.trace.records import Send
from d2dsim.world.world import World


class Medium:
    """A channel's view of a run: the cell that it works in, and the wire that it delivers to.

    Only channels get it. Users' channels know it by these names, so they stay.
    """

    def __init__(
        self,
        context: Context,
        world: World,
        wire: Wire,
        presence: Presence,
        sensor: Sensor,
        meter: Meter,
    ) -> None:
        self.env = context.env
        self.scenario = context.scenario
        self.cell = context.cell
        self.world = world
        self.present = presence.on_block
        self.gain_to_bs = sensor.gain_to_bs
        self.on_sounding = sensor.on_sounding
        self.outages = wire.outages
        self.at = ArrivalQueue(context.env).at
        self.arrive = wire.arrive
        self.arrive_again = wire.arrive_again
        self.lose = wire.lose
        self.account = meter.account


class Channel(ABC):
    """A model of the control channel. It must deliver or drop every copy of a frame once."""

    reads: ClassVar[tuple[str, ...] | None] = None
    """The keys of `[channel]` that it reads, so that idle keys get a warning. None means that it
    may read any key of the scenario."""
    has_spectrum = False
    """Whether its frames take resource blocks, on the noise and the paths of the cell."""

    def __init__(self, medium: Medium) -> None:
        self.medium = medium
        self.settings = medium.scenario.channel

    @cached_property
    def uniforms(self) -> Callable[[int], tuple[float, ...]]:
        """`uniforms(link)` gives the next four numbers from [0, 1) in that link's own stream."""
        return LinkStreams(self.medium.scenario.seed, "channel").take

    @abstractmethod
    def carry(self, frame: Send) -> None:
        """Decide the fate of a frame, just sent by `frame.node`, at each node of `frame.to`."""

    @abstractmethod
    def timeout_ns(self, requests: Sequence[Send], reply_bytes: int) -> int:
        """How long to wait for replies of about this size to requests that were just sent.

        The answer must depend on nothing but the arguments and the scenario, for replay's sake.
        """

    def queue_ms(self, sender: int) -> float:
        """How long a frame that this node sent now would wait behind others."""
        return 0.0

    def deliver(self, frame: Send, receiver: int, delay_ns: float) -> None:
        """Let a copy arrive after a delay."""
        self.medium.at(self._after(delay_ns), self.medium.arrive, frame, (receiver,))

    def drop(self, frame: Send, receiver: int, delay_ns: float, reason: str) -> None:
        """Lose a copy. The trace shows it after the delay, when it would have arrived."""
        self.medium.at(self._after(delay_ns), self.medium.lose, frame, ((receiver,), reason))

    def _after(self, delay_ns: float) -> int:
        if not delay_ns >= 0:
            raise ValueError(f"a channel cannot delay a frame by {delay_ns} ns")
        return self.medium.env.now + round(delay_ns)
