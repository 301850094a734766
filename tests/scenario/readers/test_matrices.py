import pickle
import re
import struct
import zipfile
from io import BytesIO

import numpy as np
import pandas as pd
import pytest
from scipy import io, sparse

import d2dsim
from d2dsim import InputError, InputWarning
from d2dsim.scenario.readers.matrices import read_gains

G = np.array([[1e-7, 2.5e-10, 0], [3e-11, 2e-8, 4e-12], [5e-10, 6e-11, 3.125e-9]])
FRAME, NAMES = pd.DataFrame(G), ["a", "b", "c"]
NAMED = pd.DataFrame(G, NAMES, NAMES)
ZIPPED = {"method": "zip", "archive_name": "g.csv"}
KEYS = {"unit": "linear", "rows": "receivers"}


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def archive(*members):
    def write(name):
        with zipfile.ZipFile(name, "w") as file:
            for member in members:
                file.writestr(member, "")

    return write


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
        (archive("g/data.pkl", "g/data/0"), "is a PyTorch file, which is never unpickled. Save it"),
        (archive("mimetype", "content.xml"), "is an OpenDocument file. Save it as .xlsx"),
        (text('\x38\0\0\0\0\0\0\0{"H":{"dtype":"F32"}}'), "safetensors file, which is not read"),
        (text("1+2i,0\n0,1"), "is complex"),
        (text("0.5,0,0\n0,0.5,0"), "g.npy: the gain matrix must be square"),
    ],
)
def test_a_file_that_cannot_be_used(write, message):
    write("g.npy")
    with pytest.raises(InputError, match=re.escape(message)):
        load(file="g.npy")


def element(kind, data):
    return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)


def matlab_object(name, of_class):
    """As MATLAB saves a string or a table: an opaque array, whose header has no shape."""
    flags = element(6, struct.pack("<II", 17, 0))
    index = BytesIO()
    io.savemat(index, {"x": np.array([[0xDD000000, 2, 1, 1, 1, 1]], np.uint32).T})
    names = b"".join(element(1, each.encode()) for each in (name, "MCOS", of_class))
    return element(14, flags + names + index.getvalue()[128:])


def mat_with_object(of_class):
    file = BytesIO()
    io.savemat(file, {"G": G})
    data = file.getvalue()
    text(data[:128] + matlab_object("note", of_class) + data[128:])("g.mat")


def test_a_string_beside_the_matrix_is_passed_over_and_a_table_may_be_the_gains():
    mat_with_object("string")
    assert load(file="g.mat") == load(matrix=G)
    mat_with_object("table")
    assert load(file="g.mat", variable="G") == load(matrix=G)
    with pytest.raises(InputError, match=r"must name a variable of g\.mat: note, G"):
        load(file="g.mat")


DISTANCES = np.full((3, 3), 0.5)


@pytest.mark.parametrize(
    ("name", "write", "variable"),
    [
        ("g.npz", lambda name: np.savez(name, G=G[None], D=DISTANCES), "G"),
        ("g.mat", lambda name: io.savemat(name, {"s": {"G": G, "n": 3}, "D": DISTANCES}), "s.G"),
        ("g.mat", lambda name: io.savemat(name, {"s": {"t": {"G": G}}, "D": DISTANCES}), "s.t.G"),
    ],
)
def test_distances_are_not_taken_for_gains_that_are_packed_otherwise(name, write, variable):
    write(name)
    with pytest.raises(InputError, match=r"gains\.variable: must name a variable"):
        load(file=name)
    assert d2dsim.gain_matrix(load(file=name, variable=variable)) == pytest.approx(
        G, rel=1e-12, abs=0
    )


def test_what_may_hide_the_gains_is_named_and_settings_are_not():
    cells = np.empty(2, object)
    cells[:] = [G, G]
    io.savemat("cells.mat", {"C": cells, "D": DISTANCES})
    with pytest.raises(InputError, match=r"must name a variable of cells\.mat: C, D"):
        load(file="cells.mat")
    with pytest.raises(InputError, match=r"cat\(3, C"):
        load(file="cells.mat", variable="C")
    np.savez("objects.npz", results={"G": G}, D=DISTANCES)
    with pytest.warns(InputWarning, match='taken from "D", since "results" holds Python objects'):
        load(file="objects.npz")
    settings = {"n": 3, "name": "run 1", "places": np.ones((3, 2))}
    io.savemat("settings.mat", {"G": G, "settings": settings, "names": ["ab", "cd"]})
    assert load(file="settings.mat") == load(matrix=G)


@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize("kind", ["f8", "f4", "c16", "c8", "i1", "u2", "i8"])
@pytest.mark.parametrize("shape", [(1, 1), (3, 3), (30, 30, 80)])
def test_a_dense_array_is_read_as_scipy_reads_it(shape, kind, compressed):
    real, imaginary = np.random.default_rng(1).uniform(1, 100, (2, *shape))
    values = (real + 1j * imaginary if kind[0] == "c" else real).astype(kind)
    io.savemat("g.mat", {"a": "text", "gains": values, "z": 1}, do_compression=compressed)
    assert np.array_equal(read_gains("g.mat", "gains", {})[0].values, io.loadmat("g.mat")["gains"])


@pytest.mark.parametrize("compressed", [False, True])
def test_a_mat_file_that_is_cut_short_is_damaged(compressed):
    file = BytesIO()
    io.savemat(file, {"G": G}, do_compression=compressed)
    for end in range(130, len(file.getvalue()), 3):
        text(file.getvalue()[:end])("g.mat")
        with pytest.raises(InputError, match="is damaged"):
            load(file="g.mat")


OCTAVE = """# Created by Octave 9.2.0
# name: G
# type: matrix
# rows: 2
# columns: 2
 1e-07 2e-10
 4e-10 5e-08


# name: noise
# type: scalar
1e-13


"""
OCTAVE_STACK = """# name: H
# type: complex matrix
# ndims: 3
 2 2 1
 (0.3,0.4)
 (0,0.01)
 (0.02,0)
 (-0.6,0.8)


"""


def test_octaves_text_is_read_by_variable():
    text(OCTAVE)("g.mat")
    assert load(file="g.mat").gains.matrix == ((1e-7, 2e-10), (4e-10, 5e-8))
    text(OCTAVE + OCTAVE_STACK)("g.mat")
    assert load(file="g.mat", variable="G").gains.matrix == ((1e-7, 2e-10), (4e-10, 5e-8))
    stack = load(
        {"radio.noise_w": 1}, file="g.mat", variable="H", unit="amplitude", stack_axis="last"
    )
    assert d2dsim.gain_matrix(stack) == pytest.approx(np.array([[0.25, 4e-4], [1e-4, 1]]))


H = np.array([[3e-4 + 4e-4j, -1e-5j], [2e-5, -6e-4 - 8e-4j]])


@pytest.mark.parametrize(
    "write",
    [
        lambda name: np.savetxt(name, H),
        pd.DataFrame(H).to_csv,
        text("0.0003+0.0004i,-0-1e-05i\n2e-05+0i,-0.0006-0.0008i"),
        text("  0.0003 + 0.0004i   0.0000 - 0.00001i\n  0.00002 + 0.0i  -0.0006 - 0.0008i"),
        text("0,0003+0,0004i;-1E-05i\n0,00002;-0,0006-0,0008i"),
    ],
)
def test_complex_text_is_coefficients(write):
    write("h.txt")
    gains = d2dsim.gain_matrix(load(file="h.txt", unit="amplitude"))
    assert gains == pytest.approx(np.array([[25e-8, 1e-10], [4e-10, 1e-6]]), rel=1e-12, abs=0)
    with pytest.raises(InputError, match=r'is complex.*gains\.unit = "amplitude"'):
        load(file="h.txt")


def test_only_the_sheet_that_is_read_must_be_sound():
    broken = pd.DataFrame([["#DIV/0!"]])
    for order in (["gains", "notes"], ["notes", "gains"]):
        with pd.ExcelWriter(f"{order[0]}.xlsx") as book:
            for sheet in order:
                (FRAME if sheet == "gains" else broken).to_excel(book, sheet_name=sheet)
    with pytest.warns(InputWarning, match='only "gains" was read'):
        assert load(file="gains.xlsx") == load(matrix=G)
    with pytest.raises(InputError, match='sheet "notes", cell B2: has an error'):
        load(file="notes.xlsx")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("x\n" + "1," * 3000, "has rows of 3000 cells; the limit is 1000 links"),
        ("x y\n" * 3000, "has 3000 rows; the limit is 1000 links"),
    ],
    ids=["wide", "long"],
)
def test_too_large_a_text_is_refused_before_its_cells_are_read(content, message):
    text(content)("g.csv")
    with pytest.raises(InputError, match=message):
        load(file="g.csv")


@pytest.mark.parametrize(
    ("shape", "message"),
    [((3, 3000, 3000), "the limit is 1000 links"), ((10**6, 8, 8), "limit is 50,000,000 gains")],
)
def test_too_large_an_array_is_refused_by_its_header(shape, message):
    with open("g.npy", "wb") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": shape}
        np.lib.format.write_array_header_1_0(file, header)
    with pytest.raises(InputError, match=message):
        load(file="g.npy")


LOSSES = [[70, 97], [94, 73]]


@pytest.mark.parametrize(
    ("gains", "noise_w", "message"),
    [
        ({"matrix": LOSSES, "unit": "db"}, 1e-13, "A path loss of 85 dB is a gain of -85"),
        ({"matrix": LOSSES, "unit": "linear"}, 1e-13, "No path gives out more than it takes"),
        ({"matrix": LOSSES, "unit": "db"}, 1, "as path losses in dB would"),
        ({"matrix": [[-70, 0], [-94, -73]], "unit": "db"}, 1e-13, "no path, write -inf"),
        ({"matrix": [[-7, 0], [-9, -3]], "unit": "db"}, 1, "no path, write -inf"),
        ({"matrix": [[0, -97], [-94, 0]], "unit": "db"}, None, "own path with no loss at all"),
        ({"matrix": G, "to_bs": [1e-9, 90, 1e-9]}, 1e-13, "gains.to_bs has 90 for link 2"),
        ({"matrix": pd.DataFrame(G, ["tx1", "tx2", "tx3"])}, None, "labelled as transmitters"),
    ],
)
def test_gains_that_were_hardly_meant_get_a_warning(gains, noise_w, message):
    with pytest.warns(InputWarning, match=message):
        load({"radio.noise_w": noise_w}, **gains)


def test_the_ends_labels_must_be_in_one_order():
    with pytest.raises(InputError, match="another order than its columns"):
        load(matrix=pd.DataFrame(G, ["rx1", "rx2", "rx3"], ["tx2", "tx1", "tx3"]))
