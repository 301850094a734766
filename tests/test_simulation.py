import json
import subprocess
import sys

import jsonschema
import pytest

import d2dsim
from d2dsim.extend import register
from d2dsim.network.channels.radio.access_schemes import Request
from d2dsim.trace.records import Draw, Note, json_schema
from scripts.fault_campaign import draw_scenario, register_own_protocols
from tests.support import ROOT, of_type, recorded, run, violations

TRACES = ROOT / "traces"
REFERENCES = sorted(path.stem for path in TRACES.glob("*.toml"))


def test_the_default_run_trades_for_ten_rounds_or_more():
    result = run()
    assert (result.protocol, result.status, len(result.links)) == ("esem", "settled", 20)
    assert result.trades >= 10
    assert result.rounds >= result.pricing_rounds + result.trades


@pytest.mark.parametrize("suffix", [".jsonl", ".jsonl.gz"])
def test_a_seed_gives_the_same_bytes_twice(traced, suffix):
    _, first = traced("faults", name="first" + suffix)
    _, second = traced("faults", name="second" + suffix)
    _, other = traced("faults", {"seed": 2}, name="other" + suffix)
    assert first.read_bytes() == second.read_bytes() != other.read_bytes()


@pytest.mark.parametrize("name", d2dsim.examples())
def test_every_example_keeps_the_invariants_and_tracing_changes_nothing(name):
    result, header, records = recorded(name)
    assert violations(header, records) == {}
    assert result == run(name) == d2dsim.simulate(d2dsim.load_scenario(header.scenario))


@pytest.mark.filterwarnings("ignore::d2dsim.InputWarning")
def test_tracing_changes_no_result_under_faults():
    register_own_protocols()
    for scenario in map(draw_scenario, range(60)):
        assert run(scenario) == recorded(scenario)[0], scenario


@pytest.mark.parametrize("name", REFERENCES)
def test_a_reference_run_has_not_changed(traced, name):
    """If the change is meant, run scripts/update_traces.py."""

    def within_rounding(text):
        # Residues, such as the gap to the optimum, are rounding errors themselves.
        return pytest.approx(float(text), rel=1e-9, abs=1e-13)

    _, path = traced(TRACES / f"{name}.toml")
    now, before = (each.read_text().splitlines() for each in (path, TRACES / f"{name}.jsonl"))
    assert len(now) == len(before)
    for new, old in zip(now, before, strict=True):
        assert json.loads(new) == json.loads(old, parse_float=within_rounding)


def test_the_published_schema_is_current_and_fits_every_kind_of_record(tmp_path, forgets_parts):
    register("access", "mine", Request)
    mine = {"channel.access": "mine", "sensing.error_db": 1, "population.count": 3}
    d2dsim.simulate(d2dsim.load_scenario("lte", mine), tmp_path / "mine.jsonl")
    env = d2dsim.parallel_env(d2dsim.load_scenario("listed", {"timeline.duration_ms": 100}))
    env.reset(options={"trace": tmp_path / "agents.jsonl"})
    env.step(dict.fromkeys(env.agents, 1.0))
    schema = json.loads((TRACES / "schema.json").read_text())
    assert schema == json.loads(json.dumps(json_schema()))
    validator, samples = jsonschema.Draft202012Validator(schema), {}
    for path in [*TRACES.glob("*.jsonl"), *tmp_path.glob("*.jsonl")]:
        for line in map(json.loads, path.read_text().splitlines()):
            samples[line.get("event", path.name), *line] = line
    assert all(map(validator.is_valid, samples.values()))
    assert len({line.get("event") for line in samples.values()}) == len(schema["anyOf"])
    assert not validator.is_valid({"event": "power", "t_ns": 0.5, "node": 1, "power_w": 0.1})


@pytest.mark.parametrize(
    "change",
    [
        {"protocol.name": "ladder"},
        {"channel.loss": 0.3},
        {"channel.model": "radio"},
        {"strategy.3": {"kind": "scale", "factor": 0.5}},
    ],
)
def test_a_change_of_protocol_channel_or_strategy_leaves_the_cell_alone(change):
    assert recorded(None, change)[1].cell == recorded()[1].cell


def test_loss_moves_none_of_the_mechanism_s_draws():
    def draws(loss):
        records = recorded(None, {"channel.loss": loss, "retry.max_attempts": 99})[2]
        return [(draw.among, draw.value) for draw in of_type(records, Draw)]

    assert draws(0.3) == draws(0) != []


def test_a_fixed_cell_keeps_its_start_and_target_while_the_matching_varies():
    first, second = (run(None, {"cell.seed": 5, "seed": seed}).links for seed in (1, 2))
    assert [(k.start_w, k.target_w) for k in first] == [(k.start_w, k.target_w) for k in second]
    assert [k.gain for k in first] != [k.gain for k in second]


def test_the_whole_cell_settles_on_the_radio_channel():
    result, header, records = recorded("whole-cell")
    assert (len(result.links), header.scenario.channel.model) == (200, "radio")
    assert [block.status for block in result.blocks] == ["settled"] * 10
    assert violations(header, records) == {}


def test_each_block_prices_as_it_would_alone():
    shared = {"channel": {"model": "ideal"}, "protocol": {"name": "dual_pricing"}}
    result, header, records = recorded("whole-cell", shared)
    keys = ("objective", "epsilon", "gain_db", "interference_dbm")
    for block in result.blocks:
        links = [{key: getattr(header.cell.links[k - 1], key) for key in keys} for k in block.links]
        alone, _, its_records = recorded({"link": links, **shared})
        together = [note.values for note in of_type(records, Note) if note.block == block.id]
        assert together == [note.values for note in of_type(its_records, Note)]
        assert block.price == alone.price > 0


def test_a_run_loads_no_heavy_library():
    program = (
        "import sys; from d2dsim.cli import app; app(['run', '--json'], standalone_mode=False);"
        "print([*{'scipy', 'matplotlib', 'joblib', 'jinja2', 'pydantic'} & sys.modules.keys()])"
    )
    output = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert output.stdout.splitlines()[-1] == "[]"


@pytest.mark.parametrize("name", ["simulate", "record", "coupled_optimum", "audit", "equilibrium"])
def test_progress_must_be_a_function(name):
    with pytest.raises(d2dsim.InputError, match="progress is a function"):
        getattr(d2dsim, name)(d2dsim.load_scenario("listed"), progress=True)
