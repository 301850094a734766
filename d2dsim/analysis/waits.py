"""The totals over all blocks' polls: the rounds' times, and which links were waited for."""

from collections import Counter, defaultdict
from collections.abc import Callable
from typing import Protocol

from d2dsim.analysis.analysis_result import Cause, Wait
from d2dsim.analysis.distribution import Distribution
from d2dsim.trace.records import FaultChange, Presence

_MOST_SLOW_ROUNDS = 5

Describe = Callable[[], Wait]
"""A function that puts a wait into words. It is slow, so it is called only for waits to keep."""


class WaitWatcher(Protocol):
    """A function that is called with every stretch of every block's time, as that ends."""

    def __call__(self, block: int, start_ns: int, end_ns: int, describe: Describe, /) -> None: ...


class Waits:
    """The totals of all blocks, and what keeps any link from answering."""

    def __init__(self, watch: WaitWatcher | None) -> None:
        self.watch = watch
        self.round_time = Distribution()
        self.by_stage: dict[str, Distribution] = defaultdict(Distribution)
        self.held_ns: dict[int, float] = defaultdict(float)
        self.missed_deadlines: Counter[int] = Counter()
        self.crashed: set[int] = set()
        self._left: set[int] = set()
        self.busy_until_ns: dict[int, int] = {}
        """When each link ends its latest computing."""
        self.slowest_rounds: list[Wait] = []

    def fault(self, change: FaultChange) -> None:
        """Note a link's crash."""
        if change.kind == "crash" and change.node:
            self.crashed.add(change.node)

    def presence(self, presence: Presence) -> None:
        """Note that a link has joined or left."""
        if presence.change == "leave":
            self._left.add(presence.node)
        elif presence.change == "join":
            self._left.discard(presence.node)

    def hindrance(self, link: int, now_ns: int) -> Cause | None:
        """Why a link cannot answer now, if it cannot."""
        if link in self.crashed:
            return "crash"
        if link in self._left:
            return "departure"
        return "computing" if self.busy_until_ns.get(link, 0) > now_ns else None

    def add_round(self, stage: str, length_ns: int, describe: Describe) -> None:
        """Count a round that has ended. Of equally slow ones, the earlier is listed first."""
        self.round_time.extend((length_ns,))
        self.by_stage[stage].extend((length_ns,))
        slowest = self.slowest_rounds
        if len(slowest) < _MOST_SLOW_ROUNDS or length_ns / 1e6 > slowest[-1].duration_ms:
            slowest.append(describe())
            slowest.sort(key=lambda wait: -wait.duration_ms)
            del slowest[_MOST_SLOW_ROUNDS:]
