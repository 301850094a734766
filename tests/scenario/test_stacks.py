import gc
import re
import tracemalloc

import numpy as np
import pytest
from scipy import io

import d2dsim
from d2dsim import InputError
from d2dsim.scenario.stacks import with_gains_in_use

STACK = np.random.default_rng(3).uniform(1e-9, 1e-7, (4, 3, 3))
KEYS = {"unit": "linear", "rows": "receivers"}
TIME = {"timeline.duration_ms": 40}


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def load(overrides=None, **gains):
    return d2dsim.load_scenario({"gains": KEYS | gains}, overrides)


def test_a_draw_is_that_matrix_from_any_source():
    np.save("first.npy", STACK)
    np.save("last.npy", np.moveaxis(STACK, 0, -1))
    io.savemat("last.mat", {"H": np.moveaxis(STACK, 0, -1)}, do_compression=True)
    for source in [
        {"file": "first.npy"},
        {"file": "last.npy", "stack_axis": "last"},
        {"file": "last.mat", "stack_axis": "last"},
        {"matrix": STACK},
        {"matrix": STACK[:3], "stack_axis": "first"},
        {"matrix": np.moveaxis(STACK[:3], 0, -1).tolist(), "stack_axis": "last"},
    ]:
        assert with_gains_in_use(load(draw=2, **source)) == load(matrix=STACK[1])


@pytest.mark.parametrize(
    ("array", "axis"),
    [
        (STACK.reshape(4, 3, 1, 3, 1, 1, 1), None),
        (STACK.reshape(1, 4, 3, 3), None),
        (np.moveaxis(STACK, 0, -1).reshape(3, 3, 1, 4), "last"),
        (np.moveaxis(STACK, 0, -1).reshape(1, 3, 1, 3, 1, 1, 4), "last"),
    ],
)
def test_axes_of_length_one_do_not_count(array, axis):
    np.save("h.npy", array)
    np.savez("h.npz", H=array, delays=np.zeros(4))
    io.savemat("h.mat", {"H": array, "carrier": 3.5})
    for source in [{"matrix": array}, *({"file": f"h.{kind}"} for kind in ("npy", "npz", "mat"))]:
        data = load(draw=2, stack_axis=axis, **source).to_dict()
        gc.collect()  # So that the file is read again, as a worker reads it.
        assert with_gains_in_use(d2dsim.load_scenario(data)) == load(matrix=STACK[1])


@pytest.mark.parametrize("shape", [(3, 1, 3), (3, 3, 1), (1, 3, 1, 3, 1, 1, 1)])
def test_one_matrix_may_have_axes_of_length_one(shape):
    assert load(matrix=STACK[0].reshape(shape)) == load(matrix=STACK[0])


def test_a_stack_for_one_link_stays_a_stack():
    own = STACK[:, :1, :1]
    assert load(matrix=own.reshape(4, 1, 1, 1, 1), draw=2) == load(matrix=own, draw=2)


def test_a_loaded_scenario_keeps_its_stack_and_takes_others(tmp_path):
    np.savez("h.npz", H=STACK, small=STACK[:, :2, :2])
    np.save("one.npy", STACK[0, :2, :2])
    scenario = load(file="h.npz", variable="H", draw=1)

    def matrix(overrides):
        return with_gains_in_use(d2dsim.load_scenario(scenario, overrides)).gains.matrix

    assert np.array_equal(matrix({"gains.variable": "small"}), STACK[0, :2, :2])
    assert np.array_equal(matrix({"gains.file": "one.npy"}), STACK[0, :2, :2])
    assert np.array_equal(matrix({"gains.matrix": STACK[2]}), STACK[2])
    (tmp_path / "h.npz").unlink()
    assert np.array_equal(matrix({"gains.draw": 4}), STACK[3])
    assert d2dsim.load_scenario(scenario.to_dict()) == scenario


def test_a_stack_that_nothing_holds_is_read_again_unless_its_file_has_changed():
    np.save("h.npy", STACK / 2)
    data = load(file="h.npy", draw=3).to_dict()
    gc.collect()
    assert np.array_equal(with_gains_in_use(d2dsim.load_scenario(data)).gains.matrix, STACK[2] / 2)
    gc.collect()
    np.save("h.npy", STACK / 3)
    with pytest.raises(InputError, match=r"h\.npy: has changed since the scenario was loaded"):
        d2dsim.load_scenario(data)


@pytest.mark.parametrize("name", ["h.npy", "h.mat"])
def test_a_large_stack_is_read_without_a_copy_and_then_leaves_memory(name):
    stack = np.full((1500, 20, 20), 3e-5 + 4e-5j)
    stack[1234, 2, 5] = 1e-6j
    np.save("h.npy", stack)
    io.savemat("h.mat", {"H": stack}, do_compression=True)
    tracemalloc.start()
    try:
        scenario = load(file=name, unit="amplitude", draw=1235)
        held, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert held < 0.1 * stack.nbytes and peak < 1.25 * stack.nbytes
    assert np.array_equal(with_gains_in_use(scenario).gains.matrix, np.abs(stack[1234]))


def test_a_single_run_needs_to_be_told_its_draw():
    for function in (d2dsim.simulate, d2dsim.gain_matrix):
        with pytest.raises(InputError, match=r"gains\.draw: is missing\. Say which of the stack"):
            function(load(matrix=STACK))
    assert with_gains_in_use(load(matrix=STACK[:1])) == load(matrix=STACK[0])


def test_a_misspelt_variable_is_blamed_on_its_own_key():
    np.savez("h.npz", H=STACK, g=STACK[:, 0])
    with pytest.raises(
        InputError, match=r'gains\.to_bs = "G": must name a variable of h\.npz: H, g'
    ):
        load(file="h.npz", to_bs="G")


def test_a_run_warns_if_only_the_sweep_has_the_gains():
    scenario = load({"sweep.vary": {"gains.file": ["h.npy"]}, "protocol.name": "equal_power"})
    with pytest.warns(d2dsim.InputWarning, match="so simulate runs on drawn ones"):
        d2dsim.simulate(scenario)


WITH_NAN = STACK.copy()
WITH_NAN[2, 0, 1] = np.nan


@pytest.mark.parametrize(
    ("gains", "overrides", "message"),
    [
        ({"matrix": STACK[:3]}, {}, "which axis counts its matrices is ambiguous"),
        ({"matrix": STACK.T}, {}, "has the shape (3, 3, 4). If its last axis counts"),
        ({"stack_axis": "last"}, {}, 'set gains.stack_axis = "first"'),
        ({"matrix": STACK[:, :2]}, {}, "K x N x N or N x N x K, but has the shape (4, 2, 3)"),
        ({"matrix": [STACK[0], STACK[1, :2]]}, {}, "matrices or rows that differ in size"),
        ({"matrix": np.ones((4, 3, 2, 3))}, {}, "Of antennas or subcarriers, save only one"),
        ({"matrix": WITH_NAN}, {}, "has nan in row 1, column 2 of matrix 3"),
        ({"draw": 5}, {}, "gains.draw = 5: is too large: the stack has 4 matrices"),
        ({"matrix": STACK[0], "draw": 2}, {}, "there is one matrix"),
        ({"draw": 1, "step_ms": 10}, TIME, "keep one of the two"),
        ({"step_ms": 10}, {}, "needs a [timeline]"),
        ({"step_ms": 9.9}, TIME, "longer than the series of gains, which lasts 4 x 9.9 ms = 39.6"),
        ({"to_bs": [1e-9] * 4}, {}, "to_bs: must have a gain for each of the 3 links, or that for"),
        ({"to_bs": STACK[:3, 0]}, {}, "but has the shape (3, 3)"),
        ({"cellular_to_bs": [1e-9] * 3}, {}, "must have one gain"),
        ({"from_cellular": [0, -90, 0]}, {}, "has -90 for link 2. A power gain is not negative"),
        ({"to_bs": [1e-9, "a", 0]}, {}, 'gains.to_bs.2 = "a": must be a finite number'),
        ({"to_bs": "g"}, {}, "the name of a variable of gains.file"),
        ({"cellular_to_bs": 95}, {}, "needs radio.noise_w"),
        ({"to_bs": [1e-9] * 3}, {"link": [{"bs_distance_m": 9}, {}, {}]}, "gains.to_bs gives"),
        ({}, {"assignment": {}, "cell.blocks": 3}, "cannot choose among 3 blocks on [gains]"),
        ({"matrix": None, "fingerprint": "4 x 3 x 3 #0"}, {}, "is set by loading"),
    ],
)
def test_gains_that_cannot_be_used(gains, overrides, message):
    with pytest.raises(InputError, match=re.escape(message)):
        load(overrides, **{"matrix": STACK} | gains)


def test_a_run_takes_no_more_of_a_series_than_a_trace_can_hold():
    np.save("h.npy", np.full((201, 100, 100), 1e-9, np.float32))
    load({"timeline.duration_ms": 2000}, file="h.npy", step_ms=10)
    with pytest.raises(InputError, match="uses 2,010,000 gains of the series; the limit is 2,000,"):
        load({"timeline.duration_ms": 2001}, file="h.npy", step_ms=10)
