"""Prices, powers and gains over a run, thinned so that any trace fits in memory and on a page."""

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from contextlib import suppress
from operator import itemgetter
from typing import Any

from d2dsim.trace.records import (
    Close,
    Negotiation,
    Note,
    Open,
    Power,
    Record,
    Send,
    Stage,
    Transfer,
)
from d2dsim.world.cell import Block
from protocols.core.membership import CELL_WIDE
from protocols.link.worth import Worth

MOST_POINTS = 2000
MOST_BANDS = 25
_POINTS_FOR_ALL_LINKS = 100_000

_Point = tuple[int, float, float]


class Series:
    """A curve. Past `most` points it keeps each stretch's lowest and highest, and both its ends.

    Keeping every nth point instead would draw a price that oscillates as one that has settled.
    """

    def __init__(self, most: int = MOST_POINTS) -> None:
        self._most = most
        self._count = 0
        self._stretch = 2
        self._kept: list[_Point] = []
        self._fresh: list[_Point] = []
        self._ends: list[_Point] = []

    @property
    def thinned(self) -> bool:
        """Whether any point was left out."""
        return self._stretch > 2

    def add(self, x: float, y: float) -> None:
        """Take the next point."""
        point = self._count, x, y
        self._count += 1
        self._ends[1:] = [point]
        self._fresh.append(point)
        if len(self._fresh) > 2:
            self._fresh = _extremes(self._fresh)
        if self._count % self._stretch == 0:
            self._kept += self._fresh
            self._fresh = []
            if len(kept := self._kept) >= self._most:
                self._kept = [p for i in range(0, len(kept), 4) for p in _extremes(kept[i : i + 4])]
                self._stretch *= 2

    def xy(self) -> tuple[list[float], list[float]]:
        """The points that were kept, in order."""
        points = sorted({*self._ends, *self._kept, *self._fresh})
        return [point[1] for point in points], [point[2] for point in points]


def _extremes(points: list[_Point]) -> list[_Point]:
    return sorted([min(points, key=itemgetter(2)), max(points, key=itemgetter(2))])


class Stack:
    """A block's powers at the ends of instants, in bands of `width` links. `peak_w` is exact."""

    def __init__(self, links: Sequence[int]) -> None:
        self.width = max(-(-len(links) // MOST_BANDS), 1)
        self.peak_w = 0.0
        self.stride = 1
        self._band_of = {link: place // self.width for place, link in enumerate(links)}
        self._bands_w = [0.0] * -(-len(links) // self.width)
        self._states: list[tuple[int, list[float]]] = []
        self._changed_ns = self._instants = 0

    def change(self, t_ns: int, link: int, by_w: float) -> None:
        """A link's power has changed."""
        if t_ns != self._changed_ns:
            if self._instants % self.stride == 0:
                self._states.append((self._changed_ns, self._bands_w.copy()))
            self._changed_ns = t_ns
            self._instants = self._instants + 1
            if len(self._states) > MOST_POINTS // 4:
                self._states = self._states[::2]
                self.stride = 2 * self.stride
        self._bands_w[self._band_of[link]] += by_w
        self.peak_w = max(self.peak_w, sum(self._bands_w))

    def states(self) -> list[tuple[int, list[float]]]:
        """Every `stride`-th state with its time, and the last."""
        return [*self._states, (self._changed_ns, self._bands_w)]


class History:
    """Follows some blocks. Without `worths`, or in a timeline, it leaves out the gains.

    `curves[name, block]` runs over milliseconds for `value`, `distance_w` and `gain`, and over
    rounds or milliseconds for `price` and `excess_w`. The other attributes are by link.
    """

    def __init__(
        self, blocks: Sequence[Block], worths: Sequence[Worth], *, timeline: bool = False
    ) -> None:
        self._block_of = {link: block.id for block in blocks for link in block.links}
        most = min(max(_POINTS_FOR_ALL_LINKS // (len(self._block_of) or 1), 8), MOST_POINTS)
        self.curves: dict[tuple[str, int], Series] = defaultdict(Series)
        self.gain_curves: dict[int, Series] = defaultdict(lambda: Series(most))
        self.stacks = {block.id: Stack(block.links) for block in blocks}
        self.power_w = dict.fromkeys(self._block_of, 0.0)
        self.transfer = dict.fromkeys(self._block_of, 0.0)
        self.gain = dict.fromkeys(self._block_of, 0.0)
        self.start_w: dict[int, float] = {}
        self.target_w: dict[int, float] = {}
        self.exchanges: dict[int, tuple[int, int]] = {}
        """When each block's exchange began: the time, and the last send before it."""
        self.traded = False
        self.polls: Counter[str] = Counter()
        self.polls_ns: Counter[str] = Counter()
        """The number of polls and their time, by the type of message that opened them."""
        self._worths = () if timeline else worths
        self._timeline = timeline
        self._before_w = dict.fromkeys(self._block_of, 0.0)
        self._block_gain = dict.fromkeys(self.stacks, 0.0)
        self._round: dict[int, int] = {}
        self._polls: dict[int, tuple[int, str | None]] = {}
        self._last_id = 0
        self._handlers: dict[type, Callable[[Any], None]] = {
            Send: self._send,
            Open: self._open,
            Close: self._close,
            Negotiation: self._negotiation,
            Stage: self._stage,
            Note: self._note,
            Power: self._power,
            Transfer: self._transfer,
        }

    @property
    def prices_by_round(self) -> bool:
        """Whether `price` and `excess_w` run over rounds. A microBS that never polls has none."""
        return bool(self._round) and not self._timeline

    def observe(self, record: Record) -> None:
        """Take the next record."""
        if handler := self._handlers.get(type(record)):
            handler(record)

    def _send(self, send: Send) -> None:
        self._last_id = send.id
        if (poll := self._polls.get(send.block)) and not poll[1] and not send.node:
            self._polls[send.block] = poll[0], send.type

    def _open(self, opened: Open) -> None:
        if opened.block != CELL_WIDE:
            self._round[opened.block] = opened.round
        if opened.block in self.stacks or opened.block == CELL_WIDE:
            self._polls[opened.block] = opened.t_ns, None

    def _close(self, close: Close) -> None:
        opened_ns, asked = self._polls.pop(close.block, (0, None))
        if asked:
            self.polls[asked] += 1
            self.polls_ns[asked] += close.t_ns - opened_ns

    def _negotiation(self, start: Negotiation) -> None:
        for known in self.start_w, self.target_w:
            for link in [link for link in known if self._block_of.get(link) == start.block]:
                del known[link]

    def _stage(self, stage: Stage) -> None:
        if stage.name == "exchange" and stage.block in self.stacks:
            self.exchanges[stage.block] = stage.t_ns, self._last_id
            self.curves["gain", stage.block].add(stage.t_ns / 1e6, 0.0)

    def _note(self, note: Note) -> None:
        """A user's protocol may write anything in a note, so only what fits is taken."""
        if note.node or note.block not in self.stacks:
            return
        if note.name == "price":
            x = self._round.get(note.block, 0) if self.prices_by_round else note.t_ns / 1e6
            self._add(note, x, "price", "excess_w")
        elif note.name == "valuation":
            self._add(note, note.t_ns / 1e6, "value", "distance_w")
        elif note.name == "target":
            for key, known in ("start_w", self.start_w), ("target_w", self.target_w):
                with suppress(LookupError, TypeError, ValueError, OverflowError):
                    powers_w = map(float, note.values[key])
                    known |= dict(zip(note.values["links"], powers_w, strict=True))

    def _add(self, note: Note, x: float, *keys: str) -> None:
        for key in keys:
            if isinstance(value := note.values.get(key), int | float):
                self.curves[key, note.block].add(x, value)

    def _power(self, power: Power) -> None:
        if (link := power.node) in self._block_of:
            self._before_w[link] = self.power_w[link]
            self.power_w[link] = power.power_w
            by_w = power.power_w - self._before_w[link]
            self.stacks[self._block_of[link]].change(power.t_ns, link, by_w)

    def _transfer(self, transfer: Transfer) -> None:
        if (link := transfer.node) not in self._block_of:
            return
        self.transfer[link] += transfer.amount
        block = self._block_of[link]
        in_exchange = block in self.exchanges and transfer.id > self.exchanges[block][1]
        self.traded |= in_exchange
        if in_exchange and self._worths:
            # The welfare watch names a power that cannot be valued, and gains are then not drawn.
            with suppress(ArithmeticError, TypeError, ValueError):
                worth = self._worths[link - 1]
                t_ms = transfer.t_ns / 1e6
                gain = worth.change(self._before_w[link], self.power_w[link]) + transfer.amount
                self.gain[link] += gain
                self._block_gain[block] += gain
                self.gain_curves[link].add(t_ms, self.gain[link])
                self.curves["gain", block].add(t_ms, self._block_gain[block])
