import gzip
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import d2dsim
from d2dsim import InputError, InputWarning

POINTS = [(t, node, 100 * node + 2.5 * t, -20.0) for t in range(10, 16) for node in (1, 2)]
FRAME = pd.DataFrame(POINTS, columns=["time", "id", "x", "y"])
TABLE = FRAME.to_csv(index=False)
TRACKS = {
    "1": ((0, 125, -20), (1000, 127.5, -20), (2000, 130, -20)),
    "2": ((0, 225, -20), (1000, 227.5, -20), (2000, 230, -20)),
}


def fcd(points):
    steps = {t: "" for t, *_ in points}
    for t, node, x, y in points:
        steps[t] += f'<vehicle id="{node}" x="{x}" y="{y}" speed="2.5"/>\n'
    body = "".join(f'<timestep time="{t}">\n{nodes}</timestep>\n' for t, nodes in steps.items())
    return f'<?xml version="1.0" encoding="UTF-8"?>\n<fcd-export>\n{body}</fcd-export>\n'


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def load(content, overrides=None, **mobility):
    if content is not None:
        Path("moves").write_bytes(content.encode() if isinstance(content, str) else content)
    tables = {"timeline": {"duration_ms": 1500}, "protocol": {"name": "dual_pricing"}}
    return d2dsim.load_scenario(tables | {"mobility": {"file": "moves", **mobility}}, overrides)


SAVED_AS = {
    "table": TABLE,
    "by node, with an index and a speed": FRAME.sort_values(["id", "time"]).assign(v=1).to_csv(),
    "German": FRAME.to_csv(sep=";", decimal=",").encode("utf-16"),
    "milliseconds": FRAME.assign(time=FRAME.time * 1000).to_csv().replace("time", "Time (ms)"),
    "NumPy": "# t id x y\n" + "\n".join(" ".join(f"{v:.18e}" for v in row) for row in POINTS),
    "xml2csv": TABLE.replace("time,id,x,y", "timestep_time,vehicle_id,vehicle_x,vehicle_y")
    + "16,,,",
    "persons": TABLE.replace("time,id,x,y", "timestep_time,person_id,person_x,person_y"),
    "a tracker's": FRAME.assign(time=FRAME.time * 1000, frame_id=7)
    .to_csv()
    .replace("time,id", "timestamp_ms,track_id"),
    "an id and a track_id": FRAME.assign(track_id=7).to_csv(),
    "a clock": FRAME.assign(time=[f"1:00:00:{t}" for t in FRAME.time]).to_csv(),
    "gzipped": gzip.compress(TABLE.encode()),
    "long": (TABLE + "# a comment, é\n" * 20_000 + "16,1,140,-20").replace("\n", "\r\n"),
    "FCD": fcd(POINTS),
    "FCD in UTF-16": fcd(POINTS).encode("utf-16"),
    "FCD, gzipped": gzip.compress(fcd(POINTS).encode()),
    "FCD, readable times": fcd([(f"00:00:{t}.00", *rest) for t, *rest in POINTS]),
}


@pytest.mark.parametrize("content", SAVED_AS.values(), ids=SAVED_AS)
def test_each_way_of_saving_gives_the_tracks(content):
    scenario = load(content)
    assert scenario.mobility.tracks == TRACKS
    assert (scenario.mobility.links, scenario.link_count) == ((("1",), ("2",)), 2)
    assert (scenario.mobility.model, scenario.mobility.file) == ("file", None)


def test_a_workbook():
    FRAME.to_excel("moves.xlsx")
    assert load(None, file="moves.xlsx").mobility.tracks == TRACKS


@pytest.mark.parametrize("content", [TABLE, fcd(POINTS)])
def test_the_start_the_microbs_and_the_nodes_can_be_chosen(content):
    scenario = load(content, start_s=12.5, bs_x_m=200, bs_y_m=-20, links=[[np.int64(2)]])
    assert scenario.mobility.tracks == {"2": ((-500, 30, 0), (500, 32.5, 0), (1500, 35, 0))}
    assert d2dsim.load_scenario(scenario) == scenario
    assert load(content, cellular_nodes=[1]).mobility.links == (("2",),)


def test_only_a_node_that_never_moves_has_one_point():
    points = [(9, "gone", 5, 5), (10, "gone", 9, 5), (11, "once", 7, 7), (14, "late", 1, 1)]
    points = sorted([*POINTS, *points, (15, "late", 9, 1)], key=lambda point: point[0])
    table = pd.DataFrame(points, columns=FRAME.columns).to_csv()
    assert load(table, start_s=10).mobility.tracks == TRACKS | {"once": ((1000, 7, 7),)}
    assert load(fcd(points), start_s=10).mobility.tracks == TRACKS
    for node in ("gone", "late"):
        with pytest.warns(InputWarning, match="link 2 is never present"):
            named = load(fcd(points), start_s=10, links=[[1, "once"], [node]])
        assert len(named.mobility.tracks[node]) == 2


def test_a_longer_timeline_needs_the_file_again_unless_a_sweep_foresaw_it():
    scenario, longer = load(TABLE), {"timeline.duration_ms": 4000}
    with pytest.raises(InputError, match=r"beyond the 1500 ms .* Give mobility.file again"):
        d2dsim.load_scenario(scenario, longer)
    assert d2dsim.load_scenario(scenario, longer | {"mobility.file": "moves"}) == load(
        TABLE, longer
    )
    swept = load(TABLE, {"sweep.vary": {"timeline.duration_ms": [1000, 4000]}})
    assert swept.mobility == load(TABLE, longer).mobility


@pytest.mark.parametrize(
    "sweep",
    [
        {"sweep.vary.timeline.duration_ms": [4000]},
        {'sweep.vary."timeline.duration_ms"': [4000]},
        {"sweep.vary": {"timeline.duration_ms": [1000], "timeline": {"duration_ms": [4000]}}},
        {"sweep.vary.timeline": [{"duration_ms": 1000}, {"duration_ms": 4000}]},
        {"sweep.together": [{"timeline": [{"duration_ms": 4000}]}]},
    ],
)
def test_the_tracks_cover_a_sweeps_longest_timeline_however_that_is_written(sweep):
    assert load(TABLE, sweep).mobility == load(TABLE, {"timeline.duration_ms": 4000}).mobility


def test_a_data_frame():
    assert load(TABLE, {"mobility.tracks": FRAME}) == load(TABLE)
    by_node = FRAME.astype({"id": float}).set_index(["id", "time"])
    assert load(None, file=None, tracks=by_node, start_s=11) == load(TABLE, start_s=11)
    with pytest.raises(InputError, match=r"mobility\.tracks, row 1: has no columns for y"):
        load(TABLE, {"mobility.tracks": FRAME.drop(columns="y")})


LATECOMERS = "time,id,x,y\n3,c,80,-80\n9,c,20,-80\n0,a,0,50\n9,a,90,50\n2,b,-50,0\n9,b,-50,70\n"


@pytest.mark.parametrize(("named", "nodes"), [([], "abc"), ([["a"]], "a")])
def test_a_file_that_is_given_again_brings_its_later_nodes_unless_links_were_named(named, nodes):
    short, again = load(LATECOMERS, links=named), {"timeline.duration_ms": 6000}
    assert short.mobility.links == (("a",),)
    longer = d2dsim.load_scenario(short.to_dict(), again | {"mobility.file": "moves"})
    assert longer.mobility.links == tuple(zip(nodes))
    assert longer == load(None, again, links=named)


def test_listed_links_go_with_the_nodes_in_the_files_order():
    scenario = load(LATECOMERS, {"timeline.duration_ms": 6000, "link": [{}] * 3})
    assert scenario.mobility.links == tuple(zip("cab"))


def test_both_ways_to_write_an_accent_are_one_id():
    assert list(load("t,id,x,y\n0,\u00e9,1,5\n2,e\u0301,9,5").mobility.tracks) == ["\u00e9"]


def test_a_slow_start_is_not_taken_for_degrees():
    points = [(step / 10, "walker", 50 + step / 20, 20) for step in range(40)]
    assert len(load(fcd(points), {"timeline.duration_ms": 300}).mobility.tracks["walker"]) == 4


def test_the_end_of_a_long_xml_file_stays_unread():
    points = [(t, "car", 3 * t, 20) for t in range(20)]
    assert load(fcd(points)[:-20]) == load(fcd(points))


@pytest.mark.parametrize("form", ["XML", "table"])
def test_too_many_points_are_refused_before_they_are_read(monkeypatch, form):
    monkeypatch.setattr("d2dsim.scenario.readers.tracks.MAX_TRACK_POINTS", 100)
    points = [(t / 100, node, 50 * node + t, 5) for t in range(200) for node in (1, 2)]
    table = pd.DataFrame(points, columns=FRAME.columns).to_csv()
    content = fcd(points) if form == "XML" else table
    # Reading would come to the time that is given twice long before the limit.
    with pytest.raises(InputError, match=r"moves: has over 100 points .* mobility\.links"):
        load(content.replace('"0.1"', '"0.09"').replace(",0.1,", ",0.09,"))
    with pytest.raises(InputError, match="moves: has over 100 points"):
        load(content, links=[[2]])
    assert len(load(content, {"timeline.duration_ms": 490}).mobility.tracks["2"]) == 50


def test_too_many_nodes_at_once_point_to_the_key_that_chooses_some():
    with pytest.raises(InputError, match=r"346 links .* mobility\.links"):
        load(fcd([(t, car, car, 9 * t) for t in range(3) for car in range(346)]))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("time,id,x,y\n0,a,10,48.40\n1,a,24,48.40\n2,a,38,4", 'row 4: the file ends at "4"'),
        ("time,id,x,y\n0,a,10,448\n1,a,24,448\n2,a,38,4\n", '"a" jumps 444 m in 1 s, at 1000 ms'),
        ("time,id,x,y\n0,a,10,5\n1,A,24,5\n2,a,38,5", '"a" in line 4 and "A" in line 3 are two'),
        ("time,id,x,y\n0,a,10,5\n1,a.,24,5\n2,a,38,5", '"a." in line 3 are two nodes'),
    ],
    ids=["cut short", "a wrong place", "another case", "a stray point"],
)
def test_a_doubtful_row(content, message):
    with pytest.warns(InputWarning, match=message):
        load(content)


def test_a_node_that_no_two_steps_in_a_row_list_is_not_dropped_in_silence():
    points = [(t / 4, "car", t, 5) for t in range(7)] + [(t / 2, "slow", t, 9) for t in range(4)]
    with pytest.warns(InputWarning, match='"slow" is never there'):
        assert list(load(fcd(sorted(points))).mobility.tracks) == ["car"]


def test_a_car_that_passes_between_two_far_points_is_not_far_from_the_cell():
    assert load("time,id,x,y\n-50,a,-2000,5\n50,a,2000,5", start_s=0).link_count == 1


@pytest.mark.parametrize(
    ("away", "message"),
    [
        ({"b": [[1, 2]]}, 'mobility.away = "b": has no track'),
        ({"a": [[2, 1]]}, "from_ms, and a later until_ms"),
        ({"a": [[1, 2, 3]]}, "must be two finite times"),
        ({"a": [[1, float("inf")]]}, "finite"),
        ({"a": [[5, 9], [1, 6]]}, "Sort them"),
    ],
)
def test_absences_are_checked(away, message):
    with pytest.raises(InputError, match=message):
        load(None, file=None, tracks={"a": [[0, 5, 5]]}, away=away)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"timeline.duration_ms": 6000}, "end at 5000 ms, before timeline.duration_ms = 6000"),
        ({"mobility.bs_x_m": 950}, "1 of 2 nodes stay far outside the cell"),
        ({"timeline": None}, "mobility.file has no effect without a .timeline."),
    ],
)
def test_what_is_doubted(overrides, message):
    with pytest.warns(InputWarning, match=message):
        load(TABLE, overrides)


@pytest.mark.parametrize(
    ("content", "overrides", "message"),
    [
        (TABLE + "12,1,0,0", {}, 'line 14: node "1" runs backwards in time, from 15 s in line 12'),
        (TABLE + "15,1,0,0", {}, "is elsewhere at that time in line 12"),
        (TABLE + "16,1,NA,0", {}, 'row 14, column x = "NA": must be a number'),
        (TABLE + "16,1,140,5,-20", {}, "has 5 cells, but the header has 4"),
        (TABLE + "#DIV/0!,1,140,-20", {}, 'row 14, column time = "#DIV/0!"'),
        (TABLE + "16,#N/A,140,-20", {}, 'column id = "#N/A": is missing'),
        (TABLE + "#16,1,140,-20", {}, "row 14: is a point or a comment"),
        ("9,1,5,5\n" + TABLE, {}, "row 1: looks like a point"),
        ("time;id;x;y\n0;a;1.250;3\n2;a;7;3", {}, "or a mark of thousands"),
        ("time,id,lat,lon\n0,a,48.1,11.5", {}, "has places in degrees"),
        ("time,id,x_km,y_km\n0,a,1,1", {}, "has no columns for x"),
        (fcd([(0, "a", 11.5, 48.1), (2, "a", 11.5003, 48.1)]), {}, "--fcd-output.geo"),
        (fcd([POINTS[2], POINTS[0]]), {}, "line 6: time runs backwards"),
        (fcd(POINTS[:4])[:-20], {}, "cut short"),
        (gzip.compress(TABLE.encode(), mtime=0)[:-20], {}, "cut short"),
        ('<!DOCTYPE a [<!ENTITY b "c">]><fcd-export/>', {}, "no DOCTYPE or entities"),
        ("t,id,x,y\n0,a,11.51,48.1\n0,b,0,0\n2,a,11.52,48.1\n2,b,11.5,48.1", {}, "like degrees"),
        (TABLE + "16,,,", {}, 'column id = "": is missing'),
        (b"PAR1\x15" + bytes(300_000), {}, "this is a Parquet file"),
        (TABLE, {"mobility.away": {"1": [[1, 2]]}}, "A file says itself who is there"),
        ("t,vehicle_id,vehicle_x,vehicle_y,person_x,person_y", {}, "has no column person_id"),
        ("<routes/>", {}, "this is <routes>"),
        (TABLE, {"mobility.links": [[1, 3]]}, '"3": is not a node of moves'),
        (TABLE, {"mobility.links": [[1, 1]]}, "must be a transmitter's node"),
        (TABLE, {"mobility.start_s": 99}, "moves has times from 10 s to 15 s"),
        (TABLE, {"mobility.cellular_nodes": [1], "cell.blocks": 2}, "each of the 2 blocks"),
        (TABLE, {"link": [{}]}, "has 2 links, but 1 are listed"),
        (TABLE, {"link": [{"tx_x_m": 1}] * 2}, "leave the positions out"),
        (TABLE, {"mobility.bs_x_m": 5e5}, "over 100 km from the microBS"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_what_is_refused(content, overrides, message):
    with pytest.raises(InputError, match=re.escape(message)):
        load(content, overrides)


@pytest.mark.parametrize(
    ("frame", "speed"),
    [
        (FRAME.assign(time=FRAME.time * 1000), "0.0025"),
        (FRAME.assign(x=FRAME.x / 100, y=48.1), "0.025"),
        (FRAME.assign(time=FRAME.time / 1000), "2.5e+03"),
    ],
)
def test_a_wrong_unit_shows_in_the_speeds(frame, speed):
    with pytest.warns(InputWarning) as caught:
        load(frame.to_csv())
    assert any(f"moves at {speed} m/s" in str(each.message) for each in caught)
