from d2dsim.trace.records import NegotiationEnd, Reclaim
from tests.support import of_type, recorded, violations


def test_a_link_that_vanishes_from_an_overfull_block_is_reclaimed():
    """SEM asks nothing of three links or more, so only a roll call can find that one has gone."""
    timeline = {"duration_ms": 900, "period_ms": 100, "lease_ms": 200, "arrivals_per_s": 20}
    _, header, records = recorded(
        {
            "population": {"count": 2},
            "protocol": {"name": "sem"},
            "timeline": timeline,
            "fault": [{"kind": "crash", "link": 1, "start_ms": 450}],
        }
    )
    assert not violations(header, records)
    assert all("cannot run on" in end.reason for end in of_type(records, NegotiationEnd)[4:])
    # It misses the roll call at 500 ms, and its lease is over before the negotiation at 800 ms.
    assert [(each.link, each.t_ns) for each in of_type(records, Reclaim)] == [(1, 800_000_000)]
