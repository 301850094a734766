import re
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest

import d2dsim
from d2dsim.scenario.overrides import parse_settings
from protocols.link.strategy import STRATEGIES


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("3", 3),
        (" 1e-3 ", 0.001),
        (".5", 0.5),
        ("true", True),
        ("esem", "esem"),
        ('"3"', "3"),
        ("a=b", "a=b"),
        ("C:\\links.csv", "C:\\links.csv"),
        ("[1, 2]", [1, 2]),
        ('{ kind = "scale" }', {"kind": "scale"}),
        ("1\nseed = 2", "1\nseed = 2"),
    ],
)
def test_a_value_is_toml_or_else_text(text, value):
    assert repr(parse_settings([f" key ={text}"])) == repr({"key": value})


@pytest.mark.parametrize("setting", ["seed", "=3"])
def test_a_setting_needs_a_key_and_a_value(setting):
    with pytest.raises(d2dsim.InputError, match="write KEY=VALUE"):
        parse_settings([setting])


def test_the_last_setting_wins():
    settings = parse_settings(["channel.loss=0.1", "channel={loss=0.2}", "channel.loss=0.3"])
    assert d2dsim.load_scenario(None, settings).channel.loss == 0.3


def test_overrides_reach_into_lists_and_add_faults():
    overrides = {"link.2.strategy.kind": "sit_out", "fault.1.link": 3, "fault.2.link": np.int64(2)}
    scenario = d2dsim.load_scenario("listed", overrides)
    assert [link.strategy and link.strategy.kind for link in scenario.link] == [
        None,
        "sit_out",
        None,
    ]
    assert [fault.link for fault in scenario.fault] == [3, 2]


def test_the_data_that_was_passed_in_is_not_changed():
    data, table = {"channel": {"loss": 0.1}}, {"count": 3}
    d2dsim.load_scenario(data, {"channel.loss": 0.2, "population": table, "population.count": 4})
    assert (data, table) == ({"channel": {"loss": 0.1}}, {"count": 3})


@pytest.mark.parametrize(
    ("name", "key", "message"),
    [
        ("listed", "link.4.epsilon", 'needs a number from 1 to 3 in place of "4"'),
        ("listed", "link.0.epsilon", "needs a number from 1 to 3"),
        ("listed", "link.0000000019.epsilon", "needs a number from 1 to 3"),
        ("listed", "link.epsilon", "needs a number from 1 to 3"),
        ("default", "link.1.epsilon", "there are no listed links"),
        ("default", "seed.x", "seed is a value, not a table"),
        ("default", "channel..loss", "is not a key"),
        ("default", "a." * 40 + "a", "is not a key"),
        ("default", "chanel.loss", "unknown key. Did you mean channel?"),
    ],
)
def test_a_key_that_leads_nowhere_is_blamed_on_the_override(name, key, message):
    with pytest.raises(d2dsim.InputError, match=rf"{name} \(overridden\): .*{re.escape(message)}"):
        d2dsim.load_scenario(name, {key: 1})


def test_a_table_that_replaces_another_names_the_keys_lost():
    with pytest.warns(d2dsim.InputWarning, match="loses protocol.name, protocol.price_update"):
        scenario = d2dsim.load_scenario("listed", {"protocol": {"tolerance": 1e-3}})
    assert scenario.protocol.name == "esem"
    with pytest.warns(d2dsim.InputWarning, match=r"loses protocol.tolerance\. "):
        d2dsim.load_scenario(scenario, {"protocol": {"name": "ladder"}})
    assert d2dsim.load_scenario(None, {"protocol": {"name": "ladder"}}).protocol.name == "ladder"


def test_values_from_pandas_numpy_and_a_shell_loop():
    expected = d2dsim.load_scenario(None, {"seed": 8, "channel.loss": 0.25})
    row = pd.DataFrame({"seed": [8], "channel.loss": [0.25], "radio.log_base": [2]}).iloc[0]
    for overrides in [
        row,
        parse_settings(["seed=08", "channel.loss=00.25"]),
        {"seed": np.array(8), "channel": pd.Series({"loss": np.longdouble(0.25)})},
        {"seed": np.uint8(8), "channel.loss": Fraction(1, 4), "protocol.asynchronous": np.False_},
    ]:
        assert d2dsim.load_scenario(None, overrides) == expected
    named = d2dsim.load_scenario("listed", parse_settings(["link.1.name=007"]))
    assert named.link[0].name == "007"


@pytest.mark.parametrize(
    ("source", "overrides", "message"),
    [
        (None, ["seed=2"], "overrides are a dict or a pandas row"),
        (None, pd.DataFrame({"seed": [1]}), "not DataFrame"),
        (pd.DataFrame({"gain_db": [-80]}), None, 'pass {"link": frame}'),
        (None, {"cell.seed": pd.NA}, "cell.seed = nan: must be a whole number"),
        (None, {"seed": np.ndarray}, "must be a whole number"),
        (None, {"channel.options.a": [[np.inf]]}, "must be a finite number"),
    ],
)
def test_an_argument_of_the_wrong_type(source, overrides, message):
    with pytest.raises(d2dsim.InputError, match=re.escape(message)):
        d2dsim.load_scenario(source, overrides)


def test_options_hold_lists_and_arrays(monkeypatch):
    monkeypatch.setitem(STRATEGIES, "mine", lambda truth, turn, *, table: truth)
    strategy = {"kind": "mine", "options": {"table": [np.eye(2), ("a", 1)]}}
    scenario = d2dsim.load_scenario("listed", {"strategy.1": strategy})
    assert scenario.strategy["1"].options == {"table": [[[1, 0], [0, 1]], ["a", 1]]}
    assert d2dsim.simulate(scenario) == d2dsim.simulate(d2dsim.load_scenario("listed"))


def test_a_tilde_is_the_home_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    (tmp_path / "links.csv").write_text("gain_db\n-80\n-85\n")
    (tmp_path / "s.toml").write_text('population.file = "~/links.csv"')
    assert d2dsim.load_scenario("~/s.toml").link_count == 2


def test_a_numpy_time_is_not_taken_for_its_count_of_nanoseconds():
    with pytest.raises(d2dsim.InputError, match="must be a number"):
        d2dsim.load_scenario(None, {"timeline.duration_ms": np.timedelta64(10**9, "ns")})
