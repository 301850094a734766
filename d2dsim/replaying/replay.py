"""Checks a trace: the real role code, on the recorded deliveries and draws, must write it again."""

import math
from collections.abc import Callable
from functools import partial
from numbers import Real
from typing import Any

import msgspec
from msgspec.structs import replace

from d2dsim.analysis.invariants import InvariantChecker, Verdict
from d2dsim.errors import InputError, shown
from d2dsim.files import FilePath
from d2dsim.network.assembly import Inputs, assemble
from d2dsim.network.channels.catalog import make_channel, named_channel
from d2dsim.network.channels.medium import Channel, Medium
from d2dsim.network.clock import to_ns
from d2dsim.plain_data import json_data
from d2dsim.registries import Kind, find, part_label
from d2dsim.replaying.cursor import RecordedDraws, Stopped, TraceCursor
from d2dsim.replaying.differences import Difference, brief
from d2dsim.replaying.playback import Playback, StandIn
from d2dsim.replaying.state import State, StateKeeper
from d2dsim.replaying.trace_scenario import check_runnable
from d2dsim.scenario.schema import Scenario
from d2dsim.scenario.wire_format import layouts_for
from d2dsim.scoring.score import ScoredRun
from d2dsim.trace.reader import Trace, read_trace
from d2dsim.trace.records import ChannelTraits, Cost, Header, Record
from d2dsim.world.site import Site


class Replay(msgspec.Struct, frozen=True, kw_only=True):
    """The findings of a replay. `matched` counts the records before any `difference`.

    `damage` says how the records disagree with the end record, if they do. `not_installed` names
    a user's channel or access whose timeouts had to be taken from the trace.
    """

    complete: bool
    damage: str | None = None
    matched: int
    difference: Difference | None
    invariants: tuple[Verdict, ...]
    state: State | None
    not_installed: str | None = None

    @property
    def ok(self) -> bool:
        """Whether the trace is whole, is what the nodes do, and keeps every invariant."""
        flawed = not self.complete or self.damage or self.difference
        return not flawed and all(v.ok for v in self.invariants)

    def to_dict(self) -> dict[str, Any]:
        """The document that `d2dsim replay --json` prints."""
        return {"ok": self.ok} | json_data(self, order="deterministic")


def replay(trace: FilePath | Trace, *, until_ms: float | None = None) -> Replay:
    """Run the nodes again, with no random generator, and check every record and invariant.

    With `until_ms`, the result's `state` has every node as it was at that time, or just before
    the first difference if that is earlier. Raises InputError if the file is not a trace, or
    names a part that is not installed. A channel or an access need not be.

    >>> trace = d2dsim.record(d2dsim.load_scenario("listed"))
    >>> d2dsim.replay(trace).ok
    True
    """
    if until_ms is not None and not (isinstance(until_ms, Real) and 0 <= until_ms < math.inf):
        raise InputError(f"until_ms = {shown(until_ms)}: must be a finite time from 0 up")
    source = read_trace(trace)
    header = source.header
    traits = _channel_traits(source)
    not_installed = _missing_part(header.scenario) if traits else None
    if traits and not_installed:
        header = replace(header, scenario=_on_a_built_in_channel(header.scenario, traits))
    check_runnable(source, header.scenario)
    checker = InvariantChecker(source.header)
    keeper = None if until_ms is None else StateKeeper(source.header, to_ns(until_ms))

    def observe(record: Record) -> None:
        checker.observe(record)
        if keeper and not cursor.difference:
            keeper.observe(record)

    cursor = TraceCursor(source, observe)
    make_original = make_channel if traits else named_channel
    _run(header, cursor, partial(StandIn, cursor=cursor) if not_installed else make_original)
    matched = cursor.passed
    while cursor.next is not None:  # The invariants are checked to the end all the same.
        cursor.skip()
    return Replay(
        complete=source.complete,
        damage=source.damage,
        matched=matched,
        difference=cursor.difference,
        invariants=tuple(checker.verdicts()),
        state=keeper.state if keeper else None,
        not_installed=not_installed,
    )


def _channel_traits(trace: Trace) -> ChannelTraits | None:
    """What a trace says of a user's channel. Those before version 4 say nothing."""
    first = next((record for record in trace if not isinstance(record, Cost)), None)
    return first if isinstance(first, ChannelTraits) else None


def _missing_part(scenario: Scenario) -> str | None:
    """The scenario's channel or access, if it is not installed."""
    parts: dict[Kind, str] = {"channel": scenario.channel.model, "access": scenario.channel.access}
    for kind, name in parts.items():
        try:
            find(kind, name)
        except LookupError:
            return part_label(kind, name)
    return None


def _on_a_built_in_channel(scenario: Scenario, traits: ChannelTraits) -> Scenario:
    """A scenario whose nodes and scores are the same, and that names no user's channel."""
    model = "radio" if traits.uses_preset else "ideal"
    channel = replace(scenario.channel, model=model, access="granted", options={})
    timeline = scenario.timeline and replace(scenario.timeline, lease_ms=traits.lease_ms)
    return replace(scenario, channel=channel, timeline=timeline)


def _run(header: Header, cursor: TraceCursor, make_original: Callable[[Medium], Channel]) -> None:
    layouts = layouts_for(header.scenario)
    if header.messages != layouts:
        cursor.difference = Difference(1, "messages", brief(layouts), brief(header.messages))
        return
    recorded = Inputs(
        channel=lambda medium: Playback(medium, cursor, make_original),
        draws=lambda _scenario, _block, _node: RecordedDraws(cursor),
        probe=cursor.measured,
    )
    try:
        site = Site(header.scenario, header.cell)
        ScoredRun(assemble(header, site, cursor.match, recorded)).finish()
    except Stopped:
        pass
    except InputError:
        raise
    except Exception as error:
        # An edited header can hold numbers that no run starts from.
        cursor.note_difference(f"a run that can go on, but the nodes raise {error!r}")
