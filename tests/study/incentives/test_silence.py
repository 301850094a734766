import pytest

import d2dsim
from d2dsim.study.incentives import lies
from tests.support import run

LINK = {"gain_db": -90, "interference_dbm": -80}
LATE = LINK | {"join_ms": 1000, "weight": 5}
CROWDED_LATER = {
    "link": [LINK, LINK, LATE, LATE],
    "radio": {"power_budget_w": 0.2},
    "protocol": {"name": "clinching"},
    "timeline": {"duration_ms": 2400},
}


def silence(start_ms, end_ms):
    return {"kind": "silence", "options": {"start_ms": start_ms, "end_ms": end_ms}}


def test_a_silence_is_an_outage_and_replays(tmp_path):
    scenario = d2dsim.load_scenario(CROWDED_LATER, {"strategy.1": silence(990, 2300)})
    outage = run(CROWDED_LATER, {"fault": [{"link": 1, "start_ms": 990, "end_ms": 2300}]})
    assert d2dsim.simulate(scenario, tmp_path / "run.jsonl") == outage
    assert d2dsim.replay(tmp_path / "run.jsonl").ok


@pytest.mark.parametrize(
    ("strategy", "words"),
    [
        (silence(5, 5), "must be after start_ms"),
        (silence("soon", 5), "must be a number"),
        ({"kind": "silence"}, "options.start_ms: is missing"),
        (silence(1, 5) | {"rounds": [1]}, "goes by the clock"),
    ],
)
def test_a_bad_silence_is_refused(strategy, words):
    with pytest.raises(d2dsim.InputError, match=words):
        d2dsim.load_scenario(CROWDED_LATER, {"strategy.1": strategy})


def test_the_audit_finds_that_silence_keeps_an_old_rent(tmp_path, monkeypatch):
    monkeypatch.setattr(lies, "families", lambda *_: [])  # False reports take most of the time.
    scenario = d2dsim.load_scenario(CROWDED_LATER, {"timeline.sample_ms": 50})
    found = d2dsim.audit(scenario, links=[1], workers=1, plot=tmp_path / "lies.svg")
    (link,) = found.links

    def gain(strategy):
        lying = d2dsim.simulate(d2dsim.load_scenario(scenario, {"strategy.1": strategy}))
        return lying.links[0].mean_utility - link.truthful_utility

    assert link.regret == pytest.approx(gain(link.best_strategy))
    assert link.regret >= gain(silence(990, 2300)) > 0.14
    spans = [
        (k.strategy["options"]["start_ms"], k.strategy["options"]["end_ms"])
        for k in link.trials
        if k.strategy["kind"] == "silence"
    ]
    assert {start for start, _ in spans} >= set(range(0, 2400, 250))
    assert max(end - start for start, end in spans) == pytest.approx(1504)  # The lease.
    assert "hindsight" in found.held[0]
    assert "start of a silence" in (tmp_path / "lies.svg").read_text()
