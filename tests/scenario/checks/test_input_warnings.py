import re
import warnings

import numpy as np
import pytest

import d2dsim
from d2dsim.extend import LinkRole, Mechanism, SetPower, Sleep
from d2dsim.scenario.bundled import examples
from protocols.negotiation import MECHANISMS

FAST = {"population.count": 4, "radio.speed_kmh": 120, "timeline.duration_ms": 1000}
POSTED = FAST | {"protocol.name": "posted_price", "protocol.options.measure_ms": 10}
POLLED = FAST | {"protocol.name": "dual_pricing", "timeline.period_ms": 10}
CAR = {"model": "file", "links": [["a"]], "tracks": {"a": [[0, -20, 4], [1000, 20, 4]]}}
SERIES = {"matrix": np.full((1000, 2, 2), 1e-9), "unit": "linear", "rows": "receivers"}
ON_SERIES = {"protocol.name": "posted_price", "timeline.duration_ms": 1000}


def doubts(keys, about, source=None):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        d2dsim.load_scenario(source or {}, keys)
    return [str(each.message) for each in caught if about in str(each.message)]


@pytest.mark.parametrize(
    ("keys", "effect"),
    [
        (POSTED, "measure_ms = 10, so powers are scored on the very fades"),
        (POSTED | {"timeline.sample_ms": 30}, "flatters"),
        (POSTED | {"timeline.sample_ms": 2.5}, "flatters"),
        (FAST | {"protocol.name": "posted_price"}, "measure_ms = 100, so"),
        (POSTED | {"protocol.name": "standing_bids"}, "just before the next"),
        (POSTED | {"radio.speed_kmh": 0, "population.count": 1, "mobility": CAR}, "flatters"),
        (POLLED | {"channel.delay_ms": 0}, "period_ms = 10, so powers"),
        (POLLED | {"protocol.name": "fixed_price", "protocol.options.price": 1}, "flatters"),
        (POLLED, "just before the next"),
        (ON_SERIES | {"gains": SERIES | {"step_ms": 1}}, "flatters"),
    ],
)
def test_a_grid_that_keeps_step_gets_a_warning_whose_remedy_ends_it(keys, effect):
    (doubt,) = doubts(keys, "keeps step")
    assert effect in doubt
    assert not doubts(keys | {"timeline.sample_ms": float(doubt.split()[-1])}, "keeps step")


@pytest.mark.parametrize(
    "keys",
    [
        POSTED | {"timeline.sample_ms": 0.97},
        POSTED | {"radio.speed_kmh": 3},
        POSTED | {"radio.fading": "none"},
        POSTED | {"timeline.knowledge": "mean"},
        POLLED | {"protocol.name": "equal_power"},
        POLLED | {"timeline.period_ms": 250, "channel.delay_ms": 0},
        ON_SERIES | {"gains": SERIES | {"step_ms": 100}},
    ],
)
def test_a_grid_that_does_no_harm_gets_none(keys):
    assert not doubts(keys, "keeps step")


def test_the_remedy_gives_the_gain_of_a_fine_grid():
    def gain(sample_ms):
        keys = POSTED | {"timeline.duration_ms": 3000, "timeline.sample_ms": sample_ms}
        means = d2dsim.simulate(d2dsim.load_scenario({}, keys)).timeline
        return means.welfare - means.equal_power_welfare

    fine = gain(0.97)
    assert abs(gain(9.7) - fine) < (gain(10) - fine) / 4


def test_a_users_protocol_names_the_option_by_which_it_measures(monkeypatch):
    class Follower(LinkRole):
        def run(self, *, tick_ms=20):
            while True:
                yield SetPower(self.measure().worth.best_response(1.0))
                yield Sleep(tick_ms)

    mechanism = Mechanism(None, Follower, continuous=True, measure_option="tick_ms")
    monkeypatch.setitem(MECHANISMS, "follow", mechanism)
    assert doubts(FAST | {"protocol.name": "follow"}, "protocol.options.tick_ms = 20")


@pytest.mark.parametrize("name", examples())
def test_no_bundled_scenario_gets_a_warning(name):
    assert not doubts({}, "", name)


@pytest.mark.parametrize(
    ("model", "carrier_ghz", "made_for"),
    [
        ("itu_1411", 5.9, ["0.3 to 3 GHz"]),
        ("itu_1411", 3, []),
        ("close_in", 140, ["0.5 to 100 GHz"]),
        ("close_in", 0.2, ["0.5 to 100 GHz"]),
        ("tr37885_nlos", 5.9, []),
    ],
)
def test_a_carrier_that_a_model_was_not_made_for(model, carrier_ghz, made_for):
    keys = {"radio.propagation": model, "radio.carrier_ghz": carrier_ghz}
    found = doubts(keys, "was made for")
    assert [re.search("made for (.*GHz)", each)[1] for each in found] == made_for


def test_a_track_that_passes_too_near_the_microbs_between_two_points():
    keys = {"radio.bs_propagation": "tr38901_umi", "timeline.duration_ms": 1000, "mobility": CAR}
    assert doubts(keys, "the nearest that a comes to the microBS is 4 m")


def test_a_link_that_never_joins_is_said_to_count():
    keys = {"link": [{}, {"join_ms": 5000}], "timeline.duration_ms": 1000}
    assert doubts(keys, "moves the other links' draws, and can raise the default budget")


def test_a_slow_matching_gets_a_warning_with_its_remedies():
    keys = {"population.count": 300, "cell.blocks": 50, "cell.reuse_area_m": 100}
    keys["assignment.links_per_block"] = 3
    assert doubts(keys, "may take minutes", "assignment")
    for change in [
        {"assignment.method": "auction"},
        {"assignment.links_per_block": 1},
        {"population.count": 50},
    ]:
        assert not doubts(keys | change, "may take minutes", "assignment")
