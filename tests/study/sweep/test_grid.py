import re
import tomllib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import d2dsim
from d2dsim.scenario.overrides import parse_settings
from d2dsim.study.sweep.axes import as_text
from d2dsim.study.sweep.grid import Grid, replication_seed
from tests.study.sweeps import QUICK, rows, scenario, sweep
from tests.support import run

LISTED = {"link": [{"gain_db": -80}, {"gain_db": -90}], "protocol": {"name": "dual_pricing"}}


def points(loaded):
    grid = Grid(loaded, ".")
    return [tuple(grid.settings(point).values()) for point in range(grid.size)]


def test_the_last_axis_moves_fastest_and_joined_keys_move_in_step():
    together = [{"population.count": [2, 4], "radio.power_budget_w": [0.1, 0.2]}]
    assert points(scenario({"channel.loss": [0.3, 0.0]}, together=together)) == [
        (0.3, 2, 0.1),
        (0.3, 4, 0.2),
        (0.0, 2, 0.1),
        (0.0, 4, 0.2),
    ]


def test_keys_need_no_quotes():
    table = tomllib.loads("[sweep.vary]\nchannel.loss = [0.0, 0.1]\nchannel.delay_ms = [2]")
    assert Grid(d2dsim.load_scenario(table), ".").keys == ["channel.loss", "channel.delay_ms"]


@pytest.mark.parametrize("key", ["sweep.vary.channel.loss", 'sweep.vary."channel.loss"'])
def test_an_override_replaces_an_axis_in_its_place(key):
    loaded = d2dsim.load_scenario("sweep", {key: [0.5]})
    assert points(loaded) == [(0.5, "esem"), (0.5, "ladder")]


def test_values_may_be_arrays_and_ranges():
    vary = {"channel.loss": np.linspace(0, 0.5, 2), "population.count": range(2, 3)}
    assert points(scenario(vary)) == [(0.0, 2), (0.5, 2)]


def test_a_table_is_set_before_its_own_keys(tmp_path):
    vary = {"channel.delay_ms": [2, 4], "channel": [{"model": "ideal"}]}
    short, long = rows(sweep(tmp_path, vary, 1).runs_csv)
    assert float(long["duration_ms"]) == 2 * float(short["duration_ms"])


@pytest.mark.parametrize(
    ("vary", "together", "message"),
    [
        ({"channel.loss": [0.1, 10]}, [], "point channel.loss=10: channel.loss = 10: must be"),
        ({"channel.los": [0.1]}, [], "Did you mean loss?"),
        ({"channel.loss": 0.1}, [], "must be a list"),
        ({"channel.loss": []}, [], "must be a list"),
        ({"channel": {}}, [], "must be a list"),
        ({"radio.power_budget_w": [float("nan")]}, [], "= nan: must be a number"),
        ({"seed": [1, 2]}, [], "set sweep.replications, or vary cell.seed"),
        ({"sweep.replications": [1, 2]}, [], "cannot vary its own table"),
        ({"channel.loss": [0, 0.1, 0.0]}, [], "twice: channel.loss=0, and channel.loss=0.0"),
        ({"channel.loss": [0.1]}, [{"channel.loss": [0.2]}], "is on two axes"),
        ({"fault.1.link": [1]}, [{"fault.01.link": [2]}], "is on two axes"),
        ({}, [{"channel.loss": [0.2], "cell.seed": [1, 2]}], "loss has 1, cell.seed has 2"),
        ({}, [{}], "it has none"),
        ({"link.1.epsilon": [0.1]}, [], "there are no listed links"),
        ({"population.file": [3]}, [], "must be the name of a file"),
        ({"population": [{"file": "a.csv"}]}, [], 'vary "population.file"'),
        ({"population.count": [2, 3], "protocol.name": ["sem"]}, [], "needs exactly 2 links"),
    ],
)
def test_a_bad_grid_is_refused_before_anything_is_written(tmp_path, vary, together, message):
    with pytest.raises(d2dsim.InputError, match=re.escape(message)):
        sweep(tmp_path / "out", vary, together=together)
    assert not (tmp_path / "out").exists()


def test_a_sweep_past_a_limit_is_refused_before_its_points_are_looked_at(tmp_path):
    with pytest.raises(d2dsim.InputError, match="1,000,000,000 points; the limit is 100,000"):
        sweep(tmp_path, dict.fromkeys("abc", range(1000)))
    with pytest.raises(d2dsim.InputError, match=r"over 10\^15 points"):
        sweep(tmp_path, {f"key{n}": range(10) for n in range(5000)})
    with pytest.raises(d2dsim.InputError, match=r"10,000,002 runs.* the limit is 10,000,000"):
        sweep(tmp_path, {"a": [1, 2]}, 5_000_001)


def test_an_axis_that_has_no_effect_is_warned_of_once(tmp_path):
    with pytest.warns(d2dsim.InputWarning, match="channel.loss has no effect") as caught:
        sweep(tmp_path, {"channel.loss": [0.1, 0.2]}, 1, overrides={"channel.model": "ideal"})
    assert len(caught) == 1


def test_a_fault_after_the_end_of_every_run_is_warned_of_once():
    with pytest.warns(d2dsim.InputWarning, match="start_ms=5000, fault 1 has no effect") as caught:
        sweep(None, {"fault.1.start_ms": [1, 5000, 6000]}, overrides={"fault.1.kind": "crash"})
    assert len(caught) == 1


def test_seeds_differ_between_replications_and_between_sweeps():
    seeds = [replication_seed(seed, k) for seed in range(20) for k in range(1, 1001)]
    assert len(set(seeds)) == len(seeds)
    assert max(len(str(seed)) for seed in seeds) <= 11


def test_a_seed_is_the_same_in_every_release():
    assert replication_seed(1, 1) == 20210162914


def test_a_listed_link_can_be_varied(tmp_path):
    result = sweep(tmp_path, {"link.2.epsilon": [0.1, 0.3]}, 1, base=LISTED)
    for row in rows(result.runs_csv):
        alone = d2dsim.load_scenario(LISTED, {"link.2.epsilon": float(row["link.2.epsilon"])})
        assert float(row["welfare"]) == d2dsim.simulate(alone).welfare


def test_a_fixed_cell_stays_while_the_channel_varies(tmp_path):
    result = sweep(tmp_path, {"cell.seed": [5, 6]}, 4, overrides={"channel.loss": 0.2}, base=QUICK)
    runs = rows(result.runs_csv)
    assert len({(row["cell.seed"], row["optimum_welfare"]) for row in runs}) == 2
    assert len({row["optimum_welfare"] for row in runs}) == 2
    assert len({row["duration_ms"] for row in runs[:4]}) > 1


_SCALARS = st.booleans() | st.integers(-(2**53), 2**53) | st.floats(allow_nan=False) | st.text()
_VALUES = st.recursive(
    _SCALARS, lambda inner: st.lists(inner) | st.dictionaries(st.text(), inner), max_leaves=6
)


@given(_VALUES.filter(lambda value: not isinstance(value, str)))
def test_a_cell_can_be_pasted_into_set(value):
    assert parse_settings([f"key={as_text(value)}"]) == {"key": value}


def test_tables_of_links_are_read_once_and_an_edited_one_is_run_again(tmp_path):
    (tmp_path / "a.csv").write_text("gain_db\n-80\n-90\n")
    (tmp_path / "b.csv").write_text("gain_db\n-70\n-85\n-95\n")
    vary = {"link.2.epsilon": [0.1, 0.3], "population.file": ["a.csv", "b.csv"]}
    options = {"base": LISTED, "relative_to": tmp_path}
    for row in rows(sweep(tmp_path, vary, 1, **options).runs_csv):
        overrides = parse_settings([f"link.2.epsilon={row['link.2.epsilon']}"])
        overrides["population.file"] = tmp_path / row["population.file"]
        assert float(row["welfare"]) == run(LISTED, overrides).welfare

    (tmp_path / "b.csv").write_text("gain_db\n-71\n-85\n")
    result = sweep(
        tmp_path, vary, 1, progress=lambda *_: (tmp_path / "b.csv").unlink(True), **options
    )
    assert (result.computed, result.reused, result.failed) == (2, 2, 0)
    with pytest.raises(d2dsim.InputError, match=r"population\.file=b\.csv: .*no such file"):
        sweep(tmp_path, vary, 1, **options)
