"""Which span of a timeline, and which of its blocks, each figure covers."""

import pytest

from d2dsim.trace.records import Negotiation, NegotiationEnd
from tests.support import of_type, recorded, run

PRICING = {"protocol.name": "dual_pricing"}


def test_means_and_shares_leave_out_the_warm_up():
    links = [{"gain_db": -80}] * 2 + [{"gain_db": -80, "leave_ms": 900}] * 4
    settings = {"link": links, "timeline": {"duration_ms": 2000, "warmup_ms": 1005}}
    outage = {"fault": [{"link": 0, "start_ms": 0, "end_ms": 200}]}
    result, _, records = recorded({}, PRICING | settings | outage)
    spans = list(zip(of_type(records, Negotiation), of_type(records, NegotiationEnd), strict=True))
    later = [end for start, end in spans if start.t_ns >= 1005e6]
    busy_ns = sum(max(end.t_ns - max(start.t_ns, 1005e6), 0) for start, end in spans)
    assert spans[0][1].status == "not_converged"
    assert result.timeline.mean_links == 2
    assert result.timeline.settled_share == 1
    assert result.timeline.mean_rounds == sum(end.rounds for end in later) / len(later)
    assert result.timeline.negotiating_share == busy_ns / 995e6
    assert result.timeline.negotiations == len(spans)
    assert result.links[-1].present_ms == 900


@pytest.mark.parametrize("protocol", ["dual_pricing", "posted_price"])
def test_a_block_that_never_has_a_link_is_idle(protocol):
    links = [{"gain_db": -80, "block": 1}, {"gain_db": -90, "block": 1}]
    cell = {"protocol.name": protocol, "cell.blocks": 2, "timeline.duration_ms": 1000}
    with pytest.warns(match="never joins"):
        late = run({}, cell | {"link": [*links, {"gain_db": -85, "join_ms": 5000}]})
    without = run({}, cell | {"link": links})
    assert (late.status, late.blocks[1].status) == (without.status, "no_trade")
    assert late.timeline == without.timeline


def test_a_block_that_empties_in_the_warm_up_dilutes_no_share():
    links = [{"gain_db": -80, "block": 1}, {"gain_db": -90, "block": 1}]
    early = {"gain_db": -85, "block": 2, "leave_ms": 100}
    cell = PRICING | {"cell.blocks": 2, "timeline": {"duration_ms": 1000, "warmup_ms": 500}}
    alone, beside = (run({}, cell | {"link": each}).timeline for each in (links, [*links, early]))
    assert beside.negotiating_share == alone.negotiating_share > 0
