"""`what-if`, `diff` and `run TRACE` on the command line."""

import json
import re

import pytest
from typer.testing import CliRunner

import d2dsim
from d2dsim.cli import app


def command(line):
    return CliRunner().invoke(app, line.split(), catch_exceptions=False).stdout


@pytest.fixture(autouse=True)
def trace(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    d2dsim.simulate(d2dsim.load_scenario("listed"), "run.jsonl")
    return tmp_path / "run.jsonl"


def test_what_if_writes_a_trace_and_diff_says_where_it_parts():
    asked = command("what-if run.jsonl --drop 1:2 --set retry.timeout_ms=20 --trace other.jsonl")
    for printed in asked, command("diff run.jsonl other.jsonl"):
        assert printed.startswith("The traces part at 1 ms.")
        assert "send 1 (price from microBS) is lost at link 2 (what_if)" in printed
        assert re.search(r"time ms .* \+20\b", printed)
        assert re.search(r"retry.timeout_ms +not set +20", printed)
    assert json.loads(command("diff run.jsonl other.jsonl --json"))["first_ms"] == 1
    assert command("diff run.jsonl run.jsonl").startswith("The traces have the same records.")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("what-if run.jsonl --deliver 23", "write a send's number and its receiver"),
        ("what-if run.jsonl --trace run.jsonl", "run.jsonl"),
        ("run run.jsonl --trace run.jsonl", "run.jsonl"),
        ("what-if run.jsonl --deliver 1:1 --trace other.jsonl", "already delivered"),
    ],
)
def test_bad_input_changes_no_file(trace, line, message):
    before = trace.read_bytes()
    with pytest.raises(d2dsim.InputError, match=message):
        command(line)
    assert (list(trace.parent.iterdir()), trace.read_bytes()) == ([trace], before)


def test_run_takes_a_traces_scenario(trace):
    command("run run.jsonl --trace again.jsonl")
    assert trace.with_name("again.jsonl").read_bytes() == trace.read_bytes()
    changed = "--set radio.max_power_w=0.05 --json"
    assert command(f"run run.jsonl {changed}") == command(f"run listed {changed}")


def test_run_writes_a_cut_trace_anew_and_says_that_it_was_cut(trace):
    whole = trace.read_bytes()
    trace.write_bytes(whole[:-500])
    with pytest.warns(d2dsim.InputWarning, match="is cut off"):
        command("run run.jsonl --trace again.jsonl")
    assert trace.with_name("again.jsonl").read_bytes() == whole


def test_run_says_that_it_takes_only_the_scenario_of_a_what_if():
    command("what-if run.jsonl --drop 1:2 --trace other.jsonl.gz")
    with pytest.warns(d2dsim.InputWarning, match="runs only its scenario"):
        assert command("run other.jsonl.gz --json") == command("run listed --json")
