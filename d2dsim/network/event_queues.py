"""Two queues of calls to make in the arrival phase. They behave alike, and suit different loads.

Calls are made in the order of their times, and then in the order asked for. All that are due at
one time share one SimPy event. A queue can hold a call for every link of a large cell, so only
its next time has an event: SimPy's heap would otherwise be deep and slow.
"""

import math
from abc import ABC, abstractmethod
from bisect import insort
from collections import deque
from collections.abc import Callable
from heapq import heappop, heappush
from operator import itemgetter
from typing import Any

from d2dsim.network.clock import Alarm, Clock, Phase

Callback = Callable[[Any, Any], None]

_ARRIVAL = Phase.ARRIVAL  # Looking up a member of an enum is slow.
_TIME = itemgetter(0)


class _Queue(ABC):
    def __init__(self, env: Clock) -> None:
        self._env = env
        self._armed = [math.inf]  # The times that have an alarm, latest first.

    @abstractmethod
    def at(self, t_ns: int, callback: Callback, first: Any, second: Any) -> None:
        """Call `action(first, second)` at a time, after the calls already made for that time."""

    @abstractmethod
    def _run_due(self, alarm: Alarm) -> None:
        """Make the calls of the last time in `_armed`, take it off, and arm the next."""

    def _arm(self, t_ns: int) -> None:
        """See that the queue wakes by this time."""
        if t_ns < self._armed[-1]:
            self._armed.append(t_ns)
            Alarm(self._env, t_ns - self._env.now, _ARRIVAL, self._run_due)


class SharedTimeQueue(_Queue):
    """For calls that share their times, as after a fixed delay or at the end of a slot."""

    def __init__(self, env: Clock) -> None:
        super().__init__(env)
        self._due: dict[int, list[Any]] = {}  # Flat, since tuples would be scattered in memory.
        self._times: list[int] = []  # The keys of `_due`, as a heap.

    def at(self, t_ns: int, callback: Callback, first: Any, second: Any) -> None:
        calls = self._due.get(t_ns)
        if calls is None:
            calls = self._due[t_ns] = []
            heappush(self._times, t_ns)
            self._arm(t_ns)
        calls += callback, first, second

    def _run_due(self, _alarm: Alarm) -> None:
        times = self._times
        items = iter(self._due[times[0]])  # The list may grow while it is walked.
        for callback in items:
            callback(next(items), next(items))
        del self._due[heappop(times)], self._armed[-1]
        if times:
            self._arm(times[0])


class CalendarQueue(_Queue):
    """For calls that each have a time of their own, as under jitter.

    A call is jotted on the page for its stretch of `page_ns`, and a page is sorted when its
    stretch begins. So a call costs the same however many are waiting.
    """

    def __init__(self, env: Clock, page_ns: int) -> None:
        super().__init__(env)
        self._page_ns = page_ns
        self._pages: dict[int, list[Any]] = {}  # Flat, as in SharedTimeQueue.
        self._today: deque[tuple[int, Callback, Any, Any]] = deque()

    def at(self, t_ns: int, callback: Callback, first: Any, second: Any) -> None:
        number = t_ns // self._page_ns
        page = self._pages.get(number)
        if page is not None:
            page += t_ns, callback, first, second
        elif (wait_ns := number * self._page_ns - self._env.now) > 0:
            self._pages[number] = [t_ns, callback, first, second]
            Alarm(self._env, wait_ns, Phase.FAULT, self._turn_page)
        else:
            insort(self._today, (t_ns, callback, first, second), key=_TIME)
            self._arm(t_ns)

    def _turn_page(self, _alarm: Alarm) -> None:
        page = self._pages.pop(self._env.now // self._page_ns)
        # Slicing fetches the items from memory together; one by one, each would be a wait.
        calls = zip(page[0::4], page[1::4], page[2::4], page[3::4], strict=True)
        self._today = deque(sorted(calls, key=_TIME))
        self._arm(self._today[0][0])

    def _run_due(self, _alarm: Alarm) -> None:
        calls, now = self._today, self._armed[-1]
        while calls and calls[0][0] == now:
            _, callback, first, second = calls.popleft()
            callback(first, second)
        del self._armed[-1]
        if calls:
            self._arm(calls[0][0])
