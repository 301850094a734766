import datetime
import math
import re

import pytest

import d2dsim
from d2dsim.scenario.checks.key_types import BadKey, convert
from d2dsim.scenario.schema import MAX_LINKS, Scenario


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({"sead": 1}, "sead = 1: unknown key. Did you mean seed?"),
        ({"loss": 0.1}, "unknown key. Did you mean channel.loss?"),
        (
            {"retry": {"zzz": 1}},
            "retry.zzz = 1: unknown key. Allowed here: max_attempts, timeout_ms",
        ),
        ({"seed": 1.5}, "seed = 1.5: must be a whole number from 0 to"),
        ({"seed": True}, "seed = true: must be a whole number"),
        ({"seed": None}, "seed: must be a whole number"),
        ({"seed": 10**5000}, "seed = a huge number: must be"),
        ({"seed": [10**5000]}, "seed = a huge list: must be"),
        ({"seed": datetime.date(2020, 1, 1)}, "must be a whole number"),
        ({"radio": 3}, "radio = 3: must be a table."),
        ({"radio": {"log_base": 10}}, 'radio.log_base = 10: must be one of 2, "e".'),
        ({"radio": {"fading": "Raleigh"}}, "Did you mean rayleigh?"),
        ({"radio": {"max_power_w": 100}}, "from 1e-09 to 10. Powers are in watts: 100 mW"),
        ({"radio": {"power_budget_w": -10}}, "Powers are in watts"),
        ({"radio": {"carrier_ghz": 2400}}, "2000 MHz is 2."),
        ({"protocol": {"step_w": 20}}, "Powers are in watts"),
        ({"protocol": {"alpha": 0}}, "must be a number above 0 and at most 0.5."),
        ({"protocol": {"max_rounds": 10**9}}, "must be a whole number from 1 to 10000000."),
        (
            {"channel": {"loss": 10}},
            "channel.loss = 10: must be a number from 0 to 1. It is a prob",
        ),
        ({"channel": {"loss": "10%"}}, "with no quotes, unit or comma. It is a probability"),
        ({"channel": {"loss": math.nan}}, "channel.loss = nan: must be a number from 0 to 1."),
        ({"channel": {"options": {"a": math.inf}}}, "channel.options.a = inf: must be a finite"),
        ({"link": {"gain_db": -80}}, "must be a list of tables, each headed by [[...]]"),
        (
            {"link": [{}, {"gain_db": 85}]},
            "link.2.gain_db = 85: must be a number from -300 to 0. A",
        ),
        ({"link": [{"interference_dbm": 1e-14}]}, "It is in dBm"),
        ({"link": [{"name": "\ud800"}]}, 'link.1.name = "\\ud800": must be text'),
        ({"link": [{"\x1b[2J": 1}]}, "link.1.\\x1b[2J = 1: unknown key"),
        ({"link": [None] * (MAX_LINKS + 1)}, "link: has 50001 entries; the limit is 50000."),
        ({"sweep": {"vary": {"seed": [object()]}}}, "must be made of numbers, text"),
    ],
)
def test_a_wrong_key_is_named_with_its_value_and_what_is_allowed(data, message):
    with pytest.raises(BadKey, match=re.escape(message)):
        convert(data, Scenario)


def test_whole_numbers_and_floats_stand_for_each_other():
    scenario = convert({"seed": 3.0, "channel": {"delay_ms": 2}}, Scenario)
    assert repr((scenario.seed, scenario.channel.delay_ms)) == "(3, 2.0)"


@pytest.mark.parametrize("name", d2dsim.examples())
def test_a_scenario_as_plain_data_gives_the_same_scenario(name):
    scenario = d2dsim.load_scenario(name)
    assert convert(scenario.to_dict(), Scenario) == scenario
