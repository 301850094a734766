"""SUMO's own output, which sumo/make.sh writes.

Car 0 comes at 2 s, jumps to another street between 5 s and 10 s, and leaves at 16 s. A person, also
0, walks from 3 s to 8 s. Another takes the bus, a container moves, and a car is in the last step.
"""

import warnings
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import d2dsim
from d2dsim import InputError, InputWarning
from d2dsim.scenario.checks.key_types import convert
from d2dsim.scenario.default_shadowing import without_default_shadowing
from d2dsim.study.sweep.grid import Grid, overridden

SUMO = Path(__file__).parent / "sumo"
FORMS = ["fcd.xml", "fcd.csv", "xml2csv.csv", "plain-clock.csv", "tagged.csv"]


def load(file, duration_s=19, overrides=None, **mobility):
    source = {"file": SUMO / file} if isinstance(file, str | Path) else {"tracks": file}
    timeline = {"duration_ms": 1000 * duration_s, "period_ms": 500, "sample_ms": 250}
    tables = {"timeline": timeline, "protocol": {"name": "dual_pricing"}}
    return d2dsim.load_scenario(tables | {"mobility": source | mobility}, overrides)


def listed_twice(second):
    """The places halfway through a second, of the nodes that both its steps list."""
    steps = ElementTree.parse(SUMO / "fcd.xml").getroot()[second : second + 2]
    before, after = (
        {(n.tag, n.get("id")): complex(float(n.get("x")), float(n.get("y"))) for n in step}
        for step in steps
    )
    return {node: (before[node] + after[node]) / 2 for node in before.keys() & after.keys()}


def places_at(mobility, t_ms):
    for node, track in mobility.tracks.items():
        times, x, y = np.transpose(track)
        is_away = any(first <= t_ms < last for first, last in mobility.away.get(node, ()))
        if times[0] <= t_ms < times[-1] and not is_away:
            yield node.split()[-1], np.round(np.interp(t_ms, times, x + 1j * y), 6)


@pytest.mark.filterwarnings("ignore:the movements end")
@pytest.mark.parametrize(
    ("start_s", "duration_s"), [(0, 19), (0, 7), (4, 3), (6, 2), (6, 9), (9, 2)]
)
def test_every_form_has_each_node_where_the_steps_list_it(start_s, duration_s):
    scenario, *others = (load(form, duration_s, start_s=start_s) for form in FORMS)
    assert others == [scenario] * len(others)
    for second in range(duration_s):
        wanted = {(id_, np.round(at, 6)) for (_, id_), at in listed_twice(start_s + second).items()}
        assert set(places_at(scenario.mobility, 1000 * second + 500)) == wanted


def test_a_car_that_returns_is_one_node_and_a_person_with_its_id_another():
    mobility = load("fcd.csv").mobility
    assert mobility.links == (("0",), ("person 0",), ("rider",), ("bus",), ("box",))
    assert mobility.away == {"0": ((5000, 10_000),)}
    assert (mobility.tracks["0"][0], mobility.tracks["0"][-1][0]) == ((2000, 10.3, -1.6), 16_000)


@pytest.mark.filterwarnings("ignore:the movements end")
@pytest.mark.parametrize("form", FORMS[:3])
def test_a_kind_may_go_before_any_id(form):
    tracks = load(form, links=[["person 0", "vehicle 0"]]).mobility.tracks
    assert {node: track[0][0] for node, track in tracks.items()} == {
        "vehicle 0": 2000,
        "person 0": 3000,
    }


def test_a_longer_timeline_only_adds_links_at_the_end():
    short, long = (load("fcd.xml", duration_s, start_s=6).mobility for duration_s in (2, 12))
    assert long.links == (*short.links, ("vehicle 0",))


def test_steps_that_sumo_skipped_as_empty_are_an_absence():
    assert load("one-car.csv", 14).mobility.away == {"0": ((3000, 8000),)}


def test_a_table_may_be_a_data_frame_and_in_any_order_of_nodes(tmp_path):
    frame = pd.read_csv(SUMO / "fcd.csv", sep=";")
    assert load(frame, bs_x_m=40) == load("fcd.xml", bs_x_m=40)
    frame.sort_values(["vehicle_id", "timestep_time"]).to_csv(tmp_path / "by-id.csv")
    assert load(tmp_path / "by-id.csv") == load("fcd.xml")
    wide = pd.read_csv(SUMO / "xml2csv.csv", sep=";").set_index("timestep_time")
    assert load(wide) == load("fcd.xml")


@pytest.mark.parametrize(
    ("file", "duration_s", "message"),
    [
        ("fcd.parquet", 19, "fcd.parquet: this is a Parquet file"),
        ("untagged.csv", 19, "add tag to --fcd-output.attributes"),
        ("fcd.xml", 2, "its first node comes at 2 s"),
        ("fcd.csv", 2, "its first node comes at 2 s"),
    ],
)
def test_what_is_refused(file, duration_s, message):
    with pytest.raises(InputError, match=message):
        load(file, duration_s)


def test_a_cellular_user_glides_through_its_absence_however_long_the_timeline():
    with pytest.warns(InputWarning, match="a cellular user never leaves"):
        loaded = [load(form, 7, cellular_nodes=["0"]) for form in FORMS[:2]]
    assert loaded[0] == loaded[1]
    assert loaded[0].mobility.tracks["0"][-1] == (10_000, 81.6, 10.2)


def test_a_link_whose_ends_never_meet_is_doubted():
    with pytest.warns(InputWarning, match="link 2 is never present"):
        load("fcd.xml", links=[["bus"], ["0", "box"]])


def test_absences_go_with_their_tracks():
    scenario = load("fcd.xml")
    assert d2dsim.load_scenario(scenario.to_dict()) == scenario
    assert d2dsim.load_scenario(scenario, {"seed": 2}).mobility == scenario.mobility
    later = {
        "mobility.file": SUMO / "fcd.csv",
        "mobility.start_s": 10,
        "timeline.duration_ms": 9000,
    }
    assert d2dsim.load_scenario(scenario, later) == load("fcd.xml", 9, start_s=10)
    other = d2dsim.load_scenario(scenario, {"mobility.tracks": {"post": [[0, 5, 5]]}})
    assert (other.mobility.links, other.mobility.away) == ((("post",),), {})


@pytest.mark.parametrize("links", [[], [["0"], ["bus"]]])
def test_a_sweep_of_a_loaded_scenario_reads_each_points_absences(links):
    axis = {"mobility.file": [str(SUMO / "fcd.csv")] * 2, "mobility.start_s": [1, 10]}
    swept = d2dsim.load_scenario(load("fcd.xml", 12, links=links), {"sweep.together": [axis]})
    grid = Grid(swept, ".")
    for point, start_s in enumerate([1, 10]):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "the movements end")
            alone = load("fcd.xml", 12, start_s=start_s, links=links)
        data = overridden(grid.base, grid.overrides(point), 1)
        assert without_default_shadowing(
            convert(data, d2dsim.Scenario)
        ) == without_default_shadowing(alone)


def test_a_run_follows_the_comings_and_goings_and_replays(tmp_path):
    result = d2dsim.simulate(load("fcd.xml", 12), tmp_path / "run.jsonl")
    present_s = {link.name: link.present_ms / 1000 for link in result.links}
    assert present_s == {"0": 3 + 2, "person 0": 5, "rider": 8, "bus": 7, "box": 2}
    assert d2dsim.replay(tmp_path / "run.jsonl").ok


@pytest.mark.parametrize("t_ms", [500, 1500])
def test_the_start_of_a_run_does_not_depend_on_its_length(t_ms):
    short, long = (
        d2dsim.evaluate(load("fcd.csv", duration_s, start_s=6), 0.05, t_ms=t_ms).rate
        for duration_s in (2, 12)
    )
    assert list(long) == pytest.approx([*short, 0], rel=1e-9)
