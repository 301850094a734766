"""Retries, and what becomes of a link that is given up on at each stage."""

import pytest

import d2dsim
from d2dsim.trace.records import Close, GiveUp, Late, Open, Send, Timeout
from protocols.core.actions import Sample
from protocols.core.mechanism import Mechanism, Outcome
from protocols.dual_pricing import Demand, Price, PriceTaker
from protocols.negotiation import MECHANISMS
from tests.support import CASES, of_type, recorded, run, violations

MIXED, SEM = CASES / "pricing-mixed.toml", CASES / "sem-trade.toml"
PROTOCOLS = ["dual_pricing", "sem", "esem", "groves", "centralized", "ladder"]


def fault(link, start_ms, kind="outage", **keys):
    return {"fault": [{"kind": kind, "link": link, "start_ms": start_ms, **keys}]}


def test_a_reply_at_the_very_deadline_is_in_time_and_one_nanosecond_later_is_not():
    assert not of_type(recorded(MIXED, {"retry.timeout_ms": 2})[2], Timeout)
    assert of_type(recorded(MIXED, {"retry.timeout_ms": 1.999999})[2], Timeout)


def test_a_late_reply_is_logged_and_not_taken_for_the_next_round_s():
    result, _, records = recorded(MIXED, {"retry.timeout_ms": 1.5})
    sends = {send.id: send for send in of_type(records, Send)}
    late = {record.id for record in of_type(records, Late)}
    assert late
    for close in of_type(records, Close):
        assert {sends[counted].seq for counted in close.counted} == {close.seq}
        assert not late & set(close.counted)
    assert result.links == run(MIXED).links


def test_only_the_missing_link_is_asked_again():
    result, _, records = recorded(MIXED, fault(2, 1, end_ms=5))
    again = [(s.t_ns / 1e6, s.to) for s in of_type(records, Send) if s.attempt > 1]
    assert again == [(3, (2,)), (6, (2,))]
    assert result.links == run(MIXED).links


def test_a_fault_covers_its_start_and_not_its_end():
    assert run(MIXED, fault(2, 0, end_ms=1)).messages.lost == 0
    assert run(MIXED, fault(2, 1, end_ms=1.000001)).messages.lost == 1


def test_an_outage_of_the_microbs_only_costs_time():
    result, undisturbed = run(MIXED, fault(0, 3, end_ms=20)), run(MIXED)
    assert result.links == undisturbed.links
    assert result.duration_ms > undisturbed.duration_ms + 15


@pytest.mark.parametrize("protocol", ["dual_pricing", "groves"])
def test_pricing_goes_on_without_a_link_and_allots_it_nothing(protocol):
    result, header, records = recorded(MIXED, fault(4, 7) | {"protocol.name": protocol})
    without = run(header.scenario, {"link": header.scenario.to_dict()["link"][:3], "fault": []})
    *rest, gone = result.links
    assert (result.status, gone.state, gone.power_w, gone.transfer) == ("settled", "given_up", 0, 0)
    for field in ("power_w", "transfer"):
        assert [getattr(k, field) for k in rest] == pytest.approx(
            [getattr(k, field) for k in without.links], rel=1e-4
        )
    (give_up,) = of_type(records, GiveUp)
    assert not any(4 in send.to for send in of_type(records, Send) if send.t_ns >= give_up.t_ns)


@pytest.mark.parametrize("protocol", ["esem", "ladder"])
@pytest.mark.parametrize("kind", ["outage", "crash"])
def test_an_exchange_leaves_a_link_out_and_keeps_its_power_reserved(protocol, kind):
    undisturbed = run(None, {"protocol.name": protocol})
    trader = max(undisturbed.links, key=lambda link: link.start_w - link.power_w)
    began_ms = 2 * (undisturbed.pricing_rounds + 1)
    result = run(None, fault(trader.id, began_ms, kind) | {"protocol.name": protocol})
    gone = result.links[trader.id - 1]
    assert (result.status, gone.gain) == ("settled", 0)
    assert result.trades > 0
    assert (gone.state, gone.power_w) == (
        ("crashed", 0) if kind == "crash" else ("given_up", trader.start_w)
    )
    others_w = sum(link.power_w for link in result.links if link is not gone)
    assert others_w == pytest.approx(1 - trader.start_w, abs=1e-6)


@pytest.mark.parametrize(
    ("link", "start_ms", "applied", "moved"),
    [(1, 2.5, False, []), (0, 3.5, True, [1]), (2, 4.5, False, [1]), (0, 5.5, True, [1, 2])],
)
def test_an_unacknowledged_order_ends_as_unsettled_with_who_is_owed_what(
    link, start_ms, applied, moved
):
    result, header, records = recorded(SEM, fault(link, start_ms))
    (debt,) = result.unsettled
    party = run(SEM).links[0 if start_ms < 4 else 1]
    assert (result.status, debt.link, debt.applied) == ("unsettled", party.id, applied)
    assert (debt.amount, debt.power_w) == (party.transfer, party.power_w)
    assert [k.id for k in result.links if k.power_w != k.start_w] == moved
    assert violations(header, records) == {}


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_a_run_ends_at_total_loss(protocol):
    settings = {"protocol.name": protocol, "population.count": 2, "channel.loss": 1}
    result, _, records = recorded(None, settings)
    assert (result.status, result.duration_ms, result.messages.delivered) == (
        "not_converged",
        30,
        0,
    )
    assert len(of_type(records, Open)) == 1


def test_asynchronous_pricing_ends_at_total_loss():
    rules = {"name": "dual_pricing", "price_update": "fixed", "asynchronous": True}
    assert run(None, {"protocol": rules, "channel.loss": 1}).status == "not_converged"


@pytest.mark.parametrize("center", [{}, {"target": "equal"}, {"valuation": "cellular_rate"}])
def test_a_link_lost_in_pricing_has_no_share_of_the_target(center):
    links = run(None, fault(15, 0, "crash") | {"center": center}).links
    assert links[14].target_w == 0
    assert sum(link.target_w for link in links) == pytest.approx(1, abs=1e-6)


def test_a_crashed_link_spends_no_energy(traced):
    result, path = traced("lte", fault(3, 0, "crash"))
    analysis = d2dsim.analyze(path)
    assert result.links[2].control_energy_j == analysis.links[2].control_energy_j == 0
    assert analysis.control_energy_j == pytest.approx(result.messages.control_energy_j)


def test_an_exchange_ends_at_once_if_every_link_was_lost_with_its_first_order():
    ordered_ms = 2 * run().pricing_rounds + 0.5
    result = run(None, fault(0, ordered_ms))
    assert (result.status, len(result.unsettled), result.trades) == ("unsettled", 20, 0)


def test_a_sample_has_its_reports_with_no_trace_in_any_protocol(monkeypatch):
    sampled = []

    def center(market):
        sampled.extend((yield Sample(Price(0.1))))
        return Outcome("settled", "")

    monkeypatch.setitem(MECHANISMS, "sampler", Mechanism(center, PriceTaker, (Price, Demand)))
    run(None, {"protocol.name": "sampler", "population.count": 3})
    assert sampled == [1, 2, 3]
