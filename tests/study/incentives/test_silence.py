import pytest

import d2dsim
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
