"""The interface of a control channel, and the medium that it is given to work with."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from numbers import Real
from typing import ClassVar

from d2dsim.network.channels.meter import Meter
from d2dsim.network.clock import ArrivalQueue
from d2dsim.network.context import Context
from d2dsim.network.presence import Presence
from d2dsim.network.sensor import Sensor
from d2dsim.network.wire import Wire
from d2dsim.random_streams import LinkStreams, Uniforms
from d2dsim.trace.records import Cost, Send
from d2dsim.world.cell import Link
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
        self.charge = meter.charge
        self.scored_from_ns = meter.scored_from_ns
        self.sink = context.sink
        self._unmanaged = presence.unmanaged
        self._mechanism = context.mechanism
        self._format = wire.format
        self._has_messages = bool(context.mechanism.center or context.mechanism.messages)

    @property
    def signalling_links(self) -> list[Link]:
        """The links that may ever send a frame."""
        may_get_a_block = self.scenario.assignment is not None
        if not (self._has_messages or may_get_a_block):
            return []
        links = (link for link in self.cell.links if link.block or may_get_a_block)
        return [link for link in links if link.id not in self._unmanaged]

    @cached_property
    def unasked_bytes(self) -> int:
        """The longest frame of a fixed size that a link's role may send unasked, or 0 if none."""
        kinds = self._mechanism.messages if self._mechanism.links_may_run else ()
        return max((self._format.fixed_size(kind) or 0 for kind in kinds), default=0)

    def streams(self, purpose: str) -> Uniforms:
        """A stream of random numbers for each link. Every built-in channel draws from these."""
        return LinkStreams(self.scenario.seed, purpose).take


class _Now:
    """Reads the time. Unlike a property, it gives way to a channel's own attribute of that name."""

    def __get__(self, channel: "Channel", _owner: type) -> int:
        return channel.medium.env.now if channel is not None else 0


class Channel(ABC):
    """A model of the control channel. It must deliver or drop every copy of a frame once."""

    reads: ClassVar[tuple[str, ...] | None] = None
    """The keys of `[channel]` that it reads, so that idle keys get a warning. None means that it
    may read any key of the scenario."""
    has_spectrum = False
    """Whether it charges for resource blocks, so that results have figures net of signalling."""
    now_ns = _Now()
    """The simulated time."""

    def __init__(self, medium: Medium) -> None:
        self.medium = medium
        self.settings = medium.scenario.channel

    @cached_property
    def uniforms(self) -> Callable[[int], tuple[float, ...]]:
        """`uniforms(link)` gives the next four numbers from [0, 1) in that link's own stream."""
        take = self.medium.streams("channel")
        return lambda link: take(link, None)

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

    def later(self, delay_ns: float, function: Callable[..., object], *arguments: object) -> None:
        """Call a function after a delay, such as to decide a frame's fate only then."""
        self.medium.at(self._after(delay_ns), _call, function, arguments)

    def charge(
        self,
        node: int,
        *,
        block_slots: float = 0.0,
        energy_j: float = 0.0,
        airtime_ns: float = 0,
        purpose: str = "frames",
    ) -> None:
        """Charge a node for its use of the radio now. A block-slot is 180 kHz for 1 ms."""
        amounts = (block_slots, energy_j, airtime_ns)
        if not all(isinstance(each, Real) and 0 <= each < math.inf for each in amounts):
            raise ValueError(f"a channel's charges are finite and 0 or more, not {amounts}")
        if node not in range(len(self.medium.cell.links) + 1):
            raise ValueError(f"a channel cannot charge node {node!r}; the microBS is 0")
        now = self.medium.env.now
        spent = float(block_slots), float(energy_j), round(airtime_ns)
        self.medium.charge(Cost(now, int(node), str(purpose), now, *spent))

    def on_run_end(self) -> None:  # noqa: B027 (most channels have nothing left to do)
        """Charge whatever is still to be charged. It is called once, before the run is scored."""

    def _after(self, delay_ns: float) -> int:
        if not delay_ns >= 0:
            raise ValueError(f"a channel cannot delay a frame by {delay_ns} ns")
        return self.medium.env.now + round(delay_ns)


def _call(function: Callable[..., object], arguments: tuple[object, ...]) -> None:
    function(*arguments)
