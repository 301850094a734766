"""What a timeline's numbers must not depend on: its length, and links that are not there."""

import math

import numpy as np
import pytest

import d2dsim
from d2dsim.trace.records import Samples
from d2dsim.world.random_cell import draw_cell
from tests.support import of_type, recorded

GAIN = {"gain_db": -80}


def on_tracks(tracks, duration_ms, **mobility):
    mobility = {"model": "file", "tracks": tracks, "links": [[name] for name in tracks]} | mobility
    protocol = {"name": "dual_pricing"}
    return {"timeline": {"duration_ms": duration_ms}, "mobility": mobility, "protocol": protocol}


def road(duration_ms, every_ms=3000):
    """The cars that have entered by the end. Each crosses in 30 s, so ten are there at a time."""
    tracks = {
        f"car{entered}": [[entered, -420, 20], [entered + 30_000, 420, 20]]
        for entered in range(-28_500, duration_ms, every_ms)
    }
    return on_tracks(tracks, duration_ms)


def cell_of(scenario, overrides=None):
    return draw_cell(d2dsim.load_scenario(scenario, overrides))


@pytest.mark.parametrize(
    "settings",
    [
        {"protocol.price_update": "fixed", "protocol.tolerance": 0.05},
        {"protocol.name": "ladder", "cell.blocks": 3, "cell.reuse_area_m": 150},
    ],
)
def test_a_runs_start_does_not_depend_on_its_length(settings):
    def start(cars_until_ms):
        pace = {"timeline": {"duration_ms": 2500, "sample_ms": 250, "period_ms": 1000}}
        _, _, records = recorded(road(cars_until_ms) | pace, settings)
        return of_type(records, Samples)

    with pytest.warns(d2dsim.InputWarning, match="never present"):
        longer = start(60_000)
    assert start(2500) == longer
    assert longer[0].links[-1] == 11 and min(longer[0].welfare[1:]) > 0


def test_the_defaults_follow_the_cars_that_are_there_at_once():
    cell = cell_of(road(90_000))
    (block,) = cell.blocks
    assert (len(block.links), block.budget_w, block.a, block.sigma) == (40, 0.5, 1, 0.005)
    efficient = [link.id for link in cell.links if link.objective == "energy_efficiency"]
    assert efficient == [1, 2, *range(12, 41, 4)]
    assert cell.links[0].name == "car-28500"


def test_a_road_that_fills_up_is_warned_of():
    tracks = {str(car): [[100 * car, 0, 50], [2000, 40, 50]] for car in range(8)}
    with pytest.warns(d2dsim.InputWarning, match="at the start, 1, but up to 8 .* radio.power_b"):
        d2dsim.load_scenario(on_tracks(tracks, 2000))


def test_listed_links_that_take_turns_count_as_those_at_once():
    turns = [{"join_ms": 1000 * k, "leave_ms": 1000 * k + 2000, "start_w": 0.05} for k in range(5)]
    scenario = {"link": [GAIN | k for k in turns], "timeline": {}, "protocol": {"name": "sem"}}
    assert cell_of(scenario).blocks[0].budget_w == 0.1
    with pytest.raises(d2dsim.InputError, match="needs exactly 2 links, but the cell has 3"):
        cell_of(scenario, {"link.1.leave_ms": 2500})


def test_only_cars_that_are_there_compete_for_blocks_by_where_they_are():
    areas = {"cell.blocks": 4, "cell.reuse_area_m": 50}
    assert all(link.block for link in cell_of(road(60_000), areas).links)
    # Six park in one square. The first leaves just as the sixth comes.
    spans = [(0, 500), (100, 900), (200, 900), (300, 900), (400, 900), (500, 900)]
    tracks = {str(span): [[t_ms, 100, 100] for t_ms in span] for span in spans}
    cell = cell_of(on_tracks(tracks, 900), areas)
    assert [link.block for link in cell.links] == [1, 2, 3, 4, None, 1]


@pytest.mark.parametrize(("leave_ms", "block"), [(900, 2), (400, 1)])
def test_a_link_leaves_a_block_to_one_that_names_it_only_if_they_meet(leave_ms, block):
    place = {"tx_x_m": 100, "tx_y_m": 100, "rx_x_m": 110, "rx_y_m": 100}
    far = {"tx_x_m": -100, "tx_y_m": 0, "rx_x_m": -110, "rx_y_m": 0, "block": 2}
    links = [place | {"leave_ms": leave_ms}, place | {"join_ms": 500, "block": 1}, far]
    scenario = {"link": links, "timeline": {}, "cell": {"blocks": 2, "reuse_area_m": 50}}
    assert [link.block for link in cell_of(scenario).links] == [block, 1, 2]


def test_a_link_is_away_when_either_of_its_nodes_is():
    tracks = {"a": [[-500, 0, 50], [9000, 90, 50]], "b": [[0, 9, 60], [8000, 99, 60]]}
    away = {"a": [[-100, 300], [2000, 3000], [7000, 8500]], "b": [[2500, 4000], [5000, 6000]]}
    (link,) = cell_of(on_tracks(tracks, 8000, links=[["a", "b"]], away=away)).links
    assert link.visits_ms == [(300, 2000), (4000, 5000), (6000, 7000)]
    assert link.name == "a to b"


def test_a_random_stay_counts_from_a_cars_coming():
    cell = cell_of(road(90_000), {"timeline.mean_stay_s": 2})
    stays_ms = [link.leave_ms - link.join_ms for link in cell.links[10:]]
    assert min(stays_ms) > 0 and np.mean(stays_ms) == pytest.approx(2000, rel=0.5)


def test_one_power_for_all_is_for_the_links_that_are_there():
    short, long = (d2dsim.load_scenario(road(duration_ms)) for duration_ms in (3000, 30_000))
    rates = [d2dsim.evaluate(scenario, 0.05, 2000).rate for scenario in (short, long)]
    assert rates[1] == pytest.approx([*rates[0], *[0] * 9], rel=1e-12)
    assert np.flatnonzero(rates[0]).tolist() == [*range(1, 11)]


@pytest.mark.parametrize("join_ms", [0, 1000])
def test_a_car_hears_at_each_place_what_a_link_that_stood_there_would(join_ms):
    radio = {"shadowing_db": 0, "inter_cell_shadowing_db": 0, "fading": "none"}

    def sinr_db(from_x_m, to_x_m):
        tracks = {
            node: [[join_ms, from_x_m, y_m], [9000, to_x_m, y_m]]
            for node, y_m in (("tx", 100), ("rx", 110))
        }
        scenario = on_tracks(tracks, 9000, links=[["tx", "rx"]]) | {"radio": radio}
        loaded = d2dsim.load_scenario(scenario, {"cell.neighbor_links": 20})
        return d2dsim.evaluate(loaded, 0.05, (join_ms + 9000) / 2).sinr_db[0]

    standing_db = sinr_db(-200, -200)
    assert [sinr_db(-400, 0), sinr_db(0, -400)] == pytest.approx([standing_db] * 2, abs=1e-9)
    assert not math.isclose(sinr_db(-400, -400), standing_db, abs_tol=0.5)


def test_an_idle_block_has_its_cellular_user_and_takes_arrivals(traced):
    settings = {"cell.blocks": 10, "cell.neighbor_links": 0, "protocol.name": "equal_power"}
    (few, trace), (many, _) = (
        traced(None, settings | {"population.count": count}, f"{count}.jsonl") for count in (2, 10)
    )
    alone = [[block.cellular_rate_alone for block in result.blocks] for result in (few, many)]
    assert alone[0] == alone[1] == [*alone[0][:2], *(b.cellular_rate for b in few.blocks[2:])]
    assert d2dsim.replay(trace).ok
    busy = cell_of(None, settings | {"population.count": 2, "timeline.arrivals_per_s": 3})
    assert [link.block for link in busy.links[:12]] == [*range(1, 11), 1, 2]


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"timeline.duration_ms": 50_000_001}, "200,001 negotiations, over 200,000"),
        ({"population.count": 6000, "cell.blocks": 30}, "1,212,030 paths that fade at once"),
        ({"cell.neighbor_links": 10_000, "timeline.duration_ms": 1e6}, "other cells' paths"),
    ],
)
def test_a_limit_is_found_at_once_and_gives_the_true_count(settings, cause):
    with pytest.raises(d2dsim.InputError, match=cause):
        d2dsim.load_scenario({"timeline": {}, "radio": {"speed_kmh": 3}}, settings)
