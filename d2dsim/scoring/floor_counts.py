"""How the floors of an `[assignment]` fared, under true interference."""

from collections.abc import Iterable

import numpy as np

from d2dsim.scenario.schema import Scenario
from d2dsim.trace.records import FloorCounts
from d2dsim.world.floors import cellular_floor, link_floor
from d2dsim.world.geometry import Floats
from protocols.center.preference import Outlook

_LOWEST_SINR = 1e-30
"""Stands in for that of a cellular user that does not transmit, so that a mean in dB is finite."""


def count_floors(
    scenario: Scenario, outlook: Outlook, power_w: Floats, sinr: Floats
) -> FloorCounts:
    """On one block. The arrays have its links on the last axis, and any samples on the first."""
    cellular = np.atleast_1d(outlook.cellular_sinr((outlook.gain_to_bs * power_w).sum(axis=-1)))
    in_use = np.atleast_1d(power_w.any(axis=-1))
    cellular_db = 10 * np.log10(np.maximum(cellular, _LOWEST_SINR))
    return FloorCounts(
        in_use=int(in_use.sum()),
        cellular_below=int((cellular[in_use] < cellular_floor(scenario)).sum()),
        admitted=sinr.size,
        links_below=int((sinr < link_floor(scenario)).sum()),
        sum_db=float(cellular_db.sum()),
        worst_db=float(cellular_db[in_use].min()) if in_use.any() else None,
    )


def added_up(counts: Iterable[FloorCounts]) -> FloorCounts:
    """The counts of several blocks or stretches of time together."""
    parts = list(counts)
    return FloorCounts(
        in_use=sum(each.in_use for each in parts),
        cellular_below=sum(each.cellular_below for each in parts),
        admitted=sum(each.admitted for each in parts),
        links_below=sum(each.links_below for each in parts),
        sum_db=sum(each.sum_db for each in parts),
        worst_db=min((each.worst_db for each in parts if each.worst_db is not None), default=None),
    )
