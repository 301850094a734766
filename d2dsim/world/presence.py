"""When each link of a timeline is there."""

import math
from collections.abc import Iterator
from itertools import count

from d2dsim.random_streams import stream
from d2dsim.scenario.schema import Scenario, Timeline
from d2dsim.scenario.visits import Stay, stay_of


def stays(scenario: Scenario) -> list[Stay]:
    """The stay of each listed or drawn link. A drawn link may also leave after a random time."""
    links = range(1, scenario.link_count + 1)
    timeline = scenario.timeline
    if timeline is None:
        return [Stay()] * len(links)
    if scenario.link:
        return [stay_of(scenario, link) for link in links]
    return [
        stay_of(scenario, link, round(_stay_ms(timeline, scenario.cell_seed, link), 6))
        for link in links
    ]


def arrivals(scenario: Scenario) -> Iterator[tuple[int, Stay]]:
    """The ids and stays of the links that arrive by a Poisson process, in order."""
    timeline = scenario.timeline
    if timeline is None or not timeline.arrivals_per_s:
        return
    gaps = stream(scenario.cell_seed, "arrivals")
    t_ms = 0.0
    for link in count(scenario.link_count + 1):
        t_ms += 1000 * gaps.standard_exponential() / timeline.arrivals_per_s
        if t_ms >= timeline.duration_ms:
            return
        join_ms = round(t_ms, 6)
        leave_ms = round(join_ms + _stay_ms(timeline, scenario.cell_seed, link), 6)
        yield link, Stay(join_ms, leave_ms if leave_ms < math.inf else None)


def _stay_ms(timeline: Timeline, seed: int, link: int) -> float:
    """The exponential time for which a link stays, or infinity if links stay for good."""
    if timeline.mean_stay_s is None:
        return math.inf
    return 1000 * stream(seed, "stay", link).exponential(timeline.mean_stay_s)
