"""When the scenario's links are there, by their listed times and their nodes' tracks."""

import math
from collections.abc import Iterable, Sequence
from itertools import accumulate, chain, pairwise
from typing import NamedTuple

from d2dsim.scenario.schema import Scenario

Span = tuple[float, float]
"""From a time up to, but not including, another."""


class Stay(NamedTuple):
    """When a link is there: from `join_ms` to `leave_ms`, but for the spans of `away_ms`."""

    join_ms: float = 0.0
    leave_ms: float | None = None
    away_ms: tuple[Span, ...] = ()

    @property
    def visits_ms(self) -> list[Span]:
        """Each time that the link joins, with the time that it then leaves, or infinity."""
        leave_ms = math.inf if self.leave_ms is None else self.leave_ms
        times = [self.join_ms, *chain(*self.away_ms), leave_ms]
        return [visit for visit in zip(times[::2], times[1::2], strict=True) if visit[0] < visit[1]]


def stay_of(scenario: Scenario, link: int, longest_ms: float = math.inf) -> Stay:
    """A link is there while its listed times and all its nodes allow, for at most `longest_ms`."""
    if scenario.timeline is None:
        return Stay()
    absences: list[Sequence[float]] = [(-math.inf, 0.0)]
    if scenario.link:
        listed = scenario.link[link - 1]
        absences.append((-math.inf, listed.join_ms or 0.0))
        if listed.leave_ms is not None:
            absences.append((listed.leave_ms, math.inf))
    for node in scenario.mobility.links[link - 1] if scenario.tracks else ():
        if len(track := scenario.tracks[node]) > 1:  # With one point, a node is always there.
            absences += [(-math.inf, track[0][0]), (track[-1][0], math.inf)]
        absences += scenario.mobility.away.get(node, ())
    if not (visits := _outside(absences)):
        return Stay(0.0, 0.0)
    if longest_ms < math.inf:
        visits = _outside([*absences, (visits[0][0] + longest_ms, math.inf)]) or [(0.0, 0.0)]
    away_ms = tuple((before[1], after[0]) for before, after in pairwise(visits))
    join_ms, _ = visits[0]
    _, leave_ms = visits[-1]
    return Stay(join_ms, leave_ms if leave_ms < math.inf else None, away_ms)


def _outside(spans: Iterable[Sequence[float]]) -> list[Span]:
    """The times that none of these spans covers, in order."""
    free = []
    covered_ms = -math.inf
    for from_ms, until_ms in sorted([*map(tuple, spans), (math.inf, math.inf)]):
        if from_ms > covered_ms:
            free.append((float(covered_ms), float(from_ms)))
        covered_ms = max(covered_ms, until_ms)
    return free


def peak(visits_ms: Iterable[Sequence[Span]], amounts: Iterable[float] | None = None) -> float:
    """The most links that are there at once, or the most that their amounts then add up to."""
    visits_ms = list(visits_ms)
    changes = [
        change
        for visits, amount in zip(visits_ms, amounts or [1] * len(visits_ms), strict=True)
        for join_ms, leave_ms in visits
        for change in ((join_ms, amount), (leave_ms, -amount))
    ]
    return max(accumulate(amount for _, amount in sorted(changes)), default=0)


def most_at_once(scenario: Scenario, links: Sequence[int]) -> int:
    """The most of these links that are ever there together."""
    if scenario.timeline is None or not (scenario.link or scenario.tracks):
        return len(links)
    return int(peak(stay_of(scenario, link).visits_ms for link in links))


def known_from_start(scenario: Scenario, links: Sequence[int]) -> Sequence[int]:
    """Those of these links that a run has however short it is.

    They are all that are listed or drawn. Random arrivals come on top, and a file of movements is
    read only as far as the run goes, so of its links only those count that are there at time 0.
    """
    count = scenario.link_count
    if not scenario.tracks:
        return [link for link in links if link <= count]
    visits = {link: stay_of(scenario, link).visits_ms for link in links}
    return [link for link in links if visits[link] and visits[link][0][0] == 0]
