"""What a scenario may hold, but its author probably did not mean."""

import math
from collections.abc import Iterator

from d2dsim.scenario.checks import POSITION_KEYS, stages_for
from d2dsim.scenario.schema import ChannelSettings, Scenario
from protocols.core.rules import Rules
from protocols.negotiation import MECHANISMS

_DELAY_KEYS = {"delay_ms", "jitter_ms", "duplicate"}
_BURST_KEYS = {"good_to_bad", "bad_to_good", "loss_good", "loss_bad"}
_MODEL_KEYS = {
    "ideal": {"delay_ms"},
    "bernoulli": {*_DELAY_KEYS, "loss"},
    "gilbert_elliott": _DELAY_KEYS | _BURST_KEYS,
    "radio": {*ChannelSettings.__struct_fields__} - _DELAY_KEYS - _BURST_KEYS - {"loss"},
}


def warnings_for(scenario: Scenario) -> Iterator[str]:
    """A warning for each key that is set but not read, and each likely mistake of units."""
    yield from _idle_keys(scenario)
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
    yield from _untold_lies(scenario)
    yield from _suspect_positions(scenario)


def _idle_keys(scenario: Scenario) -> Iterator[str]:
    channel, default = scenario.channel, ChannelSettings()
    read = _MODEL_KEYS.get(channel.model, {*ChannelSettings.__struct_fields__}) | {"model"}
    for key in ChannelSettings.__struct_fields__:
        if key not in read and getattr(channel, key) != getattr(default, key):
            yield f'channel.{key} has no effect under channel.model = "{channel.model}"'
    if (
        scenario.protocol.price_update == "bracket"
        and scenario.protocol.name in MECHANISMS.built_in
    ):
        for key in ("price_step", "initial_price"):
            if getattr(scenario.protocol, key) != getattr(Rules(), key):
                yield f'protocol.{key} has no effect unless protocol.price_update = "fixed"'


def _untold_lies(scenario: Scenario) -> Iterator[str]:
    running = {None, *(stage.stage for stage in stages_for(scenario))}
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
