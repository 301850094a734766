"""What joins the nodes: it numbers, sizes, counts and traces every send and every copy.

A `Channel` decides only when each copy arrives, or that it does not.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Protocol, TypeVar

import simpy

from d2dsim.network.channels.arrival_queue import ArrivalQueue
from d2dsim.network.channels.faults import Outages
from d2dsim.network.clock import Clock, Mailbox, to_ns
from d2dsim.network.outcomes import LinkStatus
from d2dsim.random_streams import LinkStreams
from d2dsim.trace.records import Air, Deliver, Drop, Header, Record, Send, Sink
from d2dsim.versions import corrections_after
from d2dsim.world.units import from_db
from d2dsim.world.world import World
from protocols.core import wire
from protocols.core.membership import CELL_WIDE
from protocols.core.messages import Message

Values = TypeVar("Values")
Measured = TypeVar("Measured", bound=Record)


class Probe(Protocol):
    """Gives the record of what a node measures now: from `take`, or in a replay from the trace."""

    def __call__(
        self, kind: type[Measured], t_ns: int, node: int, take: Callable[[], Measured], /
    ) -> Measured: ...


@dataclass
class Charged:
    """The use of the radio that the net figures count: all that starts from a time on."""

    from_ns: int
    block_slots: int = 0
    energy_j: float = 0.0


class Medium:
    """The control plane of one cell. A frame is its own `Send` record."""

    channel: "Channel"

    def __init__(
        self,
        env: Clock,
        header: Header,
        message_types: Sequence[type[Message]],
        sink: Sink | None,
        probe: Probe | None = None,
    ) -> None:
        self.env = env
        self.scenario = scenario = header.scenario
        self.cell = cell = header.cell
        self.uncorrected = {each.name for each in corrections_after(header.version)}
        self.sink = sink
        self.world = World(scenario, cell)
        self.present = {
            block.id: tuple(link for link in block.links if cell.links[link - 1].is_present(0.0))
            for block in cell.blocks
        }
        """The links that are on each block now."""
        self.block_of = [CELL_WIDE, *(link.block or CELL_WIDE for link in cell.links)]
        """Each link's block, by id. One that is assigned a block has no other afterwards."""
        agents = header.agents
        self.unmanaged = frozenset(agents.links if agents and agents.action == "power" else ())
        """The links that are on the air but take no part in the protocol."""
        self.on_status: list[Callable[[LinkStatus], None]] = []
        self.gain_to_bs = [0.0, *(from_db(link.bs_gain_db) for link in cell.links)]
        """Each link's mean gain to the microBS, by id, as it was last sounded."""
        self.on_sounding: list[Callable[[Sequence[int]], None]] = []
        self.on_arrival: list[Callable[[int, int], None]] = []
        """Each is called with the block and the id of a link that has just come."""
        self._came = {(block, link) for block, links in self.present.items() for link in links}
        self.self_timed = False
        """Whether any role has kept its own time. `actions` counts theirs in one millisecond."""
        self.actions = self.actions_ms = 0
        self._probe = probe
        self.at = ArrivalQueue(env).at
        self.outages = Outages(scenario.fault) if scenario.fault else None
        self.mailbox = Mailbox(env)
        self.links: list[simpy.Process] = []
        self.centers: dict[int, simpy.Process] = {}
        """The nodes that wait on the mailbox: the links in order, and the microBS by block."""
        self.power_w = [0.0] * (len(cell.links) + 1)
        """What each link has on air, by id."""
        self.sent = self.bytes = self.delivered = self.lost = self.duplicates = self.airtime_ns = 0
        self.cell_wide_sent = self.cell_wide_bytes = 0
        """The part of `sent` and `bytes` that is for assignments."""
        self.copies = 0
        """The receivers of all sends so far, not counting the channel's duplicates."""
        self.energy_j = [0.0] * (len(cell.links) + 1)
        self.block_slots = 0
        self.charged = Charged(to_ns(scenario.timeline.warmup_ms) if scenario.timeline else 0)
        self.busy_until_ns = [0] * (len(cell.links) + 1)
        """When each node will have finished computing."""
        self.crashed: set[int] = set()
        self._allowed = message_types
        self._types: dict[type[Message], tuple[str, int | None]] = {}

    @property
    def in_flight(self) -> int:
        """The copies that have been neither delivered nor lost."""
        return self.copies + self.duplicates - self.delivered - self.lost

    def taking_part(self, block: int) -> list[int]:
        """The links on a block now that follow the protocol."""
        return [link for link in self.present[block] if link not in self.unmanaged]

    def has_come(self, block: int, link: object) -> bool:
        """Whether this is the id of a link that is on the block, or has been."""
        return isinstance(link, Hashable) and (block, link) in self._came

    def measure(self, kind: type[Measured], node: int, take: Callable[[], Measured]) -> Measured:
        """Ask the world, which only `take` may do, and put the answer in the trace for replay."""
        record = self._probe(kind, self.env.now, node, take) if self._probe else take()
        if self.sink:
            self.sink(record)
        return record

    def sound(self, links: Sequence[int], gain_to_bs: Sequence[float]) -> None:
        """Let the control channel follow these links to their new gains."""
        for link, gain in zip(links, gain_to_bs, strict=True):
            self.gain_to_bs[link] = gain
        for follow in self.on_sounding:
            follow(links)

    def set_present(self, block: int, link: int, present: bool) -> None:
        """Put a link among those that are on its block now, or take it out."""
        if block and (link in self.present[block]) != present:
            self.present[block] = tuple(sorted({*self.present[block]} ^ {link}))
            self._came.add((block, link))

    def frozen(self, values: Values) -> Values:
        """What a role handed over, safe from its later changes. Built-in roles make none."""
        return values

    def send(
        self,
        node: int,
        to: tuple[int, ...],
        block: int,
        seq: int,
        message: Message,
        attempt: int,
        cause: int | None = None,
        cast: wire.Cast = "unicast",
    ) -> Send:
        """Hand a message to the channel."""
        try:
            name, size = self._types[type(message)]
        except KeyError:
            name, size = self._types[type(message)] = self._describe(message)
        if size is None:
            size = wire.size_of(message)
        if cast == "multicast":
            size += wire.bitmap_size(to)
        self.sent = number = self.sent + 1
        self.bytes += size
        if not block:
            self.cell_wide_sent += 1
            self.cell_wide_bytes += size
        self.copies += len(to)
        now = self.env.now
        frame = Send(now, node, number, name, size, to, seq, message, cause, attempt, block, cast)
        if self.sink:
            self.sink(frame)
        self.channel.carry(frame)
        return frame

    def _describe(self, message: Message) -> tuple[str, int | None]:
        """Check the first message of a type, and give the type's name and its size if fixed."""
        if type(message) not in self._allowed:
            raise TypeError(f"{message!r} is not among its Mechanism's messages") from None
        wire.size_of(message)
        return wire.name_of(type(message)), wire.fixed_size(type(message))

    def arrive(self, frame: Send, receivers: Sequence[int], duplicate: bool = False) -> None:
        """Deliver copies now, unless the sender was cut off at sending or the receiver is now."""
        if self.outages:
            if self.outages.covers(frame.node, frame.t_ns):
                return self.lose(frame, (receivers, "outage"), duplicate)
            if cut_off := [node for node in receivers if self.outages.covers(node, self.env.now)]:
                self.lose(frame, (cut_off, "outage"), duplicate)
                receivers = sorted({*receivers} - {*cut_off})
        self.delivered += len(receivers)
        if duplicate:
            self.duplicates += len(receivers)
        sink = self.sink
        put = self.mailbox.put
        now = self.env.now if sink else 0
        for node in receivers:
            if sink:
                sink(Deliver(now, node, frame.id, duplicate))
            put(self.links[node - 1] if node else self.centers[frame.block], frame)
        return None

    def arrive_again(self, frame: Send, receivers: Sequence[int]) -> None:
        """Deliver second copies now."""
        self.arrive(frame, receivers, duplicate=True)

    def lose(self, frame: Send, loss: tuple[Sequence[int], str], duplicate: bool = False) -> None:
        """Drop copies now. `loss` is their receivers and the reason."""
        receivers, reason = loss
        self.lost += len(receivers)
        if duplicate:
            self.duplicates += len(receivers)
        if self.sink:
            for node in receivers:
                self.sink(Drop(self.env.now, node, frame.id, reason, duplicate))

    def account(self, frame: Send, air: Air) -> None:
        """Count one use of the radio."""
        self.airtime_ns += air.air_ns
        self.block_slots += air.block_slots
        self.energy_j[frame.node] += air.energy_j
        listeners = [node for node in frame.to if node not in self.crashed]
        for node in listeners:
            self.energy_j[node] += air.receive_energy_j
        if air.start_ns >= self.charged.from_ns:
            self.charged.block_slots += air.block_slots
            self.charged.energy_j += air.energy_j + len(listeners) * air.receive_energy_j
        if self.sink:
            self.sink(air)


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
