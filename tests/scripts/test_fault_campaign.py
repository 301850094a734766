import tomllib
from collections import Counter

import pytest

import d2dsim
from d2dsim.network.link_node import LinkNode
from scripts import fault_campaign


def test_a_slice_of_the_campaign():
    runs = [fault_campaign.try_run(number) for number in range(300)]
    assert [run for run in runs if run[2]] == []
    endings = Counter(status for _, status, _ in runs)
    assert min(endings[s] for s in ("settled", "no_trade", "not_converged", "unsettled")) > 10


@pytest.mark.parametrize("first", range(1000, 1100, 25))
def test_faulty_runs_replay(traced, first):
    for number in range(first, first + 25):
        findings = d2dsim.replay(traced(fault_campaign.draw_scenario(number))[1])
        assert findings.ok, (number, findings)


def test_a_failure_prints_a_scenario_that_reproduces_it(monkeypatch, capsys):
    monkeypatch.setattr(LinkNode, "_is_new", lambda self, frame: frame.seq >= self._seq)
    monkeypatch.setattr("sys.argv", ["campaign", "--runs", "20", "--workers", "1"])
    with pytest.raises(SystemExit, match="True"):
        fault_campaign.main()
    printed = capsys.readouterr().out.split("\n\n")[0]
    assert "once too often" in printed
    scenario = tomllib.loads(printed)
    assert scenario == fault_campaign.draw_scenario(scenario["seed"])


def test_a_hang_is_reported(monkeypatch):
    monkeypatch.setattr(fault_campaign, "MOST_RECORDS", 5)
    assert "Hang" in fault_campaign.try_run(0)[2][0]
