"""The time that the nodes take to think."""

from itertools import pairwise

import pytest

import d2dsim
from d2dsim.trace.records import Compute, Timeout
from tests.support import POLLED, of_type, recorded, run, violations

SLOW = {"compute.link_ms": 20, "compute.center_ms": 0.5}
PRICING = {"protocol.name": "dual_pricing", "population.count": 4}


@pytest.mark.parametrize("name", POLLED)
def test_on_the_ideal_channel_each_round_takes_just_so_much_longer(name):
    keys = {"protocol.name": name, "population.count": 2, "channel.model": "ideal"}
    quick, slow = run({}, keys), run({}, keys | SLOW)
    assert slow.duration_ms == pytest.approx(quick.duration_ms + quick.rounds * 20.5)
    assert slow.links == quick.links and slow.messages == quick.messages


@pytest.mark.parametrize("source", [None, "lte"])
def test_the_default_timeout_allows_for_it(source):
    _, _, records = recorded(source, PRICING | {"compute.link_ms": 500})
    assert of_type(records, Timeout) == []


@pytest.mark.filterwarnings("ignore:compute.link_ms")
@pytest.mark.parametrize(
    "keys",
    [
        {"cell.blocks": 2, "compute.center_ms": 30},
        {"retry.timeout_ms": 7, "channel.loss": 0.2, "channel.duplicate": 0.3},
        {"protocol": {"name": "dual_pricing", "price_update": "fixed", "asynchronous": True}}
        | {"protocol.deadline_ms": 6, "protocol.max_rounds": 40},
    ],
)
def test_a_busy_node_does_one_thing_at_a_time_and_the_run_replays(keys):
    trace = d2dsim.record(d2dsim.load_scenario(None, PRICING | SLOW | keys))
    computing = of_type(list(trace), Compute)
    for node in range(5):
        spans = [each for each in computing if each.node == node]
        assert len(spans) > 2 and all(a.end_ns <= b.start_ns for a, b in pairwise(spans))
    assert d2dsim.replay(trace).ok


def test_a_link_that_crashes_while_it_computes_sends_nothing():
    crash = {"fault": [{"link": 2, "kind": "crash", "start_ms": 10}]}
    result, header, records = recorded(None, PRICING | SLOW | crash)
    assert not [each for each in records if each.event == "send" and each.node == 2]
    assert result.status == "settled" and violations(header, records) == {}


def test_a_time_that_cannot_work_is_named():
    with pytest.raises(d2dsim.InputError, match=r"compute\.link_ms = -1"):
        d2dsim.load_scenario(None, {"compute.link_ms": -1})
    with pytest.warns(d2dsim.InputWarning, match="every link is given up on"):
        d2dsim.load_scenario(None, {"compute.link_ms": 50, "retry.timeout_ms": 3})
