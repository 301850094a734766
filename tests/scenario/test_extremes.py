"""Whatever a scenario holds, it ends in a result with finite numbers or in an InputError."""

import json
import math
import warnings

import msgspec
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from msgspec import inspect as types

import d2dsim
from d2dsim.scenario.checks.key_types import bare, fields_of
from d2dsim.scenario.schema import Fault, ListedLink, Scenario, Strategy
from protocols.negotiation import MECHANISMS
from tests.scenario.schema_keys import all_keys

NAMES = {
    "protocol.name": sorted(MECHANISMS.built_in),
    "channel.model": ["bernoulli", "ideal", "gilbert_elliott", "radio"],
    "center.valuation": ["gaussian", "exponential", "l1", "cellular_rate"],
    "population.objective": ["rate", "energy_efficiency"],
    "population.valuation": ["exponential", "linear"],
}
SMALL = {
    "population.count": [2, 1, 4],
    "population.energy_efficiency": [0, 1],
    "protocol.max_rounds": [60, 1],
    "retry.max_attempts": [3, 1],
    "cell.neighbor_links": [0, 3],
}
"""Keys that only make a run long are held short."""


def ends(kind):
    """The values at the ends of a key's range."""
    match kind := bare(kind):
        case types.IntType() | types.FloatType():
            low = math.nextafter(kind.gt, math.inf) if kind.ge is None else kind.ge
            return [low, math.nextafter(kind.lt, -math.inf) if kind.le is None else kind.le]
        case types.LiteralType():
            return list(kind.values)
    return [False, True] if isinstance(kind, types.BoolType) else []


def some_of(choices, most):
    pairs = [(key, value) for key, values in choices.items() for value in values]
    return st.lists(st.sampled_from(pairs), max_size=most).map(dict)


def extremes(table, *skipped):
    return {key: ends(kind) for key, kind in fields_of(table).items() if key not in skipped}


@st.composite
def links(draw):
    together = draw(st.sampled_from([(), ("start_w",), ("start_w", "target_w")]))
    places = ("tx_x_m", "tx_y_m", "rx_x_m", "rx_y_m")
    own = extremes(ListedLink, "start_w", "target_w", "block", *places)
    own |= {key: NAMES[f"population.{key}"] for key in ("objective", "valuation")}
    given = {key: st.sampled_from([0, 1e-9, 0.05]) for key in together}
    given |= {key: st.sampled_from([0, 10, -1e5, 1e5]) for key in places * draw(st.booleans())}
    count = draw(st.integers(2, 3))
    return [draw(some_of(own, 5)) | draw(st.fixed_dictionaries(given)) for _ in range(count)]


@st.composite
def scenarios(draw):
    keys = {key: draw(st.sampled_from(values)) for key, values in (NAMES | SMALL).items()}
    tables = ("link", "fault", "strategy", "sweep", "gains", "timeline")
    free = {k: ends(kind) for k, kind in all_keys().items() if not k.startswith(tables)}
    keys = draw(some_of(free, 12)) | keys
    if draw(st.booleans()):
        keys = {k: v for k, v in keys.items() if not k.startswith("population")}
        keys["link"] = draw(links())
    if draw(st.booleans()):
        keys["fault"] = [draw(some_of(extremes(Fault) | {"link": [0, 1]}, 3))]
    if draw(st.booleans()):
        duration_ms = draw(st.sampled_from([1e-3, 50, 1e9]))
        shares = {key: [0.3, 1] for key in ("period_ms", "sample_ms", "lease_ms")}
        timeline = {key: duration_ms * draw(st.sampled_from(each)) for key, each in shares.items()}
        others = {"knowledge": ["mean"], "warm_start": [False], "mean_stay_s": [1e-3, 1e9]}
        others["arrivals_per_s"] = [min(3000 / duration_ms, 1e4)]
        keys["timeline"] = timeline | {"duration_ms": duration_ms} | draw(some_of(others, 3))
    lies = {"scale": "factor", "epsilon": "epsilon", "shift": "per_w"}
    if kind := draw(st.sampled_from([None, *lies])):
        size = draw(st.sampled_from(ends(fields_of(Strategy)[lies[kind]])))
        keys["strategy.1"] = {"kind": kind, lies[kind]: size}
    return keys


def outcome(source, overrides=None):
    try:
        with warnings.catch_warnings(action="ignore", category=d2dsim.InputWarning):
            return d2dsim.load_scenario(source, overrides)
    except d2dsim.InputError as error:
        assert 0 < len(str(error)) < 1000
        return None


def assert_finite(value):
    json.dumps(msgspec.to_builtins(value), allow_nan=False)


@settings(max_examples=300)
@pytest.mark.filterwarnings("ignore:.*Widen:d2dsim.InputWarning")
@given(scenarios())
@example({"radio.max_power_w": 1e-9, "population.count": 1})
def test_a_scenario_at_the_ends_of_its_ranges_runs_to_finite_numbers(tmp_path_factory, keys):
    if MECHANISMS[keys.get("protocol.name", "esem")].continuous:  # Its work follows the duration.
        keys["timeline.duration_ms"] = min(keys.get("timeline.duration_ms", 1000), 1000)
    if keys.get("protocol.name") == "fixed_price":
        keys["protocol.options"] = {"price": 1}
    if scenario := outcome({}, keys):
        path = tmp_path_factory.getbasetemp() / "extreme.jsonl"
        assert_finite(d2dsim.simulate(scenario, path))
        *_, end = trace = d2dsim.read_trace(path)
        assert trace.complete
        assert end.result["protocol"] == scenario.protocol.name


_SCALARS = st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5)
_WORDS = st.sampled_from(sorted({word for key in all_keys() for word in key.split(".")} | {"1"}))
_VALUES = st.recursive(
    _SCALARS, lambda inner: st.lists(inner, max_size=2) | st.dictionaries(_WORDS, inner, max_size=2)
)
_KEYS = st.sampled_from([key.replace(".N", ".1") for key in all_keys() if "sweep" not in key])


@settings(max_examples=200)
@given(st.sampled_from(["default", "listed"]), st.dictionaries(_KEYS | _WORDS, _VALUES, max_size=2))
def test_any_overrides_end_in_a_scenario_or_an_input_error(name, overrides):
    if scenario := outcome(name, overrides):
        assert_finite(msgspec.structs.replace(scenario, sweep=Scenario().sweep))


@settings(max_examples=200)
@given(share=st.floats(0, 1), cut=st.integers(0, 20), junk=st.binary(max_size=4))
def test_any_damaged_file_ends_in_a_scenario_or_an_input_error(tmp_path_factory, share, cut, junk):
    data, path = d2dsim.example("listed").encode(), tmp_path_factory.getbasetemp() / "any.toml"
    at = int(share * len(data))
    path.write_bytes(data[:at] + junk + data[at + cut :])
    if scenario := outcome(path):
        assert_finite(scenario)
