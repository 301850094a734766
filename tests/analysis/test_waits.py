"""What a chart is told of a run's time: every instant of every block, once, with its cause."""

from collections import defaultdict

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import astuple

import d2dsim
from d2dsim.analysis.analyzing import Analyzer

TIMELINE = {"duration_ms": 400, "period_ms": 50, "arrivals_per_s": 20, "mean_stay_s": 0.2}


@pytest.mark.filterwarnings("ignore::d2dsim.InputWarning")
@settings(max_examples=25)
@given(
    st.integers(0, 1000),
    st.sampled_from([{}, {"timeline": TIMELINE}]),
    st.sampled_from([{"channel.loss": 0.3, "channel.jitter_ms": 2}, {"channel.model": "radio"}]),
    st.sampled_from([{}, {"compute": {"link_ms": 3, "center_ms": 2}}]),
    st.sampled_from([{}, {"retry.timeout_ms": 2.5, "retry.max_attempts": 3}]),
)
def test_the_waits_fill_each_blocks_time(seed, timeline, channel, compute, retry):
    cell = {"seed": seed, "population.count": 4, "cell.blocks": 2, "protocol.name": "dual_pricing"}
    trace = d2dsim.record(d2dsim.load_scenario(None, cell | timeline | channel | compute | retry))
    reached_ns = defaultdict(int)

    def watch(block, start_ns, end_ns, describe):
        wait = describe()
        assert start_ns == reached_ns[block]
        assert wait.links or wait.cause in ("idle", "computing", "unknown")
        reached_ns[block] = end_ns

    analysis = Analyzer(trace, watch).run()
    assert analysis.damage is None
    for block in analysis.blocks:
        assert reached_ns[block.id] == block.duration_ns == sum(astuple(block.critical_path))
        assert min(astuple(block.critical_path)) >= 0


def test_a_link_that_leaves_in_a_round_is_its_cause():
    links = [{"gain_db": -80}, {"gain_db": -80, "leave_ms": 0.5}]
    overrides = {"link": links, "protocol.name": "dual_pricing", "timeline.duration_ms": 50}
    lost = {"fault": [{"link": 2, "start_ms": 0.2}]}
    trace = d2dsim.record(d2dsim.load_scenario(None, overrides | lost))
    slowest = d2dsim.analyze(trace).slowest_rounds[0]
    assert (slowest.links, slowest.cause) == ((2,), "departure")
