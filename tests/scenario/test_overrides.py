import re

import numpy as np
import pytest

import d2dsim
from d2dsim.scenario.overrides import parse_settings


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
