"""The keys that a run will not read. A key of the listed links is written `link.start_w`."""

from collections.abc import Collection, Iterator
from typing import Any

import msgspec
from msgspec.structs import replace

from d2dsim.propagation.built_in import PROPAGATIONS
from d2dsim.registries import find
from d2dsim.scenario.defaults import is_radio, resolved
from d2dsim.scenario.schema import Center, ChannelSettings, ListedLink, Mobility, Scenario, Wire
from d2dsim.scenario.stacks import is_series
from d2dsim.scenario.stages import stages_for
from d2dsim.scenario.wire_format import kinds_sent
from protocols.center.price_updates import takes_price_step, traits_of
from protocols.core.rules import Rules
from protocols.link.strategy import STRATEGIES

_Idle = Iterator[tuple[Collection[str], str]]
"""Groups of keys that are not read, each with the words that say why."""

_CELLULAR = "; it bears only on the paths to the microBS, and so on the cellular user's rate"
_DRAWN = ("radio.min_interference_db", "radio.max_interference_db")
_NEIGHBORS = (
    "radio.inter_cell_exponent",
    "radio.inter_cell_shadowing_db",
    "cell.neighbor_links",
    "cell.neighbor_power_w",
)
_WALKING = ("mobility.stretch_m", "mobility.decorrelation_m")


def unused_keys(scenario: Scenario) -> dict[str, str]:
    """Each key that the run will not read, set or not, with the words that say why.

    A key that a point of the scenario's sweep may read is left out.
    """
    idle: dict[str, str] = {}
    if _reads("channel", scenario.channel.model) is None:  # It is handed the whole scenario.
        return idle
    varied = [key for axis in (scenario.sweep.vary, *scenario.sweep.together) for key in axis]
    for rule, deciding in _RULES.items():
        if not any(_overlap(a, b) for a in ("channel.model", *deciding) for b in varied):
            for keys, reason in rule(scenario):
                idle |= {key: reason for key in keys if key not in idle}
    return idle


def is_set(scenario: Scenario, key: str) -> bool:
    """Whether a key has neither its default, nor the value that a trace writes out for that."""
    table, name = key.split(".")
    if table == "link":
        default = getattr(ListedLink(), name)
        return any(getattr(link, name) != default for link in scenario.link)
    given = getattr(scenario, table)
    if given is None or getattr(given, name) == getattr(type(given)(), name):
        return False
    without = replace(scenario, **{table: replace(given, **{name: getattr(type(given)(), name)})})
    written = getattr(resolved(without), table)
    return bool(getattr(written, name) != getattr(given, name))


def _overlap(one: str, other: str) -> bool:
    return f"{one}.".startswith(f"{other}.") or f"{other}.".startswith(f"{one}.")


def _reads(kind: Any, name: str) -> tuple[str, ...] | None:
    """The keys that a part says it reads, or None if it does not say."""
    return getattr(find(kind, name), "reads", None)


def _has_spectrum(scenario: Scenario) -> bool:
    return getattr(find("channel", scenario.channel.model), "has_spectrum", False)


def _all_but(read: Collection[str], table: type[msgspec.Struct], name: str) -> list[str]:
    return [f"{name}.{key}" for key in table.__struct_fields__ if key not in read]


def _channel(scenario: Scenario) -> _Idle:
    model = scenario.channel.model
    read = ("model", "options", *(_reads("channel", model) or ()))
    under = f'under channel.model = "{model}"'
    if "interference_margin_db" in read and "loss" not in read:
        yield ["channel.loss"], f"{under}; to lose more, raise channel.interference_margin_db"
    yield _all_but(read, ChannelSettings, "channel"), under
    if scenario.radio.noise_w and not _has_spectrum(scenario):
        noise = ("radio.bandwidth_khz", "radio.noise_dbm_hz", "radio.noise_figure_db")
        yield noise, "when radio.noise_w is given"


def _access(scenario: Scenario) -> _Idle:
    if not is_radio(scenario):
        return
    access = find("access", scenario.channel.access)
    keys = ("access_slots", "grant_slots", "grants_per_slot", "capture", "link_blocks")
    unread = [f"channel.{key}" for key in keys if not access.uses(key)]
    yield unread, f'under channel.access = "{scenario.channel.access}"'


def _wire(scenario: Scenario) -> _Idle:
    wire = scenario.wire
    if wire == Wire():
        return
    sent = kinds_sent(scenario)
    unsent = f'under protocol.name = "{scenario.protocol.name}", which sends no'
    ranges = {"power": "power_range_db", "price": "price_range", "money": "money_range"}
    for kind, extent in ranges.items():
        if not (wire.bits or getattr(wire, f"{kind}_bits")):
            yield [f"wire.{extent}"], f"without wire.bits or wire.{kind}_bits"
        elif kind not in sent:
            yield (f"wire.{extent}", f"wire.{kind}_bits"), f"{unsent} {kind}"
    if f"f{wire.float_bits}" not in sent:
        yield ["wire.float_bits"], f"{unsent} float but powers, prices and money; see wire.bits"
    if wire.power_bits and wire.price_bits and wire.money_bits:
        yield ["wire.bits"], "when each kind of number has bits of its own"


def _time(scenario: Scenario) -> _Idle:
    model = scenario.mobility.model
    timeline = scenario.timeline
    radio = scenario.radio
    if timeline is None:
        warned_of_in_loading = ("file", "model") if model == "file" else ("file",)
        keys = _all_but(warned_of_in_loading, Mobility, "mobility")
        yield (*keys, "link.join_ms", "link.leave_ms"), "without a [timeline]"
    elif scenario.link and not timeline.arrivals_per_s:
        yield ["timeline.mean_stay_s"], "on listed links"
    under = f'under mobility.model = "{model}"'
    if model == "file":
        yield ["mobility.stretch_m"], under
    else:
        yield (
            ("mobility.tracks", "mobility.away", "mobility.links", "mobility.cellular_nodes"),
            under,
        )
        if model == "static":
            yield _WALKING, under
        if not radio.speed_kmh:
            yield _WALKING, "at radio.speed_kmh = 0"
    if not scenario.placed:
        walking = (*_WALKING, "mobility.model") if model == "static" else _WALKING
        yield walking, "on links that have no position"
    if radio.fading == "none":
        yield ["timeline.knowledge"], 'under radio.fading = "none"'
    if radio.shadowing_db == 0:
        yield ["mobility.decorrelation_m"], "at radio.shadowing_db = 0"


def _protocol(scenario: Scenario) -> _Idle:
    rules = scenario.protocol
    stages = stages_for(scenario)
    under = f'under protocol.name = "{rules.name}"'
    if stages[-1].stage != "exchange":
        keys = ["link.start_w"] if stages[-1].steered else ["link.start_w", "link.target_w"]
        yield keys, f"{under}, which has no exchange"
    if len(stages) == 1:
        yield ["protocol.pricing"], "unless an exchange needs a start"
    if any(stage.reads is None for stage in stages):
        return
    read = ("name", "pricing", "options", *(key for stage in stages for key in stage.reads or ()))
    if stages[0].stage == "exchange":
        under += " with every start_w given"
    elif len(stages) > 1 and is_set(scenario, "protocol.pricing"):
        under += f' with protocol.pricing = "{rules.pricing}"'
    yield _all_but(read, Rules, "protocol"), under
    if not any(stage.starts_warm for stage in stages):
        yield ["timeline.warm_start"], f"{under}, which searches for no price"
    price_update = find("price_update", rules.price_update)
    reason = f'under protocol.price_update = "{rules.price_update}"; "fixed" reads it'
    if not takes_price_step(price_update):
        yield ["protocol.price_step"], reason
    if not traits_of(price_update).reads_initial_price:
        yield ["protocol.initial_price"], reason
    if not rules.asynchronous:
        yield ["protocol.deadline_ms"], "unless protocol.asynchronous = true"
    if rules.step_update != "halve":
        yield ["protocol.min_step_w"], 'unless protocol.step_update = "halve"'


def _center(scenario: Scenario) -> _Idle:
    center = scenario.center
    mechanism = stages_for(scenario)[-1]
    if mechanism.reads is None:
        return
    if mechanism.stage != "exchange" and not mechanism.steered:
        reason = f'under protocol.name = "{scenario.protocol.name}", which has no exchange'
        yield _all_but(["keep_cellular_rate"], Center, "center"), reason
    if (read := _reads("preference", center.valuation)) is not None:
        keys = _all_but((*read, "valuation", "options", "keep_cellular_rate"), Center, "center")
        yield keys, f'under center.valuation = "{center.valuation}"'
    if scenario.link and scenario.link[0].target_w is not None:
        yield ("center.target", "center.spread_w"), "when the links have target_w"
    if center.target == "equal":
        yield ["center.spread_w"], 'under center.target = "equal"'


def _assignment(scenario: Scenario) -> _Idle:
    if not (assignment := scenario.assignment):
        return
    read = _reads("assignment", assignment.method)
    if read is not None and "cellular_weight" not in read:
        yield ["assignment.cellular_weight"], f'under assignment.method = "{assignment.method}"'


def _worth(scenario: Scenario) -> _Idle:
    population = scenario.population
    timeline = scenario.timeline
    links = scenario.link or [population]
    objectives = {k.objective for k in links}
    valuations = {k.valuation for k in links}
    if (not scenario.link or (timeline and timeline.arrivals_per_s)) and population.efficient_count:
        objectives.add("energy_efficiency")
    declared = [
        *(_reads("objective", name) for name in objectives),
        *(_reads("valuation", name) for name in valuations),
    ]
    strategies = [*scenario.strategy.values(), *(link.strategy for link in scenario.link)]
    own_strategy = any(each and each.kind not in STRATEGIES.built_in for each in strategies)
    may_read_any = any(stage.reads is None for stage in stages_for(scenario))
    if None in declared or own_strategy or may_read_any:
        return
    read = {key for keys in declared for key in keys or ()}
    if "epsilon" not in read:
        keys = ("population.min_epsilon", "population.max_epsilon", "link.epsilon")
        yield keys, "on a linear valuation"
    reason = "when no link values energy efficiency"
    if "efficiency_scale" not in read:
        yield ["radio.efficiency_scale"], reason
    if "circuit_power_w" not in read and not (timeline and _has_spectrum(scenario)):
        yield ("population.circuit_power_w", "link.circuit_power_w"), reason


def _radio(scenario: Scenario) -> _Idle:
    radio = scenario.radio
    links = scenario.link
    timeline = scenario.timeline
    # "none" asks for what links with no geometry get anyway.
    interference = _DRAWN if radio.interference == "none" else (*_DRAWN, "radio.interference")
    if scenario.gains:
        yield from _on_a_matrix(scenario, interference)
        return
    given = links and all(k.gain_db is not None or k.interference_dbm is not None for k in links)
    reason = "on links that have gain_db, interference_dbm or no position"
    if not scenario.placed:
        yield interference, reason
        yield ("radio.shadowing_db", *_NEIGHBORS), "on links that have no position"
    elif given and not (timeline and timeline.arrivals_per_s):
        yield _DRAWN, reason
        yield interference, reason + _CELLULAR
    unfaded = not scenario.placed or (links and all(link.gain_db is not None for link in links))
    if unfaded and timeline is None:
        yield ["radio.fading"], "on links that have gain_db or no position"
    under = f'under radio.interference = "{radio.interference}"'
    if radio.interference != "drawn":
        yield _DRAWN, under
    if radio.interference != "geometry":
        yield _NEIGHBORS, under


def _propagation(scenario: Scenario) -> _Idle:
    radio = scenario.radio
    models = {radio.propagation, radio.bs_propagation}
    if "close_in" not in models and models <= PROPAGATIONS.built_in:
        yield ["radio.path_loss_exponent"], 'unless a propagation is "close_in"'
    if scenario.gains:
        yield ["radio.propagation"], "on a gain matrix"


def _on_a_matrix(scenario: Scenario, interference: Collection[str]) -> _Idle:
    reason = "on a gain matrix"
    center = scenario.center
    yield (*_DRAWN, "population.min_distance_m", "population.max_distance_m"), reason
    if scenario.timeline is None:
        yield ["radio.fading"], reason
    if is_series(scenario):
        yield ("radio.fading", "timeline.knowledge"), "on a series of gains, which is its own mean"
    if scenario.gains and scenario.gains.cellular_to_bs is not None:
        yield (*interference, *_NEIGHBORS), "when gains.cellular_to_bs is given"
        if scenario.gains.to_bs is not None:
            reason_given = "when every path is given"
            yield ("radio.shadowing_db", "radio.path_loss_exponent"), reason_given
            if is_series(scenario) and scenario.cell.reuse_area_m is None:
                yield ["radio.speed_kmh"], reason_given
    geometry = (*interference, "radio.shadowing_db", *_NEIGHBORS)
    if not scenario.placed:
        yield geometry, reason
    follows_a_target = "target" in (_reads("preference", center.valuation) or ())
    protects = center.keep_cellular_rate is not None or scenario.assignment
    if follows_a_target and not protects and not _has_spectrum(scenario):
        yield (*geometry, "radio.path_loss_exponent"), reason + _CELLULAR


_LINKS = ("link", "population.file")
_RULES = {
    _channel: ("radio.noise_w",),
    _access: ("channel.access",),
    _wire: ("wire", "protocol", "assignment", *_LINKS),
    _time: (
        "timeline",
        "mobility.model",
        "radio.speed_kmh",
        "radio.fading",
        "radio.shadowing_db",
        *_LINKS,
    ),
    _protocol: ("protocol", *_LINKS),
    _center: ("protocol.name", "center.valuation", "center.target", *_LINKS),
    _assignment: ("assignment.method",),
    _worth: ("protocol.name", "protocol.pricing", "link", "population", "strategy"),
    _propagation: ("radio.propagation", "radio.bs_propagation", "gains"),
    _radio: ("radio.interference", "center", "gains", "timeline", "mobility", *_LINKS),
}
"""Each rule, with the keys that decide it besides `channel.model`."""
