from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from d2dsim.world.cell import true_worths
from tests.protocols.cells import PREFERENCES, cells, lies
from tests.support import recorded, run

JOINT = {"protocol.name": "joint_groves"}


def test_powers_and_taxes_equal_a_brute_force():
    chosen = {"protocol.options.steps": 4, "protocol.alpha": 0.01, "center.target": "equal"}
    result, header, _ = recorded("listed", JOINT | chosen)
    worths, block = true_worths(header.scenario, header.cell), header.cell.blocks[0]
    options_w = 0.01 * np.array([x for x in product(range(11), repeat=3) if sum(x) <= 12])
    values = np.array([[w.value(x) for w, x in zip(worths, row, strict=True)] for row in options_w])
    total = values.sum(axis=1) - 0.01 * block.a / block.sigma * ((options_w - 0.04) ** 2).sum(
        axis=1
    )
    best = total.argmax()
    rest = total[:, None] - values
    assert [link.power_w for link in result.links] == pytest.approx(options_w[best])
    assert [link.transfer for link in result.links] == pytest.approx(rest[best] - rest.max(axis=0))


@settings(max_examples=25)
@given(cells(st.integers(1, 4)), PREFERENCES, lies(), lies())
@pytest.mark.filterwarnings("ignore:radio.efficiency_scale has no effect")
def test_no_lie_pays_no_link_loses_and_the_center_never_pays(cell, preference, lie, other_s_lie):
    chosen = JOINT | {"center.valuation": preference, "strategy.all": other_s_lie}
    truthful, lying = (run(cell, chosen | {"strategy.1": x}) for x in ({"kind": "truthful"}, lie))
    assert max(lying.links[0].utility, 0) <= truthful.links[0].utility + 1e-12
    assert max(link.transfer for link in lying.links) <= 0


@pytest.mark.parametrize("preference", ["gaussian", "exponential", "l1"])
def test_a_keen_center_gets_its_target(preference):
    keen = {"center": {"valuation": preference, "a": 1e4, "target": "equal"}}
    assert run("listed", JOINT | keen).center.distance_w == pytest.approx(0, abs=1e-12)
