import re
import warnings
from dataclasses import replace

import pytest

import d2dsim
from d2dsim import InputWarning
from d2dsim.scenario.checks.input_warnings import SweepWarnings
from d2dsim.scenario.checks.unused_keys import unused_keys
from d2dsim.scenario.defaults import resolved
from protocols.negotiation import MECHANISMS
from tests.scenario.schema_keys import all_keys
from tests.support import POLLED

pytestmark = pytest.mark.filterwarnings("error::d2dsim.InputWarning")

TWO = [{"gain_db": -80}, {"gain_db": -85}]
GAINS = {"matrix": [[1e-7, 0], [0, 1e-8]], "unit": "linear", "rows": "receivers"}
MOVING = {"timeline.duration_ms": 300, "timeline.sample_ms": 100, "radio.speed_kmh": 30}
OTHER_VALUES = {
    "protocol": {"max_rounds": 2, "tolerance": 0.3, "alpha": 0.1, "step_w": 0.003}
    | {"matching": "feasible", "subsidy": "capped", "step_update": "halve", "min_step_w": 0.002}
    | {"price_update": "fixed", "price_step": 0.01, "initial_price": 3, "deadline_ms": 0.1},
    "center": {"a": 7, "sigma": 3, "target": "equal", "spread_w": 0.001},
    "radio": {"efficiency_scale": 0.01, "min_interference_db": 19, "inter_cell_exponent": 2}
    | {"fading": "none", "shadowing_db": 1},
    "cell": {"neighbor_links": 40},
    "mobility": {"stretch_m": 1, "decorrelation_m": 1},
}


def quietly(source, overrides):
    with warnings.catch_warnings(action="ignore", category=InputWarning):
        return d2dsim.load_scenario(source, overrides)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"link": TWO, "radio.interference": "geometry"}, "radio.interference has no effect"),
        ({"link": [{"start_w": 0.01}], "protocol.name": "groves"}, "a link's start_w has no"),
        ({"protocol.name": "ladder", "protocol.subsidy": "constant"}, "protocol.subsidy has no"),
        ({"protocol.name": "dual_pricing", "center.a": 5}, "which has no exchange"),
        ({"mobility.stretch_m": 5}, "mobility.stretch_m has no effect without a [timeline]"),
        ({"link": [{"join_ms": 5}, {}]}, "a link's join_ms has no effect"),
        ({"gains": GAINS, "radio.path_loss_exponent": 2}, "has no effect on a gain matrix"),
        ({"sweep.vary": {"protocol.name": ["sem"]}, "channel.loss_bad": 1}, "channel.loss_bad"),
        ({"gains": GAINS, "radio.shadowing_db": 2}, "and so on the cellular user's rate"),
        ({"protocol.name": "wmmse", "timeline.warm_start": False}, "searches for no price"),
        ({"radio.fading": "none", "timeline.knowledge": "mean"}, "timeline.knowledge has no"),
        (MOVING | {"link": TWO, "mobility.stretch_m": 5}, "on links that have no position"),
        ({"timeline.duration_ms": 10}, "It is in ms"),
        ({"channel": {"model": "radio", "numerology": 3}}, "LTE has no channel.numerology = 3"),
        ({"radio.noise_w": 1e-12, "radio.noise_dbm_hz": -170}, "when radio.noise_w is given"),
    ],
)
def test_a_key_that_is_not_read_is_named(overrides, message):
    with pytest.warns(InputWarning, match=re.escape(message)):
        d2dsim.load_scenario({}, overrides)


@pytest.mark.parametrize(
    "overrides",
    [
        *({"protocol.name": name} for name in POLLED),
        {"link": TWO},
        {"link": [{"start_w": 0.05, "target_w": 0.02}, {"start_w": 0.02, "target_w": 0.05}]},
        {"center.valuation": "cellular_rate", "radio.interference": "drawn"},
    ],
    ids=str,
)
def test_changing_every_idle_key_changes_no_result(overrides):
    base = quietly({} if "link" in overrides else {"population": {"count": 2}}, overrides)
    idle = unused_keys(base)
    values = {f"{t}.{key}": each for t, keys in OTHER_VALUES.items() for key, each in keys.items()}
    changed = quietly(base, {key: each for key, each in values.items() if key in idle})
    assert changed != base
    assert d2dsim.simulate(changed) == d2dsim.simulate(base)
    assert idle.keys() <= {key.replace(".N.", ".") for key in all_keys()}


def test_what_may_be_read_is_not_warned_of(monkeypatch):
    monkeypatch.setitem(MECHANISMS, "mine", replace(MECHANISMS["dual_pricing"], reads=None))
    own = d2dsim.load_scenario(None, {"protocol.name": "mine", "protocol.alpha": 0.1})
    noise = {"radio.noise_w": 1e-12, "radio.noise_figure_db": 9}
    assert "protocol.alpha" not in unused_keys(own)
    assert "radio.noise_figure_db" not in unused_keys(d2dsim.load_scenario("lte", noise))


@pytest.mark.parametrize("name", d2dsim.examples())
def test_an_example_and_the_scenario_in_its_trace_give_no_warning(name):
    scenario = d2dsim.load_scenario(name)
    written = resolved(scenario)
    if not scenario.sweep.vary:
        assert d2dsim.load_scenario(written) == written


def test_a_sweep_is_warned_only_of_keys_that_no_point_reads():
    found, keys = SweepWarnings(), {"protocol.subsidy": "capped", "protocol.min_step_w": 0.001}
    swept = {"protocol.name": "ladder", "sweep.vary": {"protocol.name": ["ladder", "esem"]}}
    assert d2dsim.load_scenario(None, swept | keys).protocol.subsidy == "capped"
    for name in ("ladder", "esem"):
        found.add(quietly(None, {"protocol.name": name, **keys}))
    assert [warning.split()[0] for warning in found] == ["protocol.min_step_w"]


@pytest.mark.parametrize("name", POLLED)
def test_a_warm_start_is_called_idle_just_where_it_changes_nothing(name):
    keys = MOVING | {"protocol.name": name, "population.count": 2, "protocol.step_w": 0.02}
    warm, cold = (quietly({}, keys | {"timeline.warm_start": each}) for each in (True, False))
    is_same = d2dsim.simulate(warm) == d2dsim.simulate(cold)
    assert ("timeline.warm_start" in unused_keys(cold)) == is_same


def test_arrivals_read_the_keys_that_listed_links_do_not():
    link = {"gain_db": -80, "tx_x_m": 9, "tx_y_m": 0, "rx_x_m": 20, "rx_y_m": 0}
    keys = {"link": [link] * 2, "timeline.arrivals_per_s": 1, "radio.interference": "drawn"}
    assert "radio.interference" not in unused_keys(d2dsim.load_scenario({}, keys))
