import pytest

from protocols.center.consistency import ConsistencyMonitor
from protocols.center.market import Market
from protocols.center.settlement import settle
from protocols.core.messages import Order
from protocols.core.rules import Rules
from protocols.link.objective import Conventions

SWAP = {1: Order(0.02, 0.3), 2: Order(0.08, -0.1)}


def settled(orders, deaf=()):
    """The market afterwards, and the links of each batch of orders."""
    market = Market(
        (1, 2), 0.1, Conventions(0.1), Rules(), {1: 0.06, 2: 0.04}, ConsistencyMonitor((1, 2), 0.1)
    )
    role, batches, acknowledged = settle(market, orders), [], None
    try:
        while True:
            batches.append(set(role.send(acknowledged).orders))
            acknowledged = batches[-1] - set(deaf)
    except StopIteration as stop:
        assert stop.value == (not deaf)
        return market, batches


def test_the_raise_follows_the_cut():
    market, batches = settled(SWAP)
    assert (batches, market.power_w) == ([{1}, {2}], {1: 0.02, 2: 0.08})
    assert market.paid == pytest.approx(0.2)


def test_an_unacknowledged_cut_withholds_the_raise():
    market, batches = settled(SWAP, deaf=[1])
    assert (batches, market.power_w, market.unacknowledged) == (
        [{1}],
        {1: 0.06, 2: 0.04},
        {1: SWAP[1]},
    )


def test_an_unacknowledged_raise_stays_reserved():
    market, _ = settled(SWAP, deaf=[2])
    assert (market.power_w, market.paid) == ({1: 0.02, 2: 0.08}, 0.3)


@pytest.mark.parametrize("order", [Order(0.05, 0), Order(-0.01, 0), Order(0.01, float("nan"))])
def test_a_role_cannot_break_a_limit(order):
    with pytest.raises(ValueError, match=r"budget|cannot be sent"):
        settled({2: order})
