"""Traces that were filtered by their lines, as grep does it."""

import gzip

import pytest
from typer.testing import CliRunner

import d2dsim
from d2dsim.cli import app
from tests.support import ROOT

RELEASED = sorted((ROOT / "tests/replaying/released").glob("v1-*"))
TOLD_OF = {"power", "send", "deliver", "drop", "transfer", "measure", "stage", "open", "air"}


def without(event, data, path):
    lines = data.splitlines(keepends=True)
    path.write_bytes(b"".join(each for each in lines if f'"event":"{event}"'.encode() not in each))
    return path


@pytest.mark.parametrize("path", RELEASED, ids=lambda path: path.name)
def test_version_1_has_no_counts_but_shows_a_missing_kind_of_record(path, tmp_path):
    whole, data = d2dsim.read_trace(path), gzip.decompress(path.read_bytes())
    events = {record.event for record in whole}
    assert whole.damage is None
    retries = not whole.header.scenario.protocol.asynchronous  # Only a retry tells of a timeout.
    for event in events & (TOLD_OF | {"fault", "timeout" * retries}):
        filtered = d2dsim.read_trace(without(event, data, tmp_path / "t.jsonl"))
        assert list(filtered)
        assert filtered.damage, event


@pytest.mark.filterwarnings("ignore::d2dsim.InputWarning")
@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("command", ["analyze", "replay", "replay --messages", "replay --until 1"])
def test_each_command_calls_it_damaged(traced, tmp_path, version, command):
    released = gzip.decompress(RELEASED[0].read_bytes())
    data = released if version == 1 else traced("listed")[1].read_bytes()
    path = without("power", data, tmp_path / "t.jsonl")
    done = CliRunner().invoke(app, [*command.split(), str(path)])
    assert done.exit_code == 1
    assert "is damaged: " in done.output
