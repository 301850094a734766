import pickle
import re

import numpy as np
import pandas as pd
import pytest
from scipy import io, sparse

import d2dsim
from d2dsim import InputError

G = np.array([[1e-7, 2.5e-10, 0], [3e-11, 2e-8, 4e-12], [5e-10, 6e-11, 3.125e-9]])
FRAME, NAMES = pd.DataFrame(G), ["a", "b", "c"]
NAMED = pd.DataFrame(G, NAMES, NAMES)
ZIPPED = {"method": "zip", "archive_name": "g.csv"}
KEYS = {"unit": "linear", "rows": "receivers"}


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def load(overrides=None, **gains):
    return d2dsim.load_scenario({"gains": KEYS | gains}, overrides)


def text(content):
    def write(name):
        with open(name, "wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)

    return write


WRITERS = {
    "savetxt.txt": lambda name: np.savetxt(name, G, header="3 links"),
    "pandas.csv": FRAME.to_csv,
    "no-index.csv": lambda name: FRAME.to_csv(name, index=False),
    "no-header.csv": lambda name: FRAME.to_csv(name, header=False),
    "filtered.csv": pd.DataFrame(G, [2, 5, 9], [2, 5, 9]).to_csv,
    "named.csv": NAMED.rename_axis("rx").to_csv,
    "corner.csv": FRAME.rename_axis("rx").to_csv,
    "german.csv": lambda name: NAMED.to_csv(name, sep=";", decimal=",", encoding="utf-16"),
    "r.txt": lambda name: NAMED.to_csv(name, sep=" ", index_label=False),
    "printed.txt": text(FRAME.to_string()),
    "titled.csv": text("Gains\n\n" + FRAME.to_csv(header=False, index=False).replace("\n", ",\n")),
    "book.xlsx": lambda name: FRAME.to_excel(name, startrow=1, startcol=2),
    "one.npy": lambda name: np.save(name, np.asfortranarray(G)),
    "one.npz": lambda name: np.savez_compressed(name, G=G, noise=1.0),
    "dense.mat": lambda name: io.savemat(name, {"G": G, "n": 3}),
    "sparse.mat": lambda name: io.savemat(name, {"G": sparse.csc_array(G)}),
    "old.mat": lambda name: io.savemat(name, {"G": G}, format="4"),
}


@pytest.mark.parametrize("name", WRITERS)
def test_each_kind_of_file_gives_the_matrix(name):
    WRITERS[name](name)
    scenario = load(file=name)
    assert np.array_equal(scenario.gains.matrix, G)
    assert (scenario.gains.file, scenario.link_count) == (None, 3)


@pytest.mark.parametrize("matrix", [G, NAMED, list(G), sparse.csr_array(G)])
def test_an_array_serves_as_the_matrix(matrix):
    assert load(matrix=matrix) == load(matrix=G.tolist())


def test_a_variable_chooses_among_several():
    np.savez("two.npz", G=G, H=G.T)
    assert load(file="two.npz", variable="H") == load(matrix=G.T)
    with pytest.raises(InputError, match=r"must name a variable of two.npz: G, H"):
        load(file="two.npz")


def test_no_path_survives_json_and_a_loaded_scenario_takes_another_matrix():
    text("-70,-Inf\n\u221290 dB,-75")("db.csv")
    scenario = load(file="db.csv", unit="db")
    assert scenario.gains.matrix == ((-70, -3000), (-90, -75))
    assert d2dsim.load_scenario(scenario.to_dict()) == scenario
    assert d2dsim.load_scenario(scenario, {"gains.matrix": G, "gains.unit": "linear"}) == load(
        matrix=G
    )
    assert d2dsim.load_scenario(None, {"gains": KEYS | {"matrix": G}}).link_count == 3


def test_gains_above_one_with_their_noise():
    assert load({"radio.noise_w": 1}, matrix=[[2, 1], [0, 3]]).gains.matrix == ((2, 1), (0, 3))


@pytest.mark.parametrize(
    ("gains", "overrides", "message"),
    [
        ({"matrix": G[:2]}, {}, "must be square"),
        ({"matrix": [[1e-7, 0], [0]]}, {}, "must be square"),
        ({"matrix": np.ones((2, 2, 2, 2))}, {}, "has the shape (2, 2, 2, 2)"),
        ({"matrix": np.eye(1001)}, {}, "the limit is 1000"),
        ({"matrix": [["a"]]}, {}, 'gains.matrix.1.1 = "a": must be a finite number'),
        ({"matrix": G}, {"population.count": 20}, "is 3 x 3, but population.count is 20"),
        ({"matrix": G}, {"link": [{}, {}]}, "is 3 x 3, but 2 links are listed"),
        ({"matrix": G}, {"link": [{}, {"gain_db": -80}, {}]}, "link.2.gain_db = -80.0: is also"),
        ({"matrix": NAMED}, {"link": [{"name": each} for each in "bac"]}, "another order"),
        ({"matrix": NAMED[["b", "a", "c"]]}, {}, "another order than its columns"),
        ({"matrix": G * 1j}, {}, "is complex"),
        ({"matrix": np.where(G, G, np.nan)}, {}, "has nan in row 1, column 3"),
        ({"matrix": -G}, {}, "is not negative"),
        ({"matrix": G[:, ::-1]}, {}, "own gain, above zero"),
        ({"matrix": [[-70, -90], [-95, -75]]}, {}, 'set gains.unit = "db"'),
        ({"matrix": G, "unit": "db"}, {}, 'set gains.unit = "linear"'),
        ({"matrix": [[70, 90], [95, 75]], "unit": "db"}, {}, "A path loss of 85 dB is"),
        ({"matrix": [[-70, 0], [0, -75]], "unit": "db"}, {}, "no path, write -inf"),
        ({"matrix": G * 1e9}, {}, "needs radio.noise_w"),
        ({"matrix": G, "unit": None}, {}, "gains.unit: is missing"),
        ({"matrix": G, "rows": None}, {}, "gains.rows: is missing"),
        ({"file": G}, {}, "Give data itself as gains.matrix"),
        ({}, {}, "needs a file or a matrix"),
    ],
)
def test_a_matrix_that_cannot_be_used(gains, overrides, message):
    with pytest.raises(InputError, match=re.escape(message)):
        load(overrides, **gains)


@pytest.mark.parametrize(
    ("write", "message"),
    [
        (lambda name: np.save(name, G.astype(object)), "never unpickled"),
        (text(pickle.dumps(G)), "is a pickle"),
        (text(b"\x93NUMPY\x01\x00"), "is damaged"),
        (text(b"MATLAB 7.3 MAT-file"), "'-v7'"),
        (text("1e-7,NA\n0,1e-7"), 'row 1, column 2 = "NA": must be a number. Where there is no'),
        (text(",1e-9\n1e-9,1e-7"), 'row 1, column 1 = ""'),
        (text("1e-7,0\n0\n0,1e-7"), "row 2: has 1 cells"),
        (text("0,5;0.25\n0;1"), "another decimal mark"),
        (text("1.250;3\n2;1.500"), "or a mark of thousands"),
        (text("#N/A,0\n0,1e-7"), 'row 1, column 1 = "#N/A"'),
        (text("7 dB,1 dB\n2 dB,9 dB"), 'has values marked dB: set gains.unit = "db"'),
        (text(FRAME[:2].to_csv(index=False)), "has 2 rows and a row of 3"),
        (text(FRAME[[0, 1]].to_csv()), "has 3 rows and a row of 2"),
        (lambda name: FRAME.to_csv(name, compression=ZIPPED), "is a zip archive"),
        (text("1+2i,0\n0,1"), "is complex"),
        (text("0.5,0,0\n0,0.5,0"), "g.npy: the gain matrix must be square"),
    ],
)
def test_a_file_that_cannot_be_used(write, message):
    write("g.npy")
    with pytest.raises(InputError, match=re.escape(message)):
        load(file="g.npy")
