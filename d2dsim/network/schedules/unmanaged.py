"""A timeline in which agents set every link's power, so that no protocol runs."""

from d2dsim.network.clock import Alarm, Phase, Waiting, to_ns
from d2dsim.network.schedules.continuous import Continuous


class Unmanaged(Continuous):
    """The channels are sounded only for the result, in the last period."""

    @property
    def _has_center(self) -> bool:
        return False

    def _run(self) -> Waiting[None]:
        last_period = (to_ns(self._timeline.duration_ms) - 1) // self._period_ns
        yield Alarm(self._env, last_period * self._period_ns, Phase.DEADLINE)
        self._sound()
