"""The rules that a timeline keeps, and the limits that let it finish."""

import math
from collections import defaultdict
from collections.abc import Iterator

from d2dsim.scenario.checks.key_types import BadKey
from d2dsim.scenario.schema import MAX_LINKS, MAX_MOVING_LINKS, Scenario, Timeline
from d2dsim.scenario.visits import known_from_start, most_at_once

MAX_NEGOTIATIONS = 200_000
"""Their polls are numbered in 32 bits."""
MAX_SAMPLES = 10_000_000
MAX_PATH_SAMPLES = 10**10
"""Samples times paths. With the next two, this keeps the world's part of a run within hours."""
MAX_PATH_WAVELENGTHS = 2 * 10**9
MAX_TURNS = 10_000_000
MAX_NEIGHBOR_SAMPLES = 10 * MAX_PATH_SAMPLES
"""Samples times the paths from other cells, which cost less, as only their loss changes."""
MAX_MOVING_PATHS = 1_000_000
"""On all blocks at one time. Their fading and shadowing then take about 2 GB."""


def check_timeline(scenario: Scenario) -> None:
    """Raise BadKey for the first rule that a timeline breaks."""
    for number, link in enumerate(scenario.link, 1):
        if link.leave_ms is not None and link.leave_ms <= (link.join_ms or 0):
            problem = f"must be after the link joins, at {link.join_ms or 0:g} ms."
            raise BadKey(f"link.{number}.leave_ms", link.leave_ms, problem)
    if timeline := scenario.timeline:
        if timeline.warmup_ms and timeline.warmup_ms > timeline.duration_ms - timeline.sample_ms:
            problem = f"leaves no sample before timeline.duration_ms, {timeline.duration_ms:g}."
            raise BadKey("timeline.warmup_ms", timeline.warmup_ms, problem)
        _check_arrivals(scenario, timeline)
        _check_length(scenario, timeline, _links_at_once(scenario, timeline))


def crowd_warnings(scenario: Scenario) -> Iterator[str]:
    """Warn if a road fills up far beyond the links that the defaults follow."""
    if not scenario.tracks or scenario.assignment:
        return
    keys = ["radio.power_budget_w"] if scenario.radio.power_budget_w is None else []
    if scenario.radio.interference == "geometry" and scenario.cell.neighbor_links is None:
        keys.append("cell.neighbor_links")
    everyone = range(1, scenario.link_count + 1)
    first = len(known_from_start(scenario, everyone))
    most = most_at_once(scenario, everyone)
    if keys and most > 2 * max(first, scenario.cell.blocks, 2):
        yield (
            f"the defaults follow the links that are there at the start, {first}, but up to {most} "
            f"are there later. Set {' and '.join(keys)}, or start later with mobility.start_s"
        )


def _check_arrivals(scenario: Scenario, timeline: Timeline) -> None:
    if not (rate := timeline.arrivals_per_s):
        return
    for obstacle, what in [
        (scenario.gains, "[gains], which has no gains for them"),
        (scenario.tracks, "a file of movements, whose nodes come and go by themselves"),
        (not scenario.placed, "listed links that have no positions"),
        (scenario.cell.reuse_area_m, "cell.reuse_area_m"),
    ]:
        if obstacle:
            raise BadKey("timeline.arrivals_per_s", rate, f"cannot be used with {what}.")
    if (count := scenario.link_count + rate * timeline.duration_ms / 1000) > MAX_LINKS:
        problem = f"brings about {math.ceil(count):,} links in all; the limit is {MAX_LINKS:,}."
        raise BadKey("timeline.arrivals_per_s", rate, problem)


def _links_at_once(scenario: Scenario, timeline: Timeline) -> float:
    """On the fullest block, counting random arrivals by their mean."""
    most: float = most_at_once(scenario, range(1, scenario.link_count + 1))
    # The mean number moves steadily from the start toward the rate times the stay.
    duration_s = timeline.duration_ms / 1000
    stay_s = timeline.mean_stay_s
    stayed = math.exp(-duration_s / stay_s) if stay_s else 1.0
    arrived = timeline.arrivals_per_s * (stay_s * (1 - stayed) if stay_s else duration_s)
    most = max(most, most * (1.0 if scenario.link else stayed) + arrived)
    named = defaultdict(list)
    for number, link in enumerate(scenario.link, 1):
        if link.block:
            named[link.block].append(number)
    count = max([most / scenario.cell.blocks, *(most_at_once(scenario, k) for k in named.values())])
    if scenario.assignment:
        count = min(most, scenario.assignment.links_per_block)
    advice = "Use fewer links or arrivals or a shorter mean_stay_s"
    if scenario.tracks:
        advice = "Name fewer nodes in mobility.links"
    if count > MAX_MOVING_LINKS:
        problem = f"has about {math.ceil(count):,} links on a block at once"
        limit = f"the limit is {MAX_MOVING_LINKS}"
        raise BadKey("timeline", None, f"{problem}; {limit}. {advice}, or use more cell.blocks.")
    paths = math.ceil(scenario.cell.blocks * (count + 1) ** 2)
    if paths > MAX_MOVING_PATHS and (scenario.radio.speed_kmh or scenario.tracks):
        problem = f"has about {paths:,} paths that fade at once; the limit is {MAX_MOVING_PATHS:,}"
        raise BadKey("timeline", None, f"{problem}. {advice}.")
    return count


def _check_length(scenario: Scenario, timeline: Timeline, links: float) -> None:
    duration_ms = timeline.duration_ms
    radio = scenario.radio
    blocks = scenario.cell.blocks
    samples = duration_ms / timeline.sample_ms
    paths = blocks * (links + 1) ** 2
    moved_m = radio.speed_kmh / 3600 * duration_ms
    # A path's fading is drawn 32 wavelengths at a time, and only where it is looked at.
    looks = samples + duration_ms / timeline.period_ms
    wavelengths = min(moved_m * radio.carrier_ghz / 0.3, 32 * looks)
    stretch_m = min(scenario.mobility.stretch_m, scenario.cell.radius_m)
    turns = blocks * (links + 1) * moved_m / stretch_m * (scenario.mobility.model != "static")
    far_paths = blocks * links * 6 * (scenario.cell.neighbor_links or 0)
    follows = radio.interference == "geometry" and (moved_m or scenario.tracks)
    far_samples = samples * far_paths if follows else 0
    for count, limit, what, advice in [
        (duration_ms / timeline.period_ms, MAX_NEGOTIATIONS, "negotiations", "timeline.period_ms"),
        (duration_ms / (timeline.lease_ms or math.inf), MAX_NEGOTIATIONS, "leases", "the lease"),
        (samples, MAX_SAMPLES, "samples", "timeline.sample_ms"),
        (samples * paths, MAX_PATH_SAMPLES, "samples of paths", "timeline.sample_ms"),
        (far_samples, MAX_NEIGHBOR_SAMPLES, "samples of other cells' paths", "timeline.sample_ms"),
        (wavelengths * paths, MAX_PATH_WAVELENGTHS, "wavelengths of fading", "timeline.sample_ms"),
        (turns, MAX_TURNS, "turns of the links", "mobility.stretch_m"),
    ]:
        if count > limit:
            takes = f"it takes {math.ceil(count):,} {what}, over {limit:,}"
            problem = f"is too long to finish: {takes}."
            raise BadKey(
                "timeline.duration_ms", duration_ms, f"{problem} Shorten it, or lengthen {advice}."
            )
