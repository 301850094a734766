"""Keeps a run's random draws for another run, under names that a change does not move.

The streams of an ordinary run are read in order, so one message more would shift every later draw.
Here a channel's draw is named by the copy that it decides about, and a mechanism's by its
negotiation. The first run takes its draws from the ordinary streams. A later run gets the same
draw for the same name, and for a new name one that follows from the name and the seed alone.
"""

from array import array
from bisect import bisect_left
from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from d2dsim.network.channels.catalog import make_channel
from d2dsim.network.channels.delay import GilbertElliott
from d2dsim.network.channels.medium import Channel, Medium
from d2dsim.network.clock import Callback
from d2dsim.network.nodes.draws import SeededDraws
from d2dsim.random_streams import NumberedStreams, Uniforms
from d2dsim.replaying.copies import CopyNames, key_of
from d2dsim.scenario.schema import Scenario
from d2dsim.trace.records import Negotiation, Record, Send, Survey
from protocols.core.membership import CELL_WIDE

_ALL_UNIFORMS = 2**53
"""A choice among so many holds every bit of the uniform number behind it."""

Name = tuple[object, ...]


class _Table:
    """Rows of numbers by their keys. Sorted arrays take a fifth of the memory of a dict."""

    def __init__(self, width: int) -> None:
        self._width = width
        self._keys = array("Q")
        self._numbers = array("d")
        self._sorted = 0

    def add(self, key: int, row: Sequence[float]) -> None:
        """Add a row, which can be found after the next `sort`."""
        self._keys.append(key)
        self._numbers.extend(row)

    def sort(self) -> None:
        order = np.argsort(self._keys)
        rows = np.reshape(self._numbers, (-1, self._width))
        self._keys = array("Q", np.asarray(self._keys)[order].tobytes())
        self._numbers = array("d", rows[order].tobytes())
        self._sorted = len(order)

    def find(self, key: int) -> tuple[float, ...] | None:
        place = bisect_left(self._keys, key, hi=self._sorted)
        if place == self._sorted or self._keys[place] != key:
            return None
        return tuple(self._numbers[place * self._width : (place + 1) * self._width])


class KeptLuck:
    """The draws of a run and of the what-ifs that follow from it."""

    def __init__(self) -> None:
        self._last: Scenario | None = None
        self._fresh: NumberedStreams | None = None  # None in a run on the ordinary streams.
        self._fours = _Table(4)
        self._states = _Table(1)
        self._choices = _Table(1)
        self._normals: dict[Name, tuple[float, ...]] = {}
        self._is_new_cell = True

    def begin_run(self, scenario: Scenario) -> None:
        """Turn to the next run. The first is an ordinary run. All have the same seed."""
        last = self._last
        self._last = scenario
        if last is None:
            return
        self._fresh = NumberedStreams(scenario.seed, "what if")
        if _chain_of(last) != _chain_of(scenario):
            self._states = _Table(1)
        self._is_new_cell = last.cell_seed != scenario.cell_seed
        if self._is_new_cell:
            self._normals = {}
        for table in self._fours, self._states, self._choices:
            table.sort()

    def four(self, name: Name, draw: Callable[[], tuple[float, ...]]) -> tuple[float, ...]:
        """Four numbers for a channel. `draw` takes them from the ordinary stream."""
        return self._uniforms(self._fours, name, draw, 4)

    def uniform(self, name: Name, draw: Callable[[], tuple[float, ...]]) -> float:
        """The number behind a mechanism's choice."""
        return self._uniforms(self._choices, name, draw, 1)[0]

    def state(self, name: Name, is_bad: bool) -> bool:
        """Whether a copy meets the bad state, given what the chain has just stepped to."""
        key = key_of(name)
        if kept := self._states.find(key):
            return bool(kept[0])
        self._states.add(key, (is_bad,))
        return is_bad

    def normals(self, name: Name, count: int, draws: SeededDraws) -> tuple[float, ...]:
        """The numbers behind a target. Another `cell.seed` draws them as an ordinary run does."""
        if self._is_new_cell:
            self._normals[name] = draws.normals(count)
        kept = self._normals.get(name, ())
        if self._fresh is None or len(kept) >= count:
            return kept[:count]
        fresh = self._fresh.at(0, key_of(name)).standard_normal(count).tolist()
        return (*kept, *fresh[len(kept) :])

    def _uniforms(
        self, table: _Table, name: Name, draw: Callable[[], tuple[float, ...]], count: int
    ) -> tuple[float, ...]:
        key = key_of(name)
        if self._fresh:
            return table.find(key) or tuple(self._fresh.at(0, key).random(count).tolist())
        numbers = draw()
        table.add(key, numbers)
        return numbers


def _chain_of(scenario: Scenario) -> tuple[str, float, float]:
    """The keys that decide the states of the Gilbert-Elliott channel."""
    channel = scenario.channel
    return channel.model, channel.good_to_bad, channel.bad_to_good


class RunLuck:
    """Names the draws of one run, and takes them from the kept luck. It must see every record."""

    def __init__(self, kept: KeptLuck, scenario: Scenario, copies: CopyNames) -> None:
        kept.begin_run(scenario)
        self.kept = kept
        self._copies = copies
        self._drawn: Counter[int] = Counter()
        self._negotiations: Counter[int] = Counter()  # Each block's number.
        self._carried: Send | None = None

    def observe(self, record: Record) -> None:
        """Follow which negotiation each block is in."""
        if type(record) is Negotiation:
            self._negotiations[record.block] = record.number
        elif type(record) is Survey:
            self._negotiations[CELL_WIDE] += 1

    def channel(self, medium: Medium) -> Channel:
        """The scenario's channel, drawing by name."""
        streams = medium.streams
        medium.streams = lambda purpose: partial(self._four, purpose, streams(purpose))  # type: ignore[method-assign]
        medium.at = partial(self._at, medium.at)
        channel = make_channel(medium)
        channel.carry = partial(self._carry, channel.carry)  # type: ignore[method-assign]
        if isinstance(channel, GilbertElliott):
            channel.choose_state = self._state
        return channel

    def draws(self, scenario: Scenario, block: int, node: int) -> "_RoleDraws":
        """The draws of a block's node."""
        return _RoleDraws(self, SeededDraws(scenario, block, node), block, node)

    def next_of_role(self, purpose: str, block: int, node: int) -> Name:
        """The name of a role's next draw."""
        return self._numbered((purpose, block, node, self._negotiations[block]))

    def _numbered(self, name: Name) -> Name:
        key = key_of(name)
        self._drawn[key] += 1
        return (*name, self._drawn[key])

    def _copy_for(self, link: int, frame: Send | None) -> Name:
        """The copy that a link's draw is about. If it is no receiver, that is the first copy."""
        if frame is None:
            return ()
        is_receiver = not frame.node or link in frame.to
        return self._copies.of(frame, link if is_receiver or not frame.to else frame.to[0])

    def _four(
        self, purpose: str, take: Uniforms, link: int, frame: Send | None
    ) -> tuple[float, ...]:
        copy = self._copy_for(link, frame or self._carried)
        name = self._numbered((purpose, int(link), *copy))
        return self.kept.four(name, partial(take, link, frame))

    def _state(self, link: int, frame: Send, is_bad: bool) -> bool:
        return self.kept.state(self._copy_for(link, frame), is_bad)

    # A user's channel draws without naming a frame. Its draws are about the frame that it is
    # carrying, also in what it leaves for later.

    def _carry(self, carry: Callable[[Send], None], frame: Send) -> None:
        self._call_about(frame, (carry, frame))

    def _at(
        self, at: Callable[..., None], t_ns: int, callback: Callback, first: Any, second: Any
    ) -> None:
        at(t_ns, self._call_about, self._carried, (callback, first, second))

    def _call_about(self, frame: Send | None, call: tuple[Any, ...]) -> None:
        outer = self._carried
        self._carried = frame
        function, *arguments = call
        function(*arguments)
        self._carried = outer


class _RoleDraws:
    """The draws of one role, from the kept luck."""

    def __init__(self, luck: RunLuck, ordinary: SeededDraws, block: int, node: int) -> None:
        self._luck = luck
        self._ordinary = ordinary
        self._block = block
        self._node = node

    def choose(self, among: int) -> int:
        name = self._luck.next_of_role("choice", self._block, self._node)
        return int(self._luck.kept.uniform(name, self._ordinary_uniform) * among)

    def normals(self, count: int) -> tuple[float, ...]:
        name = self._luck.next_of_role("target", self._block, self._node)
        return self._luck.kept.normals(name, count, self._ordinary)

    def _ordinary_uniform(self) -> tuple[float]:
        return (self._ordinary.choose(_ALL_UNIFORMS) / _ALL_UNIFORMS,)
