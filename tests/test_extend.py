"""Users' own parts. The examples of docs/extending.md run in test_docs.py."""

import csv
import json

import pytest

import d2dsim
from d2dsim import registries
from d2dsim.extend import Collect, LinkRole, Mechanism, Message, Outcome, register
from scripts.kelly.kelly import KELLY
from tests.support import CASES, cli, recorded, run, violations

MIXED = CASES / "pricing-mixed.toml"


@pytest.fixture(autouse=True)
def forget_what_was_registered():
    before = {(kind, name) for kind, name, _ in registries.registered()}
    yield
    for kind, name, _ in registries.registered():
        if (kind, name) not in before:
            del registries._REGISTRIES[kind][name]


def test_kelly_reaches_the_optimum_and_gets_retries_for_nothing():
    register("protocol", "kelly", KELLY)
    ideal = run(MIXED, {"protocol.name": "kelly"})
    channel = {"loss": 0.3, "jitter_ms": 2, "duplicate": 0.2}
    lossy, header, records = recorded(
        MIXED, {"protocol.name": "kelly", "channel": channel, "retry.max_attempts": 99}
    )
    assert ideal.optimum.distance_w < 1e-6
    assert lossy.links == ideal.links
    assert violations(header, records) == {}


def test_kelly_as_an_installed_package_from_the_command_line(with_kelly, tmp_path):
    def output(*arguments):
        done = cli(*arguments, cwd=tmp_path, env=with_kelly)
        assert done.returncode == 0, done.stderr
        return done.stdout

    kelly = MIXED, "--set", "protocol.name=kelly"
    price = json.loads(output("run", *kelly, "--json", "--trace", "t.jsonl"))["price"]
    assert price == pytest.approx(0.4886736, rel=1e-5)
    assert json.loads(output("replay", "t.jsonl", "--json"))["ok"]
    output(
        "sweep", *kelly, "--set", "sweep.replications=4", "--out", "s", "--workers", 2, "--no-plots"
    )
    with (tmp_path / "s" / "runs.csv").open(encoding="utf-8-sig") as file:
        assert [float(row["price"]) for row in csv.DictReader(file)] == [price] * 4
    (link,) = json.loads(output("audit", *kelly, "--link", 4, "--workers", 2, "--json"))["links"]
    (priced,) = d2dsim.audit(d2dsim.load_scenario(MIXED), links=[4], workers=1).links
    assert link["regret"] == pytest.approx(priced.regret, rel=1e-3)

    # Without the package, the trace cannot be replayed, but can still be analysed.
    assert "kelly" in cli("replay", tmp_path / "t.jsonl").stderr
    assert cli("analyze", tmp_path / "t.jsonl").returncode == 0


def test_an_error_in_a_link_s_role_reaches_its_author():
    class Ping(Message, frozen=True):
        pass

    class Broken(LinkRole):
        def answer(self, request):
            raise ZeroDivisionError("mine")

    def center(market):
        yield Collect(Ping())
        return Outcome("settled", "")

    register("protocol", "broken", Mechanism(center, Broken, (Ping,)))
    with pytest.raises(ZeroDivisionError, match="mine"):
        run(None, {"protocol.name": "broken", "channel.duplicate": 1})


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("protocol", "esem", KELLY), "built-in"),
        (("protocol", "mine", print), "a Mechanism"),
        (("auction", "mine", KELLY), "not a kind"),
    ],
)
def test_a_wrong_registration_is_refused(arguments, cause):
    with pytest.raises(d2dsim.InputError, match=cause):
        register(*arguments)


def test_a_misspelt_option_gets_a_suggestion():
    register("protocol", "kelly", KELLY)
    with pytest.raises(d2dsim.InputError, match="Did you mean reserve_price"):
        run(None, {"protocol": {"name": "kelly", "options": {"reserve_prize": 1}}})
