"""Runs that the tests of several views share."""

from functools import cache

import d2dsim

TIMELINE = {
    "population.count": 3,
    "protocol.name": "dual_pricing",
    "radio.speed_kmh": 50,
    "timeline": {"duration_ms": 2000, "period_ms": 250, "arrivals_per_s": 2, "mean_stay_s": 2},
}
BROADCASTS = {
    "population.count": 3,
    "protocol.name": "wmmse",
    "protocol.tolerance": 0.01,
    "channel.loss": 0.15,
}


def recording(scenario=None, overrides=None):
    return d2dsim.record(d2dsim.load_scenario(scenario, overrides))


@cache
def timeline():
    """Links that move, join and leave."""
    return recording(None, TIMELINE)


@cache
def broadcasts():
    """Links that broadcast to each other, and lose some copies."""
    return recording(None, BROADCASTS)


@cache
def lossy_lte():
    """A control channel so poor that rounds wait for timeouts."""
    return recording("lte", {"protocol.name": "dual_pricing", "channel.interference_margin_db": 20})
