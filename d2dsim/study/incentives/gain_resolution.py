"""How small a gain can be told from the noise of a protocol's own tolerances."""

import math

from d2dsim.registries import find
from d2dsim.scenario.schema import Scenario
from d2dsim.scenario.stages import stages_for
from d2dsim.scenario.wire_format import wire_format
from d2dsim.study.incentives.experiment import Experiment, is_steady, pricing_of
from protocols.center.price_updates import traits_of
from protocols.core.mechanism import Precision

_FINE_TOLERANCE = 1e-11


def sharpen(experiment: Experiment, *, any_search: bool = False) -> None:
    """Run a price search that lies can move at a finer tolerance, if that changes nothing else.

    Regret shrinks as a cell grows, and in a large one it would hide under the usual tolerance. The
    bracket takes only a few rounds more. With `any_search`, so may whatever has the rounds for it.
    """
    scenario = experiment.scenario
    rules, pricing = scenario.protocol, pricing_of(scenario)
    if pricing is None or experiment.stage == "exchange" or rules.tolerance <= _FINE_TOLERANCE:
        return
    if scenario.fault or scenario.timeline or pricing.interference_aware or not is_steady(scenario):
        return  # More rounds would change when, or where, the powers end.
    price_update = traits_of(find("price_update", rules.price_update))
    if pricing.searches_price and price_update.converges_fast:
        has_room = rules.max_rounds >= 100 and experiment.result.status != "not_converged"
    elif has_room := any_search:
        fine = experiment.result_at(_FINE_TOLERANCE)
        has_room = fine.status != "not_converged" and fine.pricing_rounds <= rules.max_rounds / 4
    if has_room:
        experiment.sharpen(_FINE_TOLERANCE)


def precision_of(scenario: Scenario) -> Precision:
    """How exact the orders are that end the scenario's pricing."""
    rules, pricing = scenario.protocol, pricing_of(scenario)
    return pricing.precision(rules) if pricing and pricing.precision else Precision(rules.tolerance)


def tolerated(experiment: Experiment, link: int) -> float:
    """The gain of a link that the protocol's tolerances and the wire's rounding can explain."""
    return _by_tolerances(experiment, link) + _by_rounding(experiment, link)


def _by_rounding(experiment: Experiment, link: int) -> float:
    """The errors of a link's own order, and of everyone's reports if those hold sums of money."""
    scenario, result = experiment.scenario, experiment.result
    wire = wire_format(scenario)
    block = next((each for each in result.blocks if link in each.links), None)
    if wire.is_exact or block is None:
        return 0.0
    types = [each for stage in stages_for(scenario) for each in stage.messages]
    reports_values = any("money" in k.kind for each in types for k in wire.fields_of(each))
    price, error = block.price or 0.0, 0.0
    for each in (result.links[k - 1] for k in (block.links if reports_values else [link])):
        error += price * wire.power.error(each.power_w) + wire.price.error(price) * each.power_w
        error += wire.money.error(each.transfer) + wire.floats.step * abs(each.value)
        error += reports_values * wire.money.error(each.value)
    return error


def _by_tolerances(experiment: Experiment, link: int) -> float:
    """What the tolerances can change for a link: the power given out, and the price of it."""
    result, truths, scenario = experiment.result, experiment.truths, experiment.searched
    block = next((each for each in result.blocks if link in each.links), None)
    precision = precision_of(scenario)
    by_interference = precision.power * max(abs(each.coupled_value) for each in result.links)
    if stages_for(scenario)[-1].interference_aware:
        return by_interference
    if experiment.stage == "exchange" or block is None or not block.price:
        return 0.0
    slack_w = precision.power * block.budget_w
    more_w, less_w = (
        math.fsum(truths[k - 1].best_response(block.price * factor) for k in block.links)
        for factor in (0.999, 1.001)
    )
    # Where demand is flat, the price is not in doubt but up for grabs, and a gain is real.
    price_doubt = 0.002 * slack_w / max(more_w - less_w, 2e-6 * block.budget_w)
    truth, bill = truths[link - 1], block.price * result.links[link - 1].start_w
    at_limit = math.exp(truth.log_marginal(truth.max_power_w))
    doubt = slack_w * max(block.price, at_limit) + 2 * price_doubt * bill
    doubt += precision.tax * block.price * truth.max_power_w
    return doubt + by_interference if experiment.coupled else doubt
