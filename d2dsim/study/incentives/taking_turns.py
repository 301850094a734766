"""Best responses taken in turn from one start, until nobody moves, they cycle, or time is up."""

from collections.abc import Sequence
from typing import NamedTuple

from d2dsim.study.incentives.best_response import Place, Profile, Responder
from d2dsim.study.incentives.equilibrium_result import Ending
from d2dsim.study.incentives.run_count import RunCount

_USUAL_PASSES = 4
_NEARBY_RUNS, _THOROUGH_RUNS = 11, 32
_RETURN = 0.01
"""A cycle comes back to within this share of its last move."""


class Path(NamedTuple):
    """The profile at the start and after each pass, and each link's best place against the last."""

    profiles: list[Profile]
    ending: Ending
    best: Profile


def runs_a_start(responder: Responder, link_count: int) -> int:
    """A forecast of the runs that `take_turns` needs."""
    a_link = _USUAL_PASSES * _NEARBY_RUNS + _THOROUGH_RUNS
    return link_count * a_link * len(responder.search_seeds)


def take_turns(
    responder: Responder, start: Profile, max_passes: int, count: RunCount, later_runs: float
) -> Path:
    """Links climb from where they are. When all rest, a pass over the whole range is the proof."""
    profile, thorough = dict(start), False
    profiles: list[Profile] = [start]
    ending: Ending = "out_of_passes"
    for done in range(max_passes):
        seeds = len(profile) * len(responder.search_seeds)
        climbs = 0 if thorough else max(_USUAL_PASSES - done, 1)
        count.expect(seeds * (climbs * _NEARBY_RUNS + _THOROUGH_RUNS), later_runs)
        responses = {}
        for link in profile:
            responses[link] = responder.respond(link, profile, thorough=thorough)
            profile[link] = responses[link].taken
        profiles.append(dict(profile))
        moved = any(each.moved for each in responses.values())
        if thorough and not moved:
            return Path(profiles, "converged", {k: each.best for k, each in responses.items()})
        if moved and done and _came_back(profiles) and _came_back(profiles[:-1]):
            ending = "cycle"
            break
        thorough = not moved
    count.expect(len(profile) * len(responder.search_seeds) * _THOROUGH_RUNS, later_runs)
    last = {link: responder.respond(link, profile, thorough=True) for link in profile}
    if not any(each.moved for each in last.values()):
        ending = "converged"
    return Path(profiles, ending, {link: each.best for link, each in last.items()})


def _came_back(profiles: Sequence[Profile]) -> bool:
    """Whether the last pass came back to where an earlier one ended."""
    *earlier, before, now = profiles
    stride = _distance(before, now)
    return any(_distance(each, now) < _RETURN * stride for each in earlier)


def _distance(one: Profile, other: Profile) -> float:
    return max(_apart(one[link], other[link]) for link in one)


def _apart(one: Place, other: Place) -> float:
    if one is None or other is None:
        return float(one is not other)
    return abs(one - other)
