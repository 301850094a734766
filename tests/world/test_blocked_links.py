"""A link whose own gain is 0 has no rate, and the others fare as if it were not there."""

import json

import numpy as np
import pytest

import d2dsim
from protocols.negotiation import MECHANISMS
from tests.support import POLLED

CLEAR = np.array([[1e-8, 2e-12, 1e-12], [3e-12, 2e-8, 1e-12], [1e-12, 4e-12, 5e-9]])
BLOCKED = CLEAR * [[1, 1, 1], [1, 0, 1], [1, 1, 1]]
TIMELINE = {"duration_ms": 300, "period_ms": 100, "sample_ms": 23}


def load(matrix, overrides=None, **gains):
    gains = {"matrix": matrix, "unit": "linear", "rows": "receivers"} | gains
    keys = {"protocol.name": "dual_pricing", "protocol.max_rounds": 30} | (overrides or {})
    if keys["protocol.name"] == "fixed_price":
        keys["protocol.options.price"] = 1.0
    return d2dsim.load_scenario({"gains": gains}, keys)


def links_of(protocol):
    return slice(MECHANISMS[protocol].max_links)


@pytest.mark.parametrize("efficient", [0, 2])
@pytest.mark.parametrize("protocol", POLLED)
def test_its_rate_is_zero_in_a_snapshot(protocol, efficient):
    links = links_of(protocol)
    keys = {"protocol.name": protocol, "population.energy_efficiency": efficient}
    trace = d2dsim.record(load(BLOCKED[links, links], keys | {"radio.speed_kmh": 30}))
    link = trace.result.links[1]
    assert (link.rate, link.coupled_rate, link.value) == (0, 0, 0)
    json.dumps(trace.result.to_dict(), allow_nan=False)
    assert d2dsim.replay(trace).ok


@pytest.mark.parametrize("protocol", sorted(MECHANISMS.built_in))
def test_it_earns_nothing_while_it_is_blocked_on_a_timeline(protocol):
    links = links_of(protocol)
    keys = {"protocol.name": protocol, "timeline": TIMELINE | {"warmup_ms": 100}}
    series = np.array([CLEAR, BLOCKED, BLOCKED])[:, links, links]
    for scenario in [
        load(series, keys, step_ms=100, stack_axis="first"),
        load(series[1], keys | {"radio.speed_kmh": 3, "timeline.knowledge": "mean"}),
    ]:
        link = d2dsim.simulate(scenario).links[1]
        assert (link.coupled_rate, link.mean_rate) == (0, 0)


def test_it_gets_power_again_when_its_path_returns():
    def last_powers(*series):
        scenario = load(np.array(series), {"timeline": TIMELINE}, step_ms=200)
        return [link.power_w for link in d2dsim.simulate(scenario).links]

    assert last_powers(BLOCKED, CLEAR) == pytest.approx(last_powers(CLEAR, CLEAR), rel=1e-3)


@pytest.mark.parametrize("budget_w", [0.1, 0.3])
def test_it_takes_no_power_from_the_others_even_if_power_is_free(budget_w):
    keys = {"protocol.name": "dual_pricing", "radio.power_budget_w": budget_w}
    apart = np.diag(BLOCKED.diagonal())
    three = d2dsim.simulate(load(apart, keys | {"link": [{}] * 3}))
    two = d2dsim.simulate(load(apart[::2, ::2], keys | {"link": [{}] * 2}))
    first, last = (link.power_w for link in two.links)
    assert [link.power_w for link in three.links] == pytest.approx([first, 0, last])
    assert three.optimum.welfare == pytest.approx(two.optimum.welfare)


@pytest.mark.parametrize(
    ("unit", "clear", "blocked"),
    [("db", -80, -np.inf), ("db", -80, -320), ("amplitude", 1e-4, 1e-16), ("amplitude", 1e-4j, 0)],
)
def test_it_is_blocked_in_any_unit(unit, clear, blocked):
    scenario = load(np.array([[clear, clear], [clear, blocked]]), unit=unit)
    assert d2dsim.gain_matrix(scenario)[1, 1] == 0
    assert d2dsim.evaluate(scenario, 0.1).rate[1] == 0


def test_a_sweep_takes_a_draw_with_a_blocked_link_like_any_other(tmp_path):
    scenario = load(np.array([CLEAR, BLOCKED]), {"sweep.replications": 2})
    runs = d2dsim.sweep(scenario, tmp_path, workers=1, plots=()).to_pandas()
    assert list(runs.status) == ["settled", "settled"]
    assert runs.welfare[1] < runs.welfare[0]


def test_a_matrix_of_interference_alone_gets_a_warning():
    with pytest.warns(d2dsim.InputWarning, match="Every link is blocked, since the diagonal"):
        scenario = load(CLEAR * (1 - np.eye(3)))
    assert d2dsim.simulate(scenario).welfare == 0
