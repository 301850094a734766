"""The three steps of `simulate`, in a script's hands: start, advance and finish."""

from numbers import Real

import simpy

from d2dsim import simulation
from d2dsim.errors import InputError, shown
from d2dsim.files import FilePath
from d2dsim.loading import rechecked
from d2dsim.network.clock import to_ns
from d2dsim.result import Result
from d2dsim.scenario.schema import Scenario
from d2dsim.stepping.record_feed import Listener, PendingTrace, RecordFeed
from d2dsim.stepping.script_clock import ScriptClock
from d2dsim.trace.records import Header

_LATER_THAN_ANY_END_MS = 1e18


def start(scenario: Scenario, trace: FilePath | None = None) -> "Run":
    """Start a run at time 0, for a script to advance, watch and finish.

    Its result and its trace are those of `simulate`, whatever the script does meanwhile. A file at
    the path `trace` is replaced only by `finish`.

    >>> run = d2dsim.start(d2dsim.load_scenario("listed"))
    >>> run.advance(5)
    >>> run.now_ms, run.ended
    (5.0, False)
    >>> run.finish().status
    'settled'
    """
    return Run(simulation.prepare(rechecked(scenario, "start")), trace)


class Run:
    """A run that has been started. A script can look at it, but cannot change it.

    An error in one of the script's processes or listeners ends only that one. It reaches the
    caller of `advance` or `finish`, and the run can then go on. After an error or a Ctrl-C inside
    the network, the run refuses to go on.

    `env.run`, `env.step` and `env.peek` cover the network too, and `env.run(until)` includes its
    last instant, as `advance` does.

    Until `finish`, the trace is kept uncompressed on the disk of its path, which so briefly needs
    room for it twice. A run that is dropped leaves no file behind.
    """

    def __init__(self, header: Header, trace: FilePath | None) -> None:
        self._scenario = header.scenario
        self._trace = None if trace is None else PendingTrace(trace, header)
        self._feed = RecordFeed(self._trace)
        self._scored = simulation.start(header, self._feed.sink)
        self._clock = ScriptClock(self._scored.network, self._feed)
        self._result: Result | None = None

    @property
    def env(self) -> simpy.Environment:
        """The SimPy environment for the script's own processes. Its time is in nanoseconds."""
        return self._clock

    @property
    def now_ms(self) -> float:
        """The simulated time."""
        return self._clock.now / 1e6

    @property
    def ended(self) -> bool:
        """Whether the run is over, so that only `finish` is left to do."""
        return self._scored.network.ended

    @property
    def power_w(self) -> dict[int, float]:
        """Each link's power on air now, by its id."""
        on_air_w = self._scored.network.presence.power_w
        return {link: float(on_air_w[link]) for link in range(1, len(on_air_w))}

    def on_record(self, function: Listener) -> None:
        """Call a function with each trace record from now on, also if no trace is written."""
        if not callable(function):
            problem = f"on_record takes a function of one record, not {shown(function)}"
            raise InputError(f"{problem}; try run.on_record(print)")
        if self._result is not None:
            raise InputError("on_record comes too late: the run is finished, and makes no records")
        self._feed.listeners.append(function)

    def advance(self, until_ms: float) -> None:
        """Do all that happens up to and at a time, or up to the end if that comes first."""
        if self._result is not None:
            raise InputError("advance cannot follow finish: the run is over; start a new one")
        if isinstance(until_ms, bool) or not isinstance(until_ms, Real) or until_ms != until_ms:
            raise InputError(f"advance takes a time in ms, such as 50, not {shown(until_ms)}")
        if until_ms < 0 or self._to_ns(until_ms) < self._clock.now:
            raise InputError(
                f"advance cannot go backwards, from {self.now_ms:.15g} ms to {shown(until_ms)} ms. "
                "It takes the time since the start: for a step, use run.advance(run.now_ms + step)"
            )
        self._clock.run(self._to_ns(until_ms))

    def finish(self) -> Result:
        """Run to the end, write the trace, and return the result. It may be called again."""
        self._clock.run()
        if self._result is None:
            with self._clock.ruined_by_errors():
                self._result = self._scored.finish()
                self._feed.pass_on()
            simulation.warn_after_run(self._scenario, self._result)
        self._clock.run()  # The listeners have yet to hear the last records.
        if self._trace:
            self._trace.save()
        return self._result

    def __repr__(self) -> str:
        state = "finished" if self._result else "ended" if self.ended else "paused"
        return f"<Run of {self._scenario.protocol.name}: {state} at {self.now_ms:.9g} ms>"

    @staticmethod
    def _to_ns(t_ms: float) -> int:
        return to_ns(float(min(t_ms, _LATER_THAN_ANY_END_MS)))
