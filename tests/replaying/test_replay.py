import gzip
import json
import math

import numpy as np
import pytest

import d2dsim
from tests.support import CASES, ROOT, cli

REFERENCES = sorted((ROOT / "traces").glob("*.jsonl"))
RELEASED = ROOT / "tests" / "replaying" / "released"
ESEM = ROOT / "traces" / "esem.jsonl"


def lines_of(path):
    return [json.loads(line) for line in path.read_text().splitlines()]


@pytest.fixture
def replayed(tmp_path):
    def replay(lines):
        (tmp_path / "edited.jsonl").write_text("".join(json.dumps(each) + "\n" for each in lines))
        return d2dsim.replay(tmp_path / "edited.jsonl")

    return replay


@pytest.mark.parametrize("path", REFERENCES, ids=lambda path: path.stem)
def test_a_reference_trace_replays_with_no_random_generator(path, monkeypatch):
    for name in ("Generator", "SeedSequence", "default_rng"):
        monkeypatch.setattr(np.random, name, None)
    findings = d2dsim.replay(path)
    assert findings.ok
    assert findings.matched == len(lines_of(path)) - 1


@pytest.mark.parametrize("path", sorted(RELEASED.iterdir()), ids=lambda path: path.name)
def test_a_released_trace_replays_whole_and_is_analyzed(path):
    records = gzip.decompress(path.read_bytes()).splitlines()[1:]
    findings = d2dsim.replay(path)
    assert (findings.ok, findings.matched) == (True, len(records))
    analysis = d2dsim.analyze(path)
    assert (analysis.complete, analysis.damage, analysis.records) == (True, None, len(records))


@pytest.mark.parametrize("path", REFERENCES, ids=lambda path: path.stem)
def test_a_change_to_any_payload_power_or_amount_is_caught_at_its_line(path, replayed):
    lines, caught = lines_of(path), 0
    for number, line in enumerate(lines, 1):
        holder = line.get(
            "payload", {key: line[key] for key in ("power_w", "amount") if key in line}
        )
        for key, value in holder.items():
            scalar = value[0] if isinstance(value, list) else value
            wrong = scalar + "x" if isinstance(scalar, str) else scalar * (1 + 1e-8) or 1e-30
            edit = {key: [wrong, *value[1:]] if isinstance(value, list) else wrong}
            edited = line | ({"payload": holder | edit} if "payload" in line else edit)
            difference = replayed([*lines[: number - 1], edited, *lines[number:]]).difference
            assert (difference.line, key in difference.field) == (number, True)
            assert json.loads(difference.found) == wrong != json.loads(difference.expected)
            caught += 1
    assert caught >= 10


@pytest.mark.parametrize("name", ["esem", "sem", "ladder"])
def test_the_removal_of_any_record_is_caught(name, replayed):
    lines = lines_of(ROOT / "traces" / f"{name}.jsonl")
    assert [k for k in range(1, len(lines)) if replayed(lines[:k] + lines[k + 1 :]).ok] == []


@pytest.mark.parametrize("name", ["default", "lte", "listed", "cellular"])
def test_another_machine_s_rounding_passes(name, traced, replayed):
    """Its library functions differ in the last place, as these nudged gains do."""
    header, *records = lines_of(traced(name)[1])
    for link in header["cell"]["links"]:
        link["gain_db"] = math.nextafter(link["gain_db"], link["id"] % 2 * -1e9)
    assert replayed([header, *records]).difference is None


def test_unknown_fields_and_events_and_another_tool_s_layout_pass(tmp_path):
    header, *records = (dict(sorted(line.items())) | {"extra": [1]} for line in lines_of(ESEM))
    lines = [header, {"event": "comment", "t_ns": 0}, *records]
    text = "\ufeff" + "".join(json.dumps(line) + "\r\n" for line in lines)
    (tmp_path / "other.gz").write_bytes(gzip.compress(text.encode()))
    assert d2dsim.replay(tmp_path / "other.gz").ok


@pytest.mark.parametrize(
    ("event", "edit"),
    [
        ("draw", {"value": 99}),
        ("noise", {"values": [0.0]}),
        ("deliver", {"id": 10**6}),
        ("deliver", {"node": 0}),
        ("measure", {"interference_w": []}),
        ("end", {"result": {}}),
    ],
)
def test_an_input_that_no_run_could_have_is_a_difference(event, edit, replayed):
    lines = lines_of(ESEM)
    place = next(k for k, line in enumerate(lines) if line.get("event") == event)
    lines[place] |= edit
    assert replayed(lines).difference.line == place + 1


def test_a_cut_off_trace_matches_as_far_as_it_goes(replayed):
    for count in (1, 3, 40, 41, 42, len(lines_of(ESEM)) - 2, len(lines_of(ESEM)) - 1):
        findings = replayed(lines_of(ESEM)[:count])
        assert (findings.complete, findings.difference, findings.matched) == (
            False,
            None,
            count - 1,
        )


def test_a_protocol_that_is_not_installed_is_named(replayed):
    header, *records = lines_of(ESEM)
    header["scenario"]["protocol"]["name"] = "barter"
    with pytest.raises(d2dsim.InputError, match=r"cannot be run here.*barter"):
        replayed([header, *records])


def test_the_state_halfway_through_a_trade(traced):
    result, path = traced(CASES / "sem-trade.toml")
    state = d2dsim.replay(path, until_ms=3).state
    seller, buyer = result.links
    assert [(k.power_w, k.transfer) for k in state.links] == [
        (seller.power_w, seller.transfer),
        (buyer.start_w, 0),
    ]
    (center,) = state.centers
    assert (center.stage, center.poll, center.waiting_for) == ("exchange", "order", {1})
    assert d2dsim.replay(path, until_ms=4).state.centers[0].waiting_for == {2}


def test_the_command_s_exit_statuses_and_listing(tmp_path, traced):
    _, path = traced(CASES / "sem-trade.toml")
    listed = cli("replay", path, "--node", 2, "--type", "order", "--from", "1500us", "--until", 4)
    assert listed.returncode == 0
    order = "microBS -> link 2      order power_w=0.073424 transfer=0.0865296, 26 B"
    assert f"{order}; arrived at 5 ms\n1 listed" in listed.stdout
    assert "waiting for [2]" in listed.stdout

    (tmp_path / "cut.jsonl").write_bytes(path.read_bytes()[:-2000])
    cut = cli("replay", tmp_path / "cut.jsonl")
    assert (cut.returncode, "incomplete" in cut.stdout) == (1, True)
    (tmp_path / "wrong.jsonl").write_text(
        path.read_text().replace('"amount":0.1098', '"amount":0.2')
    )
    wrong = cli("replay", tmp_path / "wrong.jsonl")
    assert (wrong.returncode, "in transfer.amount\n  expected  0.1098" in wrong.stdout) == (1, True)
    for arguments in (["--until", "soon"], ["--type", "ordr"], ["--node", 3]):
        refused = cli("replay", path, *arguments)
        assert (refused.returncode, str(arguments[1]) in refused.stderr) == (2, True)
