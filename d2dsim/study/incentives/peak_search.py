"""The highest point of a link's utility over one number, found a batch of runs at a time.

Utility has kinks and plateaus where a link meets a limit, and may have several peaks. So the search
closes in on every peak that could be the highest, until its neighbours are level with it. It asks
for several points at once, which keeps the workers busy as SciPy's scalar searches would not.
"""

import math
from collections.abc import Iterator, Mapping

_MOST_PEAKS = 3
_NARROWEST = 1e-9


def next_places(
    gains: Mapping[float, float], ends: tuple[float, float], precision: float
) -> list[float]:
    """Where to look next, given the gain at each place so far. Nowhere, once the search is over."""
    points = sorted(gains.items())
    best, wanted = max(gains.values()), []
    for index, (place, gain) in enumerate(points):
        around = points[max(index - 1, 0) : index + 2]
        drops = [gain - other for _, other in around]
        could_lead = gain + 4 * max(drops) >= best and min(drops) >= -precision / 4
        if could_lead and max(drops) > precision:
            wanted.append((-gain, place, list(_closer(around, place, ends, precision))))
    places = {x for *_, each in sorted(wanted)[:_MOST_PEAKS] for x in each}
    return sorted(x for x in places if min(abs(x - tried) for tried in gains) > _NARROWEST)


def _closer(
    around: list[tuple[float, float]], peak: float, ends: tuple[float, float], precision: float
) -> Iterator[float]:
    gain = dict(around)[peak]
    if len(around) == 2 and peak not in ends:  # Still rising at the last place tried.
        inward = sum(place - peak for place, _ in around)
        yield from (min(max(peak - stride * inward, ends[0]), ends[1]) for stride in (2, 8))
        return
    lower = [place for place, other in around if gain - other > precision]
    yield (peak + max(lower, key=lambda place: abs(place - peak))) / 2
    if len(around) == 3:
        # The top of the parabola, between two places that would prove it if it is right.
        (a, at_a), (b, at_b), (c, at_c) = around
        rise, fall = (at_b - at_a) / (b - a), (at_c - at_b) / (c - b)
        bend = (rise - fall) / (c - a)
        if rise * (b - a) > precision / 4 and -fall * (c - b) > precision / 4:
            top, width = (a + b) / 2 + rise / (2 * bend), math.sqrt(precision / bend) / 2
            yield from (place for place in (top - width, top, top + width) if a < place < c)
