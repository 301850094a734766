"""Users' own parts. The examples of docs/guide/extending.md run in test_docs.py."""

import csv
import json
import operator
import subprocess
import sys

import pytest

import d2dsim
from d2dsim import registries
from d2dsim.extend import (
    Announce,
    Choose,
    Collect,
    LinkRole,
    Mechanism,
    Message,
    Notice,
    Order,
    Outcome,
    Valuation,
    register,
    settle,
)
from protocols.negotiation import MECHANISMS
from scripts.kelly.kelly import KELLY
from tests.support import CASES, ROOT, cli, recorded, run, violations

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


@pytest.mark.parametrize("side", ["link", "center"])
def test_an_error_in_a_role_reaches_the_caller_as_it_was_raised(side):
    class Ping(Message, frozen=True):
        pass

    class PickyError(Exception):
        def __init__(self, *, link):  # So it cannot be built again from its `args`.
            super().__init__(f"link {link}")

    error = PickyError(link=1)

    class Broken(LinkRole):
        def answer(self, request):
            if side == "link":
                raise error
            return Ping()

    def center(market):
        yield Collect(Ping())
        raise error

    register("protocol", "broken", Mechanism(center, Broken, (Ping,)))
    with pytest.raises(PickyError) as caught:
        run(None, {"protocol.name": "broken", "channel.duplicate": 1})
    assert caught.value is error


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


class Ask(Message, frozen=True):
    count: int = 1


class Hello(Notice, frozen=True):
    pass


class Worthy(Message, frozen=True):
    value: float


class Early(LinkRole):
    def hear(self, notice):
        self.value = self.worth.value(0.1)

    def answer(self, request):
        return Worthy(getattr(self, "value", 0.0))


def run_role(center, overrides=None):
    register("protocol", "mine", Mechanism(center, Early, (Ask, Hello, Worthy)))
    return run(MIXED, {"protocol.name": "mine"} | (overrides or {}))


def test_a_lie_also_colours_what_a_link_works_out_from_a_notice():
    def center(market):
        yield Announce(Hello())
        return Outcome("settled", "", (yield Collect(Ask()))[1].value)

    lie = {"link.1.strategy": {"kind": "scale", "factor": 2}}
    assert run_role(center, lie).price == 2 * run_role(center).price > 0


@pytest.mark.parametrize(
    ("step", "cause"),
    [
        (lambda market: Collect(Order(0.1, 0.0)), "orders go through settle"),
        (lambda market: Collect(Hello()), "a Notice through Announce"),
        (lambda market: Collect(Ask(), [0]), "links of block 1"),
        (lambda market: Collect(Ask(), [1, 1]), "different links"),
        (lambda market: Collect(Ask(0.5)), "types of its fields"),
        (lambda market: Choose(0), "nothing to choose"),
        (lambda market: settle(market, {}) and Choose(1), "yield from settle"),
        (lambda market: operator.setitem(market.power_w, 1, 0.1), "item assignment"),
        (lambda market: Outcome("done", ""), "one of settled"),
        (lambda market: Mechanism(print, Early(), ()), "without calling them"),
        (lambda market: Mechanism(print, Early, (), "Exchange"), "one of assignment, pricing"),
    ],
)
def test_a_slip_in_a_role_is_named(step, cause):
    def center(market):
        yield step(market)
        return Outcome("settled", "")

    with pytest.raises((TypeError, ValueError), match=cause):
        run_role(center)


def test_a_role_must_yield_and_must_return_an_outcome():
    with pytest.raises(TypeError, match="is a generator"):
        run_role(lambda market: Outcome("settled", ""))
    with pytest.raises(TypeError, match="must return an Outcome"):
        run_role(lambda market: (Choose(1) for _ in range(1)))


def test_a_slope_that_does_not_fit_its_value_is_refused():
    class Careless(Valuation):
        def value(self, achieved):
            return 2 * achieved

        def log_slope(self, achieved):
            return 0.0

    register("valuation", "careless", Careless)
    with pytest.raises(d2dsim.InputError, match="check slope"):
        run(MIXED, {"link.2.valuation": "careless"})


def test_a_program_keeps_a_name_that_was_built_in_after_it_took_it():
    program = """
import d2dsim
from protocols.negotiation import MECHANISMS
from d2dsim.extend import register
from kelly.kelly import KELLY

register("protocol", "wmmse", KELLY)
assert d2dsim.simulate(d2dsim.load_scenario("listed", {"protocol.name": "wmmse"})).center.paid < 0
"""
    subprocess.run([sys.executable, "-c", program], cwd=ROOT / "scripts", check=True)


@pytest.mark.parametrize(
    "keys",
    [
        {"protocol": {"price_update": "fixed", "asynchronous": True, "tolerance": 0.01}},
        {"timeline.duration_ms": 1000, "radio.speed_kmh": 3},
    ],
)
def test_dual_pricing_under_another_name_does_all_that_it_does_under_its_own(monkeypatch, keys):
    monkeypatch.setitem(MECHANISMS, "renamed", MECHANISMS["dual_pricing"])
    own, renamed = (
        d2dsim.load_scenario("listed", keys | {"protocol.name": name})
        for name in ("dual_pricing", "renamed")
    )
    assert list(d2dsim.record(own))[:-1] == list(d2dsim.record(renamed))[:-1]
    with pytest.warns(d2dsim.InputWarning, match='alpha has no effect under .* = "renamed"'):
        d2dsim.load_scenario(renamed, {"protocol.alpha": 0.1})


class Move(Message, frozen=True):
    power_w: float


class Mover(LinkRole):
    def answer(self, request):
        return Worthy(self.worth.change(self.power_w, request.power_w))


def decree(market):
    """Move every link to its target, and make good the loss that it reports."""
    changes = yield Collect({link: Move(market.target_w[link]) for link in market.links})
    if len(changes) < len(market.links):
        return Outcome("no_trade", "a link did not report")
    orders = {k: Order(market.target_w[k], -change.value) for k, change in changes.items()}
    yield from settle(market, orders)
    return Outcome("settled", "every link is at its target", trades=1)


def test_an_exchange_of_ones_own_reaches_the_target_and_can_be_audited():
    register("protocol", "decree", Mechanism(decree, Mover, (Move, Worthy), stage="exchange"))
    scenario = d2dsim.load_scenario("listed", {"protocol.name": "decree"})
    assert d2dsim.simulate(scenario).center.distance_w == 0
    assert d2dsim.audit(scenario, links=[1], workers=1).links[0].profitable
