"""The calls to make in the arrival phase: by their times, and then in the order asked for."""

from collections.abc import Callable
from typing import Any

from d2dsim.network.clock import Alarm, Clock, Phase

Callback = Callable[[Any, Any], None]

_ARRIVAL = Phase.ARRIVAL  # Looking up a member of an enum is slow.


class ArrivalQueue:
    """All the calls that are due at one time share one SimPy event."""

    def __init__(self, env: Clock) -> None:
        self._env = env
        self._due: dict[int, list[tuple[Callback, Any, Any]]] = {}

    def at(self, t_ns: int, callback: Callback, first: Any, second: Any) -> None:
        """Call `callback(first, second)` at a time, after the calls already asked for that time."""
        calls = self._due.get(t_ns)
        if calls is None:
            calls = self._due[t_ns] = []
            Alarm(self._env, t_ns - self._env.now, _ARRIVAL, self._run_due)
        calls.append((callback, first, second))

    def _run_due(self, _alarm: Alarm) -> None:
        now = self._env.now
        for callback, first, second in self._due[now]:  # The list may grow while it is walked.
            callback(first, second)
        del self._due[now]
