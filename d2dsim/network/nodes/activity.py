"""A role that keeps its own time: its inbox, its timer, and the guards against running away."""

import math
from collections import deque
from numbers import Real

from d2dsim.errors import InputError, shown
from d2dsim.network.clock import Alarm, Phase, Waiting, Wake, to_ns
from d2dsim.network.context import Context
from d2dsim.network.wire import Wire
from d2dsim.trace.records import Send

_MOST_UNREAD = 50_000
_MOST_AT_ONCE = 200_000
"""Of actions in a millisecond, and of copies in flight. A large cell gets more."""
_LONGEST_WAIT_MS = 1e12


class Watchdog:
    """What all the roles of a cell have done on their own, and how much of that is too much.

    A role may wake by its timer or transmit `most_steps` times, and a frame may have to wait
    `longest_queue_ms`. A run that has no end but that of its roles needs such limits.
    """

    def __init__(
        self, context: Context, wire: Wire, most_steps: float, longest_queue_ms: float
    ) -> None:
        self.env = context.env
        self.most_steps = most_steps
        self.self_timed = False
        """Whether any role has kept its own time."""
        self.idle = Activity(self, "no role")
        """The activity of a node whose role only answers."""
        self._wire = wire
        self._longest_queue_ms = longest_queue_ms
        self._most_at_once = _MOST_AT_ONCE + 20 * len(context.cell.links) ** 2
        self._millisecond = 0
        self._actions = 0

    def is_spinning(self, actions: int) -> bool:
        """Count some actions, and say whether this millisecond has had too many."""
        millisecond = self.env.now // 1_000_000
        if self._millisecond != millisecond:
            self._millisecond = millisecond
            self._actions = 0
        self._actions += actions
        return self._actions > self._most_at_once

    def backlog(self, sender: int) -> str:
        """How far behind the channel is, if it will never catch up; or else nothing."""
        if (queue_ms := self._wire.channel.queue_ms(sender)) > self._longest_queue_ms:
            return f"a frame would wait {queue_ms:,.0f} ms for its turn"
        if (in_flight := self._wire.counters.in_flight) > self._most_at_once:
            return f"{in_flight:,} copies are in flight"
        return ""


class Activity:
    """The inbox and the timer of a running role. `name` is what errors call the role.

    A message wakes a role that waits for one at once. A timer goes off after all the copies that
    arrive at its instant.
    """

    def __init__(self, watchdog: Watchdog, name: str) -> None:
        self.running = False
        self._watchdog = watchdog
        self._env = watchdog.env
        self._name = name
        self._inbox: deque[Send] = deque()
        self._wake: Wake | None = None
        self._listening = False
        self._until_ns = math.inf
        self._alarm_ns = math.inf
        self._steps = 0
        self._stepped_ns = -1

    @property
    def is_stuck(self) -> bool:
        """Whether only a message can make the role go on."""
        return self._wake is not None and self._until_ns == math.inf

    def stop(self) -> None:
        """Never wake the role again, and keep no more messages for it."""
        self.running = False
        self._wake = None
        self._inbox.clear()

    def put(self, frame: Send) -> None:
        """Hand a message to the role, or keep it until the role asks."""
        if self._wake and self._listening:
            self._resume(frame)
        elif self.running:
            self._inbox.append(frame)
            if len(self._inbox) > _MOST_UNREAD:
                raise self.error(f"has over {_MOST_UNREAD:,} messages that it has yet to Receive")

    def wait(self, duration_ms: float | None, *, for_message: bool) -> Waiting[Send | None]:
        """Wait for so long, or for the next message if that is wanted and comes first."""
        self._watchdog.self_timed = True
        until_ns = self.deadline_ns(duration_ms, for_message=for_message)
        if for_message and self._inbox:
            return self._inbox.popleft()
        self._wake = Wake(self._env)
        self._listening = for_message
        self._until_ns = until_ns
        self._set_alarm()
        frame: Send | None = yield self._wake
        if frame is None:
            self.count_step()
        return frame

    def deadline_ns(self, duration_ms: float | None, *, for_message: bool) -> float:
        """When a wait that begins now runs out."""
        if for_message and duration_ms in (None, math.inf):
            return math.inf
        if not (isinstance(duration_ms, Real) and 0 <= duration_ms <= _LONGEST_WAIT_MS):
            raise self.error(f"cannot wait for {shown(duration_ms)}; give a time in ms, from 0 up")
        return self._env.now + to_ns(float(duration_ms))

    def count_action(self, weight: int = 1) -> None:
        """Raise InputError if the roles have done too much in this millisecond."""
        if self._watchdog.is_spinning(weight):
            advice = "Its loop needs a Sleep, or a channel that takes time"
            raise self.error(f"goes on and on without letting time pass. {advice}")

    def count_step(self, weight: int = 1) -> None:
        """Count a timer or a transmission, and raise InputError if the role has had too many."""
        self.count_action(weight)
        if self._stepped_ns == self._env.now:
            return
        self._steps += 1
        self._stepped_ns = self._env.now
        if self._steps > self._watchdog.most_steps:
            advice = "Let it return, raise protocol.max_rounds, or give the scenario a [timeline]"
            raise self.error(f"has not returned after {self._steps - 1:,} steps. {advice}")

    def check_channel(self, sender: int) -> None:
        """Raise InputError if the channel is so far behind that it will never catch up."""
        if backlog := self._watchdog.backlog(sender):
            advice = "Transmit less often, or give the [channel] more blocks or fewer access_slots"
            raise self.error(f"floods the channel: {backlog}. {advice}")

    def error(self, problem: str) -> InputError:
        """The error to raise for something that the role has done wrong just now."""
        return InputError(f"at {self._env.now / 1e6:.9g} ms, {self._name} {problem}")

    def _set_alarm(self) -> None:
        """Keep one alarm, however many waits are cut short by messages."""
        if self._until_ns < self._alarm_ns:
            self._alarm_ns = self._until_ns
            Alarm(self._env, int(self._until_ns) - self._env.now, Phase.DEADLINE, self._ring)

    def _ring(self, _alarm: Alarm) -> None:
        if self._alarm_ns != self._env.now:
            return
        self._alarm_ns = math.inf
        if self._wake and self._until_ns == self._env.now:
            self._resume(None)
        elif self._wake:
            self._set_alarm()

    def _resume(self, frame: Send | None) -> None:
        wake = self._wake
        self._wake = None
        assert wake
        wake.now(frame)
