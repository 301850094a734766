"""What the microBS and a link have in common: each takes frames, and carries out a role."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, NamedTuple

import simpy

from d2dsim.errors import shown
from d2dsim.network.clock import Alarm, Clock, Mailbox, Phase, Returned, Waiting
from d2dsim.network.context import Context
from d2dsim.network.nodes.activity import Watchdog
from d2dsim.network.nodes.draws import Draws, NewDraws
from d2dsim.network.presence import Presence
from d2dsim.network.sensor import Sensor
from d2dsim.network.wire import Wire
from d2dsim.trace import records
from protocols.core.actions import Choose, Note, Receive, Received, Role, Sleep, Transmit
from protocols.core.membership import NO_POLL
from protocols.core.wire import Cast


class Parts(NamedTuple):
    """The parts of a run that a node stands on. Its helpers get only those that they use."""

    context: Context
    wire: Wire
    presence: Presence
    sensor: Sensor
    watchdog: Watchdog
    new_draws: NewDraws


class Processor:
    """A node's computer, which does one thing at a time. The microBS has one for all its blocks."""

    busy_until_ns = 0


class Node(simpy.Process, ABC):
    """A SimPy process that waits for frames. Its `id` is 0 for the microBS."""

    env: Clock
    _draws: Draws

    def __init__(self, parts: Parts, node: int, block: int, processor: Processor) -> None:
        super().__init__(parts.context.env, self._listen(parts.wire.mailbox))
        self.id = node
        self.block_id = block
        self.activity = parts.watchdog.idle
        """The inbox and the timer of the running role."""
        self.used_randomness = False
        """Whether a role of its has chosen among two things or more."""
        self._parts = parts
        self._context = parts.context
        self._wire = parts.wire
        self._sink = parts.context.sink
        self._processor = processor

    @abstractmethod
    def receive(self, frame: records.Send) -> None:
        """Take a frame from the channel."""

    def carry_out(self, role: Role[Returned]) -> Waiting[Returned]:
        """Do each action that a role yields, and send it the result, until it returns."""
        result: object = None
        while True:
            try:
                action = role.send(result)
            except StopIteration as stop:
                returned: Returned = stop.value
                return returned
            if at_once := self.AT_ONCE.get(type(action)):
                result = at_once(self, action)
            elif over_time := self.OVER_TIME.get(type(action)):
                result = yield from over_time(self, action)
            else:
                whose = "a link's" if self.id else "a microBS"
                raise TypeError(f"{whose} role yielded {action!r}, which is not an action for it")

    def compute(
        self, duration_ns: int, cause: int | None = None, block: int | None = None
    ) -> Alarm:
        """Take time to work something out, after whatever the node is working on already."""
        block = self.block_id if block is None else block
        now = self.env.now
        start_ns = max(now, self._processor.busy_until_ns)
        end_ns = start_ns + duration_ns
        self._processor.busy_until_ns = end_ns
        if self._sink:
            self._sink(records.Compute(now, self.id, start_ns, end_ns, cause, block))
        return Alarm(self.env, end_ns - now, Phase.NODE)

    def _listen(self, mailbox: Mailbox) -> Waiting[None]:
        receive = self.receive
        while True:
            receive((yield mailbox))

    def _note(self, note: Note) -> None:
        if self._sink:
            values = self._wire.frozen(note.values)
            self._sink(records.Note(self.env.now, self.id, note.name, values, self.block_id))

    def _choose(self, choose: Choose) -> int:
        if choose.among < 1:
            raise ValueError(f"Choose({choose.among}) leaves nothing to choose from")
        choice = self._draws.choose(choose.among)
        self.used_randomness |= choose.among > 1
        if self._sink:
            self._sink(records.Draw(self.env.now, self.id, choose.among, choice, self.block_id))
        return choice

    def _sleep(self, sleep: Sleep) -> Waiting[None]:
        yield from self.activity.wait(sleep.ms, for_message=False)

    def _receive(self, receive: Receive) -> Waiting[Received | None]:
        frame = yield from self.activity.wait(receive.timeout_ms, for_message=True)
        return Received(frame.node, frame.payload) if frame else None

    def _transmit(self, transmit: Transmit) -> None:
        """Send a role's own message, once."""
        activity = self.activity
        message = transmit.message
        if not any(type(message) in stage.messages for stage in self._context.stages):
            raise activity.error(f"transmits {shown(message)}, which is not a message of its own")
        to, cast = self._everyone() if transmit.to is None else self._only(transmit.to)
        activity.count_step(max(len(to), 1))
        activity.check_channel(self.id)
        if to:
            self._wire.send(self.id, to, self.block_id, NO_POLL, message, 1, None, cast)

    def _everyone(self) -> tuple[tuple[int, ...], Cast]:
        """The receivers of a frame for all the others on the block."""
        links = [k for k in self._parts.presence.taking_part(self.block_id) if k != self.id]
        return ((0, *links) if self._context.mechanism.center else tuple(links)), "broadcast"

    def _only(self, node: Any) -> tuple[tuple[int, ...], Cast]:
        """One receiver. A link that has left is still one, since no sender can know in time."""
        if node == self.id:
            problem = "itself"
        elif node == 0:
            problem = "" if self._context.mechanism.center else "the microBS, which takes no part"
        else:
            known = self._parts.presence.has_come(self.block_id, node)
            problem = "" if known else f"{shown(node)}, which is not a link on its block"
        if problem:
            raise self.activity.error(f"transmits to {problem}")
        return (int(node),), "unicast"

    AT_ONCE: ClassVar[Mapping[type, Callable[[Any, Any], object]]] = {Note: _note, Choose: _choose}
    OVER_TIME: ClassVar[Mapping[type, Callable[[Any, Any], Waiting[object]]]] = {
        Sleep: _sleep,
        Receive: _receive,
    }
    """The actions that a role of this kind of node may yield, each with the method that does it."""
