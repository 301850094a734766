"""Whether a timeline's samples keep step with the instants at which its powers are chosen.

A power suits the fade that it was chosen for, and suits it less as it ages. A time average is right
if its samples meet the powers at all ages alike. Two grids that share their instants meet at a few
ages only, and 0 is one of them. We compare how alike the channel is at those ages with how alike it
is over all ages, and warn if the two are far apart.
"""

import inspect
import math
from collections.abc import Iterator
from fractions import Fraction
from itertools import pairwise
from statistics import fmean

from d2dsim.propagation.built_in import SPEED_OF_LIGHT_M_S
from d2dsim.registries import find
from d2dsim.scenario.schema import Scenario
from d2dsim.scenario.stacks import has_fading
from d2dsim.scenario.stages import stages_for
from protocols.core.mechanism import Mechanism
from protocols.core.registry import option_names

_MOST_BIAS = 0.06
"""As a share of all that knowing the fade is worth. Samples at n ages err by under 1 / n."""
_MOST_AGES = math.ceil(1 / _MOST_BIAS)


def protocol_grid_warnings(scenario: Scenario) -> Iterator[str]:
    """A warning if the samples keep step with the measurements of the protocol's links."""
    mechanism = stages_for(scenario)[-1]
    if scenario.timeline is None or (mechanism.center and not mechanism.link):
        return  # Links that have no role measure nothing.
    if interval_ms := _measuring_interval_ms(scenario, mechanism):
        key = f"protocol.options.{mechanism.measure_option}"
        yield from grid_warnings(scenario, key, interval_ms, at_once=not mechanism.keeps_budget)
    elif not mechanism.continuous:
        period_ms = scenario.timeline.period_ms
        at_once = not mechanism.messages or _takes_no_time(scenario)
        yield from grid_warnings(scenario, "timeline.period_ms", period_ms, at_once=at_once)


def grid_warnings(
    scenario: Scenario, key: str, interval_ms: float, *, at_once: bool
) -> Iterator[str]:
    """A warning if the samples keep step with measurements at this interval, which `key` sets.

    `at_once` says that a power is on the air from the instant of its measurement. Otherwise its age
    at a sample is known only if every sample falls on such an instant.
    """
    assert scenario.timeline
    sample_ms = scenario.timeline.sample_ms
    ratio = Fraction(sample_ms / interval_ms).limit_denominator(_MOST_AGES)
    ages = ratio.denominator
    if not math.isclose(ratio, sample_ms / interval_ms, rel_tol=1e-6):
        return
    if at_once:
        ages_ms = [interval_ms * k / ages for k in range(ages)]
        effect = "powers are scored on the very fades that chose them, which flatters them"
    elif ages == 1:
        ages_ms = [interval_ms]
        effect = "every power is scored just before the next takes its place"
    else:
        return
    all_ages_ms = [interval_ms * (k + 0.5) / 200 for k in range(200)]
    if abs(_likeness(scenario, ages_ms) - _likeness(scenario, all_ages_ms)) > _MOST_BIAS:
        grids = f"timeline.sample_ms = {sample_ms:g} keeps step with {key} = {interval_ms:g}"
        remedy = f"timeline.sample_ms = {0.97 * min(sample_ms, interval_ms):.4g}"
        yield f"{grids}, so {effect}. Use a grid that does not, such as {remedy}"


def _measuring_interval_ms(scenario: Scenario, mechanism: Mechanism) -> float | None:
    name = mechanism.measure_option
    for role in mechanism.option_takers:
        if name in option_names(role):
            default = inspect.signature(role).parameters[name].default
            given = scenario.protocol.options.get(name, default)
            return given if isinstance(given, int | float) and 1e-6 <= given < math.inf else None
    return None


def _takes_no_time(scenario: Scenario) -> bool:
    """Whether a negotiation ends at the instant at which it starts."""
    channel = scenario.channel
    reads = getattr(find("channel", channel.model), "reads", None) or ()
    if "delay_ms" not in reads or channel.delay_ms or ("jitter_ms" in reads and channel.jitter_ms):
        return False
    return not (scenario.compute.link_ms or scenario.compute.center_ms)


def _likeness(scenario: Scenario, ages_ms: list[float]) -> float:
    """The mean correlation of a measured gain with the gain at these ages, from 0 to 1."""
    assert scenario.timeline
    if scenario.gains and (step_ms := scenario.gains.step_ms):
        return fmean(age_ms < step_ms * (1 - 1e-6) for age_ms in ages_ms)
    if not has_fading(scenario) or scenario.timeline.knowledge == "mean":
        return 1.0
    wavelength_m = SPEED_OF_LIGHT_M_S / (scenario.radio.carrier_ghz * 1e9)
    radians_per_ms = 2 * math.pi * _speed_m_per_ms(scenario) / wavelength_m
    # This is close to the square of Clarke's J0, and does not need SciPy.
    return fmean(math.exp(-((radians_per_ms * age_ms) ** 2) / 2) for age_ms in ages_ms)


def _speed_m_per_ms(scenario: Scenario) -> float:
    """The speed at which paths fade: `radio.speed_kmh`, or the mean speed on tracks if higher."""
    moved_m = 0.0
    lasted_ms = 0.0
    for track in scenario.tracks.values():
        moved_m += sum(math.dist(here[1:], there[1:]) for here, there in pairwise(track))
        lasted_ms += track[-1][0] - track[0][0]
    return max(scenario.radio.speed_kmh / 3600, moved_m / lasted_ms if lasted_ms else 0.0)
