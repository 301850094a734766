"""The channel of a replay: every copy meets the fate that the trace gives it."""

from collections import deque
from collections.abc import Callable, Sequence

from d2dsim.network.channels.medium import Channel, Medium
from d2dsim.network.clock import Alarm, Phase
from d2dsim.replaying.cursor import TraceCursor
from d2dsim.trace.records import Air, Allowance, ChannelTraits, Cost, Deliver, Drop, Send

_FATES = (Deliver, Drop, Air, Cost)


class StandIn(Channel):
    """Answers from the trace for a user's channel that is not installed."""

    def __init__(self, medium: Medium, cursor: TraceCursor) -> None:
        super().__init__(medium)
        self._cursor = cursor
        while isinstance(cost := cursor.next, Cost):  # A channel may charge as it is made.
            medium.charge(cost)
        traits = cursor.peek(ChannelTraits, lambda traits: not traits.t_ns, "a channel record")
        cursor.match(traits)
        self.has_spectrum = traits.has_spectrum

    def carry(self, frame: Send) -> None:
        raise NotImplementedError("the playback carries the frames")

    def timeout_ns(self, requests: Sequence[Send], reply_bytes: int) -> int:
        what = f"an allowance record at t_ns = {self.now_ns}"
        allowance = self._cursor.peek(Allowance, lambda found: found.t_ns == self.now_ns, what)
        self._cursor.match(allowance)
        return allowance.timeout_ns


class Playback(Channel):
    """Wakes whenever the trace's next record is the channel's, and makes it happen.

    `make_original` makes the channel that is asked for timeouts, which draw nothing.
    """

    def __init__(
        self, medium: Medium, cursor: TraceCursor, make_original: Callable[[Medium], Channel]
    ) -> None:
        super().__init__(medium)
        self._cursor = cursor
        self._original = make_original(medium)
        self.has_spectrum = self._original.has_spectrum
        self._frames: dict[int, tuple[Send, set[int]]] = {}
        self._finished: deque[tuple[int, int]] = deque()  # When to forget which frame.
        self._armed = False
        cursor.on_advance = self._arm

    def carry(self, frame: Send) -> None:
        self._frames[frame.id] = frame, set(frame.to)
        self._charge_what_is_due()
        # A frame whose copies have all arrived is kept for as long as a duplicate could follow.
        while self._finished and self._finished[0][0] < frame.t_ns:
            del self._frames[self._finished.popleft()[1]]

    def timeout_ns(self, requests: Sequence[Send], reply_bytes: int) -> int:
        return self._original.timeout_ns(requests, reply_bytes)

    def on_run_end(self) -> None:
        self._charge_what_is_due()

    def _charge_what_is_due(self) -> None:
        """A channel may charge while it is handed a frame, or as the run ends."""
        cursor = self._cursor
        while isinstance(cost := cursor.next, Cost) and cost.t_ns == self.medium.env.now:
            self.medium.charge(cost)

    def _arm(self) -> None:
        if not self._armed and isinstance(fate := self._cursor.next, _FATES):
            self._armed = True
            Alarm(self.medium.env, fate.t_ns - self.medium.env.now, Phase.ARRIVAL, self._play)

    def _play(self, _alarm: Alarm) -> None:
        cursor = self._cursor
        now = self.medium.env.now
        while (
            isinstance(fate := cursor.next, _FATES) and fate.t_ns == now and not cursor.difference
        ):
            self._enact(fate)
        self._armed = False
        self._arm()

    def _enact(self, fate: Deliver | Drop | Air | Cost) -> None:
        if isinstance(fate, Cost):
            self.medium.charge(fate)
            return
        if fate.id not in self._frames:
            self._cursor.refuse("a record of a send that is in flight")
        frame, waiting = self._frames[fate.id]
        if isinstance(fate, Air):
            self.medium.account(frame, fate)
            return
        if fate.node not in (frame.to if fate.duplicate else waiting):
            self._cursor.refuse(f"a node for which a copy of send {frame.id} is in flight")
        if not fate.duplicate:
            waiting.remove(fate.node)
            if not waiting:
                self._finished.append((fate.t_ns + self.settings.duplicate_lag_ns, frame.id))
        if isinstance(fate, Deliver):
            self.medium.arrive(frame, (fate.node,), fate.duplicate)
        else:
            self.medium.lose(frame, ((fate.node,), fate.reason), fate.duplicate)
