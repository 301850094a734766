import numpy as np
import pytest

import d2dsim
from tests.protocols.cells import on_matrix
from tests.support import run


def textbook(gain, iterations):
    """Shi, Razaviyayn, Luo and He's three updates, with noise 1, limit 1 and no sum budget."""
    h, v = np.sqrt(gain.diagonal()), np.ones(len(gain))
    for _ in range(iterations):
        u = h * v / (1 + gain @ v**2)
        w = 1 / (1 - u * h * v)
        v = np.clip(w * u * h / ((w * u**2) @ gain), 0, 1)
    return v**2


@pytest.mark.parametrize("iterations", [1, 2, 15])
def test_the_messages_make_the_textbooks_iterates(iterations):
    gain = np.random.default_rng(iterations).standard_exponential((10, 10))
    rules = {"max_rounds": 2 * iterations, "tolerance": 0}
    result = d2dsim.simulate(on_matrix(gain, "wmmse", rules=rules))
    assert [link.power_w for link in result.links] == pytest.approx(textbook(gain, iterations))
    assert result.status == "not_converged" and "last powers stay on air" in result.reason


def test_it_has_the_published_mean_on_the_gaussian_interference_channel():
    draws = np.random.default_rng(0).standard_exponential((80, 10, 10))
    rules = {"max_rounds": 200, "tolerance": 3e-4}
    for name, mean, settings in [("wmmse", 2.819, rules), ("equal_power", 1.424, {})]:
        rates = [d2dsim.simulate(on_matrix(g, name, rules=settings)).coupled_welfare for g in draws]
        assert np.mean(rates) == pytest.approx(mean, abs=3 * np.std(rates) / len(rates) ** 0.5)


def test_without_cross_gains_it_fills_water_up_to_the_budget():
    rules = {"tolerance": 1e-14}
    result = d2dsim.simulate(on_matrix(np.diag([10, 5, 0.5]), "wmmse", budget_w=1, rules=rules))
    assert [link.power_w for link in result.links] == pytest.approx([0.55, 0.45, 0], abs=1e-5)


@pytest.mark.parametrize("name", ["equal_power", "wmmse", "interference_pricing"])
@pytest.mark.parametrize("share", [0.75, 0.9, 1])
def test_the_cellular_user_keeps_its_share(name, share):
    settings = {"protocol.name": name, "center.keep_cellular_rate": share, "population.count": 6}
    block = run(None, settings).blocks[0]
    assert block.cellular_rate == pytest.approx(share * block.cellular_rate_alone, rel=1e-6)


def test_a_protocol_that_cannot_protect_the_cellular_user_refuses_to():
    with pytest.raises(d2dsim.InputError, match=r"cannot be honoured by esem.*wmmse"):
        d2dsim.load_scenario(None, {"center.keep_cellular_rate": 0.9})


def test_equal_power_sends_only_orders_and_is_full_power_with_room():
    result = run(None, {"protocol.name": "equal_power", "radio.power_budget_w": 2})
    assert (result.rounds, result.messages.sent) == (0, 40)
    assert {link.power_w for link in result.links} == {0.1}
