"""When each link of a timeline is there."""

import math
from collections.abc import Iterator

from d2dsim.random_streams import stream
from d2dsim.scenario.schema import Scenario
from d2dsim.scenario.visits import Stay, stay_of


def stays(scenario: Scenario) -> list[Stay]:
    """Of the listed or drawn links. A drawn one leaves when its random stay is over, if sooner."""
    if scenario.timeline is None:
        return [Stay()] * scenario.link_count
    return [
        stay_of(scenario, link, math.inf if scenario.link else round(_stay_ms(scenario, link), 6))
        for link in range(1, scenario.link_count + 1)
    ]


def arrivals(scenario: Scenario) -> Iterator[tuple[int, Stay]]:
    """The ids and stays of the links that arrive at random, in order."""
    if not (scenario.timeline and (per_s := scenario.timeline.arrivals_per_s)):
        return
    gaps = stream(scenario.cell_seed, "arrivals")
    t_ms = 0.0
    link = scenario.link_count
    end_ms = scenario.timeline.duration_ms
    while (t_ms := t_ms + 1000 * gaps.standard_exponential() / per_s) < end_ms:
        link = link + 1
        join_ms = round(t_ms, 6)
        leave_ms = round(join_ms + _stay_ms(scenario, link), 6)
        yield link, Stay(join_ms, leave_ms if leave_ms < math.inf else None)


def _stay_ms(scenario: Scenario, link: int) -> float:
    if not (scenario.timeline and (mean_s := scenario.timeline.mean_stay_s)):
        return math.inf
    return 1000 * stream(scenario.cell_seed, "stay", link).exponential(mean_s)
