"""The rules that tie a scenario's keys to each other, and to the parts that they name."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, cast

from d2dsim.errors import suggestion
from d2dsim.registries import Kind, find
from d2dsim.scenario.checks.assignment import check_assignment
from d2dsim.scenario.checks.key_types import BadKey, check_arguments
from d2dsim.scenario.checks.propagation import check_propagation
from d2dsim.scenario.checks.timeline import check_timeline
from d2dsim.scenario.defaults import is_radio, is_silence
from d2dsim.scenario.schema import (
    POWER_HINT,
    ListedLink,
    Population,
    Scenario,
    Strategy,
)
from d2dsim.scenario.stages import option_takers, stages_for
from d2dsim.scenario.visits import most_at_once
from protocols.assignment.methods import METHODS
from protocols.center.preference import Preference
from protocols.center.price_updates import traits_of
from protocols.core.mechanism import Mechanism
from protocols.core.registry import option_names, options_for
from protocols.link.strategy import STRATEGIES, silence
from protocols.negotiation import MECHANISMS

POSITION_KEYS = ("tx_x_m", "tx_y_m", "rx_x_m", "rx_y_m")
_LEAST_BLOCKS = 0.01


def check(scenario: Scenario) -> None:
    """Raise BadKey for the first rule that the scenario breaks."""
    _check_ranges(scenario)
    _check_links(scenario)
    _check_radio(scenario)
    _check_strategies(scenario)
    _check_protocol(scenario)
    _check_assignment(scenario)
    _check_faults(scenario)
    _check_wire(scenario)
    _check_channel(scenario)
    check_timeline(scenario)


def _check_channel(scenario: Scenario) -> None:
    channel = scenario.channel
    model = _find("channel", "channel.model", channel.model)
    access = _find("access", "channel.access", channel.access)
    if not is_radio(scenario):
        _check_options("channel.options", channel.options, model)
        return
    _check_options("channel.options", channel.options, model, access)
    blocks = min(channel.uplink_blocks, channel.downlink_blocks)
    if blocks * (1 - channel.background_load) < _LEAST_BLOCKS:
        problem = (
            f"leaves control less than one block in {1 / _LEAST_BLOCKS:g} slots. Lower it, or add "
            "uplink_blocks and downlink_blocks."
        )
        raise BadKey("channel.background_load", channel.background_load, problem)
    links = most_at_once(scenario, range(1, scenario.link_count + 1))
    mechanism = stages_for(scenario)[-1]
    if (mechanism.center or mechanism.messages) and (shortage := access.shortage(channel, links)):
        raise BadKey("channel.access", channel.access, shortage)


def _check_radio(scenario: Scenario) -> None:
    radio = scenario.radio
    models = (
        _find("propagation", "radio.propagation", radio.propagation),
        _find("propagation", "radio.bs_propagation", radio.bs_propagation),
    )
    _check_options("radio.options", radio.options, *models)
    check_propagation(scenario)


def _check_ranges(scenario: Scenario) -> None:
    for table, name in [
        ("population", "distance_m"),
        ("population", "epsilon"),
        ("radio", "interference_db"),
        ("channel", "bits_per_symbol"),
    ]:
        low, high = (getattr(getattr(scenario, table), f"{end}_{name}") for end in ("min", "max"))
        if low > high:
            raise BadKey(f"{table}.min_{name}", low, f"must not be above max_{name}, {high:g}.")


def _check_links(scenario: Scenario) -> None:
    population = scenario.population
    links = scenario.link
    if population.file is not None:
        raise BadKey("population.file", population.file, "is read only by load_scenario.")
    if not links:
        if (population.energy_efficiency or 0) > population.count:
            problem = f"must be at most population.count, {population.count}."
            raise BadKey("population.energy_efficiency", population.energy_efficiency, problem)
        _check_worth("population", population)
        return
    for key in Population.__struct_fields__:
        if getattr(population, key) != getattr(Population(), key):
            problem = "is for drawn links, and this scenario lists its links."
            raise BadKey(f"population.{key}", getattr(population, key), problem)

    for number, link in enumerate(links, 1):
        _check_worth(f"link.{number}", link)
        for key in ("start_w", "target_w"):
            if (getattr(link, key) or 0) > scenario.radio.max_power_w:
                problem = f"must be at most radio.max_power_w, {scenario.radio.max_power_w:g} W."
                raise BadKey(f"link.{number}.{key}", getattr(link, key), f"{problem} {POWER_HINT}")
        if (link.block or 0) > scenario.cell.blocks:
            problem = f"must be at most cell.blocks, {scenario.cell.blocks}."
            raise BadKey(f"link.{number}.block", link.block, problem)
    for keys in (("start_w",), ("target_w",), POSITION_KEYS):
        _check_all_or_none(links, keys)
    if scenario.cell.reuse_area_m is not None and not scenario.placed:
        problem = f"needs every link's position: {', '.join(POSITION_KEYS)}."
        raise BadKey("cell.reuse_area_m", scenario.cell.reuse_area_m, problem)


def _check_all_or_none(links: Sequence[ListedLink], keys: Sequence[str]) -> None:
    missing = [
        f"link.{number}.{key}"
        for number, link in enumerate(links, 1)
        for key in keys
        if getattr(link, key) is None
    ]
    if 0 < len(missing) < len(links) * len(keys):
        raise BadKey(missing[0], None, f"is missing; give {', '.join(keys)} for all links or none.")


def _check_worth(key: str, link: ListedLink | Population) -> None:
    objective = _find("objective", f"{key}.objective", link.objective)
    valuation = _find("valuation", f"{key}.valuation", link.valuation)
    _check_options(f"{key}.options", link.options, objective, valuation)


def _check_strategies(scenario: Scenario) -> None:
    count = scenario.link_count
    for name, strategy in scenario.strategy.items():
        if name == "all":
            ids = [k for k in range(1, count + 1) if scenario.strategy_of(k) is strategy]
        elif name.isascii() and name.isdigit() and name[0] != "0" and int(name[:9]) <= count:
            ids = [int(name)]
        else:
            problem = f"must be named by a link's id, 1 to {count}, or be strategy.all."
            raise BadKey(f"strategy.{name}", None, problem)
        owners = [scenario.link[k - 1] if scenario.link else scenario.population for k in ids]
        for valuation in sorted({owner.valuation for owner in owners}) or [""]:
            _check_strategy(f"strategy.{name}", strategy, valuation)
    for number, link in enumerate(scenario.link, 1):
        if link.strategy is not None:
            _check_strategy(f"link.{number}.strategy", link.strategy, link.valuation)


def _check_strategy(key: str, strategy: Strategy, valuation: str) -> None:
    if strategy.kind == "truthful" and (given := list(strategy.arguments())):
        problem = f'is truthful, which takes no {given[0]}; set a kind, such as "scale".'
        raise BadKey(f"{key}.kind", None, problem)
    for name in ("factor", "epsilon", "per_w"):
        if name in strategy.options:  # There it would escape its range.
            problem = f"is a key of the strategy itself; write it as {name}, beside kind."
            raise BadKey(f"{key}.options.{name}", strategy.options[name], problem)
    if is_silence(strategy):
        _check_silence(key, strategy)
    _check_options(key, strategy.arguments(), _find("strategy", f"{key}.kind", strategy.kind))
    if strategy.kind == "epsilon" and valuation == "linear":
        raise BadKey(f"{key}.kind", "epsilon", 'a linear valuation has no epsilon; use "scale".')


def _check_silence(key: str, strategy: Strategy) -> None:
    for name, value in (("rounds", strategy.rounds), ("stage", strategy.stage)):
        if value is not None:
            raise BadKey(f"{key}.{name}", value, "a silence goes by the clock; leave this out.")
    _check_options(f"{key}.options", strategy.options, silence)
    check_arguments(f"{key}.options", strategy.options, silence)
    start_ms, end_ms = (cast(float, strategy.options[name]) for name in ("start_ms", "end_ms"))
    if end_ms <= start_ms:
        raise BadKey(f"{key}.options.end_ms", end_ms, f"must be after start_ms, {start_ms:g}.")


def _check_protocol(scenario: Scenario) -> None:
    rules = scenario.protocol
    center = scenario.center
    mechanism: Mechanism = _find("protocol", "protocol.name", rules.name)
    preference = _find("preference", "center.valuation", center.valuation)
    price_update = _find("price_update", "protocol.price_update", rules.price_update)
    _find("matching", "protocol.matching", rules.matching)
    pricing: Mechanism = _find("protocol", "protocol.pricing", rules.pricing)
    stages = stages_for(scenario)
    if len(stages) > 1 and (obstacle := pricing.obstacle_to_starting(mechanism)):
        problem = f"cannot give {rules.name} its start: {obstacle}. Use another, such as groves."
        raise BadKey("protocol.pricing", rules.pricing, problem)
    _check_options("protocol.options", rules.options, *option_takers(scenario))
    for stage in filter(MECHANISMS.is_built_in, stages):
        for role in stage.option_takers:
            check_arguments("protocol.options", options_for(role, rules.options), role)
    if mechanism.continuous and scenario.timeline is None:
        raise BadKey("protocol.name", rules.name, "is continuous, and so needs a [timeline].")
    _check_options("center.options", center.options, preference)
    if center.keep_cellular_rate is not None and not mechanism.keeps_cellular_rate:
        able = ", ".join(name for name, each in MECHANISMS.items() if each.keeps_cellular_rate)
        problem = f"cannot be honoured by {rules.name}. These protocols can: {able}."
        raise BadKey("center.keep_cellular_rate", center.keep_cellular_rate, problem)
    strategies = [*scenario.strategy.values(), *(link.strategy for link in scenario.link)]
    false_price = any(each and each.kind == "interference_price" for each in strategies)
    if (
        false_price
        and "interference_price" in STRATEGIES.built_in
        and not any(stage.interference_aware for stage in stages)
    ):
        problem = 'has no prices of interference for the strategy "interference_price" to falsify.'
        raise BadKey("protocol.name", rules.name, problem)
    if rules.asynchronous and traits_of(price_update).needs_exact_demand:
        problem = 'needs protocol.price_update = "fixed", or another that can use old reports.'
        raise BadKey("protocol.asynchronous", True, problem)
    if rules.asynchronous and not stages[0].can_be_asynchronous:
        name = rules.pricing if len(stages) > 1 else rules.name
        raise BadKey("protocol.asynchronous", True, f"is for dual pricing, not {name}.")
    if (rules.min_step_w or 0) > rules.step_w:
        problem = f"must be at most protocol.step_w, {rules.step_w:g}."
        raise BadKey("protocol.min_step_w", rules.min_step_w, problem)
    least_w = scenario.radio.max_power_w / (mechanism.max_steps or math.inf)
    if rules.step_w < least_w:
        problem = f"must be at least {least_w:g} W, for at most {mechanism.max_steps} steps a link."
        raise BadKey("protocol.step_w", rules.step_w, problem)
    if mechanism.needs_assured_gains and preference.assured_gains is Preference.assured_gains:
        problem = f"has no assured_gains method, which {rules.name} needs."
        raise BadKey("center.valuation", center.valuation, problem)


def _check_assignment(scenario: Scenario) -> None:
    if assignment := scenario.assignment:
        method: Mechanism = _find("assignment", "assignment.method", assignment.method)
        _check_options("assignment.options", assignment.options, method.center)
        if method.center and METHODS.is_built_in(method):
            check_arguments("assignment.options", assignment.options, method.center)
        check_assignment(scenario, assignment)


def _check_faults(scenario: Scenario) -> None:
    for number, fault in enumerate(scenario.fault, 1):
        if fault.link > scenario.link_count:
            problem = f"must be 0 for the microBS, or a link from 1 to {scenario.link_count}."
            raise BadKey(f"fault.{number}.link", fault.link, problem)
        if fault.end_ms is not None and fault.kind == "crash":
            problem = 'a crash is for good; leave this out, or use kind = "outage".'
            raise BadKey(f"fault.{number}.end_ms", fault.end_ms, problem)
        if fault.end_ms is not None and fault.end_ms <= fault.start_ms:
            problem = f"must be after start_ms, {fault.start_ms:g}."
            raise BadKey(f"fault.{number}.end_ms", fault.end_ms, problem)


def _check_wire(scenario: Scenario) -> None:
    for name in ("price_range", "money_range"):
        least, most = getattr(scenario.wire, name)
        if most < 1.25 * least:
            problem = "must be [least, most], with the most at least 1 dB above the least."
            raise BadKey(f"wire.{name}", [least, most], problem)


def _find(kind: Kind, key: str, name: str) -> Any:
    try:
        return find(kind, name)
    except LookupError as error:
        raise BadKey(key, name, str(error)) from None


def _check_options(
    key: str, given: Mapping[str, object], *parts: Callable[..., Any] | None
) -> None:
    known = {name: needed for part in parts if part for name, needed in option_names(part).items()}
    for name, value in given.items():
        if name not in known:
            allowed = (
                f"Allowed here: {', '.join(known)}."
                if known
                else "The chosen parts take no options."
            )
            problem = f"unknown option.{suggestion(name, known) or ' ' + allowed}"
            raise BadKey(f"{key}.{name}", value, problem)
    for name, needed in known.items():
        if needed and name not in given:
            raise BadKey(f"{key}.{name}", None, "is missing, and has no default.")
