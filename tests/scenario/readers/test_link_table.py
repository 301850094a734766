import re
import warnings

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import d2dsim
from d2dsim import InputError, InputWarning
from d2dsim.scenario.readers.link_table import parse_table
from d2dsim.scenario.schema import MAX_LINKS, ListedLink, Strategy

CLEAN = (
    "name,objective,gain_db,epsilon,interference_dbm\n"
    "café 1,rate,-85.125,0.15,-110\n"
    "b,energy_efficiency,-78,0.25,\n"
)
LINKS = [
    {"name": "café 1", "gain_db": -85.125, "epsilon": 0.15, "interference_dbm": -110},
    {"name": "b", "objective": "energy_efficiency", "gain_db": -78, "epsilon": 0.25},
]
HEADER, FIRST, SECOND = CLEAN.splitlines(keepends=True)
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
POSITIONS = "tx_x_m,tx_y_m,rx_x_m,rx_y_m\n"


@pytest.fixture
def load(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def load(text, overrides=None, encoding="utf-8"):
        (tmp_path / "links.csv").write_bytes(text.encode(encoding))
        return d2dsim.load_scenario({"population": {"file": "links.csv"}}, overrides)

    return load


SAVED_AS = {
    "clean": CLEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": GERMAN,
    "tabs and decimal commas": GERMAN.replace(";", "\t"),
    "quoted decimal commas": re.sub(r"[^;\n]+", r'"\g<0>"', GERMAN).replace(";", ","),
    "Excel's separator line": "sep=;\n" + GERMAN,
    "title": '"Campus" links; name, date\nCarrier (GHz),,2\nname\n\n' + CLEAN,
    "empty rows": "\n,,,,\n" + CLEAN.replace("\n", "\n , ,,,\n\n"),
    "upper case": CLEAN.upper().replace("CAFÉ", "café").replace("\nB", "\nb"),
    "headings in words": 'Name,Objective,"Gain\n(dB)",Epsilon,Interference [dBm]\n'
    + FIRST
    + SECOND,
    "a word with a space": CLEAN.replace("energy_efficiency", "Energy efficiency"),
    "stray spaces": CLEAN.replace(",", " ,\u00a0 ").replace("\nb", '\n  "b"'),
    "typeset minus": CLEAN.replace("-", "\u2212"),
    "en dash": CLEAN.replace("-", "\u2013"),
    "units in cells": CLEAN.replace("-78", "-78 dB").replace("-110", "-110dBm"),
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "trailing separators under the header": HEADER + FIRST[:-1] + ",\n" + SECOND,
    "joined files": HEADER + FIRST + "\ufeff" + HEADER + SECOND,
    "comments": "# " + HEADER + "# measured in May\n" + FIRST + SECOND,
    "ids and notes": f'id,Notes,{HEADER}1,"a,\nb",{FIRST}2,,{SECOND}',
    "no last line end": CLEAN.rstrip(),
}


@pytest.mark.parametrize("text", SAVED_AS.values(), ids=SAVED_AS)
def test_each_way_of_saving_gives_the_listed_links(load, text):
    assert load(text) == d2dsim.load_scenario({"link": LINKS})


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_unicode_from_excel(load, encoding):
    assert load(GERMAN.replace("\n", "\r\n"), encoding=encoding) == load(CLEAN)


def test_windows_1252_with_its_dash(load):
    with pytest.warns(InputWarning, match="Windows-1252"):
        assert load(GERMAN.replace("-", "\u2013"), encoding="cp1252") == load(CLEAN)


def test_what_pandas_writes(load):
    assert load(pd.DataFrame(LINKS).to_csv()) == load(CLEAN)


def test_a_short_row_is_filled_with_a_warning(load):
    with pytest.warns(InputWarning, match="links.csv, row 3: has fewer cells"):
        assert load(CLEAN.replace("0.25,", "0.25")) == load(CLEAN)


def test_positions_give_the_same_run_as_listed_positions(load):
    rows = [(10.5, -20, 15, -30), (-200, 100, -210, 95.25)]
    table = load(POSITIONS + "\n".join(",".join(map(str, row)) for row in rows))
    links = [dict(zip(POSITIONS.strip().split(","), row, strict=True)) for row in rows]
    assert d2dsim.simulate(table) == d2dsim.simulate(d2dsim.load_scenario({"link": links}))


def test_strategies_in_columns_and_inline(load):
    scenario = load(
        "gain_db;strategy;strategy.factor;Strategy rounds\n-80;Scale;0,8;1 3\n-81;;;\n"
        '-82;{ kind = "shift", per_w = -0.5 };;\n'
    )
    assert [link.strategy for link in scenario.link] == [
        Strategy(kind="scale", factor=0.8, rounds=(1, 3)),
        None,
        Strategy(kind="shift", per_w=-0.5),
    ]


def test_options_keep_their_types():
    table = parse_table("options.n;options.Rate;options.on;options.mode\n3;0,5;TRUE;fast", "t")
    assert repr(table.links) == repr(
        [{"options": {"Rate": 0.5, "mode": "fast", "n": 3, "on": True}}]
    )


@pytest.mark.parametrize(
    ("text", "distance_m"),
    [
        ("bs_distance_m,gain_db\n1.250,-80", 1.25),
        ("bs_distance_m;gain_db\n1,250;-80,5", 1.25),
        ("bs_distance_m\tgain_db\n1.250\t-80.125", 1.25),
        ("bs_distance_m;gain_db\n1.250,5;-80", 1250.5),
        ("bs_distance_m;gain_db\n1 250;-80", 1250),
    ],
)
def test_the_rest_of_the_table_settles_a_decimal_mark(load, text, distance_m):
    assert load(text + "\n" + text.partition("\n")[2]).link[0].bs_distance_m == distance_m


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("bs_distance_m;gain_db\n1.250;-80", 'row 2, column bs_distance_m = "1.250": could be'),
        ("bs_distance_m;gain_db\n1.250;-80,5", "could be 1.25 or 1250. Write 1.2500 or 1250."),
        ('bs_distance_m,gain_db\n"1,250",-80', "could be 1.25 or 1250"),
        ("tx_x_m\tgain_db\n500,123\t-80.5", "could be 500.123 or 500123"),
        ("name,gain_db\na,-85,5", "row 2: has 3 cells, but the header has 2. Between commas"),
        ("name,gain_db,epsilon\na,-85,5,", "row 2: has 4 cells, but the header has 3"),
        ("title\n\nname,Gain (dB)\na,n/a", 'row 4, column Gain (dB) = "n/a": must be a number'),
        ("start_w\n50 mW", 'column start_w = "50 mW": must be a number. Powers are in watts'),
        ("gain_db\n-85 dBm", 'row 2, column gain_db = "-85 dBm": must be a number'),
        (
            "name,gain_db,epsilom\na,-85,1",
            "row 1, column epsilom: unknown column. Did you mean eps",
        ),
        ("name,start_mw\na,50", "Did you mean start_w? A column's unit is its suffix"),
        ("gain_db,Gain dB\n-1,-2", "row 1, column Gain dB: is a second gain_db column"),
        ("gain_db,\n-1,7", 'row 2, column 2 = "7": this column has no heading'),
        ("id,gain_db\n1,-1\n3,-2", 'row 3, column id = "3": must be 2'),
        ("id,gain_db\n0,-1\n1,-2", 'row 2, column id = "0": must be 1'),
        (FIRST + HEADER + SECOND, "row 1: looks like a link, but is above the header in row 2"),
        (CLEAN + "Source: our survey,,,,", "row 4, column gain_db: is empty"),
        ("name,epsilon\na,0.1\nSource,", "row 3: gives no value for a link"),
        (CLEAN + "Average,,-81,0.2,", 'row 4: "Average" looks like a summary'),
        (HEADER + "#" + FIRST, "row 2: starts with #, so it is a link or a comment"),
        (HEADER + '"' + FIRST + '"' + SECOND, 'row 2: a quote (") is not closed'),
        ("strategy,strategy.kind\nscale,shift", "another column of this row gives it too"),
        (FIRST + SECOND, "has no header"),
        (HEADER, "has no links"),
        (" \n", "is empty"),
        ("gain_db" + "," * 1000, "row 1: has more than 1000 columns"),
        ("gain_db\n" + "-80\n" * (MAX_LINKS + 1), "more than the limit of 50000 links"),
        # These are found by the checks that every scenario goes through.
        ("title\ngain_db\n-80\n\n85", "row 5, column gain_db = 85.0: must be a number from -300"),
        ("gain_db\n3e-9", "a ratio of 1e-9 is -90"),
        ("gain_db\n1e999", "row 2, column gain_db = inf: must be"),
        ("start_w\n0.01\n0.5", "row 3, column start_w = 0.5: must be at most radio.max_power_w"),
        ("gain_db,start_w\n-80,0.01\n-80,", "row 3, column start_w: is missing"),
        ("block\n1\n2", "row 3, column block = 2: must be at most cell.blocks"),
        ("objective\nrat", 'row 2, column objective = "rat": must be one of'),
        ("strategy\nscale", "row 2, column strategy.factor: is missing"),
        ("start_w\n0.1\n0.1", "(with links.csv): radio.power_budget_w = 0.1: is less than the 0.2"),
    ],
    ids=lambda value: value[:25],
)
def test_an_error_names_the_file_the_row_the_column_and_the_cause(load, text, message):
    with pytest.raises(InputError, match=re.escape(message)) as error:
        load(text)
    assert "links.csv" in str(error.value)


def test_overrides_apply_to_the_links_of_a_table(load):
    assert load(CLEAN, {"link.2.epsilon": 0.5}).link[1].epsilon == 0.5
    with pytest.raises(InputError, match=r"\(overridden\): link.2.epsilon = -1"):
        load(CLEAN, {"link.2.epsilon": -1})


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("48.1,11.5,48.1001,11.5\n48.2,11.5,48.2,11.5002", "not in kilometres or degrees"),
        ("0,0,5,5\n600,800,605,800", "link 2 is 1000 m from the microBS, beyond cell.radius_m"),
    ],
)
def test_positions_in_the_wrong_unit_or_frame_are_named(load, rows, message):
    with pytest.warns(InputWarning, match=message):
        load(POSITIONS + rows)


@given(
    gains=st.lists(st.floats(-300, 0), min_size=1, max_size=4),
    digits=st.integers(0, 5),
    separator=st.sampled_from(",;\t"),
    mark=st.sampled_from(".,"),
    quote=st.sampled_from(["", '"']),
)
def test_a_table_is_read_right_or_refused_but_never_misread(gains, digits, separator, mark, quote):
    written = [f"{gain:.{digits}f}" for gain in gains]
    rows = [["a", f"{quote}{text.replace('.', mark)}{quote}", ""] for text in written]
    text = "\n".join(map(separator.join, [["name", "gain_db", "epsilon"], *rows]))
    try:
        links = parse_table(text, "t").links
    except InputError:
        assert separator == mark
    else:
        assert links == [{"name": "a", "gain_db": float(each)} for each in written]


_HEADINGS = [*ListedLink.__struct_fields__, "strategy.rounds", "strategy.factor", "options.a", ""]
_CELLS = ["", "1", "-80", "0,05", "1.250", "1e999", "rate", "scale", "{", "{a=1}", '"', "#", "\n"]


@settings(max_examples=300)
@given(data=st.data(), separator=st.sampled_from(",;\t"))
def test_any_table_ends_in_links_or_an_input_error(tmp_path_factory, data, separator):
    headings = data.draw(st.lists(st.sampled_from(_HEADINGS), min_size=1, max_size=4))
    cell = st.sampled_from(_CELLS) | st.text(max_size=4)
    row = st.lists(cell, min_size=len(headings) - 1, max_size=len(headings) + 1)
    rows = [*data.draw(st.lists(row, max_size=1)), headings, *data.draw(st.lists(row, max_size=3))]
    path = tmp_path_factory.getbasetemp() / "any.csv"
    path.write_bytes("\n".join(map(separator.join, rows)).encode())
    try:
        with warnings.catch_warnings(action="ignore", category=InputWarning):
            scenario = d2dsim.load_scenario(
                {"population": {"file": path}, "protocol": {"name": "groves"}}
            )
    except InputError as error:
        assert "any.csv" in str(error)
        assert not re.search(r"[\x00-\x09\x0b-\x1f]", str(error))
    else:
        assert scenario.link
        assert scenario.population.file is None
