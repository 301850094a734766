"""What a scenario may hold, but its author probably did not mean."""

import math
from collections.abc import Collection, Iterator

from d2dsim.scenario.checks.assignment import assignment_warnings
from d2dsim.scenario.checks.gains import gain_warnings
from d2dsim.scenario.checks.propagation import propagation_warnings
from d2dsim.scenario.checks.rules import POSITION_KEYS
from d2dsim.scenario.checks.sample_grid import protocol_grid_warnings
from d2dsim.scenario.checks.timeline import crowd_warnings
from d2dsim.scenario.checks.tracks import track_warnings
from d2dsim.scenario.checks.unused_keys import is_set, unused_keys
from d2dsim.scenario.defaults import is_radio
from d2dsim.scenario.schema import Scenario
from d2dsim.scenario.stages import stages_for
from protocols.core.rules import Rules


def warnings_for(scenario: Scenario, written: Collection[str] = ()) -> Iterator[str]:
    """A warning for each key that is set but not read, and each likely mistake of units.

    A key in `written` counts as set even at its default.
    """
    for key, reason in unused_keys(scenario).items():
        if key in written or is_set(scenario, key):
            yield _no_effect(key, reason)
    yield from _doubts(scenario)


class SweepWarnings:
    """The warnings of all a sweep's points, each once. A key that any point reads has none."""

    def __init__(self) -> None:
        self._never_read: dict[str, str] | None = None
        self._set: set[str] = set()
        self._doubts: dict[str, None] = {}

    def add(self, point: Scenario) -> None:
        """Take in one checked point."""
        idle = unused_keys(point)
        so_far = idle if self._never_read is None else self._never_read
        self._never_read = {key: reason for key, reason in so_far.items() if key in idle}
        self._set |= {key for key in self._never_read.keys() - self._set if is_set(point, key)}
        self._doubts |= dict.fromkeys(_doubts(point))

    def __iter__(self) -> Iterator[str]:
        for key, reason in (self._never_read or {}).items():
            if key in self._set:
                yield _no_effect(key, reason)
        yield from self._doubts


def _no_effect(key: str, reason: str) -> str:
    named = key.replace("link.", "a link's ") if key.startswith("link.") else key
    return f"{named} has no effect {reason}"


def _doubts(scenario: Scenario) -> Iterator[str]:
    budget_w = scenario.radio.power_budget_w
    most_w = scenario.link_count * scenario.radio.max_power_w
    if budget_w is not None and budget_w >= 20 * most_w:
        yield (
            f"radio.power_budget_w = {budget_w:g} is far above the {most_w:g} W that the links can "
            "use together. Powers are in watts: 100 mW is 0.1"
        )
    if scenario.protocol.step_w > max(scenario.radio.max_power_w, Rules().step_w):
        step = f"protocol.step_w = {scenario.protocol.step_w:g}"
        yield f"{step} is above radio.max_power_w. Powers are in watts: 10 mW is 0.01"
    channel = scenario.channel
    if is_radio(scenario) and channel.preset == "lte" and channel.numerology:
        numerology = f"channel.numerology = {channel.numerology}"
        yield f'LTE has no {numerology}: its slots always last 1 ms. Set channel.preset = "nr"'
    yield from _impatience(scenario)
    yield from _untold_lies(scenario)
    yield from _suspect_positions(scenario)
    yield from track_warnings(scenario)
    yield from crowd_warnings(scenario)
    yield from propagation_warnings(scenario)
    yield from gain_warnings(scenario)
    yield from assignment_warnings(scenario)
    yield from protocol_grid_warnings(scenario)
    if timeline := scenario.timeline:
        yield from late_faults(scenario, timeline.duration_ms)
        if timeline.duration_ms <= timeline.sample_ms and timeline.duration_ms < timeline.period_ms:
            duration = f"timeline.duration_ms = {timeline.duration_ms:g}"
            yield f"{duration} leaves room for one sample only. It is in ms: 10 s is 10000"
        for number, link in enumerate(scenario.link, 1):
            if (link.join_ms or 0) >= timeline.duration_ms:
                yield (
                    f"link {number} never joins: its join_ms is not before timeline.duration_ms. "
                    "It still moves the other links' draws, and can raise the default budget, as "
                    "it would in a longer run. Remove it to leave it out"
                )
                break


def late_faults(scenario: Scenario, end_ms: float) -> Iterator[str]:
    """A warning if a fault would begin only after a run that ends at this time."""
    late = [(number, f) for number, f in enumerate(scenario.fault, 1) if f.start_ms > end_ms]
    if late:
        number, fault = late[0]
        others = f", like {len(late) - 1} more" if len(late) > 1 else ""
        begins = f"it begins at {fault.start_ms:g} ms, and the run ends at {end_ms:g} ms"
        yield f"fault {number} has no effect{others}: {begins}"


def _impatience(scenario: Scenario) -> Iterator[str]:
    link_ms = scenario.compute.link_ms
    retry = scenario.retry
    rules = scenario.protocol
    too_slow = f"compute.link_ms = {link_ms:g} is not under"
    if retry.timeout_ms and link_ms >= retry.timeout_ms:
        hopeless = link_ms >= retry.timeout_ms * retry.max_attempts
        effect = "every link is given up on" if hopeless else "every request is sent again"
        yield f"{too_slow} retry.timeout_ms = {retry.timeout_ms:g}, so {effect}"
    if rules.asynchronous and rules.deadline_ms and link_ms >= rules.deadline_ms:
        yield f"{too_slow} protocol.deadline_ms = {rules.deadline_ms:g}, so every report is late"


def _untold_lies(scenario: Scenario) -> Iterator[str]:
    running = {None, *(stage.stage for stage in stages_for(scenario))}
    if scenario.assignment:
        running.add("assignment")
    for link in range(1, scenario.link_count + 1):
        if (strategy := scenario.strategy_of(link)) and strategy.stage not in running:
            yield f"link {link}'s strategy has no effect: this run has no {strategy.stage} stage"
            return


def _suspect_positions(scenario: Scenario) -> Iterator[str]:
    if not scenario.link or scenario.link[0].tx_x_m is None:
        return
    places = [[getattr(link, key) for key in POSITION_KEYS] for link in scenario.link]
    rule = "Positions are in metres from the microBS"
    if all(math.dist(place[:2], place[2:]) < 1 for place in places):
        yield f"every link is shorter than 1 m. {rule}, not in kilometres or degrees"
    for number, place in enumerate(places, 1):
        if (distance_m := math.hypot(*place[:2])) > scenario.cell.radius_m:
            radius = f"cell.radius_m = {scenario.cell.radius_m:g}"
            yield f"link {number} is {distance_m:g} m from the microBS, beyond {radius}. {rule}"
            return
