"""What a user's role sends or notes is its value at that moment, for everyone."""

import numpy as np
import pytest

import d2dsim
from d2dsim.extend import (
    BroadcastRequest,
    Collect,
    LinkRole,
    Mechanism,
    Message,
    Note,
    Order,
    Outcome,
    register,
    settle,
)


class Ask(BroadcastRequest, frozen=True):
    numbers: tuple[float, ...]


class Tell(Message, frozen=True):
    numbers: tuple[float, ...]


def recording(center, link=None, messages=()):
    register("protocol", "meddler", Mechanism(center, link, messages))
    settings = {"protocol.name": "meddler", "population.count": 3}
    return d2dsim.record(d2dsim.load_scenario(None, settings))


@pytest.mark.parametrize("container", [list, np.array])
def test_no_node_sees_what_another_does_to_a_message_later(container):
    seen = []

    class Meddler(LinkRole):
        def __init__(self):
            self.own = container([0.0])

        def answer(self, request):
            seen.append(("asked", request.numbers[0]))
            request.numbers[0] = -1
            self.own[0] += self.id
            return Tell(self.own)

        def overhear(self, sender, message):
            seen.append(("heard", message.numbers[0] / sender))
            message.numbers[0] = -1

    def center(market):
        numbers, kept = container([0.0]), []
        for turn in (1, 2):
            numbers[0] = turn
            kept.append((yield Collect(Ask(numbers)))[3].numbers)
            yield Note("kept", {"numbers": numbers, "nested": {"list": kept}})
        assert [each[0] for each in kept] == [3, 6]
        kept[0][0] = -1
        return Outcome("settled", "done")

    trace = recording(center, Meddler, (Ask, Tell))
    assert seen == [(what, turn) for turn in (1, 2) for what in ["asked"] * 3 + ["heard"] * 6]
    sent = [each.payload["numbers"] for each in trace if each.event == "send"]
    assert sent == [[1], [1], [2], [3], [2], [2], [4], [6]]
    notes = [each.values for each in trace if each.event == "note"]
    assert notes == [
        {"numbers": [1], "nested": {"list": [[3]]}},
        {"numbers": [2], "nested": {"list": [[3], [6]]}},
    ]
    assert d2dsim.replay(trace).ok


def test_a_protocol_that_asks_nothing_needs_no_link_role():
    def center(market):
        yield from settle(market, {link: Order(link / 100, 0.0) for link in market.links})
        return Outcome("settled", "by decree")

    assert [link.power_w for link in recording(center).result.links] == [0.01, 0.02, 0.03]
    with pytest.raises(TypeError, match="needs a link role"):
        Mechanism(center, None, (Ask,))
