"""A trace of a user's channel or access holds all that a reviewer needs."""

import json

import pytest

import d2dsim
from d2dsim.extend import Access, Channel, register
from d2dsim.registries import ACCESSES, CHANNELS

TIMELINE = {"timeline": {"duration_ms": 1500, "period_ms": 300, "sample_ms": 70}}
CRASH = {"fault": [{"kind": "crash", "link": 1, "start_ms": 100}]}


class Metered(Channel):
    def __init__(self, medium, *, loss):
        super().__init__(medium)
        self.loss = loss
        self.has_spectrum = True
        self.charge(0, block_slots=3, purpose="beacon")

    def carry(self, frame):
        self.charge(frame.node, block_slots=1)
        for receiver in frame.to:
            if self.uniforms(receiver or frame.node)[0] < self.loss:
                self.drop(frame, receiver, 1e6, "fade")
            else:
                self.deliver(frame, receiver, 1e6)

    def timeout_ns(self, requests, reply_bytes):
        return 2.5e6 + 1e4 * reply_bytes * len(requests)


class Turns(Access):
    def schedule(self, attempt):
        wait = (attempt.link - attempt.ready_slot) % self.settings.access_slots
        self.queue(attempt, attempt.ready_slot + wait)

    def longest_wait(self, slots, harq):
        return self.settings.access_slots


PARTS = {
    "channel": {"model": "own", "options": {"loss": 0.2}},
    "access": {"model": "radio", "access": "own"},
}


def write(path, kind, more):
    register(kind, "own", Metered if kind == "channel" else Turns)
    settings = {"protocol.name": "dual_pricing", "population.count": 3, "channel": PARTS[kind]}
    scenario = d2dsim.load_scenario("default", settings | more)
    result = d2dsim.simulate(scenario, path)
    assert result == d2dsim.simulate(scenario)


@pytest.mark.parametrize("more", [{}, TIMELINE | CRASH], ids=["snapshot", "timeline"])
@pytest.mark.parametrize("kind", PARTS)
def test_it_replays_and_is_analysed_without_the_part(tmp_path, forgets_parts, kind, more):
    path = tmp_path / "run.jsonl"
    write(path, kind, more)
    installed = d2dsim.replay(path)
    analysis = d2dsim.analyze(path).to_dict()
    del (CHANNELS if kind == "channel" else ACCESSES)["own"]
    without = d2dsim.replay(path)
    assert (installed.ok, installed.not_installed) == (True, None)
    assert (without.ok, without.not_installed) == (True, f'the {kind} "own"')
    assert without.matched == installed.matched
    assert d2dsim.analyze(path).to_dict() == analysis
    with pytest.raises(d2dsim.InputError, match="its scenario cannot be run here"):
        d2dsim.what_if(path)
    if kind == "channel" and not more:
        assert d2dsim.report(path, tmp_path / "run.html").complete


def test_where_it_is_installed_its_timeouts_are_checked(tmp_path, forgets_parts, monkeypatch):
    write(tmp_path / "run.jsonl", "channel", {})
    monkeypatch.setattr(Metered, "timeout_ns", lambda *_: 9e6)
    assert d2dsim.replay(tmp_path / "run.jsonl").difference.field == "allowance.timeout_ns"


def test_an_older_trace_has_no_such_records_and_needs_the_channel(tmp_path, forgets_parts):
    path = tmp_path / "run.jsonl"
    write(path, "channel", {})
    header, *records = map(json.loads, path.read_text().splitlines())
    for event in "channel", "allowance":
        records = [record for record in records if record["event"] != event]
        del records[-1]["counts"][event]
    path.write_text("\n".join(map(json.dumps, [header | {"version": 3}, *records])))
    assert d2dsim.replay(path).ok
    assert d2dsim.diff(path, d2dsim.what_if(path)).same
    del CHANNELS["own"]
    with pytest.raises(d2dsim.InputError, match="its scenario cannot be run here"):
        d2dsim.replay(path)
