"""Models of propagation in a cell: sight, shadowing, users' own, and their misuse."""

import numpy as np
import pytest
from msgspec.structs import replace

import d2dsim
from d2dsim.extend import Propagation, register
from d2dsim.propagation.built_in import PROPAGATIONS
from d2dsim.world.random_cell import draw_cell
from d2dsim.world.world import World

UMI = {"bs_propagation": "tr38901_umi", "carrier_ghz": 5, "interference": "none"}
PLAIN = {"shadowing_db": 0, "fading": "none"}


class Wall(Propagation):
    def __init__(self, *, wall_db=20.0):
        self.wall_db = wall_db

    def loss_db(self, tx_m, rx_m):
        crosses = tx_m[..., 0] * rx_m[..., 0] < 0
        return 40 + 20 * np.log10(self.distance_m(tx_m, rx_m)) + np.where(crosses, self.wall_db, 0)


@pytest.fixture(autouse=True)
def _own_models():
    register("propagation", "wall", Wall)
    yield
    for name in PROPAGATIONS.keys() - PROPAGATIONS.built_in:
        del PROPAGATIONS[name]


def load(radio, **tables):
    return d2dsim.load_scenario({"radio": radio, "protocol": {"name": "equal_power"}} | tables)


def link_at(tx_x_m, rx_x_m):
    return {"tx_x_m": tx_x_m, "tx_y_m": 0, "rx_x_m": rx_x_m, "rx_y_m": 0}


def test_the_share_in_sight_is_the_formulas_and_each_state_has_its_shadowing():
    links = [link_at(100, 110)] * 3000
    bare_db, shadowed_db = (
        -np.array([link.bs_gain_db for link in draw_cell(load(radio, link=links)).links])
        for radio in (UMI | PLAIN, UMI)
    )
    seen = bare_db < 100
    assert bare_db == pytest.approx(np.where(seen, 88.4122, 107.9432), abs=1e-4)
    assert seen.mean() == pytest.approx(0.2310, abs=0.025)
    assert np.corrcoef(seen[1:], seen[:-1])[0, 1] == pytest.approx(0, abs=0.06)
    assert shadowed_db[seen].std() == pytest.approx(4, rel=0.08)
    assert shadowed_db[~seen].std() == pytest.approx(7.82, rel=0.05)


def test_sight_is_lost_once_on_the_way_out_and_at_the_formulas_rate():
    tracks = {str(car): [[0, 15, 0], [10_000, 215, 0]] for car in range(200)}
    mobility = {"model": "file", "tracks": tracks, "links": [[car] for car in tracks]}
    scenario = load(UMI | PLAIN, timeline={}, mobility=mobility, cell={"blocks": 10})
    cell, t_ms = draw_cell(scenario), np.arange(0, 10_000, 50.0)
    world = World(scenario, cell)
    to_bs = np.hstack([world.gains(b.id, b.links, t_ms, mean=True).to_bs for b in cell.blocks])
    distance_m = np.hypot(15 + t_ms / 50, 8.5)[:, None]
    seen = -10 * np.log10(to_bs) < 32.401 + 21 * np.log10(distance_m) + 20 * np.log10(5)
    assert seen[0].all() and (np.diff(seen.astype(int), axis=0) <= 0).all()
    assert seen[85].mean() == pytest.approx(0.2310, abs=0.09)  # At 100 m.


@pytest.mark.parametrize(("given", "expected_db"), [({}, 4), ({"shadowing_db": 8.1}, 8.1)])
def test_a_model_has_its_own_shadowing_unless_one_is_given(given, expected_db):
    radio = {"propagation": "tr37885_nlos", "fading": "none", "speed_kmh": 100} | given
    scenario, bare = (load(each, timeline={}) for each in (radio, radio | PLAIN))
    for t_ms in (0, 9000):
        ratio = d2dsim.gain_matrix(scenario, t_ms) / d2dsim.gain_matrix(bare, t_ms)
        assert (10 * np.log10(ratio)).std() == pytest.approx(expected_db, rel=0.12)


@pytest.mark.parametrize("given", [{}, {"shadowing_db": 8.1}, {"shadowing_db": 2}])
def test_a_loaded_scenario_shows_its_shadowing_and_hands_on_only_a_given_one(given):
    base, other = load(given), {"propagation": "tr37885_nlos"}
    assert base.radio.shadowing_db == given.get("shadowing_db", 8.1)
    expected = d2dsim.simulate(load(given | other))
    for varied in (
        d2dsim.load_scenario(base, {"radio.propagation": "tr37885_nlos"}),
        d2dsim.load_scenario(base.to_dict(), {"radio.propagation": "tr37885_nlos"}),
        d2dsim.load_scenario(
            load({}).to_dict(), {f"radio.{k}": v for k, v in (given | other).items()}
        ),
        replace(base, radio=replace(base.radio, **other)),
    ):
        assert d2dsim.simulate(varied) == expected


def test_a_program_may_replace_the_default_shadowing():
    base = load({})
    plain = replace(base, radio=replace(base.radio, shadowing_db=0.0))
    assert d2dsim.simulate(plain) == d2dsim.simulate(load({"shadowing_db": 0}))
    assert (d2dsim.gain_matrix(plain) == d2dsim.gain_matrix(load({"shadowing_db": 0}))).all()


def test_a_users_wall_stands_in_a_snapshot_and_as_a_receiver_drives_through_it():
    radio = PLAIN | {"propagation": "wall", "options": {"wall_db": 30}}
    gain = d2dsim.gain_matrix(load(radio, link=[link_at(-20, -10), link_at(90, 80)]))
    assert -10 * np.log10(gain) == pytest.approx(np.array([[60, 110], [110, 60]]))
    tracks = {"post": [[0, -20, 0]], "car": [[0, -10, 0], [10_000, 80, 0]]}
    mobility = {"model": "file", "tracks": tracks, "links": [["post", "car"]]}
    moving = load(radio, timeline={}, mobility=mobility)
    assert d2dsim.gain_matrix(moving, 10_000)[0, 0] == pytest.approx(1e-11, rel=1e-9, abs=0)


def test_a_name_that_is_registered_again_gives_the_new_models_gains():
    scenario = load(PLAIN | {"propagation": "wall"}, link=[link_at(10, 20)])
    assert d2dsim.gain_matrix(scenario)[0, 0] == pytest.approx(1e-6, rel=1e-9, abs=0)
    register("propagation", "wall", PROPAGATIONS["tr37885_highway_los"])
    assert d2dsim.gain_matrix(scenario)[0, 0] == pytest.approx(10**-5.24 / 4)


def test_the_control_channel_follows_the_model_and_its_trace_replays(tmp_path):
    class Cellar(Wall):
        def loss_db(self, tx_m, rx_m):
            return super().loss_db(tx_m, rx_m) + np.where(tx_m[..., 0] < 0, np.inf, 0)

    register("propagation", "cellar", Cellar)
    links = [link_at(-50, -60), link_at(50, 60)]
    scenario = load({"bs_propagation": "cellar"}, link=links, channel={"model": "radio"})
    result = d2dsim.simulate(scenario, tmp_path / "run.jsonl")
    assert [link.power_w > 0 for link in result.links] == [False, True]
    assert d2dsim.replay(tmp_path / "run.jsonl").ok


@pytest.mark.parametrize(
    ("formula", "cause"),
    [
        (lambda d: d * np.nan, r"loss_db returned NaN for the path from \(10, 0\) to \(20, 0\) m"),
        (lambda d: -d, "returned -10 .* A loss is 0 dB or more"),
        (np.linalg.norm, r"returned the shape \(\) for places of the shape \(1, 2\)"),
        (lambda d: d[..., None], "returned the shape"),
        (lambda d: None, "returned NoneType"),
        (lambda d: 1j * d, "returned complex numbers"),
    ],
)
def test_a_models_wrong_answer_is_named(formula, cause):
    class Wrong(Propagation):
        def loss_db(self, tx_m, rx_m):
            return formula(self.distance_m(tx_m, rx_m))

    register("propagation", "wrong", Wrong)
    with pytest.raises(d2dsim.InputError, match=f'the propagation "wrong": .*{cause}'):
        d2dsim.simulate(load({"propagation": "wrong"}, link=[link_at(10, 20)]))


@pytest.mark.parametrize("part", [Propagation, np.log10, Wall()])
def test_only_a_whole_subclass_can_be_registered(part):
    with pytest.raises(d2dsim.InputError, match="must be a"):
        register("propagation", "wrong", part)


@pytest.mark.parametrize(
    ("radio", "tables", "cause"),
    [
        ({"propagation": "tr37885_nlso"}, {}, "Did you mean .*tr37885_nlos"),
        ({"propagation": "tr38901_umi"}, {}, "give it as radio.bs_propagation"),
        ({"propagation": "tr37885_nlos", "carrier_ghz": 140}, {}, "0.5 to 100 GHz, .* is 140"),
        (UMI, {"cell": {"radius_m": 6000}}, "up to 5000 m, and cell.radius_m is 6000 m"),
        (UMI, {"link": [{"bs_distance_m": 7000}]}, "link 1's distance from the microBS is 7000"),
        ({"propagation": "itu_1411"}, {"link": [link_at(0, 1500)]}, "link 1's length is 1500 m"),
        ({"propagation": "wall", "options": {"wal_db": 1}}, {}, "Did you mean .*wall_db"),
    ],
)
def test_a_model_is_refused_where_it_does_not_hold(radio, tables, cause):
    with pytest.raises(d2dsim.InputError, match=cause):
        load(radio, **tables)


@pytest.mark.parametrize(
    ("radio", "tables", "doubt"),
    [
        (UMI, {"link": [link_at(4, 20)]}, "holds from 10 m, and link 1's distance .* is 4 m"),
        ({"propagation": "itu_1411"}, {"cell": {"radius_m": 900}}, "paths can be 1800 m long"),
        (UMI | {"propagation": "tr37885_nlos", "path_loss_exponent": 4}, {}, "exponent has no"),
    ],
)
def test_a_formula_that_is_stretched_or_a_key_that_is_idle_is_warned_of(radio, tables, doubt):
    with pytest.warns(d2dsim.InputWarning, match=doubt):
        load(radio, **tables)
