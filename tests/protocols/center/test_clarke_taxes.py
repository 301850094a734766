import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from d2dsim.scoring.optimum import solve
from d2dsim.world.cell import true_worths
from tests.protocols.cells import cells, lies
from tests.support import recorded, run

protocols = st.sampled_from(["groves", "centralized"])


@settings(max_examples=40)
@given(cells(st.integers(2, 6)), protocols)
def test_a_tax_is_what_the_others_would_gain_without_the_link(cell, protocol):
    result, header, _ = recorded(cell, {"protocol.name": protocol})
    worths, budget_w = true_worths(header.scenario, header.cell), cell["radio"]["power_budget_w"]
    for absent, link in enumerate(result.links):
        rest = [k for k in range(len(worths)) if k != absent]
        without_w = solve([worths[k] for k in rest], budget_w).power_w
        moves = zip(rest, without_w, strict=True)
        tax = sum(worths[k].change(result.links[k].optimal_w, power_w) for k, power_w in moves)
        # Even at price 0, the reference's own sum is good only to the rounding of its terms.
        rounding = 1e-14 * sum(1 - result.links[k].value for k in rest) + 1e-20
        doubt = 2e-6 * result.price * budget_w + rounding
        assert -link.transfer == pytest.approx(tax, abs=doubt)


@settings(max_examples=60)
@given(cells(st.integers(2, 5)), protocols, lies(), lies())
def test_no_lie_gains_more_than_the_tolerance_explains(cell, protocol, lie, other_s_lie):
    settings = {"protocol.name": protocol, "strategy.2": other_s_lie}
    truthful, header, _ = recorded(cell, settings)
    lying = run(cell, settings | {"strategy.1": lie})
    # The search may be off by a millionth of the budget. At its limit, the link values that power
    # above the price.
    at_limit = math.exp(true_worths(header.scenario, header.cell)[0].log_marginal(0.1))
    explained = 1e-6 * cell["radio"]["power_budget_w"] * max(truthful.price, at_limit)
    assert lying.links[0].utility - truthful.links[0].utility <= explained + 1e-15


def test_a_loose_tolerance_leaves_only_a_second_order_error_in_the_taxes():
    loose = run(None, {"seed": 2, "protocol.name": "groves", "protocol.tolerance": 1e-3})
    exact = run(None, {"seed": 2, "protocol.name": "centralized"})
    assert sum(link.power_w for link in loose.links) < 0.9999
    assert [k.utility for k in loose.links] == pytest.approx(
        [k.utility for k in exact.links], abs=2e-6
    )
