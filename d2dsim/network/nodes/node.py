"""What the microBS and a link have in common: each takes frames, and carries out a role."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, ClassVar

import simpy

from d2dsim.network.channels.medium import Medium
from d2dsim.network.clock import Alarm, Clock, Phase, Returned, Waiting
from d2dsim.network.nodes.draws import Draws
from d2dsim.trace import records
from protocols.core.actions import Choose, Note, Role


class Node(simpy.Process, ABC):
    """A SimPy process that waits for frames. Its `id` is 0 for the microBS."""

    env: Clock
    _draw_source: Draws

    def __init__(self, medium: Medium, node: int, block: int) -> None:
        super().__init__(medium.env, self._listen(medium))
        self.id, self.block_id = node, block
        self.draws = 0
        """How often its roles chose among two things or more."""
        self._medium, self._sink = medium, medium.sink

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
                raise TypeError(f"a microBS role yielded {action!r}, which is not an action")

    def compute(self, duration_ns: int, cause: int | None = None) -> Alarm:
        """Take time to work something out, after whatever the node is working on already."""
        now, busy_until_ns = self.env.now, self._medium.busy_until_ns
        start_ns = max(now, busy_until_ns[self.id])
        end_ns = busy_until_ns[self.id] = start_ns + duration_ns
        if self._sink:
            self._sink(records.Compute(now, self.id, start_ns, end_ns, cause, self.block_id))
        return Alarm(self.env, end_ns - now, Phase.NODE)

    def _listen(self, medium: Medium) -> Waiting[None]:
        mailbox = medium.mailbox
        while True:
            self.receive((yield mailbox))

    def _note(self, note: Note) -> None:
        if self._sink:
            values = self._medium.frozen(note.values)
            self._sink(records.Note(self.env.now, self.id, note.name, values, self.block_id))

    def _choose(self, choose: Choose) -> int:
        if choose.among < 1:
            raise ValueError(f"Choose({choose.among}) leaves nothing to choose from")
        choice = self._draw_source.choose(choose.among)
        self.draws += choose.among > 1
        if self._sink:
            self._sink(records.Draw(self.env.now, self.id, choose.among, choice, self.block_id))
        return choice

    AT_ONCE: ClassVar[Mapping[type, Callable[[Any, Any], object]]] = {Note: _note, Choose: _choose}
    OVER_TIME: ClassVar[Mapping[type, Callable[[Any, Any], Waiting[object]]]] = {}
    """The actions that a role of this kind of node may yield, each with the method that does it."""
