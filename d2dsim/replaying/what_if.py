"""Runs a trace again with a change, and with the luck that it had.

A trace holds fates, and not the draws behind them. So its scenario is first run again, which keeps
the draws and shows that today's code gives this very trace. A trace that a what-if made is reached
in the same way, by making each of the changes in its header in turn.
"""

import io
import warnings
from collections import defaultdict
from collections.abc import Iterable, Mapping
from operator import index
from typing import Any, NoReturn

import msgspec
from msgspec.structs import replace

from d2dsim.errors import InputError, InputWarning, printable, shown
from d2dsim.files import FilePath
from d2dsim.loading import rechecked
from d2dsim.network.assembly import Inputs, assemble
from d2dsim.network.channels.medium import Channel, Medium
from d2dsim.recording import Recording
from d2dsim.replaying.copies import CopyName, CopyNames
from d2dsim.replaying.differences import Difference, brief, compare_runs
from d2dsim.replaying.fates import Copy, CopyFinder, Fate, FateChanger, changed_copies
from d2dsim.replaying.luck import KeptLuck, RunLuck
from d2dsim.replaying.replay import replay
from d2dsim.replaying.trace_scenario import check_runnable, corrections_since, scenario_of
from d2dsim.result import Result
from d2dsim.scenario.schema import Scenario
from d2dsim.scoring.score import ScoredRun
from d2dsim.simulation import prepare, warn_after_run
from d2dsim.trace.reader import Trace, read_trace
from d2dsim.trace.records import Allowance, Change, ChannelTraits, Header, Record, Sink
from d2dsim.trace.writer import writing
from d2dsim.versions import VERSION, VERSIONS, describes_channels
from d2dsim.world.site import Site


def what_if(
    trace: FilePath | Trace,
    overrides: Mapping[str, Any] | None = None,
    *,
    deliver: Iterable[Copy] = (),
    drop: Iterable[Copy] = (),
) -> Recording:
    """Run a trace again with other keys, or with other fates for some copies, and record that.

    A copy is a pair of a send's id in this trace and a receiver. Every other copy that the trace
    also has keeps its luck. Raises InputError for a copy that cannot be changed so, for a flawed
    trace, and for one that today's code does not reproduce.

    >>> trace = d2dsim.record(d2dsim.load_scenario("listed"))
    >>> other = d2dsim.what_if(trace, drop=[(1, 2)])  # Link 2 misses the first price.
    >>> other.result.duration_ms - trace.result.duration_ms
    3.0
    """
    return what_if_for_output(read_trace(trace), overrides, deliver, drop, output=None)


def what_if_for_output(
    trace: Trace,
    overrides: Mapping[str, Any] | None,
    deliver: Iterable[Copy],
    drop: Iterable[Copy],
    output: FilePath | None,
) -> Recording:
    """As `what_if`, but refuse if writing `output` would destroy a file that it reads."""
    change = Change(deliver=_copies("deliver", deliver), drop=_copies("drop", drop))
    if output is not None:
        trace.refuse_as_output(output)
    _refuse_unusable(trace)
    scenario = rechecked(scenario_of(trace, overrides, output), "what_if")
    header = prepare(scenario)
    keys = () if overrides is None else dict(overrides)
    change = replace(
        change,
        set=tuple(map(str, keys)),
        before=_tables_that_differ(trace.header.scenario, header.scenario),
    )
    header = replace(header, what_if=(*trace.header.what_if, change))

    runs = _Runs(trace.name)
    for earlier, made in _earlier_runs(trace):
        runs.run(prepare(earlier), lambda _record: None, made)
    runs.run(prepare(trace.header.scenario), _Reproduction(trace).match, change)
    named = runs.named
    file = io.BytesIO()
    with writing(file, header) as sink:
        result = runs.run(header, sink, Change())

    for (send, receiver), name in sorted(named.items()):
        if name not in runs.met:
            doubt = "does not occur after the other changes, so naming it changed nothing"
            warnings.warn(f"the copy {send}:{receiver} {doubt}", InputWarning, stacklevel=3)
    warn_after_run(scenario, result)
    return Recording(file.getvalue(), result)


def _copies(argument: str, given: Iterable[Copy]) -> tuple[Copy, ...]:
    try:
        return tuple(dict.fromkeys((index(send), index(receiver)) for send, receiver in given))
    except (TypeError, ValueError):
        wanted = "a list of pairs of a send's id and a receiver, such as [(23, 15)]"
        raise InputError(f"{argument} = {shown(given)}: must be {wanted}") from None


def _refuse_unusable(trace: Trace) -> None:
    trace.refuse_if_flawed()
    if trace.header.agents:
        raise InputError(
            f"{trace.name}: learning agents steered its links, and it cannot say what they would "
            "have done after a change. Run the agents again instead"
        )


def _tables_that_differ(before: Scenario, after: Scenario) -> dict[str, Any]:
    names = [k for k in before.__struct_fields__ if getattr(before, k) != getattr(after, k)]
    data = before.to_dict() if names else {}
    return {name: data[name] for name in names}


def _earlier_runs(trace: Trace) -> list[tuple[Scenario, Change]]:
    """The runs that led to a trace, first to last: each one's scenario, and the change to it."""
    runs = []
    scenario = trace.header.scenario
    for change in reversed(trace.header.what_if):
        try:
            scenario = msgspec.convert(scenario.to_dict() | change.before, Scenario)
        except msgspec.ValidationError as error:
            problem = f"the header's what_if is damaged: {printable(str(error))}"
            raise InputError(f"{trace.name}, line 1: {problem}") from None
        check_runnable(trace, scenario)
        runs.append((scenario, change))
    return runs[::-1]


class _Runs:
    """A run and its what-ifs, one after another. Each inherits the luck and the changed fates."""

    def __init__(self, trace_name: str) -> None:
        self.named: dict[Copy, CopyName] = {}
        """The copies of the last run that are to change in the next."""
        self.met: set[CopyName] = set()
        """The copies with a changed fate that the last run had."""
        self._trace_name = trace_name
        self._luck: dict[int, KeptLuck] = defaultdict(KeptLuck)  # By seed.
        self._fates: dict[CopyName, Fate] = {}

    def run(self, header: Header, sink: Sink, next_change: Change) -> Result:
        """Make the next run, and find in it the copies that are to change after it."""
        copies = CopyNames()
        luck = RunLuck(self._luck[header.scenario.seed], header.scenario, copies)
        changer = FateChanger(header, self._fates, copies)
        finder = CopyFinder(header, next_change, copies)

        def observe(record: Record) -> None:
            sink(record)
            copies.observe(record)
            luck.observe(record)
            finder.observe(record)

        def channel(medium: Medium) -> Channel:
            changer.attach(medium)
            return luck.channel(medium)

        site = Site(header.scenario, header.cell)
        result = ScoredRun(assemble(header, site, observe, Inputs(channel, luck.draws))).finish()
        self.met = changer.met
        self.named = finder.names(self._trace_name)
        self._fates |= {self.named[copy]: fate for copy, fate in changed_copies(next_change)}
        return result


class _Reproduction:
    """Checks that a run writes a trace again."""

    def __init__(self, trace: Trace) -> None:
        self._trace = trace
        self._records = iter(trace)
        self._versions = VERSION, trace.header.version
        self._lacks_channel = not describes_channels(trace.header.version)

    def match(self, record: Record) -> None:
        """The sink of that run. Raises InputError, with the cause, at a record that differs."""
        if self._lacks_channel and isinstance(record, ChannelTraits | Allowance):
            return
        found = next(self._records, None)
        line = self._trace.line
        if found is None:
            self._refuse(Difference(line, "", brief(record), "nothing"))
        if difference := compare_runs(record, found, line, self._versions):
            self._refuse(difference)

    def _refuse(self, difference: Difference) -> NoReturn:
        header = self._trace.header
        cause = "It was edited, or a part of your own has changed or draws its own random numbers"
        corrections = corrections_since(header)
        if replay(self._trace).difference:
            cause = "It does not replay either, so it is damaged, or a part of your own has changed"
        elif corrections:
            release = VERSIONS[header.version - 1].release
            cause = f"d2dsim {release} wrote it, before these corrections that may bear on it: "
            cause += "; ".join(corrections)
        where = f", in {difference.field}" if difference.field else ""
        raise InputError(
            printable(
                f"{self._trace.name}: today's code does not reproduce this trace. {cause}. It "
                f"differs at line {difference.line}{where}, which has {difference.found} in place "
                f"of {difference.expected}. Write it anew with d2dsim run TRACE --trace NEW, and "
                "ask that one"
            )
        )
