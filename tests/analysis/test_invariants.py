"""The checker must catch bugs planted in the real code, and flaws planted in the records."""

import pytest
from msgspec.structs import replace

from d2dsim.network.nodes.link import LinkNode
from d2dsim.network.nodes.polling import Poller
from d2dsim.trace.records import Deliver, Drop, Send, Transfer
from protocols.center import settlement, trading
from protocols.core.messages import Order
from tests.support import CASES, of_type, recorded, violations

SEM = CASES / "sem-trade.toml"


def broken(scenario, overrides=None):
    return set(violations(*recorded(scenario, overrides)[1:]))


def test_raising_before_lowering(monkeypatch):
    def settle(market, orders):
        for link in sorted(orders, key=lambda link: market.power_w[link] - orders[link].power_w):
            yield from settlement._command(market, {link: orders[link]})
        return True

    assert broken(SEM) == set()
    monkeypatch.setattr(trading, "settle", settle)
    assert broken(SEM) == {"budget"}


def test_applying_a_duplicate_order(monkeypatch):
    channel = {"channel": {"duplicate": 1.0}}
    assert broken(SEM, channel) == set()
    monkeypatch.setattr(LinkNode, "_is_new", lambda self, frame: frame.seq >= self._seq)
    assert broken(SEM, channel) == {"once", "books"}


def test_counting_a_stale_report(monkeypatch):
    receive = Poller.receive
    hasty = {"retry.timeout_ms": 1.5, "protocol.max_rounds": 20, "protocol.tolerance": 0}
    assert broken(CASES / "pricing-mixed.toml", hasty) == set()
    monkeypatch.setattr(
        Poller, "receive", lambda self, frame: receive(self, replace(frame, seq=self.seq))
    )
    assert broken(CASES / "pricing-mixed.toml", hasty) == {"fresh"}


def test_paying_a_seller_too_little(monkeypatch):
    monkeypatch.setattr(trading, "Order", lambda power_w, transfer: Order(power_w, transfer / 100))
    assert broken(SEM) == {"no_loss"}


@pytest.fixture(scope="module")
def lossy():
    return recorded("faults")[1:]


def test_a_copy_that_vanishes_or_arrives_twice(lossy):
    header, records = lossy
    drop, delivery = (records.index(of_type(records, fate)[0]) for fate in (Drop, Deliver))
    assert "copies" in violations(header, records[:drop] + records[drop + 1 :])
    assert "copies" in violations(header, records[: delivery + 1] + records[delivery:])


def test_a_delivery_before_its_send(lossy):
    header, records = lossy
    send = of_type(records, Send)[5]
    place = records.index(send)
    early = Deliver(send.t_ns, send.to[0], send.id)
    assert "causality" in violations(header, [*records[:place], early, *records[place:]])


def test_money_that_no_order_carried(lossy):
    header, records = lossy
    entry = of_type(records, Transfer)[0]
    edited = [
        replace(entry, amount=entry.amount + 0.01) if each is entry else each for each in records
    ]
    assert set(violations(header, edited)) == {"books"}
