from collections import defaultdict
from itertools import groupby, pairwise
from statistics import fmean

import pytest
from scipy import stats

from d2dsim.trace.records import Deliver, Drop, Send
from tests.support import of_type, recorded, run

CHANNELS = {
    "lossy": {"loss": 0.3},
    "unruly": {"loss": 0.3, "jitter_ms": 5, "duplicate": 0.3},
    "instant": {"delay_ms": 0, "loss": 0.3, "duplicate": 0.5},
    "bursty": {"model": "gilbert_elliott"},
    "lte": {"model": "radio", "preset": "lte"},
    "nr": {"model": "radio", "preset": "nr"},
}


@pytest.mark.parametrize(
    "protocol", ["dual_pricing", "sem", "esem", "groves", "centralized", "ladder"]
)
@pytest.mark.parametrize("channel", CHANNELS)
def test_with_nobody_given_up_on_the_outcome_is_exactly_the_ideal_channel_s(protocol, channel):
    def outcome(result):
        return result.status, result.price, [(k.state, k.power_w, k.transfer) for k in result.links]

    for seed in (1, 2):
        cell = {"seed": seed, "protocol.name": protocol, "retry.max_attempts": 500}
        cell["population.count"] = 2 if protocol == "sem" else 12
        ideal, real = (
            run(None, cell | {"channel": c}) for c in ({"model": "ideal"}, CHANNELS[channel])
        )
        assert outcome(real) == outcome(ideal)


def chatter(channel, links=10, rounds=1000):
    """The records of a long pricing run."""
    rules = {"name": "dual_pricing", "price_update": "fixed", "tolerance": 0, "max_rounds": rounds}
    scenario = {"population": {"count": links}, "protocol": rules, "retry": {"max_attempts": 999}}
    return recorded(scenario | {"channel": channel})[2]


def losses_by_link(records):
    senders, losses = {send.id: send.node for send in of_type(records, Send)}, defaultdict(list)
    for record in records:
        if type(record) in (Deliver, Drop) and not record.duplicate:
            losses[record.node or senders[record.id]].append(type(record) is Drop)
    return list(losses.values())


def test_bernoulli_loss_duplicates_and_jitter():
    records = chatter({"loss": 0.2, "duplicate": 0.1, "delay_ms": 2, "jitter_ms": 0.5})
    losses = [lost for link in losses_by_link(records) for lost in link]
    assert fmean(losses) == pytest.approx(0.2, abs=0.01)
    assert fmean(new for old, new in pairwise(losses) if old) == pytest.approx(0.2, abs=0.02)
    sent_ns = {send.id: send.t_ns for send in of_type(records, Send)}
    firsts = [copy for copy in of_type(records, Deliver) if not copy.duplicate]
    assert len(of_type(records, Deliver)) / len(firsts) == pytest.approx(1.1, abs=0.01)
    delays_ms = [(copy.t_ns - sent_ns[copy.id]) / 1e6 for copy in firsts]
    assert stats.kstest(delays_ms, stats.uniform(2, 0.5).cdf).pvalue > 1e-3
    assert any(old.id > new.id for old, new in pairwise(firsts))


def test_gilbert_elliott_loss():
    states = {"good_to_bad": 1 / 6, "bad_to_good": 1 / 14, "loss_good": 0.95, "loss_bad": 0.45}
    links = losses_by_link(chatter({"model": "gilbert_elliott", **states}, rounds=400))
    assert fmean(lost for link in links for lost in link) == pytest.approx(0.6, abs=0.015)


def test_gilbert_elliott_bursts_last_one_over_r():
    states = {"good_to_bad": 0.1, "bad_to_good": 0.25, "loss_good": 0, "loss_bad": 1}
    links = losses_by_link(chatter({"model": "gilbert_elliott", **states}))
    bursts = [len(list(burst)) for link in links for lost, burst in groupby(link) if lost]
    assert fmean(bursts) == pytest.approx(4, abs=0.25)
    assert sum(bursts) / sum(map(len, links)) == pytest.approx(0.1 / 0.35, abs=0.02)
