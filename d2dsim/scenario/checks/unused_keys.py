"""The keys that a run will not read. A key of the listed links is written `link.start_w`."""

from collections.abc import Collection, Iterator
from typing import Any

from msgspec.structs import asdict, replace

from d2dsim.registries import CHANNELS
from d2dsim.scenario.defaults import resolved
from d2dsim.scenario.schema import Center, ChannelSettings, ListedLink, Mobility, Scenario
from d2dsim.scenario.stages import stages_for
from protocols.core.rules import Rules
from protocols.link.objective import OBJECTIVES
from protocols.link.strategy import STRATEGIES
from protocols.link.valuation import VALUATIONS
from protocols.negotiation import MECHANISMS

_Rule = tuple[object, str, str]
"""Whether it applies, the keys that are then idle, and why. A bare key is of the table before."""

_DELAY = "delay_ms jitter_ms duplicate"
_BURST = "good_to_bad bad_to_good loss_good loss_bad"
_CHANNEL_READS = {
    "ideal": "delay_ms",
    "bernoulli": f"{_DELAY} loss",
    "gilbert_elliott": f"{_DELAY} {_BURST}",
    "radio": " ".join({*ChannelSettings.__struct_fields__} - {*f"{_DELAY} {_BURST} loss".split()}),
}
_SEARCH = "max_rounds tolerance price_update price_step initial_price"
_PRICING = f"{_SEARCH} asynchronous deadline_ms"
_PROTOCOL_READS = {
    "dual_pricing": _PRICING,
    "groves": _SEARCH,
    "clinching": _SEARCH,
    "projected_gradient": "max_rounds tolerance",
    "joint_groves": "alpha",
    "centralized": "",
    "equal_power": "",
    "wmmse": "max_rounds tolerance",
    "interference_pricing": "max_rounds tolerance",
    "sem": "alpha",
    "esem": "max_rounds alpha step_w step_update min_step_w matching subsidy",
    "ladder": "alpha step_w",
}
"""A protocol that is not here may read any key."""

_WARM = ("dual_pricing", "groves", "clinching", "centralized", "interference_pricing")

_CELLULAR = "; it bears only on the paths to the microBS, and so on the cellular user's rate"
_DRAWN = "radio.min_interference_db max_interference_db"
_NEIGHBORS = (
    "radio.inter_cell_exponent inter_cell_shadowing_db cell.neighbor_links neighbor_power_w"
)


def unused_keys(scenario: Scenario) -> dict[str, str]:
    """Each key that the run will not read, set or not, with the words that say why.

    A key that a point of the scenario's sweep may read is left out.
    """
    idle: dict[str, str] = {}
    if scenario.channel.model not in CHANNELS.built_in:  # A channel is handed the whole scenario.
        return idle
    varied = [key for axis in (scenario.sweep.vary, *scenario.sweep.together) for key in axis]
    for rules, deciding in _RULES.items():
        if any(_overlap(a, b) for a in ["channel.model", *deciding.split()] for b in varied):
            continue
        for applies, keys, reason in rules(scenario):
            table = ""
            for key in keys.split() if applies else ():
                table = key.rpartition(".")[0] or table
                idle.setdefault(f"{table}.{key.rpartition('.')[2]}", reason)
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
    written = getattr(resolved(without, scenario.link_count), table)
    return bool(getattr(written, name) != getattr(given, name))


def _overlap(one: str, other: str) -> bool:
    return f"{one}.".startswith(f"{other}.") or f"{other}.".startswith(f"{one}.")


def _others(table: Any, name: str, read: Collection[str]) -> str:
    return " ".join(f"{name}.{key}" for key in asdict(table) if key not in read)


def _channel(scenario: Scenario) -> Iterator[_Rule]:
    model = scenario.channel.model
    read = f"model options {_CHANNEL_READS[model]}".split()
    yield True, _others(ChannelSettings(), "channel", read), f'under channel.model = "{model}"'
    noise = "radio.bandwidth_khz" + " noise_dbm_hz noise_figure_db" * (model != "radio")
    yield scenario.radio.noise_w, noise, "when radio.noise_w is given"


def _time(scenario: Scenario) -> Iterator[_Rule]:
    mobility, timeline = scenario.mobility, scenario.timeline
    of_the_file = ["file", "model" * (mobility.model == "file")]  # Loading warns of the file.
    keys = f"{_others(Mobility(), 'mobility', of_the_file)} link.join_ms leave_ms"
    yield timeline is None, keys, "without a [timeline]"
    under = f'under mobility.model = "{mobility.model}"'
    yield mobility.model != "file", "mobility.tracks links cellular_nodes", under
    yield mobility.model != "random_direction", "mobility.stretch_m", under
    yield mobility.model == "static", "mobility.decorrelation_m", under
    still = mobility.model != "file" and not scenario.radio.speed_kmh
    yield (
        scenario.link and timeline and not timeline.arrivals_per_s,
        "timeline.mean_stay_s",
        "on listed links",
    )
    yield still, "mobility.stretch_m decorrelation_m", "at radio.speed_kmh = 0"
    walking = f"mobility.stretch_m decorrelation_m {'model' * (mobility.model == 'static')}"
    yield not scenario.placed, walking, "on links that have no position"
    yield scenario.radio.fading == "none", "timeline.knowledge", 'under radio.fading = "none"'
    yield not scenario.radio.shadowing_db, "mobility.decorrelation_m", "at radio.shadowing_db = 0"


def _protocol(scenario: Scenario) -> Iterator[_Rule]:
    rules, stages = scenario.protocol, stages_for(scenario)
    under = f'under protocol.name = "{rules.name}"'
    exchange_keys = f"link.start_w {'target_w' * (not stages[-1].steered)}"
    yield stages[-1].stage != "exchange", exchange_keys, f"{under}, which has no exchange"
    if rules.name not in MECHANISMS.built_in or rules.name not in _PROTOCOL_READS:
        return
    read = f"name options {_PROTOCOL_READS[rules.name]} {_PRICING * (len(stages) > 1)}".split()
    if stages[0].stage == "exchange":
        under += " with every start_w given"
    yield True, _others(Rules(), "protocol", read), under
    searches = any(name in _WARM for name, each in MECHANISMS.items() if each in stages)
    yield not searches, "timeline.warm_start", f"{under}, which searches for no price"
    fixed = 'unless protocol.price_update = "fixed"'
    yield rules.price_update != "fixed", "protocol.price_step initial_price", fixed
    yield not rules.asynchronous, "protocol.deadline_ms", "unless protocol.asynchronous = true"
    halve = 'unless protocol.step_update = "halve"'
    yield rules.step_update != "halve", "protocol.min_step_w", halve


def _center(scenario: Scenario) -> Iterator[_Rule]:
    center, name = scenario.center, scenario.protocol.name
    if name not in MECHANISMS.built_in:
        return
    preference = _others(Center(), "center", ["keep_cellular_rate"])
    pricing = (last := stages_for(scenario)[-1]).stage != "exchange" and not last.steered
    yield pricing, preference, f'under protocol.name = "{name}", which has no exchange'
    under = f'under center.valuation = "{center.valuation}"'
    yield center.valuation in ("l1", "cellular_rate"), "center.sigma", under
    yield center.valuation == "cellular_rate", "center.target spread_w", under
    targets = scenario.link and scenario.link[0].target_w is not None
    yield targets, "center.target spread_w", "when the links have target_w"
    yield center.target == "equal", "center.spread_w", 'under center.target = "equal"'


def _worth(scenario: Scenario) -> Iterator[_Rule]:
    population = scenario.population
    links = scenario.link or [population]
    objectives, valuations = {k.objective for k in links}, {k.valuation for k in links}
    strategies = [*scenario.strategy.values(), *(link.strategy for link in scenario.link)]
    if not (
        objectives <= OBJECTIVES.built_in
        and valuations <= VALUATIONS.built_in
        and {each.kind for each in strategies if each} <= STRATEGIES.built_in
        and scenario.protocol.name in MECHANISMS.built_in
    ):
        return
    epsilons = "population.min_epsilon max_epsilon link.epsilon"
    yield valuations == {"linear"}, epsilons, "on a linear valuation"
    arrivals = scenario.timeline and scenario.timeline.arrivals_per_s
    drawn = (arrivals or not scenario.link) and population.efficient_count
    keys = "radio.efficiency_scale population.circuit_power_w link.circuit_power_w"
    yield objectives == {"rate"} and not drawn, keys, "when no link values energy efficiency"


def _radio(scenario: Scenario) -> Iterator[_Rule]:
    radio, links = scenario.radio, scenario.link
    placed = scenario.placed
    # "none" asks for what such links get anyway.
    interference = f"{_DRAWN} {'interference' * (radio.interference != 'none')}"
    if scenario.gains:
        keys = f"{_DRAWN} {'fading' * (scenario.timeline is None)}"
        yield True, f"{keys} population.min_distance_m max_distance_m", "on a gain matrix"
        keys = f"{interference} shadowing_db {_NEIGHBORS}"
        yield not placed, keys, "on a gain matrix"
        only_reported = (
            scenario.channel.model != "radio"
            and scenario.center.valuation in ("gaussian", "exponential", "l1")
            and scenario.center.keep_cellular_rate is None
        )
        yield only_reported, f"{keys} radio.path_loss_exponent", f"on a gain matrix{_CELLULAR}"
        return
    given = links and all(k.gain_db is not None or k.interference_dbm is not None for k in links)
    given = given and not (scenario.timeline and scenario.timeline.arrivals_per_s)
    reason = "on links that have gain_db, interference_dbm or no position"
    yield given, _DRAWN, reason
    yield given or not placed, interference, reason + _CELLULAR * placed
    yield not placed, f"radio.shadowing_db {_NEIGHBORS}", "on links that have no position"
    unfaded = not placed or (links and all(link.gain_db is not None for link in links))
    reason = "on links that have gain_db or no position"
    yield unfaded and scenario.timeline is None, "radio.fading", reason
    under = f'under radio.interference = "{radio.interference}"'
    yield radio.interference != "drawn", _DRAWN, under
    yield radio.interference != "geometry", _NEIGHBORS, under


_LINKS = "link population.file"
_RULES = {
    _channel: "radio.noise_w",
    _time: f"timeline mobility.model radio.speed_kmh radio.fading radio.shadowing_db {_LINKS}",
    _protocol: f"protocol {_LINKS}",
    _center: f"protocol.name center.valuation center.target {_LINKS}",
    _worth: "protocol.name link population strategy",
    _radio: f"radio.interference center gains timeline mobility {_LINKS}",
}
"""Each group of rules, with the keys that decide it besides `channel.model`."""
