import re

import pytest

import d2dsim

TWO = [{"gain_db": -80}, {"gain_db": -85}]


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"population.min_distance_m": 30}, "must not be above max_distance_m, 25."),
        ({"population.energy_efficiency": 21}, "must be at most population.count, 20."),
        (
            {"population.count": 10_001, "protocol.name": "dual_pricing"},
            "is limited to 10000 links a block",
        ),
        ({"population.options.depth": 1}, "unknown option. The chosen parts take no options."),
        ({"link": TWO, "population.count": 5}, "is for drawn links"),
        ({"link": TWO, "link.1.tx_x_m": 5}, "link.1.tx_y_m: is missing"),
        ({"link": TWO, "cell.reuse_area_m": 50}, "needs every link's position"),
        ({"link": TWO, "link.1.target_w": 5}, "max_power_w, 0.1 W. Powers are in watts"),
        (
            {"strategy.21.kind": "sit_out"},
            "must be named by a link's id, 1 to 20, or be strategy.all.",
        ),
        ({"strategy.1.kind": "scale"}, "strategy.1.factor: is missing"),
        ({"strategy.1": {"kind": "scale", "options": {"factor": "x"}}}, "beside kind"),
        (
            {"population.valuation": "linear", "strategy.1": {"kind": "epsilon", "epsilon": 1}},
            "a linear valuation has no epsilon",
        ),
        ({"protocol.name": "essem"}, "Did you mean esem?"),
        ({"protocol.asynchronous": True}, 'needs protocol.price_update = "fixed"'),
        ({"protocol.min_step_w": 0.02}, "must be at most protocol.step_w"),
        ({"protocol.name": "ladder", "protocol.step_w": 1e-6}, "at most 4000 steps"),
        ({"fault.1.link": 21}, "or a link from 1 to 20."),
        ({"fault.1": {"kind": "crash", "end_ms": 5}}, "a crash is for good"),
        ({"fault.1": {"start_ms": 5, "end_ms": 5}}, "must be after start_ms, 5."),
    ],
)
def test_keys_that_contradict_each_other(overrides, message):
    with pytest.raises(d2dsim.InputError, match=re.escape(message)):
        d2dsim.load_scenario({}, overrides)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"channel.model": "ideal", "channel.loss": 0.1}, "channel.loss has no effect"),
        ({"radio.power_budget_w": 100}, "far above the 2 W .* Powers are in watts"),
    ],
)
def test_keys_that_probably_do_not_do_what_was_meant(overrides, message):
    with pytest.warns(d2dsim.InputWarning, match=message):
        d2dsim.load_scenario({}, overrides)


@pytest.mark.parametrize(
    ("overrides", "doubt"),
    [
        ({"protocol.step_w": 5}, "10 mW is 0.01"),
        (
            {"protocol.name": "groves", "strategy.6": {"kind": "sit_out", "stage": "exchange"}},
            "no exchange stage",
        ),
    ],
)
def test_a_step_in_milliwatts_and_a_lie_that_is_never_told_are_doubted(overrides, doubt):
    with pytest.warns(d2dsim.InputWarning, match=doubt):
        d2dsim.load_scenario(None, overrides)
