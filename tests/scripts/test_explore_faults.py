import shlex
from math import comb

import msgspec
import pytest
from safety.cases import CASES
from safety.exploring import Explorer
from safety.patterns import Fault

import d2dsim
from d2dsim.network.membership.center_side import Roster
from d2dsim.network.nodes.link import LinkNode
from d2dsim.network.nodes.polling import Poller
from d2dsim.trace.records import Charge, GiveUp, Negotiation, Presence, Sounding, Transfer
from protocols.center import settlement
from protocols.dual_pricing import Price
from protocols.negotiation import MECHANISMS
from scripts import explore_faults
from tests.support import of_type


@pytest.fixture
def command(monkeypatch, capsys):
    """Run the script; give its exit status and what it printed."""

    def run(*arguments):
        monkeypatch.setattr("sys.argv", ["explore", "--workers", "1", *map(str, arguments)])
        with pytest.raises(SystemExit) as exit:
            explore_faults.main()
        return exit.value.code, "".join(capsys.readouterr())

    return run


def test_every_protocol_has_its_cases():
    expected = {f"{name}-{links}" for name in [*MECHANISMS.built_in, "timeline"] for links in "23"}
    assert expected - CASES.keys() == {"sem-3", "fixed_price-2", "fixed_price-3"}


@pytest.mark.parametrize("name", CASES)
def test_a_case_gets_as_far_as_orders(name):
    records, problems = Explorer(CASES[name].scenario).run((), scored=True)
    assert not problems and of_type(records, Transfer) + of_type(records, Charge)
    if "timeline" in CASES[name].scenario:
        assert len(of_type(records, Negotiation)) == (0 if of_type(records, Sounding) else 2)
        assert [each.change for each in of_type(records, Presence)] == ["join", "leave"]


@pytest.mark.parametrize("name", [name for name in CASES if name.endswith("-2")])
def test_every_single_fault_among_two_links(name):
    assert not explore_faults.explore(name, 1, map).problems


def test_every_pair_of_faults_in_one_poll_is_run_once(monkeypatch):
    patterns, real = [], Explorer.run
    explorer = Explorer(CASES["equal_power-2"].scenario)
    starts = explorer.starts()
    # Four copies with three fates, three crashes of each link, and two of the microBS.
    assert len(starts) == 4 * 3 + 2 * 3 + 2

    def run(self, pattern, **options):
        patterns.append(pattern)
        return real(self, pattern, **options)

    monkeypatch.setattr(Explorer, "run", run)
    found = [explorer.explore(2, start) for start in starts]
    pairs = [pattern for pattern in patterns if len(pattern) == 2]
    assert not any(each.problems for each in found)
    assert sum(each.patterns for each in found) == len(pairs) == len(set(pairs))
    # Each link's order and acknowledgement can be lost, and so can the retry that follows a loss.
    losses = [pair for pair in pairs if {fault.kind for fault in pair} == {"lose"}]
    assert len(losses) == (comb(4, 2) - 2) + 4 * 2
    assert sum(bool(of_type(real(explorer, pair)[0], GiveUp)) for pair in losses) == 4 * 2


def _act_twice(monkeypatch):
    monkeypatch.setattr(LinkNode, "_is_new", lambda self, frame: frame.seq >= self._seq)


def _count_a_stale_reply(monkeypatch):
    real = Poller.receive

    def receive(self, frame):
        awaited = self._open_seq and self._replies.get(frame.node, 0) is None
        real(self, msgspec.structs.replace(frame, seq=self._open_seq) if awaited else frame)

    monkeypatch.setattr(Poller, "receive", receive)


def _raise_with_the_cuts(monkeypatch):
    def settle(market, orders):
        market.settlements_due -= 1
        return (yield from settlement._command(market, orders))

    monkeypatch.setattr(settlement, "_settle", settle)


def _raise_after_giving_up_on_a_cut(monkeypatch):
    real = settlement._command

    def command(market, orders):
        yield from real(market, orders)
        return True

    monkeypatch.setattr(settlement, "_command", command)


def _reclaim_early(monkeypatch):
    real = Roster.__init__
    monkeypatch.setattr(Roster, "__init__", lambda *parts: real(*parts[:-1], lease_ns=1000))
    monkeypatch.setattr(Roster, "renew_leases", lambda self: (never for never in ()))


def _reconcile_wrongly(monkeypatch):
    real = Roster.hear_from
    monkeypatch.setattr(Roster, "hear_from", lambda self, link, last_order: real(self, link, 0))


def _never_reconcile(monkeypatch):
    monkeypatch.setattr(Roster, "hear_from", lambda self, link, last_order: None)


def _retry_with_another_price(monkeypatch):
    real = Poller._send

    def send(self, requests, links, attempt):
        wrong = attempt > 1 and type(requests) is Price
        return real(self, Price(1.01 * requests.price) if wrong else requests, links, attempt)

    monkeypatch.setattr(Poller, "_send", send)


@pytest.mark.parametrize(
    ("plant", "case", "broken", "faults"),
    [
        (_act_twice, "dual_pricing-2", "once", 1),
        (_count_a_stale_reply, "dual_pricing-2", "fresh", 1),
        (_raise_with_the_cuts, "sem-2", "budget", 1),
        (_raise_after_giving_up_on_a_cut, "sem-2", "budget", 2),
        (_reclaim_early, "timeline-2", "budget", 1),
        (_reconcile_wrongly, "timeline-2", "books", 1),
        (_never_reconcile, "timeline-2", "debts", 1),
        (_retry_with_another_price, "dual_pricing-2", "outcome", 1),
    ],
)
def test_a_planted_bug_is_caught_by_a_pattern_that_runs_again(
    monkeypatch, command, plant, case, broken, faults
):
    with monkeypatch.context() as bug:
        plant(bug)
        status, printed = command(case, "--faults", faults)
        assert status == 1 and f"  {broken}: " in printed
        (line,) = (line for line in printed.splitlines() if "--pattern" in line)
        again = shlex.split(line)[2:]
        assert len(again) == 2 + faults
        status, printed = command(*again)
        assert status == 1 and f"{broken}: " in printed
    assert command(*again)[0] == 0


@pytest.mark.parametrize("case", ["timeline-3", "wmmse-3"])
def test_a_pattern_writes_a_trace_that_replays(tmp_path, case):
    for (fault,) in Explorer(CASES[case].scenario).starts()[::9]:
        assert Fault.parse(str(fault)) == fault
        assert not explore_faults.run_again(case, (fault,), tmp_path / "run.jsonl")
        assert d2dsim.replay(tmp_path / "run.jsonl").ok, fault
        assert d2dsim.analyze(tmp_path / "run.jsonl").damage is None, fault


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("sem-3", "there is no case 'sem-3'"),
        ("--pattern crash:node1:0ns", "name one case"),
        ("sem-2 --pattern lose:node1:0ns", "is not a fault"),
        ("sem-2 --pattern lose:node1:send99:0ns", "meets no message"),
        ("sem-2 --trace run.jsonl", "needs a --pattern"),
        ("sem-2 --faults -1", "from 0 up"),
        ("sem-2 --scheduler tcp://127.0.0.1:1", "not both"),
    ],
)
def test_bad_arguments_are_named(command, arguments, message):
    status, printed = command(*arguments.split())
    assert status == 2 and message in printed
