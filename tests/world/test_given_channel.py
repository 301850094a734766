import json
import math

import numpy as np
import pytest
from msgspec.structs import asdict

import d2dsim
from d2dsim import InputError, InputWarning
from d2dsim.trace.records import Air
from d2dsim.views.run_summary import facts
from d2dsim.world.random_cell import draw_cell
from d2dsim.world.world import World
from tests.support import of_type, recorded

G = np.array([[1e-7, 2.5e-10, 0], [3e-11, 2e-8, 4e-12], [5e-10, 6e-11, 3e-9]])
OTHERS = {
    "to_bs": np.array([1e-11, 4e-12, 2e-10]),
    "from_cellular": np.array([1e-12, 0, 3e-11]),
    "cellular_to_bs": 5e-10,
}
KEYS = {"unit": "linear", "rows": "receivers"}
PROTECTED = {"protocol.name": "wmmse", "center.keep_cellular_rate": 0.5}
PLACES = [{"tx_x_m": 50 * k, "tx_y_m": 9, "rx_x_m": 50 * k, "rx_y_m": 0} for k in (1, 2, 3)]
NOISE_W, POWER_W = 1e-13, np.array([0.1, 0.02, 0.05])


def load(overrides=None, **gains):
    data = {"gains": KEYS | gains, "protocol": {"name": "dual_pricing"}}
    return d2dsim.load_scenario(data, overrides)


def expected(matrix, to_bs, from_cellular, cellular_to_bs, outside_w=0.0):
    signal_w = matrix.diagonal() * POWER_W
    heard_w = matrix @ POWER_W - signal_w + 0.5 * from_cellular + outside_w
    cellular_sinr = 0.5 * cellular_to_bs / (NOISE_W + to_bs @ POWER_W)
    return [*10 * np.log10(signal_w / (NOISE_W + heard_w)), math.log2(1 + cellular_sinr)]


def found(scenario, t_ms=0):
    scores = d2dsim.evaluate(scenario, POWER_W, t_ms)
    return pytest.approx([*scores.sinr_db, scores.cellular_rate], rel=1e-9)


def in_db(gain):
    with np.errstate(divide="ignore"):
        return 10 * np.log10(gain)


@pytest.mark.parametrize(
    ("unit", "convert"),
    [
        ("linear", np.asarray),
        ("db", in_db),
        ("amplitude", lambda gain: -np.sqrt(gain) * np.sign(np.asarray(gain) - 1e-9)),
        ("amplitude", lambda gain: np.sqrt(gain) * (0.6 - 0.8j)),
    ],
)
def test_the_whole_channel_gives_the_closed_form_in_any_unit(unit, convert):
    gains = {key: convert(each) for key, each in (OTHERS | {"matrix": G.T}).items()}
    scenario = load({"radio.noise_w": NOISE_W}, unit=unit, rows="transmitters", **gains)
    assert expected(G, **OTHERS) == found(scenario)
    assert d2dsim.evaluate(scenario, POWER_W).drawn_paths == ()


def test_a_links_own_interference_adds_to_the_cellular_users():
    links = [{"interference_dbm": -90}, {}, {"interference_dbm": -80}]
    scenario = load({"radio.noise_w": NOISE_W, "link": links}, matrix=G, **OTHERS)
    assert expected(G, **OTHERS, outside_w=np.array([1e-12, 0, 1e-11])) == found(scenario)


def test_with_the_whole_channel_given_nothing_depends_on_the_cells_seed():
    base = {"link": [{}, {}, {}], "channel.model": "radio"} | PROTECTED
    first, *others = (
        d2dsim.simulate(load(base | more, matrix=G, **OTHERS))
        for more in ({}, {"cell.seed": 7}, {"link": PLACES, "cell.seed": 8})
    )
    assert others == [first, first]
    assert first.drawn_paths == ()


def test_a_link_that_asks_for_a_block_measures_the_given_paths():
    scenario = load({"assignment": {}}, matrix=G, **OTHERS)
    alone = World(scenario, draw_cell(scenario)).lone_gains((1, 3), 0.0)
    measured = np.concatenate([each.ravel() for each in alone])
    assert measured == pytest.approx([1e-7, 3e-9, 5e-13, 1.5e-11, 1e-11, 2e-10, 5e-10], 1e-9, 0)


def test_the_control_channel_follows_the_gains_to_the_microbs():
    def airtime_ns(to_bs):
        gains = KEYS | OTHERS | {"matrix": G, "to_bs": to_bs}
        data = {"gains": gains, "protocol": {"name": "dual_pricing"}, "channel": {"model": "radio"}}
        return sum(air.air_ns for air in of_type(recorded(data)[2], Air))

    assert airtime_ns([1e-14] * 3) > 1.5 * airtime_ns([1e-8] * 3)


def test_each_matrix_of_a_series_is_held_for_its_step():
    factors = np.array([1, 0.5, 2, 0.1])
    stack = G + np.diag(G.diagonal()) * factors[:, None, None]
    others = {key: np.multiply.outer(factors**k, OTHERS[key]) for k, key in enumerate(OTHERS, 1)}
    overrides = {"radio.noise_w": NOISE_W, "timeline": {"duration_ms": 0.2, "sample_ms": 0.1}}
    scenario = load(overrides, matrix=stack, step_ms=0.1, **others)
    for t_ms, step in [(0, 0), (0.099, 0), (0.1, 1), (0.3, 3), (0.4, 3)]:
        at_step = {key: each[step] for key, each in others.items()}
        assert expected(stack[step], **at_step) == found(scenario, t_ms)
    with pytest.raises(InputError, match=r"after the series of gains ends, at 0\.4 ms"):
        d2dsim.gain_matrix(scenario, 0.41)


# The series must have every instant at which a link measures, and under WMMSE that is each round.
@pytest.mark.parametrize(
    ("protocol", "blocks", "step_ms"), [("dual_pricing", 2, 10), ("wmmse", 1, 1)]
)
def test_a_series_of_a_timelines_gains_gives_that_timeline_and_replays(
    protocol, blocks, step_ms, tmp_path
):
    shared = {
        "timeline": {"duration_ms": 200, "period_ms": 100},
        "protocol": {"name": protocol, "max_rounds": 30},
        "population": {"count": 4},
        "cell": {"blocks": blocks},
    }
    alone = {"cell.radius_m": 60, "cell.neighbor_links": 0, "radio.cellular_power_w": 0}
    moving = d2dsim.load_scenario(shared, alone | {"radio.speed_kmh": 20})
    np.save(
        tmp_path / "h.npy", [d2dsim.gain_matrix(moving, t_ms) for t_ms in range(0, 220, step_ms)]
    )
    gains = KEYS | {"file": tmp_path / "h.npy", "step_ms": step_ms}
    trace = tmp_path / "series.jsonl"
    series = d2dsim.simulate(d2dsim.load_scenario(shared | {"gains": gains}), trace)

    ours, theirs = asdict(series.timeline), asdict(d2dsim.simulate(moving).timeline)
    for field in ("welfare", "equal_power_welfare", "sum_rate", "revenue", "bytes_per_s"):
        assert ours[field] == pytest.approx(theirs[field], rel=1e-9)
    (tmp_path / "h.npy").unlink()
    assert d2dsim.replay(trace).ok
    held = json.loads(trace.read_text().partition("\n")[0])["scenario"]
    assert (len(held["gains"]["matrix"]), held["gains"]["file"]) == (200 / step_ms, None)
    assert d2dsim.simulate(d2dsim.load_scenario(held)) == series


def test_a_series_is_its_own_mean_and_takes_no_fading():
    stack, time = G * np.array([1, 0.5, 2, 0.1])[:, None, None], {"timeline.duration_ms": 400}
    gains = OTHERS | {"matrix": stack, "step_ms": 100}
    with pytest.warns(InputWarning, match="has no effect") as caught:
        other = load(time | {"timeline.knowledge": "mean", "radio.speed_kmh": 30}, **gains)
    assert len(caught) == 2
    assert d2dsim.simulate(other) == d2dsim.simulate(load(time, **gains))


ALL_TO_BS = ("to_bs", "cellular_to_bs", "neighbors_to_bs")
MOVING = {"timeline.duration_ms": 50, "radio.speed_kmh": 3}


@pytest.mark.parametrize(
    ("overrides", "gains", "names", "words"),
    [
        ({}, {}, ALL_TO_BS, "the cellular rate rests on drawn paths"),
        ({"channel.model": "radio"}, {"cellular_to_bs": 1e-9}, ("to_bs",), "the control channel"),
        (PROTECTED, {}, ALL_TO_BS, "the powers, and so every figure"),
        ({"link": [{"bs_distance_m": 90}] * 3}, {}, ("cellular_to_bs",), "on assumed paths"),
        (MOVING, OTHERS, ("fading",), "every figure rests on drawn fading"),
        ({"cell.reuse_area_m": 50}, OTHERS, ("places",), "rest on drawn places"),
    ],
)
def test_a_result_names_what_was_not_given(overrides, gains, names, words):
    scenario = load(overrides, matrix=G, **gains)
    result = d2dsim.simulate(scenario)
    assert result.drawn_paths == d2dsim.evaluate(scenario, 0).drawn_paths == names
    assert words in dict(facts(result, scenario))["Not given"]


def test_listed_gains_are_a_part_of_the_channel_and_a_drawn_cell_is_none():
    links = [{"gain_db": -80}, {}]
    listed = d2dsim.load_scenario({"link": links, "protocol": {"name": "dual_pricing"}})
    assert d2dsim.evaluate(listed, 0).drawn_paths == ("links", "to_bs", "cellular_to_bs")
    assert d2dsim.evaluate(d2dsim.load_scenario(), 0).drawn_paths == ()


def test_a_matrix_has_a_map_only_of_places_that_were_given(tmp_path):
    trace, time = tmp_path / "run.jsonl", {"timeline.duration_ms": 50}
    d2dsim.simulate(load(time, matrix=G), trace)
    with pytest.raises(InputError, match="the links have no positions"):
        d2dsim.figure(trace, "map")
    d2dsim.simulate(load(time | {"link": PLACES}, matrix=G), trace)
    lines = d2dsim.figure(trace, "map").axes[0].lines
    assert [line.get_label() for line in lines] == ["transmitter", "microBS"]
