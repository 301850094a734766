import tomllib
from collections import Counter

import pytest
from safety import checks
from safety.draws import PROTOCOLS, draw_basic_scenario, draw_scenario
from safety.own_protocols import register_own_protocols

import d2dsim
from d2dsim.network.membership.center_side import Roster
from d2dsim.network.nodes.link import LinkNode
from scripts import fault_campaign


@pytest.fixture
def command(monkeypatch, capsys):
    """Run the script; give its exit status and what it printed."""

    def run(*arguments):
        monkeypatch.setattr("sys.argv", ["campaign", "--workers", "1", *map(str, arguments)])
        with pytest.raises(SystemExit) as exit:
            fault_campaign.main()
        return exit.value.code, capsys.readouterr().out

    return run


def test_a_slice_of_the_campaign():
    trials = [fault_campaign.try_run(number) for number in range(200)]
    assert [trial for trial in trials if trial.problems] == []
    endings = Counter(trial.ending for trial in trials)
    assert len(endings) == 5 and min(endings.values()) > 5


def test_the_draws_reach_every_protocol_in_every_kind_of_cell():
    def features(scenario):
        link, timeline = scenario.get("link", [{}])[0], scenario.get("timeline", {})
        yield from {"gains", "timeline", "mobility"} & scenario.keys()
        yield from {"join_ms", "start_w"} & link.keys()
        yield from {"arrivals_per_s", "lease_ms"} & timeline.keys()
        yield from {"keep_cellular_rate"} & scenario["center"].keys()
        yield from {"all"} & scenario["strategy"].keys()
        yield from {"interference_price"} & {lie["kind"] for lie in scenario["strategy"].values()}

    seen = {name: set() for name in PROTOCOLS}
    for scenario in map(draw_scenario, range(4000)):
        seen[scenario["protocol"]["name"]] |= set(features(scenario))
    for name, found in seen.items():
        mechanism = PROTOCOLS[name]
        assert found >= {"gains", "timeline", "mobility", "join_ms", "arrivals_per_s", "all"}
        assert ("start_w" in found) == (mechanism.stage == "exchange")
        assert ("keep_cellular_rate" in found) == mechanism.keeps_cellular_rate
        assert ("interference_price" in found) == mechanism.interference_aware


@pytest.mark.parametrize(("draw", "count"), [(draw_basic_scenario, 15), (draw_scenario, 35)])
@pytest.mark.filterwarnings("ignore::d2dsim.InputWarning")
def test_faulty_runs_replay(traced, draw, count):
    register_own_protocols()
    for number in range(1000, 1000 + count):
        findings = d2dsim.replay(traced(draw(number))[1])
        assert findings.ok, (number, findings)


def test_a_printed_scenario_reads_back():
    for scenario in map(draw_scenario, range(100)):
        assert tomllib.loads("\n".join(fault_campaign.as_toml(scenario))) == scenario


def test_a_failure_prints_a_scenario_that_reproduces_it(monkeypatch, command):
    monkeypatch.setattr(LinkNode, "_is_new", lambda self, frame: frame.seq >= self._seq)
    status, printed = command("--runs", 30)
    first = printed.split("\n\n")[0]
    assert status == 1 and "once too often" in first
    scenario = tomllib.loads(first)
    assert scenario == draw_scenario(scenario["seed"])


def test_an_interrupted_campaign_says_where_to_continue(monkeypatch, command):
    def try_run(number, basic):
        if number == 13:
            raise KeyboardInterrupt
        return fault_campaign.Trial(number, "settled", [], 0.0)

    monkeypatch.setattr(fault_campaign, "try_run", try_run)
    status, printed = command("--first", 10, "--runs", 20)
    assert status == 130
    assert "3 runs, 0 with" in printed and printed.endswith("--first 13 --runs 17\n")


def test_a_run_that_ends_early_does_not_hide_one_that_has_not_ended():
    tally = fault_campaign.Tally(5, basic=False)
    for number, next_number in [(6, 5), (8, 5), (5, 7), (7, 9)]:
        tally.add(fault_campaign.Trial(number, "settled", [], 0.0))
        assert (tally.next, tally.endings.total()) == (next_number, next_number - 5)


def test_a_debt_that_stays_in_doubt_is_reported(monkeypatch):
    monkeypatch.setattr(Roster, "hear_from", lambda self, link, last_order: None)
    timelines = (number for number in range(1000) if "timeline" in draw_scenario(number))
    problems = (each for number in timelines for each in fault_campaign.try_run(number).problems)
    assert any(problem.startswith("debts") for problem in problems)


def test_a_run_that_writes_without_end_is_reported(monkeypatch):
    monkeypatch.setattr(checks, "MOST_RECORDS", 5)
    assert "Hang" in fault_campaign.try_run(0).problems[0]


def test_a_run_that_computes_without_end_is_reported(monkeypatch):
    def spin(*_):
        while True:
            pass

    monkeypatch.setattr(checks, "MOST_CPU_S", 0.05)
    monkeypatch.setattr(fault_campaign.simulation, "run", spin)
    assert "Hang" in fault_campaign.try_run(0).problems[0]


@pytest.mark.parametrize("number", [4322, 7121, 44465])
def test_a_congested_timeline_ends_and_a_value_below_the_range_raises_no_flag(number):
    assert fault_campaign.try_run(number).problems == []
