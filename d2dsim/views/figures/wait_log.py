"""What the microBS waited for in a window of time, which tells a chart whose lanes to draw."""

import math
from collections import Counter, defaultdict
from collections.abc import Container, Iterable

import msgspec

from d2dsim.analysis.analysis_result import Wait
from d2dsim.analysis.waits import Describe
from d2dsim.errors import printable
from d2dsim.views.analysis_tables import named_links

_MOST_WAITS = 20_000
_MOST_LINKS = 32
_TROUBLES = ("loss", "outage", "crash", "departure", "deadline", "collision", "harq")
_LABELS = {
    "computing": ("the microBS: computing", "microBS", "BS"),
    "timers": ("the roles' own timers", "timers"),
    "unknown": ("the end of the trace", "end"),
}


class ChartWait(msgspec.Struct, frozen=True):
    """A wait as a chart shows it. `links` has only the first few."""

    block: int
    start_ms: float
    end_ms: float
    links: tuple[int, ...]
    labels: tuple[str, ...]
    """Whom it waited for and why, in fewer and fewer letters."""
    explanation: str
    troubled: bool
    """Whether something went wrong, such as a loss."""


def chart_wait(wait: Wait) -> ChartWait:
    """A wait of the analysis, made ready to draw."""
    labels: tuple[str, ...] = _LABELS.get(wait.cause, (wait.cause,))
    if wait.links:
        who = named_links(wait.links)
        labels = f"{who}: {wait.cause}", who, who.removeprefix("links ").removeprefix("link ")
    return ChartWait(
        block=wait.block,
        start_ms=wait.start_ms,
        end_ms=round(wait.start_ms + wait.duration_ms, 6),
        links=wait.links[:_MOST_LINKS],
        labels=labels,
        explanation=printable(wait.explanation[:1000]),
        troubled=wait.cause in _TROUBLES,
    )


class WaitLog:
    """Keeps some blocks' first waits in a window. It has all that begin before `full_ns`."""

    def __init__(self, blocks: Container[int | None], start_ns: int, end_ns: int | None) -> None:
        self._blocks = blocks
        self._start_ns = start_ns
        self._end_ns = math.inf if end_ns is None else end_ns
        self.waits: list[ChartWait] = []
        self.full_ns = math.inf

    def watch(self, block: int, start_ns: int, end_ns: int, describe: Describe) -> None:
        """Take the next wait."""
        if block not in self._blocks or end_ns <= self._start_ns or start_ns > self._end_ns:
            return
        if len(self.waits) < _MOST_WAITS:
            self.waits.append(chart_wait(describe()))
        else:
            self.full_ns = min(self.full_ns, start_ns)

    def between(self, start_ms: float, end_ms: float) -> list[ChartWait]:
        """The waits that overlap a span, cut to it."""
        return [
            msgspec.structs.replace(
                wait, start_ms=max(wait.start_ms, start_ms), end_ms=min(wait.end_ms, end_ms)
            )
            for wait in self.waits
            if wait.start_ms < end_ms and wait.end_ms > start_ms
        ]


def first_polls(waits: Iterable[ChartWait], count: int) -> list[ChartWait]:
    """The waits for links in the first few polls of each block."""
    polls: dict[int, list[ChartWait]] = defaultdict(list)
    for wait in waits:
        if wait.links and len(polls[wait.block]) < count:
            polls[wait.block].append(wait)
    return [wait for each in polls.values() for wait in each]


def deciders(waits: Iterable[ChartWait]) -> list[int]:
    """The links that were waited for, the longest first. Links that tie share a wait's time."""
    waited_ms: Counter[int] = Counter()
    for wait in waits:
        share_ms = (wait.end_ms - wait.start_ms) / max(len(wait.links), 1)
        waited_ms.update(dict.fromkeys(wait.links, share_ms))
    return [link for link, _ in waited_ms.most_common()]
