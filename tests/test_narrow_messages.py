"""`[wire]`: what rounding does to sizes, to the protocols' promises, and to users' messages."""

import random
from statistics import mean
from typing import Annotated

import msgspec
import numpy as np
import pytest
from safety.draws import draw_wire

import d2dsim
from d2dsim import InputError, InputWarning
from d2dsim.extend import (
    Bits,
    Collect,
    LinkRole,
    Mechanism,
    Message,
    Money,
    Order,
    Outcome,
    PricePerWatt,
    Watts,
    settle,
)
from d2dsim.trace.records import Power, Send, Transfer
from protocols.core import wire
from protocols.negotiation import MECHANISMS
from tests.support import POLLED, of_type, recorded, run, violations

PRICING = {"protocol.name": "dual_pricing"}
NARROW = {"wire": {"bits": 8, "header_bytes": 2}}
SEEDS = range(5000, 5012)


def is_on_grid(number, bits, least, most):
    level = np.log(abs(number) / least) / np.log(most / least) * (2**bits - 2) if number else 0
    return abs(level - round(level)) < 1e-6 and -1e-6 < level < 2**bits - 2 + 1e-6


def test_a_demand_takes_3_bytes_and_an_order_4_and_all_sides_hold_what_was_sent():
    result, header, records = recorded({}, NARROW)
    sends = of_type(records, Send)
    sizes = {send.type: send.bytes for send in sends if send.cast != "multicast"}
    assert [sizes[name] for name in ("price", "demand", "order", "ack")] == [3, 3, 4, 2]
    assert all(is_on_grid(s.payload.price, 8, 1e-3, 1e3) for s in sends if s.type == "price")
    assert all(is_on_grid(each.power_w, 8, 1e-5, 0.1) for each in of_type(records, Power))
    assert all(is_on_grid(each.amount, 7, 1e-6, 1e2) for each in of_type(records, Transfer))
    assert result.trades and not violations(header, records)
    overhead = d2dsim.analyze(d2dsim.record(header.scenario)).overhead_by_type["demand"]
    assert overhead.header_bytes == 2 * overhead.payload_bytes


def test_the_bits_of_a_narrow_order():
    narrow = wire.WireFormat(2, wire.Width(3, (1e-6, 1.0)), None, wire.Width(4, (1e-6, 1.0)))
    (layout,) = narrow.layouts_of([Order])
    payload = msgspec.structs.asdict(narrow.rounded(Order(0.011, -9e-6)))
    assert payload == pytest.approx({"power_w": 1e-2, "transfer": -1e-5})
    frame = wire.encode(layout, wire.Address(1, 0, (2,), "unicast", 7), payload)
    assert frame[wire.HEADER.size :] == bytes([0b101_1_010_0])
    assert narrow.fixed_size(Order) == 3


def test_8_bits_keep_the_gain_of_dual_pricing_in_few_rounds():
    exact, narrow = ([run({}, PRICING | k | {"seed": s}) for s in SEEDS] for k in ({}, NARROW))

    def gain(results):
        return mean(each.coupled_welfare - each.equal_power_welfare for each in results)

    assert gain(narrow) >= 0.9 * gain(exact)
    assert mean(each.rounds for each in narrow) <= 8
    for each in narrow:
        assert each.reason == "no price that can be sent is nearer to clearing the market"
        assert 0.99 < sum(link.power_w for link in each.links) <= 1
        assert each.price == pytest.approx(each.optimum.price, rel=0.08)


def test_12_bits_keep_the_value_of_esem():
    exact, narrow = (
        mean(run({}, k | {"seed": s}).center.value for s in SEEDS) for k in ({}, {"wire.bits": 12})
    )
    assert narrow == pytest.approx(exact, rel=0.02)


@pytest.mark.parametrize(
    "rules",
    [
        {},
        {"price_update": "fixed", "price_step": 0.01},
        {"price_update": "diminishing"},
        {"price_update": "fixed", "asynchronous": True, "deadline_ms": 3},
    ],
)
@pytest.mark.parametrize("widths", [{"bits": 5}, {"price_bits": 8}, {"power_bits": 6}])
def test_every_rule_ends_near_the_clearing_price(rules, widths):
    settings = {"protocol": {"name": "dual_pricing", **rules}, "wire": widths}
    result, _, records = recorded({}, settings | {"channel.jitter_ms": 2})
    assert result.status == "settled" and "meets" not in result.reason
    assert result.price == pytest.approx(result.optimum.price, rel=0.45)
    assert result.optimum.gap < 0.01 * result.welfare
    prices = [s.payload.price for s in of_type(records, Send) if s.type == "price"]
    assert rules.get("asynchronous") or len(set(prices)) == len(prices)


@pytest.mark.filterwarnings("ignore:.*Widen:d2dsim.InputWarning")
@pytest.mark.parametrize("bits", range(2, 33))
def test_no_width_breaks_a_promise_of_the_papers_protocols(bits):
    dice = random.Random(bits)
    for name, count in (("dual_pricing", 6), ("sem", 2), ("sem", 2), ("esem", 6), ("ladder", 6)):
        drawn = {key: each for key, each in draw_wire(dice).items() if "bits" not in key}
        settings = {"protocol.name": name, "population.count": count, "seed": dice.randrange(999)}
        result, header, records = recorded({}, settings | {"wire": drawn | {"bits": bits}})
        assert not violations(header, records)
        assert result.status in ("settled", "no_trade")
        assert sum(link.power_w for link in result.links) <= result.blocks[0].budget_w
        assert all(link.gain >= -1e-15 and link.flag is None for link in result.links)


@pytest.mark.filterwarnings("ignore:.*Widen:d2dsim.InputWarning")
@pytest.mark.parametrize("bits", [2, 6, 16])
@pytest.mark.parametrize("name", POLLED)
def test_every_protocol_ends_safely_and_replays(name, bits):
    count = 2 if name == "sem" else 4
    settings = {"protocol.name": name, "population.count": count, "protocol.max_rounds": 40}
    recording = d2dsim.record(d2dsim.load_scenario({}, settings | {"wire.bits": bits}))
    assert d2dsim.replay(recording).ok
    assert not any(link.flag for link in recording.result.links)


def test_a_liar_is_still_flagged():
    lie = {"kind": "scale", "factor": 3, "stage": "exchange"}
    results = [run({}, {"wire.bits": 12, f"strategy.{k}": lie}).links[k - 1] for k in range(1, 9)]
    assert any(link.flag for link in results)


@pytest.mark.parametrize("name", ["posted_price", "standing_bids"])
def test_a_continuous_protocol_keeps_its_gain_with_8_bits(name):
    timeline = {"duration_ms": 4000, "warmup_ms": 1000, "sample_ms": 97, "knowledge": "mean"}
    settings = {"protocol.name": name, "timeline": timeline, "radio.speed_kmh": 3}
    exact, narrow = (run({}, settings | each).timeline for each in ({}, NARROW))
    gain = exact.welfare - exact.equal_power_welfare
    assert narrow.welfare - narrow.equal_power_welfare > 0.8 * gain > 0
    assert narrow.mean_power_w == pytest.approx(exact.mean_power_w, rel=0.03)
    assert narrow.bytes_per_s < 0.3 * exact.bytes_per_s


class Ask(Message, frozen=True):
    level: Annotated[int, Bits(4)]
    price: PricePerWatt


class Tell(Message, frozen=True):
    power_w: Watts
    values: tuple[Money, ...]
    ratio: float


class Teller(LinkRole):
    def answer(self, request):
        return Tell(0.0499, (500.0, -0.3), 0.1)


def ask(market, *, level=15, price=1.0):
    yield Collect(Ask(0, 1.0))
    reports = yield Collect(Ask(level, price))
    yield from settle(market, {k: Order(each.power_w, -0.123) for k, each in reports.items()})
    return Outcome("settled", "asked")


@pytest.fixture
def mine(monkeypatch):
    monkeypatch.setitem(MECHANISMS, "mine", Mechanism(ask, Teller, (Ask, Tell)))
    narrow = {"bits": 6, "header_bytes": 1, "float_bits": 16}
    return {"protocol.name": "mine", "population.count": 3, "wire": narrow}


@pytest.mark.parametrize("loss", [0, 0.3])
def test_a_users_fields_are_sized_rounded_and_clipped_as_ours_are(mine, loss):
    result, header, records = recorded({}, mine | {"channel.loss": loss})
    sends = {send.type: send for send in of_type(records, Send)}
    assert (sends["ask"].bytes, sends["tell"].bytes) == (1 + 2, 1 + 7)  # 10 bits, and 50.
    assert sends["tell"].payload.values[0] == 100
    assert sends["tell"].payload.ratio == float(np.float16(0.1))
    assert (result.messages.clipped, result.messages.clipped_by) == (6, ("wire.money_range",))
    assert not violations(header, records)
    with pytest.warns(InputWarning, match="6 numbers were too large.* Widen wire.money_range"):
        d2dsim.simulate(header.scenario)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"level": 16}, "Ask.level = 16 cannot be sent: 4 bits hold 0 to 15"),
        ({"level": -1}, "Ask.level = -1"),
        ({"price": -2.0}, "Ask.price = -2.0 cannot be sent: a power or a price must be 0 or more"),
    ],
)
def test_a_number_that_does_not_fit_names_its_message(mine, options, message):
    with pytest.raises(InputError, match=message):
        run({}, mine | {"protocol.options": options})


@pytest.mark.parametrize("extent", [[1e-3, 0.1], [50, 100]])
def test_a_market_that_clears_outside_the_range_warns_and_keeps_the_budget(extent):
    with pytest.warns(InputWarning) as caught:
        result = run({}, PRICING | {"wire": {"bits": 8, "price_range": extent}})
    assert "outside wire.price_range" in str(caught[-1].message)
    assert 0.9 < sum(link.power_w for link in result.links) <= 1


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("bits", 1),
        ("money_bits", 33),
        ("float_bits", 8),
        ("power_range_db", 0),
        ("price_range", [0, 1]),
        ("price_range", [2, 1]),
        ("money_range", [1, 1]),
        ("money_range", [1]),
    ],
)
def test_a_width_or_a_range_that_cannot_work_names_its_key(key, value):
    with pytest.raises(InputError, match=f"wire.{key}"):
        d2dsim.load_scenario({}, {f"wire.{key}": value})


def test_an_audit_says_that_rounding_voids_truthfulness():
    settings = {"protocol.name": "groves", "population.count": 3, "wire.bits": 6}
    audit = d2dsim.audit(d2dsim.load_scenario({}, settings), links=[1], workers=1)
    assert audit.links[0].verdict != "profitable"
    assert any("rounding of [wire]" in each for each in audit.held)


def test_a_comparison_takes_its_gains_over_exact_equal_power():
    scenario = d2dsim.load_scenario({}, {"wire.bits": 4, "population.count": 5})
    names = ["equal_power", "dual_pricing"]
    for metrics in d2dsim.compare(scenario, names, replications=3, workers=1).protocols.values():
        welfare, exact = metrics["coupled_welfare"], metrics["equal_power_welfare"]
        assert welfare.diff_mean == pytest.approx(welfare.mean - exact.mean)
        assert welfare.diff_mean != 0


@pytest.mark.parametrize(
    ("narrow", "key"),
    [
        ({"wire.price_range": [10, 100]}, "wire.price_range"),
        ({"wire.money_range": [10, 100]}, "wire.money_range"),
        ({"wire.power_range_db": 1}, "wire.power_range_db"),
    ],
)
def test_a_range_that_starts_too_high_is_named_by_a_run_and_by_a_study(narrow, key):
    settings = {"protocol.name": "dual_pricing", "wire.bits": 8} | narrow
    scenario = d2dsim.load_scenario("default", settings)
    with pytest.warns(InputWarning, match=key):
        d2dsim.simulate(scenario)
    with pytest.warns(InputWarning, match=f"in 2 of . runs, a range .*{key}"):
        d2dsim.sweep(d2dsim.load_scenario(scenario, {"sweep.replications": 2}), workers=1)
    with pytest.warns(InputWarning, match=key):
        d2dsim.compare(scenario, ["dual_pricing"], replications=2, workers=1)


def test_a_range_from_0_is_refused_with_what_is_allowed():
    with pytest.raises(InputError, match=r"wire.price_range.*a list of 2, each a number"):
        d2dsim.load_scenario("narrow", {"wire.price_range": [0, 1]})
