"""How small a gain can be told from the noise of a protocol's own tolerances."""

import math

from d2dsim import simulation
from d2dsim.scenario.stages import stages_for
from d2dsim.study.incentives.experiment import Experiment, is_steady, with_tolerance
from protocols import clinching, dual_pricing, groves
from protocols.centralized import SOLVER
from protocols.core.actions import StageName

_FINE_TOLERANCE = 1e-11
_SEARCHES = (dual_pricing.MECHANISM, groves.MECHANISM, clinching.MECHANISM)


def sharpen(experiment: Experiment, stage: StageName | None, *, any_search: bool = False) -> bool:
    """Run a price search that lies can move at a finer tolerance, if that changes nothing else.

    Regret shrinks as a cell grows, and in a large one it would hide under the usual tolerance. The
    bracket takes only a few rounds more. With `any_search`, so may whatever has the rounds for it.
    """
    scenario = experiment.header.scenario
    rules = scenario.protocol
    if stage or scenario.fault or not is_steady(scenario) or rules.tolerance <= _FINE_TOLERANCE:
        return False
    if experiment.coupled:  # More rounds would change when, or where, the powers end.
        return False
    if stages_for(scenario)[0] in _SEARCHES and rules.price_update == "bracket":
        has_room = rules.max_rounds >= 100 and experiment.result.status != "not_converged"
    elif has_room := any_search:
        fine = simulation.run(with_tolerance(experiment.header, _FINE_TOLERANCE), None)
        has_room = fine.status != "not_converged" and fine.pricing_rounds <= rules.max_rounds / 4
    if has_room:
        experiment.set_tolerance(_FINE_TOLERANCE)
    return has_room


def tolerated(experiment: Experiment, link: int, stage: StageName | None) -> float:
    """What the tolerances can change for a link: the power given out, and the price of it."""
    result, truths = experiment.result, experiment.truths
    block = next((each for each in result.blocks if link in each.links), None)
    rules = experiment.header.scenario.protocol
    if stages_for(experiment.header.scenario)[-1].interference_aware:
        return rules.tolerance * max(abs(each.coupled_value) for each in result.links)
    if stage or block is None or not block.price:
        return 0.0
    rules = SOLVER if rules.name == "centralized" else rules
    slack_w = rules.tolerance * block.budget_w
    more_w, less_w = (
        math.fsum(truths[k - 1].best_response(block.price * factor) for k in block.links)
        for factor in (0.999, 1.001)
    )
    # Where demand is flat, the price is not in doubt but up for grabs, and a gain is real.
    price_doubt = 0.002 * slack_w / max(more_w - less_w, 2e-6 * block.budget_w)
    truth, bill = truths[link - 1], block.price * result.links[link - 1].start_w
    at_limit = math.exp(truth.log_marginal(truth.max_power_w))
    doubt = slack_w * max(block.price, at_limit) + 2 * price_doubt * bill
    if rules.name == "clinching":
        share = rules.options.get("tax_tolerance", clinching.TAX_TOLERANCE)
        assert isinstance(share, float)
        doubt += share * block.price * truth.max_power_w
    return doubt
