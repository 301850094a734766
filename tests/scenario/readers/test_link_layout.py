"""Tables as other programs write them, and rows that must not pass for links."""

import io
import re

import numpy as np
import openpyxl
import pandas as pd
import pytest

import d2dsim
from d2dsim import InputError, InputWarning
from d2dsim.scenario.readers.link_table import parse_table, read_table

LINKS = [
    {"name": "a 1", "gain_db": -85.125},
    {"name": "c", "gain_db": -90, "interference_dbm": -100},
]
FRAME = pd.DataFrame(LINKS, index=[7, 2])
WRITTEN = {
    "pandas, filtered": FRAME.to_csv(),
    "pandas, read and written again": pd.read_csv(io.StringIO(FRAME.to_csv())).to_csv(),
    "pandas, reset": FRAME.reset_index().to_csv(),
    "pandas, two levels": FRAME.set_index([["x", "y"], [1, 1]]).to_csv(),
    "pandas, names as the index": FRAME.set_index("name").rename_axis(None).to_csv(),
    "pandas, spaces": FRAME.to_csv(sep=" ", na_rep="nan", index=False),
    "R csv2": '"";"name";"gain_db";"interference_dbm"\n"1";"a 1";-85,125;NA\n"5";"c";-90;-100',
    "R write.table": '"name" "gain_db" "interference_dbm"\n"1" "a 1" -85.125 NA\n"2" "c" -90 -100',
    "R tab": '"name"\t"gain_db"\t"interference_dbm"\n"1"\t"a 1"\t-85.125\tNA\n"2"\t"c"\t-90\t-100',
    "MATLAB": "% by Jo\nRow,gain_db,interference_dbm\na 1,-85.125,NaN\n% May, day 2\nc,-90,-100",
    "aligned": '# 2 links\n name gain_db interference_dbm\n"a 1"  -85.125  NA \nc\t-90 -100\n#end',
    "a comment of columns": "# name, epsilon, gain_db, interference_dbm\n"
    + FRAME.to_csv(index=False),
}


@pytest.mark.parametrize("text", WRITTEN.values(), ids=WRITTEN)
def test_what_other_programs_write(text):
    assert parse_table(text, "t").links == LINKS


@pytest.mark.parametrize("delimiter", [" ", ",", "\t"])
def test_what_numpy_writes(delimiter):
    text, header = io.StringIO(), delimiter.join(["epsilon", "gain_db"])
    np.savetxt(text, [[0.15, -85.5], [np.nan, -78]], "%.18e", delimiter, header=header, footer="ok")
    links = parse_table(text.getvalue(), "t").links
    assert links == [{"epsilon": 0.15, "gain_db": -85.5}, {"gain_db": -78}]


@pytest.mark.parametrize("name", ['say "hi" , ok', "Max", "#3", "NA"])
def test_an_odd_name_is_kept(name):
    text = pd.DataFrame({"name": ["a", name], "gain_db": [-80, -85]}).to_csv(index=False)
    assert [link["name"] for link in parse_table(text, "t").links] == ["a", name]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name,gain_db\na,-85\n\nname,epsilon,gain_db\nc,0.3,-90", "row 1 and another in row 4"),
        ("name,epsilon,gain_db\nc,0.3,-90\ngain_db,name\n-85,a", "row 1 and another in row 3"),
        ("name;gain_db\na;-85\nname,epsilon,gain_db\nc,0.3,-90", "row 1 and another in row 3"),
        ("# epsilon gain_db\n1 -80\n# weight gain_db\n2 -85", "row 1 and another in row 3"),
        ("name,gain_db\na,-85\nb,-80\nmean,-82.5\nmin,-85\nmax,-80", 'row 4: "mean" looks like'),
        ("name,gain_db\na,-85\nb,-80\nMax,-80", 'row 4: "Max" looks like a summary'),
        ("name,gain_db\nTotal,-165\na,-85\nb,-80", 'row 2: "Total" looks like a summary'),
        (",gain_db\n0,-85\n1,-80\nmean,-82.5", 'row 4: "mean" looks like a summary'),
        ("name,gain_db\n1st floor,-85\n#2nd floor,-80", "row 3: starts with #"),
        ("name,gain_db\na,-85\n% b,-80", "row 3: starts with %"),
        (",gain_db\n0,-85\n#1,-80", "row 3: starts with #"),
        ("gain_db\n-85\n#-80", "row 3: starts with #"),
        ("epsilon gain_db\n0.1 -85\n# 0.2 -80", "row 3: starts with #"),
        ("epsilon weight gain_db\n0.1 1 -85\n2 -80", "row 3: has 2 cells, but the header has 3"),
        ("name,gain_db\na,NA", 'column gain_db = "NA": is empty, and each row needs a gain'),
        (",epsilon\n-85,0.1", "this column has no heading"),
        ("name,gain_db,snr_db\na,-85,12", 'To have it skipped, start its heading with "note"'),
        ("tx_x,tx_y,rx_x,rx_y\n1,2,10,12", "Did you mean tx_x_m?"),
    ],
)
def test_what_is_refused(text, message):
    with pytest.raises(InputError, match=re.escape(message)) as error:
        parse_table(text, "t")
    assert "mean gain_db" not in str(error.value)


def test_decimals_that_fall_into_the_notes():
    with pytest.warns(InputWarning, match="row 2: .* decimal comma, write -85.5"):
        parse_table("name,gain_db,notes\na,-85,5\nb,-78,25", "t")


def test_a_workbook_and_its_other_sheets(tmp_path):
    FRAME.to_excel(path := tmp_path / "links.xlsx", startrow=2, startcol=1)
    assert read_table(path)[1:] == (LINKS, [4, 5])
    book = openpyxl.load_workbook(path)
    book.create_sheet("more").append(["gain_db"])
    book.save(path)
    with pytest.warns(InputWarning, match='only "Sheet1" was read'):
        assert read_table(path).links == LINKS


@pytest.mark.parametrize(
    ("cell", "value", "message"),
    [
        ("D2", "#DIV/0!", "cell D2: has an error"),
        ("D2", "=C2-10", "cell D2: has an error, or a formula"),
        ("XFD900000", 1, "far outside its table"),
    ],
)
def test_a_cell_of_a_workbook_that_would_be_misread(tmp_path, cell, value, message):
    FRAME.to_excel(path := tmp_path / "links.xlsx")
    book = openpyxl.load_workbook(path)
    book.active[cell] = value
    book.save(path)
    with pytest.raises(InputError, match=message):
        read_table(path)


@pytest.mark.parametrize(
    "frame", [FRAME, FRAME.convert_dtypes(), FRAME.set_index("name"), FRAME.assign(notes="x")]
)
def test_a_data_frame_with_missing_values(frame):
    expected = d2dsim.load_scenario({"link": LINKS})
    assert d2dsim.load_scenario({"link": frame}) == expected
    assert d2dsim.load_scenario({}, {"link": frame}) == expected


def test_a_data_frame_with_strategies_or_a_missing_gain():
    frame = FRAME.assign(strategy=["scale", None], **{"strategy.factor": [0.8, np.nan]})
    first, second = d2dsim.load_scenario({"link": frame}).link
    assert (first.strategy.kind, first.strategy.factor, second.strategy) == ("scale", 0.8, None)
    with pytest.raises(InputError, match=r"link.2.gain_db: is empty"):
        d2dsim.load_scenario({"link": FRAME.assign(gain_db=[-80, np.nan])})


@pytest.mark.parametrize(
    "text", ["name,gain_db\nmin,-95\nmax,-70", "name,epsilon\nJo,0.2\nAl,0.2\nMax,0.2"]
)
def test_names_that_sum_up_nothing_are_links(text):
    assert len(parse_table(text, "t").links) == text.count("\n")


def test_a_note_that_may_mark_a_summary_is_doubted():
    with pytest.warns(InputWarning, match='row 4: has the note "average"'):
        assert len(parse_table("gain_db,notes\n-70,good\n-95,poor\n-80,average", "t").links) == 3


@pytest.mark.parametrize("text", ["name,gain_db\n#N/A,-85\nb,-80", "gain_db\n#DIV/0!\n-80"])
def test_a_spreadsheets_error_is_no_comment(text):
    with pytest.raises(InputError, match=r"row 2, .* is a spreadsheet's error"):
        parse_table(text, "t")


def test_a_data_frame_with_a_summary():
    gains = FRAME[["gain_db"]]
    for frame in gains.describe(), pd.concat([FRAME, gains.agg(["mean"])]):
        with pytest.raises(InputError, match="looks like a summary"):
            d2dsim.load_scenario({"link": frame})


def test_a_data_frame_has_the_words_of_a_file():
    strategies = ['{ kind = "scale", factor = 0.8 }', ""]
    frame = FRAME.assign(objective=["Energy Efficiency", " "], strategy=strategies)
    from_file = parse_table(frame.to_csv(), "t").links
    assert d2dsim.load_scenario({"link": frame}) == d2dsim.load_scenario({"link": from_file})
