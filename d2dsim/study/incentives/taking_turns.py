"""Best responses taken in turn from one start, until nobody moves, they cycle, or time is up."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from d2dsim.study.incentives.best_response import Place, Profile, Responder
from d2dsim.study.incentives.equilibrium_result import Ending
from d2dsim.study.incentives.search_runner import Searching

_USUAL_PASSES = 4
_NEARBY_RUNS, _THOROUGH_RUNS = 11, 32
_WINDOW = 6
"""Passes that are judged together, to tell a cycle from slow progress."""


class Path(NamedTuple):
    """The profile at the start and after each pass, and each link's best place against the last."""

    profiles: list[Profile]
    ending: Ending
    best: Profile


def runs_a_start(responder: Responder, link_count: int) -> int:
    """A forecast of the runs that `take_turns` needs."""
    a_link = _USUAL_PASSES * _NEARBY_RUNS + _THOROUGH_RUNS
    return link_count * a_link * len(responder.search_seeds)


def take_turns(responder: Responder, start: Profile, max_passes: int) -> Searching[Path]:
    """Links climb from where they are. When all rest, a pass over the whole range is the proof."""
    profile, thorough = dict(start), False
    profiles: list[Profile] = [start]
    ending: Ending = "out_of_passes"
    for done in range(max_passes):
        responses = {}
        # In a fixed order, errors travel round a large cell as a wave that hardly fades.
        order = sorted(profile) if done < _USUAL_PASSES else responder.shuffled(sorted(profile))
        for link in order:
            responses[link] = yield from responder.take_turn(link, profile, thorough=thorough)
            profile[link] = responses[link].taken
        profiles.append(dict(profile))
        moved = any(each.moved for each in responses.values())
        if thorough and not moved:
            return Path(profiles, "converged", {link: responses[link].best for link in profile})
        if moved and _cycles(profiles):
            ending = "cycle"
            break
        thorough = not moved
    last = {}
    for link in profile:
        last[link] = yield from responder.take_turn(link, profile, thorough=True)
    if not any(each.moved for each in last.values()):
        ending = "converged"
    return Path(profiles, ending, {link: each.best for link, each in last.items()})


def _cycles(profiles: Sequence[Profile]) -> bool:
    """Whether the moves have stopped shrinking, and the longest of late has been undone."""
    if len(profiles) <= 2 * _WINDOW + 1:
        return False
    strides = [_distance(*each) for each in pairwise(profiles)]
    earlier, lately = strides[-2 * _WINDOW : -_WINDOW], strides[-_WINDOW:]
    before_longest = profiles[: len(profiles) - _WINDOW + lately.index(max(lately))]
    nearest = min(_distance(each, profiles[-1]) for each in before_longest)
    return max(lately) > 0.9 * max(earlier) and nearest < 0.05 * min(max(lately), 1.0)


def _distance(one: Profile, other: Profile) -> float:
    return max(_apart(one[link], other[link]) for link in one)


def _apart(one: Place, other: Place) -> float:
    if one is None or other is None:
        return float(one is not other)
    return abs(one - other)
